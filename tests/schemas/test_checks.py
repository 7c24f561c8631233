"""An order or a fill meets the same rules in Avro as in JSON."""

import pytest

from fairfill.engine.decimals import INPUT_BOUND, ONE
from fairfill.engine.task import OrderedAccount
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_ID_CHARACTERS
from fairfill.schemas.times import MAX_TIME_US
from tests.schemas.strategies import FILL, KEY, ORDER

LONGEST = "é" * MAX_ID_CHARACTERS


def through_avro(event):
    return codec.decoder(type(event))(codec.encode(event))


def through_json(event):
    return json_codec.read_input(json_codec.parse(json_codec.encode(event)))


both_forms = pytest.mark.parametrize("through", [through_avro, through_json])


def with_accounts(*accounts):
    return ORDER._replace(accounts=tuple(OrderedAccount(*account) for account in accounts))


def with_ids(text):
    yield from ((name, FILL._replace(key=KEY._replace(**{name: text}))) for name in ("product", "client"))
    yield from ((name, FILL._replace(**{name: text})) for name in ("exec_id", "ref_exec_id"))
    yield "order_id", ORDER._replace(order_id=text)
    yield "accounts[0].id", with_accounts((text, ONE))


INVALID = [
    *with_ids(""),
    *with_ids(" \t"),
    *(("quantity", FILL._replace(quantity=value)) for value in (0, -1, INPUT_BOUND)),
    *(("price", FILL._replace(price=value)) for value in (INPUT_BOUND, -INPUT_BOUND)),
    ("ref_exec_id", FILL._replace(kind="TRADE")),
    ("ref_exec_id", FILL._replace(kind="BUST", ref_exec_id=None)),
    ("ref_exec_id", FILL._replace(ref_exec_id=FILL.exec_id)),
    *(("version", ORDER._replace(version=value)) for value in (0, -1)),
    *((name, ORDER._replace(**{name: 0})) for name in ("lot_size", "tick_size", "multiplier")),
    ("block_executed_quantity", ORDER._replace(block_executed_quantity=-1)),
    *((name, ORDER._replace(**{name: "fairest"})) for name in ("method", "start", "quantity_rule")),
    ("accounts", with_accounts()),
    ("accounts[1].id", with_accounts(("a", ONE), ("a", ONE))),
    ("accounts[1].ordered", with_accounts(("a", ONE), ("b", 0))),
    ("accounts[0].minimum", with_accounts(("a", ONE, None, False, -1))),
]


def assert_refused(through, event, reason, field):
    with pytest.raises(Refusal) as refused:
        through(event)
    assert (refused.value.reason, refused.value.detail.partition(":")[0]) == (reason, field)


@both_forms
@pytest.mark.parametrize(("field", "event"), INVALID)
def test_an_invalid_event_is_refused_by_the_name_of_its_field(through, field, event):
    assert_refused(through, event, "invalid", field)


@both_forms
def test_an_id_may_reach_the_limit_and_not_pass_it(through):
    for _, event in with_ids(LONGEST):
        assert through(event) == event
    for field, event in (
        *with_ids(LONGEST + "é"),
        ("block_ref", FILL._replace(key=KEY._replace(block_ref=LONGEST * 2))),
    ):
        assert_refused(through, event, "limit_exceeded", field)


@both_forms
def test_one_order_may_not_pass_the_limit_of_accounts(through):
    too_many = with_accounts(*((str(number), ONE) for number in range(MAX_ACCOUNTS + 1)))
    assert_refused(through, too_many, "limit_exceeded", "accounts")


@both_forms
@pytest.mark.parametrize(
    "event",
    [
        FILL._replace(price=0),
        FILL._replace(quantity=1, price=1 - INPUT_BOUND),
        ORDER._replace(accounts=(), status="WITHDRAWN"),
        ORDER._replace(block_executed_quantity=0),
        with_accounts(("a", ONE, 0, False, 0)),
    ],
)
def test_zero_prices_tiny_lots_and_bare_withdrawals_are_ordinary(through, event):
    assert through(event) == event


@both_forms
def test_the_order_of_an_orders_accounts_does_not_matter(through):
    assert through(ORDER._replace(accounts=ORDER.accounts[::-1])) == ORDER


def test_numbers_that_only_one_form_can_spell_are_refused_too():
    assert_refused(through_avro, FILL._replace(time_us=MAX_TIME_US + 1), "invalid", "time")
    assert_refused(through_json, ORDER._replace(version=2**31), "invalid", "version")
    assert_refused(through_json, with_accounts(("a", ONE, 2**31)), "invalid", "accounts[0].priority")


def test_a_users_value_is_short_and_escaped_in_a_message():
    assert quoted("a\nb\x1b") == r"'a\nb\x1b'"
    assert len(quoted("x" * 1000)) == 60
