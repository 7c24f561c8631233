"""Writes an audit's acts of discretion, for people and for programs."""

from collections.abc import Iterable, Mapping

from fairfill.audit.discretion import AccountChange, Act, Move
from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import and_more, block_title
from fairfill.schemas.events import FillEvent, Instruction, Order
from fairfill.schemas.times import us_to_text
from fairfill.text.amounts import grouped

_LISTED = 3


def gravest_first(acts: Iterable[Act]) -> list[Act]:
    return sorted(acts, key=lambda act: (not act.lacks_reason, -act.cash))


def act_fields(act: Act) -> dict[str, object]:
    return {
        **act.key._asdict(),
        "kind": act.kind,
        "id": _input_id(act),
        "version": act.event.version if isinstance(act.event, Order) else None,
        **_author_fields(act),
        "received_at": time_text(act.received_us),
        "lacks_reason": act.lacks_reason,
        "measured_with": act.measured_with,
        "currency": act.currency,
        "cash": to_text(act.cash),
        "accounts": list(map(_account_fields, act.moves)),
    }


def late_order_fields(act: Act) -> dict[str, object]:
    assert isinstance(act.event, Order)
    return {
        **act.key._asdict(),
        "order_id": act.event.order_id,
        "version": act.event.version,
        **_author_fields(act),
        "after": act.after,
        "currency": act.currency,
        "accounts": list(map(_account_fields, act.changes)),
    }


def _author_fields(act: Act) -> dict[str, str | None]:
    return {"time": time_text(act.event.time_us), "entered_by": act.entered_by, "reason": act.reason}


def _account_fields(row: Move | AccountChange) -> dict[str, str]:
    return {name: value if name == "id" else to_text(value) for name, value in row._asdict().items()}


def _input_id(act: Act) -> str:
    if isinstance(act.event, FillEvent):
        return act.event.exec_id
    return act.event.instruction_id if isinstance(act.event, Instruction) else act.event.order_id


def time_text(time_us: int | None) -> str | None:
    return None if time_us is None else us_to_text(time_us)


def act_text(act: Act) -> str:
    who = ""
    if not isinstance(act.event, FillEvent):
        who = f" by {(act.entered_by or '').strip() or 'nobody named'}"
    when = f" at {time_text(act.event.time_us) or 'no stated time'}"
    if act.received_us not in (None, act.event.time_us):
        when += f" (received {time_text(act.received_us)})"
    why = ", with NO REASON" if act.lacks_reason else ""
    if reason := (act.reason or "").strip():
        why = f', for "{reason}"'
    return f"{block_title(act.key)}: {act_title(act)},{who}{when}{why}: {'; '.join(effects_of(act))}"


def act_title(act: Act) -> str:
    name = _input_id(act)
    if act.kind == "amendment":
        return f"the least-change amendment after {name}"
    if isinstance(act.event, Order):
        after = "its booking" if act.after == "booking" else "the first fill"
        title = f"order {name} version {act.event.version}, after {after}"
        if act.is_backfilled:
            title += " but sent with it"
    elif act.kind == "override":
        title = f"override {name}"
    else:
        title = f"fill {name}, sent again under another time"
    if act.measured_with:
        title += f", measured with the {act.measured_with:,} before it"
    return title


def effects_of(act: Act) -> list[str]:
    """Says what the act did to the accounts that it affected most."""
    moves = {move.id: move for move in act.moves}
    changes = {change.id: change for change in act.changes}
    names = sorted(changes | moves, key=lambda name: -abs(moves[name].cash) if name in moves else 0)
    effects = []
    for name in names[:_LISTED]:
        text, moved = name, "no cash"
        if change := changes.get(name):
            text += f" from {to_text(change.ordered_before)} to {to_text(change.ordered)}"
        move = moves.get(name, Move(name, 0, 0))
        if move.cash:
            moved = f"cash {cash_text({act.currency or '': move.cash})}"
        if move.quantity:
            moved = f"gets {grouped(abs(move.quantity))} {'more' if move.quantity > 0 else 'less'}, {moved}"
        effects.append(f"{text} ({moved})")
    if len(names) > _LISTED:
        effects.append(and_more(len(names) - _LISTED).strip())
    return effects or ["measured with a later act"]


def cash_text(by_currency: Mapping[str, Fixed]) -> str:
    amounts = [
        f"{grouped(cash, 2, signed=True)} {code}".rstrip() for code, cash in sorted(by_currency.items())
    ]
    return ", ".join(amounts) or "-"
