"""Writes any event on a topic for people. An input or an acknowledgement takes one line."""

from fairfill.engine.decimals import to_text
from fairfill.files.messages import block_title, plain
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in
from fairfill.schemas.events import DeadLetter, Event, FillEvent, Instruction, Order
from fairfill.schemas.times import us_to_text
from fairfill.text.outputs import output_text


def event_text(event: Event) -> str:
    if isinstance(event, FillEvent):
        what = _fill_text(event)
    elif isinstance(event, Order):
        what = _order_text(event)
    elif isinstance(event, Instruction):
        what = _instruction_text(event)
    elif isinstance(event, DeadLetter) and (acknowledgement := acknowledgement_in(event)):
        return plain(f"dead letter {event.dead_letter_id}: acknowledged{_signature(acknowledgement)}")
    else:
        return output_text(event)
    return f"{block_title(event.key)}: {plain(what)}"


def _fill_text(fill: FillEvent) -> str:
    text = f"{fill.kind} {fill.exec_id}"
    if fill.ref_exec_id:
        text += f" of {fill.ref_exec_id}"
    if fill.kind != "BUST":
        text += f", {to_text(fill.quantity)} @ {to_text(fill.price)}"
    if fill.time_us is not None:
        text += f" at {us_to_text(fill.time_us)}"
    return text


def _order_text(order: Order) -> str:
    accounts = "".join(f", {account.id} {to_text(account.ordered)}" for account in order.accounts)
    return _signed(f"order {order.order_id} version {order.version}, {order.status}{accounts}", order)


def _instruction_text(instruction: Instruction) -> str:
    accounts = "".join(f", {name} {to_text(quantity)}" for name, quantity in instruction.accounts)
    return _signed(f"instruction {instruction.instruction_id}, {instruction.action}{accounts}", instruction)


def _signed(text: str, event: Order | Instruction) -> str:
    signature = _signature(event)
    return f"{text};{signature}" if signature else text


def _signature(event: Order | Instruction | Acknowledgement) -> str:
    """Says who entered the event, when and why, as far as it states those."""
    text = ""
    if event.entered_by:
        text += f" by {event.entered_by}"
    if event.time_us is not None:
        text += f" at {us_to_text(event.time_us)}"
    if event.reason:
        text += f" ({event.reason})"
    return text
