"""The bridge of a recovered deployment, whose adopted bookings are in none of its topics."""

import time

from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.instructions import instruction
from fairfill.schemas.revisions import first_revision_at
from tests.events import order
from tests.fix.bridge.firm import Firm, booking, execution
from tests.fix.broker import Instruction
from tests.service import Deployment, json_lines, wait_for

DIALECT = Dialect("4.4", comp_id("NORTH"), comp_id("BROKER"))


def step(product, number, action="NEW", ends=None, revision=0):
    made = booking(product)
    return made._replace(
        booking_id=f"{product}{number}",
        action=action,
        replaces=ends and f"{product}{ends}",
        revision=revision + number,
        accounts=() if action == "CANCEL" else made.accounts,
    )


def test_what_is_sent_follows_what_the_lost_deployment_sent(firm, deployment):
    # The mirror has other partitions than the new topics would give it.
    firm.create(firm.fix_out, 3)
    producer = deployment.connection.producer()
    mirrored = [step(name, 1) for name in "abcdefg"]
    mirrored += step("c", 2, "REPLACE", 1), step("e", 2, "CANCEL", 1), step("f", 2, "CANCEL", 1)
    for each in mirrored:
        headers = [("fairfill.block", str(each.key)), ("fairfill.booking_id", each.booking_id)]
        producer.produce(firm.fix_out, instruction(each, None, DIALECT, 1, 0), partition=2, headers=headers)
    assert producer.flush(30) == 0

    now = first_revision_at(time.time())
    published = [
        step("a", 5, "REPLACE", 1, now),
        step("b", 5, "CANCEL", 1, now),
        step("c", 5, "REPLACE", 1, now),  # No source had c2.
        step("c", 6, "CANCEL", 5, now),
        step("d", 5, "NEW", None, now),  # No source had d1.
        step("e", 5, "REPLACE", 1, now),
        step("f", 5, "CANCEL", 1, now),
        step("x", 5, "REPLACE", 1, now),  # The mirror has nothing of these three.
        step("y", 5, "CANCEL", 1, now),
        step("z", 5, "NEW", None, now),
        step("other", 5, "NEW", None, now)._replace(key=booking("other", client="south").key),
    ]
    firm.receive(*map(deployment.connection.wire().encode, published), topic=deployment.topics.bookings)
    bridge = firm.bridge("--only-clients", "north|west")
    wait_for(lambda: len(bridge.logs("instructed")) == 9, "the instructions")
    bridge.wait_until(
        lambda: bridge.metric("fairfill_events_total", outcome="passed_over"), "the last booking"
    )

    earlier = {each.booking_id for each in mirrored}
    sent = {each[70]: each for each in firm.instructions() if each[70] not in earlier}
    assert len(firm.instructions()) == len(mirrored) + len(sent)
    assert {name: (each[71], each[72]) for name, each in sent.items()} == {
        "a5": ("1", "a1"),
        "b5": ("2", "b1"),
        "c5": ("1", "c2"),
        "c6": ("2", "c5"),
        "d5": ("1", "d1"),
        "e5": ("0", None),
        "x5": ("1", "x1"),
        "y5": ("2", "y1"),
        "z5": ("0", None),
    }
    adopted = Instruction(instruction(step("b", 1), None, DIALECT, 1, 0))
    assert (sent["b5"].entries(), sent["b5"][53], sent["b5"][796]) == (adopted.entries(), "2", "1")
    [letter] = deployment.outputs(deployment.topics.dead_letter)
    assert "'y5' was sent, but 'y1' was not found" in letter["detail"]


def test_after_recover_no_adopted_booking_is_sent_again_and_later_ones_end_what_was(
    firm, deployment, bootstrap_servers, topic_prefix, tmp_path
):
    orders = [order({"a": 100}, product=name, currency="USD") for name in ("KEPT", "BUST", "AHEAD")]
    deployment.send(orders)
    old = deployment.start(), firm.bridge("--client", "north")
    firm.receive(*(execution(f"55={each['product']}|17=7:M:1TN0000001") for each in orders))
    wait_for(lambda: len(old[1].logs("instructed")) == 3, "the instructions")
    source = [
        *orders,
        *deployment.outputs(deployment.topics.fills),
        *deployment.outputs(deployment.topics.bookings),
    ]
    firm.receive(execution("55=AHEAD|17=c1|150=G|19=TN0000001|31=11"))
    wait_for(lambda: len(old[1].logs("instructed")) == 4, "a replace that the source lacks")
    for instance in old:
        instance.stop()
    before = {each[55]: each for each in sorted(firm.instructions(), key=lambda each: each[71])}

    with Deployment(bootstrap_servers, f"{topic_prefix}new.", tmp_path) as new:
        new.command("recover", "-", "--partitions", 1, "--yes", stdin=json_lines(source))
        heir = Firm(new, f"{topic_prefix}new.")
        new.start()
        bridge = heir.bridge("--client", "north", "--fix-out-topic", firm.fix_out)
        heir.receive(execution("55=BUST|17=7:M:2TC0000001|150=H|19=TN0000001"))
        heir.receive(execution("55=AHEAD|17=c2|150=G|19=TN0000001|31=12"))
        wait_for(lambda: len(bridge.logs("instructed")) == 2, "the instructions")
        assert new.records(new.topics.dead_letter) == []

    assert len(firm.instructions()) == 6
    after = {each[55]: each for each in firm.instructions() if len(each[70]) > len(before["KEPT"][70])}
    assert {name: (each[71], each[72], each[118]) for name, each in after.items()} == {
        "BUST": ("2", before["BUST"][70], "1001"),
        "AHEAD": ("1", before["AHEAD"][70], "1201"),
    }
