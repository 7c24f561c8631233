"""Reads the messages by which a receiver says that it has not booked an allocation instruction."""

from fairfill.fix.codec import FixMessage
from fairfill.schemas.errors import Refusal, quoted

# The verdicts are by AllocStatus (87), and the causes by AllocRejCode (88).
_VERDICTS = {"1": "rejected", "2": "rejected in part", "5": "rejected by an intermediary", "10": "refused"}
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
    """Finds the rejection in an AllocationAck or an AllocationReport, or a reject that may be of a 35=J."""
    get = message.values.get
    if get("35") in ("P", "AS") and (verdict := _VERDICTS.get(get("87", ""))):
        alloc_id = get("70")
    elif get("35") in ("3", "j") and get("372") in ("J", "", None):
        alloc_id, verdict = get("379"), "refused as a message"
    else:
        return None
    detail = f"{quoted(get('49', ''))} says that {_subject(message, alloc_id)} is {verdict}"
    if why := _causes(message):
        detail += f": {'; '.join(why)}"
    return Rejection(alloc_id, detail)


def _subject(message: FixMessage, alloc_id: str | None) -> str:
    get = message.values.get
    if alloc_id:
        return f"allocation {quoted(alloc_id)}"
    if get("35") == "AS":
        return f"the allocation of {quoted(get('55', ''))} in its report {quoted(get('755', ''))}"
    numbered = f"with sequence number {quoted(get('45', ''))}"
    return f"allocation {numbered}" if get("372") else f"the message {numbered}, which may be an allocation,"


def _causes(message: FixMessage) -> list[str]:
    get, why = message.values.get, []
    if code := get("88"):
        why.append(_CAUSES.get(code, f"cause {quoted(code)}"))
    # An AllocationReport lists every account, and an acknowledgement only those at fault.
    if get("35") == "P":
        why += [f"account {quoted(value)}" for tag, value in message.fields() if tag == "79"][:_MOST_ACCOUNTS]
    if text := get("58"):
        why.append(repr(text[:_LONGEST_TEXT]))
    return why
