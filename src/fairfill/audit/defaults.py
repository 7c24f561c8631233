"""Checks the settings that no order asked for, which a booking would otherwise be free to choose.

A booked block keeps the defaults of its NEW. Where the service's defaults changed, each change is put at the
one point in time that leaves the fewest blocks wrong, so no block can have the set that suits it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.chain import bookings_in
from fairfill.audit.difference import Difference, Remark, value_text
from fairfill.audit.facts import Facts
from fairfill.audit.sources import named_versions
from fairfill.audit.trail import Trail
from fairfill.engine.key import BlockKey
from fairfill.engine.task import DEFAULTED, Method, Rebook
from fairfill.schemas.events import Booking, Input
from fairfill.schemas.times import us_to_text

Defaults: TypeAlias = Mapping[str, Any]
"""Each of the service's defaults that is known has its value here."""

_TWO_PHASE = (Method.QUANTITY, Method.PRICE, Method.VALUE)


class _Run(NamedTuple):
    """A run is a NEW with the bookings that follow it, until the next NEW."""

    key: BlockKey
    booking_id: str
    time_us: int | None
    unasked: Mapping[tuple[str, Any], str]  # Each setting and value leads to the last booking that has it.

    def fits(self, defaults: Defaults) -> bool:
        return all(defaults.get(name, value) == value for name, value in self.unasked)


class DefaultsCheck:
    """Takes every block in turn, and gives its results once `finish` has been called."""

    def __init__(self, in_force: Sequence[Defaults], *, from_topics: bool) -> None:
        """`in_force` has each set of defaults that the service had, the oldest first."""
        self._in_force, self._from_topics = in_force, from_topics
        self._runs: list[_Run] = []
        # Where the service's default is not known, this has the blocks that had each value.
        self._blocks: defaultdict[str, dict[str, set[BlockKey]]] = defaultdict(lambda: defaultdict(set))
        self.differences: defaultdict[BlockKey, list[Difference]] = defaultdict(list)
        self.remarks: list[Remark] = []
        self.notes: list[str] = []

    def add(self, trail: Trail, facts: Facts) -> Defaults:
        """Notes a block's bookings, and returns the latest set of defaults that its last NEW fits."""
        runs: list[list[Booking]] = []
        for booking in bookings_in(trail):
            if booking.action == "NEW" or not runs:
                runs.append([])
            runs[-1].append(booking)
        for run in runs:
            unasked = {pair: each.booking_id for each in run for pair in _unasked_settings(each, facts)}
            self._runs.append(_Run(trail.key, run[0].booking_id, self._time(run[0], trail, facts), unasked))
        fitting = self._fitting(self._runs[-1]) if runs else []
        return self._in_force[max(fitting, default=-1)]

    def finish(self) -> None:
        moments = []
        timed = sorted((run for run in self._runs if run.time_us is not None), key=_time_of)
        unplaced = [run for run in self._runs if run.time_us is None]
        for _, group in groupby(timed, _time_of):
            runs = list(group)
            choices = [set(fitting) for run in runs if (fitting := self._fitting(run))]
            if choices and not set.intersection(*choices):
                unplaced += runs
            else:
                moments.append(runs)
        places = _places(moments, self._in_force)
        for at, (runs, place) in enumerate(zip(moments, places, strict=True)):
            if at and place != places[at - 1]:
                self._note_change(moments[at - 1][0], runs[0])
            for run in runs:
                self._compare(run, self._in_force[place])
        for run in unplaced:
            self._compare_unplaced(run)

    @property
    def mixed(self) -> dict[str, dict[str, int]]:
        """Says how many blocks had each value, for the unknown defaults that had several."""
        return {
            name: dict(Counter({text: len(keys) for text, keys in blocks.items()}).most_common())
            for name, blocks in sorted(self._blocks.items())
            if len(blocks) > 1
        }

    def _fitting(self, run: _Run) -> list[int]:
        return [place for place, defaults in enumerate(self._in_force) if run.fits(defaults)]

    def _time(self, booking: Booking, trail: Trail, facts: Facts) -> int | None:
        """Whatever time a booking claims in a file, it is no earlier than the inputs that it names."""
        if len(self._in_force) == 1 or booking.action != "NEW":
            return None
        if self._from_topics:
            return trail.links[booking.booking_id].arrival * 1000
        named: list[Input] = [facts.fills[name] for name in booked_quantities(booking) if name in facts.fills]
        named += named_versions(booking, facts) or ()
        named += (each for each in facts.instructions if each.instruction_id in booking.instruction_ids)
        times = [min(trail.receipts[each]) if each in trail.receipts else each.time_us for each in named]
        return max((time for time in (*times, booking.booked_at_us) if time is not None), default=None)

    def _note_change(self, last: _Run, first: _Run) -> None:
        start, end = us_to_text(_time_of(last)), us_to_text(_time_of(first))
        self.notes.append(f"The service's defaults are taken to have changed between {start} and {end}.")

    def _compare_unplaced(self, run: _Run) -> None:
        fitting = self._fitting(run)
        self._compare(run, self._in_force[max(fitting, default=-1)])
        if 0 < len(fitting) < len(self._in_force):
            detail = f"the records do not tell whether {run.booking_id} was made before the defaults changed"
            self.remarks.append(Remark(run.key, "defaults", detail))

    def _compare(self, run: _Run, defaults: Defaults) -> None:
        first: dict[str, Any] = {}
        for (name, value), booking_id in run.unasked.items():
            text = _setting_text(name, value)
            if name in defaults:
                due, whose = defaults[name], "the service's default is"
                if len(self._in_force) > 1:
                    whose = f"when {run.booking_id} was made, the service's default was"
            else:
                due, whose = first.setdefault(name, value), "the block was booked with"
                self._blocks[name][text].add(run.key)
            if value != due:
                start = f"{booking_id} has {name} {text}, which no order asked for"
                detail = f"{start}; {whose} {_setting_text(name, due)}"
                self.differences[run.key].append(Difference("default", detail))


def _time_of(run: _Run) -> int:
    assert run.time_us is not None
    return run.time_us


def _places(moments: Sequence[Sequence[_Run]], in_force: Sequence[Defaults]) -> list[int]:
    """Gives each moment a set of defaults, never going back to an older one, so that the most runs fit."""
    # Each row has, for each set, the fewest misfits so far if that set is in force at the row's moment.
    misfits = [[0] * len(in_force)]
    for runs in moments:
        own = [sum(not run.fits(defaults) for run in runs) for defaults in in_force]
        misfits.append([count + min(misfits[-1][: place + 1]) for place, count in enumerate(own)])
    places, place = [], len(in_force) - 1
    for row in reversed(misfits[1:]):
        place = min(range(place, -1, -1), key=row.__getitem__)
        places.append(place)
    return places[::-1]


def _unasked_settings(booking: Booking, facts: Facts) -> Iterator[tuple[str, Any]]:
    """Yields each setting that had a part in the booking, and that no version of an order asked for."""
    settings = booking.settings
    has_part = dict.fromkeys(("start", "epsilon", "max_swaps"), settings.method in _TWO_PHASE)
    has_part["rebook_tolerance_bps"] = settings.rebook == Rebook.LEAST_CHANGE
    has_part["error_account"] = any(row.id == settings.error_account for row in booking.accounts)
    for name in DEFAULTED:
        value = getattr(settings, name)
        if has_part.get(name, True) and all(getattr(order, name, None) != value for order in facts.versions):
            yield name, value


def _setting_text(name: str, value: Any) -> str:
    return value_text(value) if name in ("rebook_tolerance_bps", "error_account") else str(value)
