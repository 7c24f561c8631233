"""At a limit the answer comes without a table of accounts by prices; past it, the refusal comes first."""

from dataclasses import replace

import pytest

from fairfill import Account, Fill, InvalidProblem, Problem, allocate
from fairfill.api import task_of
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, OrderedAccount, Settings, Start, StopReason, Task
from fairfill.engine.two_phase import swaps
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_FILLS, MAX_ID_CHARACTERS, MAX_PRICES
from tests.engine.problems import METHODS, problem

ONE_LOT = Problem([Account("a", 1)], [Fill(1, 1)])


def widest(method):
    claims = [OrderedAccount(str(j), (50_000 + j) * ONE) for j in range(MAX_ACCOUNTS)]
    levels = {(1_000 + i) * ONE: (20_000 + i % 97) * ONE for i in range(MAX_PRICES)}
    return Task(BlockKey("", "", "BUY", "", ""), claims, levels, Settings(method, max_swaps=1_000))


@pytest.mark.parametrize("method", [Method.BEST_FIT, Method.PRICE, Method.VALUE, Method.HIGH_TO_LOW])
def test_the_most_accounts_and_prices_take_lines_in_proportion_to_their_sum(method):
    task = widest(method)
    split = solve(task)
    assert sum(share.quantity for share in split.accounts) == sum(task.levels.values())
    assert sum(len(share.lines) for share in split.accounts) <= 2.5 * (MAX_ACCOUNTS + MAX_PRICES)
    # Pro rata would make 200 million lines.
    assert split.start == (Start.SMALL_ACCOUNTS if method in (Method.PRICE, Method.VALUE) else None)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_goes_lot_by_lot_or_tick_by_tick(method):
    fills = {"1e-12": 10**17, "0.7": 3 * 10**16 + 1, 10**17: 5}
    block = problem([10**17, 10**17 + 1, 7], fills, method=method, lot_size="1e-12", max_swaps=1_000)
    assert allocate(block).executed_quantity == sum(fills.values())


def test_two_phase_swaps_end_when_their_steps_are_used_up(monkeypatch):
    monkeypatch.setattr(swaps, "MAX_STEPS", 1_000)
    block = problem([10**6] * 2, {1: 10**6}, method="quantity", start="small-accounts", max_swaps=2**31 - 1)
    assert allocate(block).stop_reason == StopReason.BUDGET


def test_a_problem_at_the_limits_is_taken():
    accounts = [Account(str(j).rjust(MAX_ID_CHARACTERS), 1) for j in range(MAX_ACCOUNTS)]
    task = task_of(Problem(accounts, [Fill(1, price) for price in range(MAX_PRICES)]))
    assert (len(task.accounts), len(task.levels)) == (MAX_ACCOUNTS, MAX_PRICES)


@pytest.mark.parametrize(
    ("field", "make", "fault"),
    [
        # Rows that are not even read, or the fault would be another.
        ("accounts", lambda: [None] * (MAX_ACCOUNTS + 1), "more than the limit of 10,000 accounts"),
        ("fills", lambda: [None] * (MAX_FILLS + 1), "more than the limit of 1,000,000 fills"),
        (
            "fills",
            lambda: [*(Fill(1, p) for p in range(MAX_PRICES + 1)), Fill(0, 0)],
            "20,000 distinct prices",
        ),
        (
            "accounts",
            lambda: [Account("x" * (MAX_ID_CHARACTERS + 1), 1)],
            "more than the limit of 256 characters",
        ),
    ],
)
def test_a_problem_past_a_limit_is_refused_before_the_rest_is_read(field, make, fault):
    with pytest.raises(InvalidProblem, match=fault):
        allocate(replace(ONE_LOT, **{field: make()}))
