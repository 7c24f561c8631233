"""Reads the messages by which a receiver says that it has not booked an allocation instruction."""

from fairfill.fix.codec import FixMessage
from fairfill.schemas.errors import Refusal, quoted

# The verdicts are by AllocStatus (87), and the causes by AllocRejCode (88).
_VERDICTS = {"1": "rejected", "2": "rejected in part", "5": "rejected by an intermediary"}
_CAUSES = {
    "0": "unknown account",
    "1": "incorrect quantity",
    "2": "incorrect average price",
    "3": "unknown executing broker",
    "4": "commission difference",
    "5": "unknown OrderID",
    "6": "unknown ListID",
    "7": "another cause",
    "8": "incorrect allocated quantity",
    "9": "calculation difference",
    "10": "unknown or stale ExecID",
    "11": "mismatched data",
    "12": "unknown ClOrdID",
}
_MOST_ACCOUNTS, _LONGEST_TEXT = 10, 500


class Rejection(Refusal):
    def __init__(self, alloc_id: str | None, detail: str) -> None:
        super().__init__("rejected", detail)
        self.alloc_id = alloc_id


def rejection_in(message: FixMessage) -> Rejection | None:
    """Finds the rejection in an AllocationAck, or in a Reject or a BusinessMessageReject of a 35=J."""
    get = message.values.get
    if get("35") == "P" and (verdict := _VERDICTS.get(get("87", ""))):
        alloc_id = get("70")
    elif get("35") in ("3", "j") and get("372") == "J":
        alloc_id, verdict = get("379"), "refused as a message"
    else:
        return None
    why = []
    if code := get("88"):
        why.append(_CAUSES.get(code, f"cause {quoted(code)}"))
    why += [f"account {quoted(value)}" for tag, value in message.fields() if tag == "79"][:_MOST_ACCOUNTS]
    if text := get("58"):
        why.append(repr(text[:_LONGEST_TEXT]))
    subject = quoted(alloc_id) if alloc_id else f"with sequence number {quoted(get('45', ''))}"
    detail = f"{quoted(get('49', ''))} says that allocation {subject} is {verdict}"
    if why:
        detail += f": {'; '.join(why)}"
    return Rejection(alloc_id, detail)
