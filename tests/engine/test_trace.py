from fractions import Fraction

from hypothesis import given

from benchmarks.blocks import block
from fairfill.api import task_of
from fairfill.engine.decimals import ONE
from fairfill.engine.solver import solve
from tests.engine.problems import problems


def check_trace(task):
    steps = []
    split = solve(task, steps.append)
    assert split == solve(task)
    if not task.levels:
        assert steps == []
        return
    last_phase = [step for step in steps if step.method == steps[-1].method]
    objectives = [step.objective for step in last_phase]
    assert objectives == sorted(objectives, reverse=True)
    assert (objectives[0], objectives[-1]) == (split.objective_before, split.objective_after)
    assert steps[-1].swaps == split.swaps
    ends = {p.id: (p.quantity, p.value) for step in steps for p in step.positions}
    for share in split.accounts:
        value = round(Fraction(sum(price * quantity for price, quantity in share.lines), ONE))
        assert ends.get(share.id, (0, 0)) == (share.quantity, value)


@given(problems())
def test_a_trace_changes_nothing_and_ends_at_the_solution(problem):
    check_trace(task_of(problem))


def test_a_trace_follows_a_search_too():
    for seed in range(5):
        check_trace(task_of(block("gaps", seed)))
