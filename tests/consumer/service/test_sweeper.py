from types import SimpleNamespace
from unittest.mock import Mock

from fairfill.consumer.service.sweeper import Sweeper
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock
from tests.consumer.blocks.desk import Desk, fill, order


class Sweeps:
    """Each sweep takes `length_s` by a clock of the test's."""

    def __init__(self, length_s):
        self.now_s, self.count, self._length_s = 0.0, 0, length_s
        self.scheduler = SimpleNamespace(has_closes=False, sweep=self._sweep)
        self._sweeper = Sweeper(
            self.scheduler, Mock(), Metrics({}, (), bool), Clock(None, lambda: self.now_s, None)
        )
        self._worker = Mock(pipelines=list)

    def _sweep(self, _):
        self.now_s += self._length_s
        self.count += 1
        return [], 0

    def after(self, seconds):
        self.now_s += seconds
        self._sweeper.sweep_if_due(self._worker)
        return self.count


def test_a_slow_sweep_puts_off_the_next_by_ten_seconds_at_most():
    sweeps = Sweeps(length_s=1.5)
    assert [sweeps.after(0), sweeps.after(9), sweeps.after(1)] == [1, 1, 2]


def test_closes_that_are_ready_wait_for_no_sweep_s_turn():
    sweeps = Sweeps(length_s=1.5)
    sweeps.after(0)
    sweeps.scheduler.has_closes = True
    assert sweeps.after(0) == 2


def test_later_fills_do_not_make_a_block_s_unbooked_fills_look_new():
    desk, ages = Desk(order({"a": 3})), []
    for event in fill("x", 1), fill("y", 1), fill("z", 1):
        desk.send(event)
        desk.now_s += 60
        ages.append(desk.pipeline.longest_unbooked_s())
    assert ages == [60, 120, 0]
