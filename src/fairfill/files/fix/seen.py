"""Keeps on disk what later reports of a log need to know of the earlier ones."""

import marshal
from operator import attrgetter

from fairfill.engine.key import BlockKey
from fairfill.files.fix.disk_index import DiskIndex
from fairfill.fix.amendments import MOST_ALIASED
from fairfill.fix.ids import aliases, lookup_key, lookup_name
from fairfill.fix.instruments import Instrument
from fairfill.schemas.events import FillEvent

# A correction or a bust needs this much of its trade. These are the fields that follow a fill's key.
_STORED_FIELDS = attrgetter("exec_id", "quantity", "price", "kind", "ref_exec_id", "time_us")
_AFTER_ANY_ID = "~"
# These are rough sizes in bytes.
_BLOCK_OVERHEAD, _INSTRUMENTS_IN_MEMORY = 500, 20_000_000


class SeenFills:
    def __init__(self) -> None:
        self._fills = DiskIndex()
        self._instruments: dict[BlockKey, Instrument] = {}
        self._instruments_size = 0
        self._older_instruments: DiskIndex | None = None
        # Most logs never refer to a fill by an alias, so this is built only when one first may.
        self._aliased: DiskIndex | None = None

    def remember(self, fill: FillEvent) -> None:
        name, day = lookup_key(fill)
        stored = marshal.dumps((fill.key.trade_date, _STORED_FIELDS(fill)))
        self._fills.put(name, day, stored)
        if self._aliased:
            _put_aliases(self._aliased, name, day, stored)

    def fill(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        stored = self._fills.latest(lookup_name(like, exec_id), like.key.trade_date)
        return None if stored is None else _loaded(like, stored)

    def aliased(self, like: FillEvent, alias: str) -> list[FillEvent]:
        if self._aliased is None:
            self._aliased = DiskIndex()
            for name, day, stored in self._fills.rows():
                _put_aliases(self._aliased, name, day, stored)
        found = self._aliased.until(
            lookup_name(like, alias), like.key.trade_date + _AFTER_ANY_ID, MOST_ALIASED
        )
        return [_loaded(like, stored) for stored in found]

    def instrument(self, key: BlockKey, stated: Instrument) -> Instrument:
        if key in self._instruments or self._older_instruments is None:
            return self._instruments.get(key, {})
        stored = self._older_instruments.latest("\n".join(key), _AFTER_ANY_ID)
        return {} if stored is None else dict(marshal.loads(stored))

    def remember_instrument(self, key: BlockKey, instrument: Instrument) -> None:
        self._instruments[key] = instrument
        self._instruments_size += _BLOCK_OVERHEAD + sum(map(len, instrument.values()))
        if self._instruments_size < _INSTRUMENTS_IN_MEMORY:
            return
        older = self._older_instruments = self._older_instruments or DiskIndex()
        for block, facts in self._instruments.items():
            # An instrument only gains facts, so the one with the most is the latest.
            older.put("\n".join(block), f"{len(facts):04}", marshal.dumps(dict(facts)))
        self._instruments, self._instruments_size = {}, 0

    def close(self) -> None:
        for index in filter(None, (self._fills, self._older_instruments, self._aliased)):
            index.close()


def _put_aliases(index: DiskIndex, name: str, day: str, stored: bytes) -> None:
    exec_id, _, block = name.partition("\n")
    for alias in aliases(exec_id):
        index.put(f"{alias}\n{block}", f"{day} {exec_id}", stored)


def _loaded(like: FillEvent, stored: bytes) -> FillEvent:
    trade_date, terms = marshal.loads(stored)
    return FillEvent(like.key._replace(trade_date=trade_date), *terms)
