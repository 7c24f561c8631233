"""A desk whose changelog an overview reads."""

from fairfill.books.overview import Overview
from fairfill.engine.task import Settings
from tests.consumer.blocks.desk import KEY, Desk


def instruction(action, instruction_id="i1", time="2026-01-05T12:00:00Z", **fields):
    said = {"action": action, "time": time, "entered_by": "night-desk", "reason": "end of day"}
    return {"type": "instruction", **KEY, "instruction_id": instruction_id} | said | fields


class WatchedDesk(Desk):
    def __init__(self, *events, **defaults):
        self.overview, self.entries = Overview(1, Settings(**defaults)), []
        super().__init__(**defaults)
        self.send(*events)

    def start(self, store, **defaults):
        super().start(store, **defaults)
        take = store.take_entries

        def watched():
            self.entries = take()
            for entry in self.entries:
                self.overview.load(0, *entry)
            self.overview.check_whole()
            return self.entries

        store.take_entries = watched
