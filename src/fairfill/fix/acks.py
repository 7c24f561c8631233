"""A receiver's word that it has not booked an allocation instruction."""

from fairfill.fix.codec import Message
from fairfill.schemas.errors import Refusal, quoted

# By AllocStatus (87), and by AllocRejCode (88).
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


def rejection_in(message: Message) -> Rejection | None:
    """An AllocationAck that rejects, or the Reject or BusinessMessageReject of a 35=J."""
    get = message.values.get
    if get("35") == "P" and (verdict := _VERDICTS.get(get("87", ""))):
        alloc_id = get("70")
    elif get("35") in ("3", "j") and get("372") == "J":
        alloc_id, verdict = get("379"), "refused as a message"
    else:
        return None
    why = [_CAUSES.get(code, f"cause {quoted(code)}")] if (code := get("88")) else []
    why += [f"account {quoted(value)}" for tag, value in message.fields() if tag == "79"][:_MOST_ACCOUNTS]
    why += [repr(text[:_LONGEST_TEXT])] if (text := get("58")) else []
    subject = quoted(alloc_id) if alloc_id else f"with sequence number {quoted(get('45', ''))}"
    detail = f"{quoted(get('49', ''))} says that allocation {subject} is {verdict}"
    return Rejection(alloc_id, detail + f": {'; '.join(why)}" * bool(why))
