import pytest

from fairfill.consumer.service.trusted_time import TrustedTime
from fairfill.kafka.clock import Clock

DAY_S = 86_400
NOON_S = 1_767_614_400


class Machine:
    """`error_s` is how far its wall clock is from the truth."""

    def __init__(self, error_s=0):
        self.uptime_s, self.error_s = 0, error_s
        self.trusted = TrustedTime(Clock(lambda: self.true_s + self.error_s, lambda: self.uptime_s, None))

    @property
    def true_s(self):
        return NOON_S + self.uptime_s

    def run(self, seconds, step_s=1):
        """Gives how far the trusted time was ever ahead of the truth."""
        leads = []
        for _ in range(seconds // step_s):
            self.uptime_s += step_s
            leads.append(self.trusted.for_closing() - self.true_s)
        return max(leads)


def test_a_sound_clock_is_believed_with_no_input():
    machine = Machine()
    assert (machine.run(60), machine.trusted.for_closing()) == (0, machine.true_s)


@pytest.mark.parametrize("error_s", [3, 3600, 9 * DAY_S])
def test_a_jump_forward_that_does_not_last_is_never_believed_and_is_logged_once(error_s, caplog):
    machine = Machine()
    machine.run(60)
    machine.error_s = error_s
    assert machine.run(290) == 0
    machine.error_s = 0
    assert (machine.run(600), machine.trusted.for_closing()) == (0, machine.true_s)
    assert [(each.message, each.seconds) for each in caplog.records] == [
        ("the wall clock has jumped", error_s)
    ]


def test_one_wrong_reading_after_a_long_freeze_is_not_believed():
    machine = Machine()
    machine.run(60)
    machine.error_s = 9 * DAY_S
    assert machine.run(3600, step_s=3600) == 0


def test_a_clock_that_was_behind_and_is_put_right_is_believed_after_five_minutes():
    machine = Machine(error_s=-3600)
    machine.run(60)
    machine.error_s = 0
    assert (machine.run(300), machine.run(2)) == (-3600, 0)


def test_a_clock_that_is_wrong_for_the_first_seconds_is_never_believed():
    machine = Machine(error_s=9 * DAY_S)
    assert machine.run(10) < 0
    machine.trusted.note_input(1000 * machine.true_s)
    assert machine.trusted.for_closing() == machine.true_s
    machine.error_s = 0
    assert (machine.run(60), machine.trusted.for_closing()) == (0, machine.true_s)


def test_a_clock_that_stays_wrong_forgets_nothing_that_the_input_does_not_bear_out():
    machine = Machine(error_s=9 * DAY_S)
    machine.run(DAY_S, step_s=60)
    assert machine.trusted.for_forgetting() < NOON_S
    machine.trusted.note_input(1000 * machine.true_s)
    machine.trusted.note_input(-1)
    assert machine.trusted.for_forgetting() == machine.true_s + 3600
