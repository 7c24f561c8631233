import dataclasses
from datetime import UTC, date, datetime
from decimal import Decimal
from operator import attrgetter

import pytest

from fairfill.client import (
    ChargeRule,
    ClusterError,
    Config,
    Fill,
    InvalidEvent,
    Order,
    OrderedAccount,
    Producer,
)
from fairfill.client.conversion import checked_input
from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Topics, create_missing, home_partition
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import SHAPES, slots
from fairfill.schemas.errors import warn_once
from tools.registry import Gate

KEY = {"product": "ESZ6", "client": "Zürich", "side": "SELL", "trade_date": date(2026, 12, 14)}
NOON = datetime(2026, 12, 14, 12, tzinfo=UTC)
LIMITS = {"minimum": 1, "maximum": 9, "maximum_rate": "0.1", "above": 10_000}
RULE = ChargeRule("levy", "amount", "1.5", scope="account", rounding="up", step=1, **LIMITS)
PLAIN = Order(**KEY, order_id="o1", accounts=[OrderedAccount("a", 5)])
TRADE = Fill(**KEY, exec_id="x1", quantity=5, price=Decimal("6012.25"))
# Between them, these state every field.
EVERY_FIELD = [
    Order(
        **KEY,
        block_ref="r",
        order_id="o1",
        accounts=[OrderedAccount("b", weight="2.5", position=-3, priority=1, tags={"custodian": "x"})],
        version=2,
        status="COMPLETE",
        quantity=1000,
        block_executed_quantity=900,
        time=NOON,
        entered_by="desk",
        reason="rebalance",
        lot_size=10,
        minimum_piece=100,
        method="average-price",
        start="small-accounts",
        quantity_rule="lottery",
        sharing="as-traded",
        rebook="least-change",
        rebook_tolerance_bps="2.5",
        currency="GBP",
        currency_places=3,
        multiplier="0.5",
        price_type="percent",
        price_places=4,
        price_rounding="up",
        amount_rounding="down",
        charges=[RULE],
        settlement_date="2026-12-16",
        broker="B",
        tags={"isin": "X"},
    ),
    Order(**KEY, order_id="o2", accounts=[OrderedAccount("h", 5, house=True, minimum=2)], tick_size="0.25"),
    Fill(
        **KEY,
        block_ref="r",
        exec_id="c1",
        kind="CORRECT",
        ref_exec_id="x1",
        quantity=5,
        price="-0.000000000001",
        time="2026-12-14T13:00:00+01:00",
        currency="GBP",
        charges={"fee": "-1", "commission": Decimal("2.50")},
        accrued="12.34",
        stated_gross="56.78",
    ),
]


def stated_fields(record, shape):
    """Names the fields of a typed event that do not have their defaults."""
    for slot in slots(shape).values():
        value = attrgetter(slot.path[1:])(record)
        if value != slot.default:
            yield shape.name, slot.name
        if slot.shape.item.type == "record":
            for item in value:
                yield from stated_fields(item, slot.shape.item)


def all_fields(shape):
    for name, inner in shape.fields.items():
        yield shape.name, name
        yield from all_fields(inner.item)


def numbers_in(record):
    return [field.name for field in dataclasses.fields(record) if "Decimal" in str(field.type)]


@pytest.fixture
def offline(monkeypatch):
    """Gives a producer that fails the test if it connects."""
    monkeypatch.setattr(Connection, "admin", lambda _: pytest.fail("the producer began to send"))
    return Producer(Config("unused"))


def refusal_of(producer, *events):
    with pytest.raises(InvalidEvent) as raised:
        producer.send(*events)
    return raised.value


def test_every_field_of_the_schemas_is_carried():
    carried = [Wire().decode(Wire().encode(checked_input(event))) for event in EVERY_FIELD]
    stated = {field for event in carried for field in stated_fields(event, SHAPES[type(event)])}
    assert stated == {field for event in carried for field in all_fields(SHAPES[type(event)])}
    assert json_codec.parse(json_codec.encode(carried[2])) == {
        "type": "fill",
        **KEY,
        "trade_date": "2026-12-14",
        "block_ref": "r",
        "exec_id": "c1",
        "kind": "CORRECT",
        "ref_exec_id": "x1",
        "quantity": "5",
        "price": "-0.000000000001",
        "time": "2026-12-14T12:00:00Z",
        "currency": "GBP",
        "charges": [{"type": "commission", "amount": "2.5"}, {"type": "fee", "amount": "-1"}],
        "accrued": "12.34",
        "stated_gross": "56.78",
    }


def test_no_number_may_be_a_float(offline):
    change, account = dataclasses.replace, PLAIN.accounts[0]
    orders = {name: change(PLAIN, **{name: 1.0}) for name in numbers_in(Order)}
    fills = {name: change(TRADE, **{name: 1.0}) for name in numbers_in(Fill) if name != "charges"}
    fills["charges[0].amount"] = change(TRADE, charges={"fee": 1.0})
    for name in numbers_in(OrderedAccount):
        orders[f"accounts[0].{name}"] = change(PLAIN, accounts=[change(account, **{name: 1.0})])
    for name in numbers_in(ChargeRule):
        orders[f"charges[0].{name}"] = change(PLAIN, charges=[change(RULE, **{name: 1.0})])
    assert {"minimum_piece", "accounts[0].weight", "charges[0].above", "stated_gross"} <= {*orders, *fills}

    for field, event in [*orders.items(), *fills.items()]:
        refusal = refusal_of(offline, event)
        assert (refusal.field, "is a float" in str(refusal)) == (field, True)


