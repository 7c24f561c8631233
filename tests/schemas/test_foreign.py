"""A producer's own data under the name of one of the newest fields is passed over, as it was by 0.2.0."""

import json
from decimal import Decimal

import pytest

from fairfill.engine.decimals import ONE
from fairfill.schemas import json_codec
from fairfill.schemas.avro.reader import decoder_for
from fairfill.schemas.catalog import VERSIONS
from fairfill.schemas.errors import Refusal, warn_once
from fairfill.schemas.events import Order
from tests.consumer.blocks.desk import fill, order
from tests.schemas.avro.test_reader import KEY_FIELDS, body, decimal

RULE = {"type": "levy", "basis": "amount", "rate": "1"}
PLAIN = order({"a": 5}, charges=[RULE])
WEIGHTED = order({"a": {"weight": "1"}})


@pytest.fixture
def warnings(caplog):
    warn_once.cache_clear()
    return lambda: [record.message for record in caplog.records]


@pytest.mark.parametrize("value", ["0.3333333333333333", "heavy", -1, 7, ["a"], True, "1e40"])
def test_weights_positions_and_a_quantity_count_only_where_nothing_is_ordered(value, warnings):
    theirs = order(
        {"a": {"ordered": "5", "weight": value, "position": value}}, quantity=value, charges=[RULE]
    )
    assert json_codec.read_input(theirs) == json_codec.read_input(PLAIN)
    assert warnings() == []


@pytest.mark.parametrize(
    ("event", "theirs"),
    [
        (PLAIN, {"price_type": "LIMIT"}),
        (PLAIN, {"price_type": 2}),
        (WEIGHTED, {"price_type": "MARKET"}),
        (PLAIN, {"minimum_piece": "n/a"}),
        (PLAIN, {"minimum_piece": -1}),
        (PLAIN, {"price_places": 18}),
        (PLAIN | {"method": "best-fit", "tick_size": "1"}, {"price_places": 2}),
        (PLAIN, {"price_rounding": "HALF_EVEN"}),
        (PLAIN, {"amount_rounding": "down"}),
        (PLAIN, {"charges": [RULE | {"above": "the fold"}]}),
        (fill("x", 1), {"accrued": "n/a"}),
        (fill("x", 1), {"stated_gross": {"amount": 1}}),
    ],
)
def test_any_other_value_that_is_not_ours_is_ignored_with_one_warning(event, theirs, warnings):
    assert [json_codec.read_input(event | theirs) for _ in range(2)] == [json_codec.read_input(event)] * 2
    assert len(warnings()) == 1


@pytest.mark.parametrize(
    ("event", "fault"),
    [
        (order({"a": {"weight": "heavy"}}), r"accounts\[0\].weight: 'heavy' is not a number"),
        (order({"a": {"weight": "1", "position": "long"}}), r"accounts\[0\].position: 'long' is not"),
        (order({"a": {"position": "1"}}), r"accounts\[0\].ordered: is required"),
        (order({"a": {"weight": "1"}, "b": 5}), r"accounts\[1\].ordered: all the accounts must state"),
        (WEIGHTED | {"quantity": "all"}, "quantity: 'all' is not a number"),
        (WEIGHTED | {"quantity": "0"}, "quantity: must be positive"),
        (PLAIN | {"price_type": "percent", "minimum_piece": "1,000"}, "minimum_piece: '1,000' is not"),
        (PLAIN | {"minimum_piece": "6"}, "'a' orders 5, which is less than the minimum_piece of 6"),
        (PLAIN | {"price_places": 2, "amount_rounding": "donw"}, "amount_rounding: 'donw' is not one of"),
        (PLAIN | {"price_places": 2, "tick_size": "1"}, "price_places: cannot be combined with tick_size"),
    ],
)
def test_an_order_that_plainly_means_the_fields_is_refused_for_a_bad_value(event, fault):
    with pytest.raises(Refusal, match=fault):
        json_codec.read_input(event)


def test_a_multiplier_that_once_stood_for_percent_is_warned_of(warnings):
    json_codec.read_input(PLAIN | {"price_type": "Percent", "multiplier": "0.01"})
    assert "divided twice" in warnings()[0]


def from_avro(ordered, **own):
    """Each of the producer's own fields of an account comes as its type and its value."""
    schema = json.loads(VERSIONS[Order][1])
    accounts = next(field for field in schema["fields"] if field["name"] == "accounts")
    accounts["type"]["items"]["fields"] += [{"name": name, "type": kind} for name, (kind, _) in own.items()]
    account = {"id": "a", "ordered": Decimal(ordered)} | {name: value for name, (_, value) in own.items()}
    record = KEY_FIELDS | {"order_id": "o1", "accounts": [account]}
    return decoder_for(json.dumps(schema))(body(schema, record)).accounts[0]


@pytest.mark.parametrize(
    "theirs", [(decimal(18), Decimal("0.333333333333333333")), ("double", 0.5), (["null", "string"], "long")]
)
def test_in_avro_too_a_bad_value_matters_only_on_a_weighted_account(theirs):
    assert from_avro(5, weight=theirs, position=theirs) == from_avro(5)
    with pytest.raises(Refusal, match=r"accounts\[0\].position: "):
        from_avro(0, weight=(decimal(2), Decimal(1)), position=theirs)


def test_a_weight_is_read_at_any_scale():
    account = from_avro(0, weight=(decimal(2), Decimal("0.25")), position=(["null", "double"], None))
    assert (account.weight, account.position) == (ONE // 4, None)
