import random
import subprocess
import sys

import pytest

from fairfill.engine.decimals import ONE
from fairfill.engine.money import Charge
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import BookedAccount, Booking, OrderVersion, Ticket
from fairfill.schemas.ledger import Ledger
from fairfill.schemas.parts import in_parts
from tests.schemas.strategies import BOOKING

KEY = BOOKING.key
OTHER = KEY._replace(block_ref="other")


def booking(revision, action="NEW", key=KEY, **fields):
    tickets = [Ticket(f"x{number}", ONE, revision * ONE) for number in range(4)]
    gross = 4 * revision * ONE
    accounts = [
        BookedAccount(name, 4 * ONE, revision * ONE, None, tickets, gross, (Charge("fee", ONE),), gross + ONE)
        for name in "ab"
    ]
    made = BOOKING._replace(key=key, booking_id=f"B-{key.block_ref}-{revision}", revision=revision)
    if action == "CANCEL":
        return made._replace(action=action, accounts=[], **fields)
    money = {"currency": "USD", "quantity": 8 * ONE, "gross": 2 * gross, "net": 2 * gross + 2 * ONE}
    return made._replace(action=action, accounts=accounts, **money | fields)


def under(version, event):
    return codec.unpacked(version.frame + version.write(event))


def test_a_higher_revision_ends_what_stands_even_if_it_does_not_name_it():
    first, recovered, ledger = booking(2), booking(1_800_000_000_000_000), Ledger()
    assert [ledger.add(each) for each in (first, first, recovered, first)] == [first, None, recovered, None]
    assert ledger.standing() == [recovered]


def test_a_booking_that_comes_after_its_cancel_does_not_stand():
    ledger = Ledger([booking(3, "CANCEL")])
    assert ledger.add(booking(2)) is None
    assert (ledger.standing(), ledger.latest(KEY).action) == ([], "CANCEL")


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_overlapping_sources_gives_the_same_books(seed):
    history = [booking(2), booking(3, "CANCEL"), booking(5), booking(6, "REPLACE"), booking(2, key=OTHER)]
    records = [part for size in (300, 500, 9000) for each in history for part in in_parts(each, size)]
    rng = random.Random(seed)
    records += rng.sample(records, 10)
    rng.shuffle(records)
    ledger = Ledger(records)
    ledger.check_whole()
    assert list(ledger.incomplete()) == []
    assert {each.key: each for each in ledger.standing()} == {KEY: history[3], OTHER: history[4]}


def test_a_booking_that_lacks_a_part_is_noticed_until_a_later_one_ends_it():
    first, _, *rest = in_parts(booking(3), 300)
    ledger = Ledger([booking(2), first, *rest])
    assert list(ledger.incomplete()) == [first]
    with pytest.raises(Refusal, match=f"-3' lacks part 2 of {first.parts}"):
        ledger.check_whole()
    ledger.add(booking(4))
    ledger.check_whole()


@pytest.mark.parametrize("part", [0, 3])
def test_a_part_outside_its_range_is_refused(part):
    with pytest.raises(Refusal, match=f"no part {part} of 2"):
        Ledger([booking(2, part=part, parts=2)])


@pytest.mark.parametrize("has_ended", [False, True])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"key": OTHER}, "block or revision"),
        ({"revision": 1}, "block or revision"),
        ({"action": "CANCEL"}, "action"),
        ({"accounts": []}, "accounts"),
        ({"accounts": booking(3).accounts}, "accounts"),
        ({"replaces": "B-0"}, "replaces"),
        ({"currency": None}, "terms"),
        ({"tags": (("custodian", "x"),)}, "terms"),
        ({"net": 0}, "amounts"),
    ],
)
def test_two_contents_under_one_id_are_refused(change, named, has_ended):
    first = booking(2, "REPLACE", replaces="B-1")
    ledger = Ledger([first, booking(9)] if has_ended else [first])
    with pytest.raises(Refusal, match=f"differs in its {named}$"):
        ledger.add(first._replace(**change))


def test_parts_of_two_contents_are_not_joined():
    first, second, *_ = in_parts(booking(2), 300)
    for other in second._replace(net=1), second._replace(part=1):
        with pytest.raises(Refusal, match="came before"):
            Ledger([first, other])


def test_two_ids_for_one_revision_are_refused():
    with pytest.raises(Refusal, match="same block and revision"):
        Ledger([booking(2), booking(2, booking_id="another")])


def test_a_booking_is_the_same_under_every_schema_and_its_fullest_copy_is_kept():
    whole = booking(2, order_versions=(OrderVersion("o", 1),), booked_at_us=5, tags=(("a", "1"), ("b", "2")))
    copies = [under(version, whole) for version in codec.RELEASED[Booking]]
    copies.append(json_codec.read_event(json_codec.parse(json_codec.encode(whole))))
    copies.append(whole._replace(booked_at_us=None, tags=whole.tags[::-1]))
    assert copies[0].net is None
    for records in copies, copies[::-1]:
        assert [each.net for each in Ledger(records).standing()] == [whole.net]
        assert Ledger([booking(3), *records]).standing() == [booking(3)]


def test_a_block_that_is_forgotten_leaves_nothing_behind():
    ledger = Ledger([booking(2), booking(3), in_parts(booking(4), 300)[0]])
    ledger.forget(KEY)
    assert not any(vars(ledger).values())


def test_the_fold_loads_nothing_of_the_service():
    code = "import sys, fairfill.schemas.ledger, fairfill.schemas.statement; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "fairfill.schemas.ledger" in loaded
    assert [name for name in ("fairfill.consumer", "confluent_kafka", "click") if name in loaded] == []
