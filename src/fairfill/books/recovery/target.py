"""Checks that the new deployment is unused, and writes a recovery to it.

The first transaction marks every partition as begun, which stops an instance that starts meanwhile. The last
marks them all as done, and sets the group's offsets. Until an instance has worked, it can all be done again.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice

from confluent_kafka import TopicPartition

from fairfill.books.recovery.plan import WRITES, EncodedInput, Plan
from fairfill.consumer.changelog.records import PARTITION_KEY, Entry, check_stamp, stamps_for
from fairfill.consumer.changelog.summary import RecoveryStage, Summary
from fairfill.consumer.service.assignment import offset_mark
from fairfill.consumer.service.preflight import check_topics
from fairfill.files.progress import counted
from fairfill.kafka.connection import SetupError
from fairfill.kafka.offsets import ASK_S, Place, committed_ranges, group_offsets, patiently, result_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import (
    Cluster,
    aligned_count,
    create_account_bookings,
    create_missing,
    partition_counts,
)
from fairfill.kafka.transaction import Batch, TransactionFailed, Transactor
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Event

_ENTRIES_PER_TRANSACTION = 50_000


class Target:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin = cluster.connection.admin()

    def partitions(self) -> int:
        """Gives the partition count of the topics that exist, or 0."""
        topics = self._cluster.topics
        return aligned_count(topics, partition_counts(self._admin, topics))

    def check_unused(self) -> None:
        self._check_not_running()
        changelog = self._cluster.topics.changelog
        counts = partition_counts(self._admin, [changelog])
        for number in range(counts.get(changelog, 0)):
            if self._is_worked(number, counts[changelog]):
                raise SetupError(
                    f"{changelog} holds a deployment's state, and recover needs a new one; "
                    "name another --topic-prefix or another cluster"
                )

    def bookings(self) -> Iterator[Event]:
        """Yields what the bookings topic has already, as when the subscribers are to go on reading it."""
        connection, topic = self._cluster.connection, self._cluster.topics.bookings
        counts = partition_counts(self._admin, [topic])
        ranges = committed_ranges(self._admin, counts) if counts else {}
        wire = connection.wire()
        for record in read_ranges(connection, self._cluster.group_id, ranges):
            try:
                yield wire.decode_output(record.value())
            except Refusal as refusal:
                where = f"{topic}:{record.partition()}:{record.offset()}"
                raise SetupError(f"the record at {where} cannot be read: {refusal.detail}") from None

    def write(self, plan: Plan, forgotten_through: str, replication_factor: int | None) -> None:
        cluster, partitions = self._cluster, plan.recovery.partitions
        create_missing(self._admin, cluster.topics, partitions, replication_factor)
        if cluster.account_bookings:
            create_account_bookings(self._admin, cluster.account_bookings, cluster.topics, replication_factor)
        # A second run takes this id from the first, which can then write no more.
        transactor = Transactor(
            cluster.connection, f"{cluster.group_id}.recover", cluster.topics.changelog, lambda: True
        )
        transactor.open()
        # The question may have stood for a long time.
        self.check_unused()
        stamps, numbers = stamps_for(partitions), range(partitions)
        with closing(cluster.connection.consumer(cluster.group_id)) as consumer:
            membership = consumer.consumer_group_metadata()

        def commit(entries: Mapping[int, Sequence[Entry]], offsets: list[TopicPartition]) -> None:
            try:
                transactor.commit(Batch([], entries, offsets, membership))
            except TransactionFailed as fault:
                raise SetupError(f"the recovery is not finished ({fault}); run it again") from None

        def marked(stage: RecoveryStage) -> dict[int, list[Entry]]:
            return {
                number: [plan.summary(number, forgotten_through, stage).entry(stamps)] for number in numbers
            }

        commit(marked("begun"), [])
        self._check_not_running()
        check_topics(cluster, self._admin)
        for number in counted(numbers, "Writing", partitions, "partitions"):
            entries = chain(self._tombstones(number), plan.entries.take(number))
            while batch := list(islice(entries, _ENTRIES_PER_TRANSACTION)):
                commit({number: batch}, [])
        commit(marked("done"), self._send_inputs(plan))

    def _check_not_running(self) -> None:
        group_id = self._cluster.group_id

        def count_members() -> int:
            answers = self._admin.describe_consumer_groups([group_id], request_timeout=2 * ASK_S)
            return len(result_of(answers[group_id]).members)

        # To describe a group that has no coordinator yet, as on a new cluster, can abort the process.
        with closing(self._cluster.connection.consumer(group_id)) as observer:
            patiently(lambda: group_offsets(observer, [TopicPartition(self._cluster.topics.orders, 0)]))
        if patiently(count_members):
            raise SetupError(
                f"the group {group_id} is running; recover needs a deployment that has not been started"
            )

    def _is_worked(self, number: int, partitions: int) -> bool:
        for key, value in self._changelog(number):
            if value is not None:
                check_stamp(value, partitions)
            if key == PARTITION_KEY and not (value and Summary.read(value).recovery):
                return True
        return False

    def _tombstones(self, number: int) -> list[Entry]:
        """An earlier run may have had other sources, so all that it wrote is deleted first."""
        left = {key: value is not None for key, value in self._changelog(number)}
        return [(key, None) for key, stands in left.items() if stands and key != PARTITION_KEY]

    def _changelog(self, number: int) -> Iterator[Entry]:
        cluster = self._cluster
        place = cluster.topics.changelog, number
        span = committed_ranges(self._admin, {cluster.topics.changelog: number + 1})[place]
        records = read_ranges(cluster.connection, cluster.group_id, {place: span})
        return ((record.key() or b"", record.value()) for record in records)

    def _send_inputs(self, plan: Plan) -> list[TopicPartition]:
        """Puts the inputs where an audit looks for them, and gives the offsets from which the service reads.

        The refused ones go last, and are left to be read, so that they become dead letters here too.
        """
        connection, topics = self._cluster.connection, self._cluster.topics
        sender, partitions = Sender(connection, topics, connection.wire()), plan.recovery.partitions
        taken: Counter[Place] = Counter()
        refused: Counter[Place] = Counter()

        def send(inputs: Iterable[EncodedInput], number: int, sent: Counter[Place]) -> None:
            for is_fill, key, value in inputs:
                topic = topics.fills if is_fill else topics.orders
                sender.send_bytes(topic, key, value)
                sent[topic, number] += 1

        for number in counted(range(partitions), "Sending the inputs of", partitions, "partitions"):
            send(plan.taken.take(number), number, taken)
            send(plan.refused.take(number), number, refused)
        sender.finish()
        offsets = []
        for place, (start, end) in committed_ranges(
            self._admin, dict.fromkeys(topics.inputs, partitions)
        ).items():
            # A producer or an earlier run may have written here too. Then all is read, and most are repeats.
            is_all_ours = end == taken[place] + refused[place]
            offsets.append(
                TopicPartition(
                    *place, max(start, taken[place]) if is_all_ours else start, offset_mark(WRITES)
                )
            )
        return offsets
