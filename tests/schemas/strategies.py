"""Sound events of every kind, out to the ends of their ranges, and one plain sample of each."""

from typing import get_args

from hypothesis import strategies as st

from fairfill.engine import task
from fairfill.engine.decimals import INPUT_BOUND, ONE
from fairfill.engine.key import SIDES, BlockKey
from fairfill.engine.money import Charge, ChargeRule
from fairfill.engine.rounding import ROUNDINGS
from fairfill.schemas import events
from fairfill.schemas.errors import REASONS
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

WIRE_BOUND = 10**38


def between(low, high):
    return st.integers(low, high) | st.sampled_from([low, high])


def built(kind, *fields):
    """The other fields keep their defaults. `st.builds` would make them up from their types."""
    return st.tuples(*fields).map(lambda values: kind(*values))


def rows(row, **options):
    return st.lists(row, max_size=3, **options).map(tuple)


ids = st.text(min_size=1, max_size=8).filter(str.strip)
prices = between(1 - INPUT_BOUND, INPUT_BOUND - 1)
quantities = between(1, INPUT_BOUND - 1)
amounts = between(1 - WIRE_BOUND, WIRE_BOUND - 1)
counts = between(1, 2**31 - 1)
maybe_times = st.none() | between(MIN_TIME_US, MAX_TIME_US)
maybe_quantities, maybe_amounts, maybe_ids = (st.none() | each for each in (quantities, amounts, ids))
maybe_bytes = st.none() | st.binary(max_size=40)

keys = built(BlockKey, ids, ids, st.sampled_from(SIDES), st.dates().map(str), st.just("") | ids)
fills = st.one_of(
    built(events.FillEvent, keys, ids, quantities, prices, st.just("TRADE"), st.none(), maybe_times),
    built(events.FillEvent, keys, ids, quantities, prices, st.just("CORRECT"), ids, maybe_times),
    built(events.FillEvent, keys, ids, st.just(0), st.just(0), st.just("BUST"), ids, maybe_times),
).filter(lambda fill: fill.exec_id != fill.ref_exec_id)
_ordered_accounts = built(
    task.OrderedAccount,
    ids,
    quantities,
    st.none() | between(-(2**31), 2**31 - 1),
    st.booleans(),
    maybe_quantities,
)
orders = built(
    events.Order,
    keys,
    ids,
    rows(_ordered_accounts, min_size=1, unique_by=lambda row: row.id).map(sorted).map(tuple),
    counts,
    st.sampled_from(get_args(events.OrderStatus)),
    quantities,
    st.just(0) | maybe_quantities,
    *(st.sampled_from([None, *each]) for each in (task.METHODS, task.STARTS, task.QUANTITY_RULES)),
    maybe_quantities,
    maybe_quantities,
)

_lines = rows(st.tuples(amounts, amounts))
_settings = built(task.Settings, ids, ids, ids, ids, counts, amounts, maybe_amounts, amounts, maybe_ids, ids)
_shares = rows(built(task.Share, ids, amounts, amounts, maybe_amounts, maybe_amounts, _lines))
_splits = built(
    task.Split,
    *(ids, amounts, amounts, amounts, maybe_amounts, _shares, _lines),
    *(amounts, amounts, st.booleans(), counts, ids, amounts, amounts, _settings, ids, st.none()),
)
_triggers = built(events.Trigger, ids, ids, st.none() | counts)
allocations = built(
    events.AllocationEvent,
    keys,
    ids,
    counts,
    st.sampled_from(get_args(events.AllocationStatus)),
    _triggers,
    _splits,
    counts,
    counts,
)
_booked = built(
    events.BookedAccount,
    ids,
    amounts,
    amounts,
    maybe_amounts,
    rows(st.builds(events.Ticket, ids, amounts, amounts)),
)
bookings = built(
    events.Booking,
    *(keys, ids, st.sampled_from(get_args(events.BookingAction)), maybe_ids, counts, ids, _settings, ids),
    *(rows(_booked, unique_by=lambda row: row.id), counts, counts),
)
_sources = built(events.Source, ids, counts, between(0, 2**63 - 1), maybe_bytes, maybe_bytes)
dead_letters = built(
    events.DeadLetter, st.sampled_from(REASONS), st.text(max_size=8), _sources, counts, counts
)


