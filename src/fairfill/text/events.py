"""Any event on a topic, for people. An input or an acknowledgement takes one line."""

from fairfill.engine.decimals import to_text
from fairfill.files.messages import block_title, plain
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in
from fairfill.schemas.events import DeadLetter, Event, FillEvent, Instruction, Order
from fairfill.schemas.times import us_to_text
from fairfill.text.outputs import shown


def event_shown(event: Event) -> str:
    if isinstance(event, FillEvent):
        what = f"{event.kind} {event.exec_id}" + (f" of {event.ref_exec_id}" if event.ref_exec_id else "")
        if event.kind != "BUST":
            what += f", {to_text(event.quantity)} @ {to_text(event.price)}"
        what += "" if event.time_us is None else f" at {us_to_text(event.time_us)}"
    elif isinstance(event, Order):
        asked = "".join(f", {account.id} {to_text(account.ordered)}" for account in event.accounts)
        what = f"order {event.order_id} version {event.version}, {event.status}{asked}{_signed(event)}"
    elif isinstance(event, Instruction):
        given = "".join(f", {name} {to_text(quantity)}" for name, quantity in event.accounts)
        what = f"instruction {event.instruction_id}, {event.action}{given}{_signed(event)}"
    elif isinstance(event, DeadLetter) and (acknowledgement := acknowledgement_in(event)):
        return plain(
            f"dead letter {event.dead_letter_id}: acknowledged{_signed(acknowledgement).lstrip(';')}"
        )
    else:
        return shown(event)
    return f"{block_title(event.key)}: {plain(what)}"


def _signed(act: Order | Instruction | Acknowledgement) -> str:
    time = None if act.time_us is None else us_to_text(act.time_us)
    parts = ((" by {}", act.entered_by), (" at {}", time), (" ({})", act.reason))
    said = "".join(form.format(part) for form, part in parts if part)
    return said and f";{said}"
