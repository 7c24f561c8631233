"""An index finds a topic's records by name, so that no record is searched twice.

It is built only as far as lookups need it: forward to the partition's end, and then back in steps that grow.
Each name of a record takes eight bytes, a hash and the offset, so a record is fetched once found.
"""

from array import array
from bisect import bisect_left
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from confluent_kafka import Message

from fairfill.kafka.offsets import Place, Ranges, place_of

ReadRanges: TypeAlias = Callable[[Ranges], Iterator[Message]]

_FIRST_STEP, _STEP_GROWTH, _LONGEST_STEP = 2000, 8, 250_000
# A page has the entries of so many offsets. The hash fills the rest of an entry's 64 bits.
_PAGE_OFFSETS = 1 << 16
_HASHES = 1 << 48
_MOST_ENTRIES = 16_000_000


def _least_entry(name: str) -> int:
    return hash(name) % _HASHES * _PAGE_OFFSETS


class _Span:
    """Has an entry for each named record of one partition, from `low` up to `high`, in sorted pages."""

    def __init__(self, offset: int) -> None:
        self.low = self.high = offset
        self._pages: dict[int, array[int]] = {}

    def entries(self) -> int:
        return sum(map(len, self._pages.values()))

    def add(self, named: Iterable[tuple[str, int]]) -> None:
        fresh = defaultdict(list)
        for name, offset in named:
            number, rest = divmod(offset, _PAGE_OFFSETS)
            fresh[number].append(_least_entry(name) + rest)
        for number, entries in fresh.items():
            self._pages[number] = array("Q", sorted([*self._pages.get(number, ()), *entries]))

    def drop_below(self, offset: int) -> None:
        first = offset // _PAGE_OFFSETS
        self._pages = {number: page for number, page in self._pages.items() if number >= first}
        self.low = max(self.low, first * _PAGE_OFFSETS)

    def offsets(self, name: str) -> Iterator[int]:
        least = _least_entry(name)
        for number, page in sorted(self._pages.items()):
            for entry in page[bisect_left(page, least) : bisect_left(page, least + _PAGE_OFFSETS)]:
                yield number * _PAGE_OFFSETS + entry - least


class Index:
    def __init__(self, read: ReadRanges, names_of: Callable[[Message], Iterable[str]], depth: int) -> None:
        """It reaches `depth` offsets back in each partition. A record with no name is left out."""
        self._read = read
        self._names_of = names_of
        self._depth = depth
        self._spans: OrderedDict[Place, _Span] = OrderedDict()

    def widen(self, ranges: Ranges) -> Iterator[None]:
        """Covers more and more of the ranges from their ends, and yields whenever a lookup is worth a try."""
        floors = {place: max(start, end - self._depth) for place, (start, end) in ranges.items()}
        self._make_room()
        for place, (_, end) in ranges.items():
            self._catch_up(place, floors[place], end)
        yield
        while steps := self._steps_back(floors):
            self._cover(steps)
            yield

    def complete(self, ranges: Ranges) -> None:
        """Covers the ranges to the index's whole depth."""
        for _ in self.widen(ranges):
            pass

    def may_have(self, place: Place, name: str) -> bool:
        return next(self._spans[place].offsets(name), None) is not None

    def records(self, place: Place, name: str) -> Iterator[Message]:
        """Fetches the covered records that have this name, the oldest first, each only when it is wanted."""
        for offset in self._spans[place].offsets(name):
            for record in self._read({place: (offset, offset + 1)}):
                # Two names may have one hash.
                if name in self._names_of(record):
                    yield record

    def _catch_up(self, place: Place, floor: int, end: int) -> None:
        span = self._spans.pop(place, None)
        if span is None or not floor <= span.high <= end:
            span = _Span(end)
        self._spans[place] = span
        span.drop_below(floor)
        while span.high < end:
            self._cover({place: (span.high, min(end, span.high + _LONGEST_STEP))})

    def _steps_back(self, floors: dict[Place, int]) -> Ranges:
        steps = {}
        for place, floor in floors.items():
            span = self._spans[place]
            if span.low > floor:
                length = min(_FIRST_STEP + _STEP_GROWTH * (span.high - span.low), _LONGEST_STEP)
                steps[place] = max(floor, span.low - length), span.low
        return steps

    def _cover(self, steps: Ranges) -> None:
        """Each step adjoins its partition's span. If the reading fails, no span has changed."""
        named = defaultdict(list)
        for record in self._read(steps):
            for name in self._names_of(record):
                named[place_of(record)].append((name, record.offset() or 0))
        for place, (start, end) in steps.items():
            span = self._spans[place]
            span.add(named[place])
            span.low, span.high = min(span.low, start), max(span.high, end)

    def _make_room(self) -> None:
        """Drops the spans that were used longest ago. A lookup that needs one builds it again."""
        excess = sum(span.entries() for span in self._spans.values()) - _MOST_ENTRIES
        while excess > 0:
            _, oldest = self._spans.popitem(last=False)
            excess -= oldest.entries()
