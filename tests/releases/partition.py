"""Plays transactions through one partition of whichever fairfill can be imported, and keeps its bytes.

As a script, it prints what that fairfill makes of every story whose features it has.
"""

import json
from importlib import metadata

from fairfill.schemas.json_codec import read_input
from tests.releases.stories import stories_for

try:
    from fairfill.consumer.changelog.store import BlockStore
    from fairfill.consumer.pipeline import Pipeline, Policy
except ImportError:  # Releases 0.1.0 and 0.2.0 have them here.
    from fairfill.consumer.blocks.ledger import Ledger as BlockStore
    from fairfill.consumer.blocks.pipeline import Pipeline, Policy
try:
    from fairfill.schemas.avro.wire import Wire
except ImportError:
    from fairfill.schemas.wire import Wire  # Release 0.1.0 has it here.


class Partition:
    """Bytes go in and out as Latin-1 text, which JSON can hold and a person can mostly read."""

    def __init__(self, entries=(), policy=None, **defaults):
        """`policy` may turn on `conflate` and `latest`."""
        policy = policy or {}
        self._encoding = {"latest": True} if policy.get("latest") else {}  # Release 0.1.0 has no such choice.
        self._wire, self._store, self._now_s = Wire(), BlockStore(), 0
        for entry in entries:
            self._store.load(*(text and text.encode("latin-1") for text in entry))
        getattr(self._store, "pack_loaded", lambda: None)()  # Release 0.1.0 packs nothing.
        settings = type(Policy().defaults)(**defaults)
        self._pipeline = Pipeline(self._store, Policy(settings, **policy), self, lambda: self._now_s)

    def play(self, step):
        """One transaction, which ends with a sweep for old blocks."""
        self._now_s = step["now_s"]
        self._made = made = {"allocations": [], "bookings": [], "refusals": []}
        made["outcomes"] = [self._pipeline.handle(read_input(event), "origin") for event in step["events"]]
        if step.get("flush", True):
            self._pipeline.flush()
        self._pipeline.forget_old_blocks(self._now_s)
        entries = self._store.take_entries()
        return made | {"entries": [[data and data.decode("latin-1") for data in it] for it in entries]}

    def publish(self, revision, seconds):
        for topic, output in (("allocations", revision.allocation), ("bookings", revision.booking)):
            if output:
                self._made[topic].append(self._wire.encode(output, **self._encoding).decode("latin-1"))

    def refuse(self, origin, refusal, key=None):
        self._made["refusals"].append(refusal.reason)

    def report_bug(self, key, fault):
        raise fault


def stored(story):
    return [entry for step in story["steps"] for entry in step["made"]["entries"]]


def played(story):
    """The story, with what each step made. The later steps follow a restore."""
    partition = Partition((), story.get("policy"), **story["defaults"])
    story = story | {"steps": [step | {"made": partition.play(step)} for step in story["steps"]]}
    partition = Partition(stored(story), story.get("policy"), **story["defaults"])
    return story | {"later": {name: it | {"made": partition.play(it)} for name, it in story["later"].items()}}


if __name__ == "__main__":
    stories = stories_for(metadata.version("fairfill"))
    print(json.dumps({name: played(story) for name, story in stories.items()}))