def grown(events, **fields):
    """Half of the events also have the fields that the first release lacks."""
    return events | st.builds(
        lambda event, more: event._replace(**more), events, st.fixed_dictionaries(fields)
    )


_tags = st.dictionaries(ids, ids, max_size=2).map(lambda tags: tuple(sorted(tags.items())))
_charges = rows(st.builds(Charge, ids, prices)).map(sorted).map(tuple)
_currencies, _dates = st.sampled_from([None, "USD", "GBp"]), st.none() | st.dates().map(str)
_rules = rows(
    st.builds(lambda rate, step: ChargeRule("fee", "gross", rate, step=step), prices, maybe_quantities)
)
_terms = {"currency": _currencies, "settlement_date": _dates, "broker": maybe_ids, "tags": _tags}
fills |= grown(fills.filter(lambda fill: fill.kind != "BUST"), currency=_currencies, charges=_charges)
orders = grown(orders, **_terms, charges=_rules, time_us=maybe_times, sharing=st.sampled_from(task.SHARINGS))
allocations = grown(allocations, waiting_for=ids)
_paid = grown(_booked, net=amounts, charges=_charges, tags=_tags, changed=st.booleans())
bookings = grown(bookings, accounts=rows(_paid, unique_by=lambda row: row.id))
bookings = grown(bookings, **_terms, order_ids=rows(ids), booked_at_us=maybe_times, gross=amounts)
_weighted = rows(
    st.builds(
        lambda name, weight, held: task.OrderedAccount(name, 0, weight=weight, position=held),
        ids,
        quantities,
        st.none() | prices,
    ),
    min_size=1,
    unique_by=lambda row: row.id,
)
_rounded = {"price_places": between(0, 12), "amount_rounding": st.sampled_from(ROUNDINGS)}
fills |= grown(fills.filter(lambda fill: fill.kind != "BUST"), accrued=prices, stated_gross=prices)
orders = grown(
    orders,
    accounts=_weighted.map(sorted).map(tuple),
    quantity=maybe_quantities,
    price_type=st.sampled_from(task.PRICE_TYPES),
    method=st.just("average-price"),
    tick_size=st.none(),
    **_rounded,
)
_of_a_bond = grown(_settings, minimum_piece=amounts, price_type=ids, **_rounded)
bookings = grown(bookings, settings=_of_a_bond, accrued=amounts, rounding_difference=amounts)
_overridden = rows(st.tuples(ids, quantities), unique_by=lambda row: row[0]).map(sorted).map(tuple)
instructions = built(
    events.Instruction,
    keys,
    ids,
    st.just("override"),
    between(MIN_TIME_US, MAX_TIME_US),
    ids,
    ids,
    _overridden,
)

any_output = allocations | bookings | dead_letters
any_event = orders | fills | instructions | any_output

KEY = BlockKey("ESZ6", "nörth", "SELL", "2026-01-05", "pm")
SETTINGS = task.Settings("best-fit", "pro-rata", "sainte-lague", "1E-12", 9, ONE, None, ONE, None, "full")
_SHARE = task.Share("a", 3 * ONE, 2 * ONE, -ONE, None, ((-ONE, 2 * ONE),))
SPLIT = task.Split(
    "best-fit", 3 * ONE, 2 * ONE, 0, -ONE, (_SHARE,), (), 0, 0, True, 0, "optimal", 0, 0, SETTINGS, "1"
)
ORDER = events.Order(
    KEY,
    "o1",
    (task.OrderedAccount("a", 3 * ONE, 1), task.OrderedAccount("b", ONE, None, True, ONE)),
    method="price",
)
FILL = events.FillEvent(KEY, "c1", 2 * ONE, -37_630_000_000_000, "CORRECT", "x1", 1_767_623_400_000_001)
ALLOCATION = events.AllocationEvent(KEY, "A-1", 2, "FINAL", events.Trigger("fill", "c1"), SPLIT)
_BOOKED = events.BookedAccount("a", 2 * ONE, -ONE, None, (events.Ticket("c1", 2 * ONE, -ONE),))
BOOKING = events.Booking(KEY, "B-1", "NEW", None, 2, "best-fit", SETTINGS, "1", (_BOOKED,))
DEAD_LETTER = events.DeadLetter("invalid", "why", events.Source("fills", 1, 7, b"key", b"\xff\x00"))
SAMPLES = [ORDER, FILL, ALLOCATION, BOOKING, DEAD_LETTER]
