"""The real bridge beside the real service, on a real broker."""

import base64
from datetime import date, timedelta

from fairfill.schemas import json_codec
from fairfill.schemas.parts import in_parts
from tests.events import fill, order
from tests.fix.bridge.firm import TOMORROW, execution
from tests.fix.broker import message
from tests.service import replayed, wait_for


def test_a_drop_copy_comes_out_as_the_right_chain_of_instructions_through_kills(firm, deployment):
    deployment.start()
    deployment.send([order({"a": 120, "b": 80}, currency="USD")])
    resend = f"43=Y|52={TOMORROW}-08:00:00"
    firm.receive(message("35=A"), execution("150=0|17=0"), execution("17=1"), execution(f"17=1|{resend}"))
    firm.receive(execution("17=2|31=12"), execution(f"17=2|31=12|{resend}"))
    firm.crash("before", "fills")
    firm.crash("before", "fix-out")
    firm.crash("after", "fix-out")

    # A day later, in another partition, with an id that the block has, and to a bridge that missed the trade.
    firm.receive(execution("17=1|150=G|19=2|31=11", TOMORROW), partition=1)
    firm.crash("after", "fills")
    firm.crash("after", "fix-out")

    bust = execution("17=2|150=H|19=1|31=11", TOMORROW)
    firm.receive(bust, bust, partition=2)
    bridge = firm.bridge("--client", "north")
    bridge.wait_for_log("instructed")

    new, replace, cancel = firm.instructions()
    bookings = deployment.outputs(deployment.topics.bookings)
    assert [each[70] for each in (new, replace, cancel)] == [each["booking_id"] for each in bookings]
    assert [(each[71], each[72], each[53], each[6], each[118]) for each in (new, replace, cancel)] == [
        ("0", None, "200", "11", "2202"),
        ("1", new[70], "200", "10.5", "2102"),
        ("2", replace[70], "200", "10.5", "2102"),
    ]
    assert (replace.all(17), cancel.entries()) == (["1", "1"], replace.entries())
    correction, bust_id = (f"{number}@{date.today() + timedelta(1)}" for number in (1, 2))
    sent = [each["exec_id"] for each in deployment.outputs(deployment.topics.fills)]
    assert sent == ["1", "1", "2", "2", correction, bust_id, bust_id]
    assert deployment.records(deployment.topics.dead_letter) == []

    firm.receive(
        message(f"35=P|49=BROKER|70={new[70]}|87=0"), message(f"35=P|49=BROKER|70={cancel[70]}|87=1|88=0")
    )
    bridge.wait_for_log("dead-lettered")
    [letter] = deployment.outputs(deployment.topics.dead_letter)
    assert letter["reason"] == "rejected"
    assert letter["detail"].startswith(f"block 'ESZ6|north|BUY|{date.today()}', booking {cancel[70]}: ")
    assert bridge.metric("fairfill_dead_letters_total", reason="rejected") == 1
    assert bridge.get("/readyz")[0] == 200
    bridge.stop()


def test_instances_share_the_work_and_what_cannot_be_taken_is_a_dead_letter_with_its_bytes(firm, deployment):
    wire = deployment.connection.wire()
    events = [order({"a": 1, "b": 1}), fill("x1", 2, 10)]
    whole, old, unsendable = (
        json_codec.read_event(replayed([each | key for each in events])[-1])
        for key in ({}, {"trade_date": "2001-01-01"}, {"product": "A\x0153=9"})
    )
    parts = [wire.encode(part) for part in in_parts(whole, 200)]
    assert len(parts) > 1
    bad = [execution("17=1")[:-2] + b"x\x01", execution("17=2|150=H|19=lost"), execution("17=3|32=0"), None]
    firm.receive(*bad, message("35=P|70=other|87=2"))
    firm.receive(
        wire.encode(old), wire.encode(unsendable), *parts[:-1], topic=deployment.topics.bookings, partition=1
    )

    flags = "--client", "north", "--from-date", "2002-01-01"
    one, two = (firm.bridge(*flags, instance_id=name) for name in "ab")
    wait_for(lambda: len(deployment.records(deployment.topics.dead_letter)) == 6, "the dead letters")
    for instance in (one, two):
        instance.wait_until(lambda it=instance: 0 < len(owned(it)) < 5, "a share of the partitions")
    holder, heir = (one, two) if f"{deployment.topics.bookings}:1" in owned(one) else (two, one)
    holder.stop()
    firm.receive(parts[-1], topic=deployment.topics.bookings, partition=1)
    heir.wait_for_log("instructed")
    [sent] = firm.instructions()
    assert (sent[70], sent.all(79)) == (whole.booking_id, ["a", "b"])

    letters = deployment.outputs(deployment.topics.dead_letter)
    own = sorted(
        (it for it in letters if it["source_topic"] == firm.fix_in), key=lambda it: it["source_offset"]
    )
    assert [it["reason"] for it in own] == ["malformed", "invalid", "invalid", "null_value", "rejected"]
    assert [it["original_value"] and base64.b64decode(it["original_value"]) for it in own[:4]] == bad
    [of_booking] = [it for it in letters if it not in own]
    assert "was not sent: tag 55" in of_booking["detail"]

    heir.stop()
    said = deployment.command("redrive", "--all").stderr
    assert ("bookings or rejections: 2" in said, "Sent back: 4" in said) == (True, True)
    assert len(deployment.records(firm.fix_in)) == 9


def owned(instance):
    assigned = instance.logs("partitions assigned")
    return assigned[-1]["partitions"] if assigned else []


def test_a_new_instance_knows_a_blocks_instrument_and_the_trades_behind_short_references(firm, deployment):
    flags = "--client", "north", "--exec-id-prefix", "{49}:"
    option = "167=OPT|231=50|202=6000|541=20261218"
    deployment.start()
    deployment.send([order({"a": 300}, status="COMPLETE", currency="USD", multiplier="50")])
    sweep = f"{option}|17=s|1362=2|1363=a|1364=9|1365=40"
    firm.receive(execution(f"{option}|17=7:M:2TN0000002|31=11"), execution(f"{option}|17=7:M:1TN0000001"))
    firm.receive(execution(sweep, more="1363=b|1364=8|1365=60"))
    first = firm.bridge(*flags)
    wait_for(lambda: len(deployment.records(deployment.topics.fills)) == 4, "the fills")
    first.stop()

    firm.receive(execution(f"{option}|17=other|541=20261224"), execution(f"{option}|35=AE|17=captured"))
    firm.receive(execution("17=7:M:3TC0000001|150=H|19=TN0000001"), execution("17=b|150=H|19=s"))
    firm.bridge(*flags)
    wait_for(lambda: len(deployment.records(deployment.topics.fills)) == 7, "the busts")
    wait_for(lambda: [each.all(31) for each in firm.instructions()][-1:] == [["11"]], "the instruction")
    last = firm.instructions()[-1]
    assert (last.all(17), last[11], last[381]) == (["7:M:2TN0000002"], "MANUAL", "55000")
    pooled, captured = (letter["detail"] for letter in deployment.outputs(deployment.topics.dead_letter))
    assert ("would pool two instruments" in pooled, "35=AE" in captured) == (True, True)