@pytest.mark.parametrize(
    ("event", "changes", "words"),
    [
        (TRADE, {"quantity": 0}, "fill 'x1': quantity: must be positive"),
        (TRADE, {"quantity": True}, "quantity: must be of type Decimal or int or str, not bool"),
        (TRADE, {"quantity": 10**5000}, "must be under 10^18"),
        (TRADE, {"price": None}, "price: is required"),
        (TRADE, {"price": Decimal.from_float(1.1)}, "price: 1.1000"),
        (TRADE, {"price": Decimal("NaN")}, "price: NaN"),
        (TRADE, {"accrued": "1e-13"}, "accrued: '1e-13'"),
        (TRADE, {"stated_gross": ""}, "stated_gross: is empty"),
        (TRADE, {"ref_exec_id": "x0"}, "ref_exec_id: is set on a TRADE"),
        (TRADE, {"side": "B"}, "side: 'B' is not one of"),
        (TRADE, {"trade_date": NOON}, "is not a date"),
        (TRADE, {"time": NOON.replace(tzinfo=None)}, "has no zone"),
        (TRADE, {"exec_id": "\ud800"}, "exec_id: is not valid Unicode"),
        (TRADE, {"charges": [("fee", 1)]}, "charges: must be of type Mapping"),
        (PLAIN, {"accounts": [{"id": "a", "ordered": 1}]}, "accounts[0]: must be of type OrderedAccount"),
        (PLAIN, {"accounts": [OrderedAccount("a")]}, "accounts[0].ordered: is required"),
        (PLAIN, {"accounts": [OrderedAccount("a", 1)] * 2}, "is listed twice"),
        (PLAIN, {"method": "best"}, "order 'o1': method: 'best' is not one of"),
        (PLAIN, {"tags": {"limit": 1.5}}, "whose values are text"),
        (PLAIN, {"accounts": [OrderedAccount(f"{n:0200}", 1) for n in range(5000)]}, "several orders"),
        # The service would take each of these, and pass over the value.
        (PLAIN, {"accounts": [OrderedAccount("a", 1, weight=2)]}, "accounts[0].weight: would be ignored"),
        (PLAIN, {"quantity": 5}, "quantity: would be ignored"),
        (PLAIN, {"price_type": "yield"}, "price_type: 'yield' is not one of unit, percent"),
        (PLAIN, {"price_rounding": "up"}, "price_rounding: would be ignored, since it needs price_places"),
        (PLAIN, {"price_places": 2, "method": "price"}, "price_places: would be ignored, since the order's"),
        (PLAIN, {"charges": [dataclasses.replace(RULE, above=-1)]}, "charges[0].above: must"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_is_refused_before_any_is_sent(offline, caplog, event, changes, words):
    warn_once.cache_clear()
    assert words in str(refusal_of(offline, TRADE, dataclasses.replace(event, **changes)))
    assert "ignored" not in caplog.text


def test_a_list_in_place_of_its_events_is_refused(offline):
    with pytest.raises(TypeError, match=r"not builtins\.list"):
        offline.send([TRADE])


def test_events_reach_their_topics_and_partitions_in_either_framing(bootstrap_servers, topic_prefix):
    config = Config(bootstrap_servers, topic_prefix=topic_prefix)
    connection, topics, producer = Connection(bootstrap_servers), Topics.named(topic_prefix), Producer(config)
    with pytest.raises(ClusterError, match="there is no topic"):
        producer.send(TRADE)
    admin = connection.admin()
    create_missing(admin, topics, partitions=5)

    bust = Fill(**KEY, exec_id="b1", kind="BUST", ref_exec_id="x1", quantity=5, currency="USD")
    sent = [*EVERY_FIELD, bust, *(dataclasses.replace(TRADE, client=f"c{n}") for n in range(20))]
    producer.send(*sent)
    with Gate() as registry:
        registry.answer = lambda _: (200, {"id": 7, "subject": "s", "version": 1, "schema": '"int"'})
        Producer(dataclasses.replace(config, schema_registry_url=registry.url)).send(PLAIN)
        assert registry.requests == [f"POST /subjects/{topics.orders}-value"]

    ranges = committed_ranges(admin, {topics.orders: 5, topics.fills: 5})
    records = list(read_ranges(connection, "test", ranges))
    [framed] = [record.value() for record in records if record.value()[0] == 0]
    assert framed == b"\x00\x00\x00\x00\x07" + Wire().encode(checked_input(PLAIN))[10:]
    assert {
        (record.topic(), record.partition(), record.key(), Wire().decode(record.value()))
        for record in records
        if record.value() != framed
    } == {
        (
            topics.fills if isinstance(event, Fill) else topics.orders,
            home_partition(checked_input(event).key, 5),
            f"{event.product}|{event.client}".encode(),
            checked_input(event),
        )
        for event in sent
    }
