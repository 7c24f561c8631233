"""Says what a recovery will do."""

from fairfill.books.recovery.plan import Plan
from fairfill.consumer.recovery import Fate
from fairfill.files.messages import block_title, plain
from fairfill.kafka.topics import Cluster
from fairfill.text.tables import table

_FATES = {
    Fate.ADOPT: "keep their booking, and publish nothing",
    Fate.AMEND: "get a REPLACE or a CANCEL, for inputs that came after their booking",
    Fate.WAIT: "lack inputs that they once had, and wait with any booking until those are sent again",
    Fate.BOOK: "get a NEW, since no source has a booking of them that stands",
    Fate.OPEN: "are not final, and have no booking",
}
_NAMED = {Fate.AMEND: "Amended", Fate.WAIT: "Waiting for inputs", Fate.BOOK: "Booked"}


def plan_text(plan: Plan, cluster: Cluster, forgotten_through: str) -> str:
    counts = plan.blocks_by_fate
    lines = [
        f"The new deployment is the group {cluster.group_id} at {cluster.connection.bootstrap_servers}.",
        f"Partitions: {plan.recovery.partitions}. Blocks: {counts.total():,}. Inputs: {plan.input_count:,}.",
        "",
        table(
            ("blocks", "when it starts"),
            [(f"{counts[fate]:,}", words) for fate, words in _FATES.items()],
            "rl",
        ),
    ]
    for fate, heading in _NAMED.items():
        if named := plan.first_blocks[fate]:
            lines += ["", f"{heading}:", *(f"  {plain(block_title(key))}" for key in named)]
            if counts[fate] > len(named):
                lines.append(f"  and {counts[fate] - len(named):,} more")
    lines.append("")
    if plan.refused_count:
        lines.append(
            f"Inputs that will be dead letters, as for an id that came twice: {plan.refused_count:,}."
        )
    if plan.left_out_count:
        lines.append(
            f"Old bookings that are left out, since no source has their inputs: {plan.left_out_count:,}."
        )
    lines.append(f"Any other block up to {forgotten_through} counts as forgotten, and its events as expired.")
    return "\n".join(lines)
