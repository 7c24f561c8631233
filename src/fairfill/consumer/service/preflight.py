"""Checks the topics before the service starts, since a wrong set-up or a lost changelog could misbook."""

from confluent_kafka import murmur2
from confluent_kafka.admin import AdminClient

from fairfill.consumer.changelog.records import check_stamp
from fairfill.kafka.connection import SetupError
from fairfill.kafka.offsets import Ranges, committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import (
    Cluster,
    Topics,
    aligned_count,
    check_record_size,
    partition_counts,
    refuse_missing,
    topic_configs,
)
from fairfill.schemas.errors import RECOVER

# Every transaction ends its changelog records with a value, so one is this close to the end.
_TAIL_RECORDS = 8


def check_topics(cluster: Cluster, admin: AdminClient) -> int:
    """Returns the number of partitions that the blocks are spread over, if the topics are fit for use."""
    topics = cluster.topics
    counts = partition_counts(admin, topics)
    if topics.bookings in counts and topics.changelog not in counts:
        raise SetupError(
            f"there is no topic {topics.changelog}; before the first run create it with `fairfill topics`, "
            f"and after it {RECOVER}"
        )
    refuse_missing(topics, counts)
    partitions = aligned_count(topics, counts)
    _check_configs(admin, topics)
    if cluster.account_bookings:
        _check_account_bookings(admin, cluster.account_bookings, partitions)
    changelog = committed_ranges(admin, {topics.changelog: partitions})
    _check_stamps(cluster, changelog)
    _check_not_lost(cluster, admin, changelog, counts[topics.bookings])
    return partitions


def emptied_changelog(topic: str, number: int) -> str:
    return (
        f"partition {number} of {topic} holds no state, since Kafka has deleted its records, so its "
        f"blocks could be booked again; {RECOVER}"
    )


def _check_configs(admin: AdminClient, topics: Topics) -> None:
    for name, config in topic_configs(admin, topics).items():
        policy = config["cleanup.policy"]
        if name == topics.changelog and policy != "compact":
            raise SetupError(
                f"{name} has cleanup.policy={policy}, which loses state; set it to compact alone"
            )
        if name not in (topics.changelog, topics.allocations) and "compact" in policy:
            raise SetupError(
                f"{name} is compacted, which keeps one record for each product and client; "
                "set its cleanup.policy to delete"
            )
        if name not in (topics.orders, topics.fills):
            check_record_size(name, config)


def _check_account_bookings(admin: AdminClient, name: str, partitions: int) -> None:
    count = partition_counts(admin, [name]).get(name)
    if count is None:
        raise SetupError(f"there is no topic {name}; create it with `fairfill topics --account-bookings`")
    if count < partitions:
        raise SetupError(
            f"{name} has {count} partitions, and needs one for each of the inputs' {partitions}; add the rest"
        )
    config = topic_configs(admin, [name])[name]
    if (policy := config["cleanup.policy"]) != "compact":
        raise SetupError(f"{name} has cleanup.policy={policy}, which loses rows; set it to compact alone")
    check_record_size(name, config)


def _check_stamps(cluster: Cluster, changelog: Ranges) -> None:
    """Every partition is looked at, since an instance that owned only new, empty ones would see no change."""
    tails = {place: (max(start, end - _TAIL_RECORDS), end) for place, (start, end) in changelog.items()}
    for record in read_ranges(cluster.connection, cluster.group_id, tails, committed_only=False):
        if (value := record.value()) is not None:
            check_stamp(value, len(changelog))


def _check_not_lost(cluster: Cluster, admin: AdminClient, changelog: Ranges, booking_partitions: int) -> None:
    """The group's offsets reveal a lost changelog too, but they expire."""
    topics = cluster.topics
    for (topic, number), (start, end) in changelog.items():
        if 0 < start == end:
            raise SetupError(emptied_changelog(topic, number))
    number_booked = _blank_but_booked(cluster, admin, changelog, booking_partitions)
    if number_booked is None:
        return
    # Another instance may have made its first commit since the first look.
    _, end = committed_ranges(admin, {topics.changelog: len(changelog)})[topics.changelog, number_booked]
    if not end:
        raise SetupError(
            f"{topics.bookings} has bookings but partition {number_booked} of {topics.changelog} holds no "
            f"state, so they could be booked again; {RECOVER}"
        )


def _blank_but_booked(
    cluster: Cluster, admin: AdminClient, changelog: Ranges, booking_partitions: int
) -> int | None:
    """Finds a partition whose changelog was never written, though one of its blocks has been booked."""
    blank = {number for (_, number), (_, end) in changelog.items() if not end}
    if not blank:
        return None
    bookings = committed_ranges(admin, {cluster.topics.bookings: booking_partitions})
    if len(blank) < len(changelog):
        # A sound deployment has blank partitions too, and must not have to read all of its bookings.
        if booking_partitions != len(changelog):
            return None
        bookings = {(topic, number): span for (topic, number), span in bookings.items() if number in blank}
    for record in read_ranges(cluster.connection, cluster.group_id, bookings):
        home = murmur2(record.key() or b"", len(changelog))
        if home in blank:
            return home
    return None
