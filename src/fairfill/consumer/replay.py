"""Works events through the service's own rules, with no Kafka, no changelog and no clock."""

from collections.abc import Callable

from fairfill.consumer.blocks.block import Block, Outcome
from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Input

# Taking the changelog's entries writes each changed block's head, which is too slow to do for every event.
_EVENTS_PER_DISCARD = 1000


def _raise(fault: Exception) -> None:
    raise fault


class _Collector:
    """A sink that keeps the pipeline's revisions until they are taken, and raises its refusals."""

    def __init__(self, on_bug: Callable[[Exception], None]) -> None:
        self.revisions: list[Revision] = []
        self._on_bug = on_bug

    def publish(self, revision: Revision, seconds: float) -> None:
        self.revisions.append(revision)

    def refuse(self, origin: Input, refusal: Refusal, key: BlockKey | None = None) -> None:
        raise refusal

    def report_bug(self, key: BlockKey, fault: Exception) -> None:
        self._on_bug(fault)


class Replay:
    """A replay gathers events into blocks, and solves a block only when it is asked to publish.

    A caller that publishes after every event gets what the service would write. One that never publishes gets
    only the blocks' facts. With `latest`, the outputs are those of `--output-schema latest`.

    A bug is raised as it is. If `on_bug` returns instead, the bug becomes a refusal, as in the service.
    """

    def __init__(
        self, defaults: Settings, *, latest: bool = False, on_bug: Callable[[Exception], None] = _raise
    ) -> None:
        self._store = BlockStore()
        self._collector = _Collector(on_bug)
        policy = Policy(defaults, conflate=True, latest=latest)
        self._pipeline = Pipeline(self._store, policy, self._collector, clock=lambda: 0)
        self._events = 0

    def add(self, event: Input) -> Outcome:
        """Adds the event to its block. Raises Refusal where the service would write a dead letter."""
        self._events += 1
        if self._events % _EVENTS_PER_DISCARD == 0:
            self._store.take_entries()
        outcome = self._pipeline.handle(event, event)
        assert outcome != "refused", "the collector raises every refusal"
        return outcome

    def publish(self) -> list[Revision]:
        """Returns a revision of each block that has changed since it was last published."""
        self._pipeline.flush(wake=True)
        self._store.take_entries()
        revisions, self._collector.revisions = self._collector.revisions, []
        return revisions

    def block(self, key: BlockKey) -> Block:
        """Returns the block as it now stands, which is empty if it has had no event."""
        return self._store.block(key) or Block(key)
