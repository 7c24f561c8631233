"""No field of an order's account, of its settings or of a booked account is dropped on the way."""

import pytest

from fairfill.audit.evidence import Evidence
from fairfill.audit.facts import facts_of
from fairfill.audit.plan import plan_of
from fairfill.audit.selection import Selection
from fairfill.audit.verdict import verdict_on
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.task import DEFAULTED, OrderedAccount, Settings
from fairfill.schemas import json_codec
from fairfill.schemas.events import BookedAccount, Order
from fairfill.schemas.money import Terms
from tests.audit.runs import bookings_of
from tests.events import fill, order

KEY = BlockKey("P", "client", "BUY", "2026-12-14")
ACCOUNT = OrderedAccount("a", ONE)
MARK = "a value that no default has"


def plan(*orders, **defaults):
    return plan_of(KEY, facts_of(orders), Settings(**defaults))


@pytest.mark.parametrize("field", sorted(set(OrderedAccount._fields) - {"id", "ordered", "weight"}))
def test_an_account_in_two_orders_has_each_field_from_the_first_that_states_it(field):
    """Its quantities and its weights add up instead."""
    orders = [
        Order(KEY, name, (ACCOUNT._replace(**{field: value}),))
        for name, value in (("o1", None), ("o2", MARK), ("o3", "another"))
    ]
    assert plan(*orders).task.accounts == [ACCOUNT._replace(ordered=3 * ONE, **{field: MARK})]


@pytest.mark.parametrize("field", sorted(set(Settings._fields) - {"effort"}))
def test_every_setting_reaches_the_task_from_an_order_or_from_the_defaults(field):
    plain = Order(KEY, "o", (ACCOUNT,))
    assert field in Order._fields or field in DEFAULTED
    if field in Order._fields:
        assert getattr(plan(plain._replace(**{field: MARK})).settings, field) == MARK
    assert (getattr(plan(plain, **{field: MARK}).settings, field) == MARK) == (field in DEFAULTED)


@pytest.mark.parametrize("field", Terms._fields)
def test_every_term_of_an_order_reaches_the_plan(field):
    assert getattr(plan(Order(KEY, "o", (ACCOUNT,), **{field: MARK})).terms, field) == MARK


@pytest.mark.parametrize("field", BookedAccount._fields)
def test_a_change_to_any_field_of_a_booked_account_is_a_difference(field):
    day = [order({"a": 1}, currency="USD"), fill("x", 1, 10)]
    *inputs, booking = map(json_codec.read_event, [*day, *bookings_of(day)])
    (account,) = booking.accounts
    wrong = {"id": "b", "executions": [], "changed": False}.get(field, 7 * ONE)

    def status(row):
        evidence = Evidence(Selection())
        for event in (*inputs, booking._replace(accounts=[row])):
            evidence.add(event)
        return verdict_on(evidence.trails[booking.key], evidence, None).status

    assert status(account) == "verified"
    assert status(account._replace(**{field: wrong})) == "differs"
