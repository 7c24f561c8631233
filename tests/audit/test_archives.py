"""`verify` and `explain` on archives, on earlier bookings, and on what a recovered deployment publishes."""

import json
import shutil

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.files.archive import Manifest, open_archive, read_index
from fairfill.files.archive_writer import writing
from tests.audit.runs import BLOCK, audited, bookings_of, bust, differing, instruction, run
from tests.events import fill, order
from tests.files.test_archive import FIRST, RECORDED, SECOND
from tests.service import json_lines

RECOVERED = 1_800_000_000_000_000


def invoke(*words, code=0):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def statuses(*words, code=0):
    report = json.loads(invoke("verify", *words, "--json", code=code).stdout)
    return {block["block_ref"]: block["status"] for block in report["blocks"]}


def rewritten(root, day, records=(), **changes):
    """Adds inputs to a day, or changes its manifest, with every hash made to match."""
    known = {each.manifest.day: each.manifest for each in open_archive(str(root))}
    manifest = known.get(day, Manifest(day))
    with writing(root) as writer:
        added = writer.stage_file(day, "inputs", 9, json_lines(records).encode().splitlines(keepends=True))
        writer.stage_manifest(manifest._replace(files=[*manifest.files, *filter(None, [added])], **changes))
        writer.commit({})
    return root


def test_each_day_is_audited_under_its_own_settings(tmp_path):
    first, second = {"amended": "held", "plain": "verified"}, {"next": "verified", "open": "open"}
    assert statuses(RECORDED) == statuses(RECORDED / FIRST, RECORDED / SECOND, RECORDED) == first | second
    assert statuses(RECORDED, "--from", SECOND) == statuses(RECORDED / SECOND) == second
    assert "passed over" in invoke("verify", RECORDED, "--method", "value").stderr

    settings = open_archive(str(RECORDED))[0].manifest.settings
    root = rewritten(shutil.copytree(RECORDED, tmp_path / "archive"), SECOND, settings=settings)
    assert statuses(root, code=1)["next"] == "differs"


def test_an_archive_gives_the_report_that_its_files_give():
    whole = json.loads(invoke("verify", RECORDED, "--json").stdout)
    files = json.loads(invoke("verify", *RECORDED.glob("*/*.jsonl"), "--json").stdout)
    for name in "blocks", "accounts":
        assert whole[name] == files[name]


def test_a_review_names_the_archives_digest_and_never_writes_into_its_files(tmp_path):
    invoke("verify", RECORDED, "--output", tmp_path / "review.html")
    assert read_index(RECORDED).digest in (tmp_path / "review.html").read_text()
    root = shutil.copytree(RECORDED, tmp_path / "archive")
    for command in "verify", "explain":
        assert "would damage" in invoke(command, root, "--output", root / "archive.json", code=2).stderr


def test_what_cannot_be_audited_is_refused():
    assert "no block matches" in invoke("verify", RECORDED, "--trade-date", "2026-12-16", code=2).stderr
    assert "together with files" in invoke("verify", RECORDED, RECORDED / "archive.json", code=2).stderr


def test_a_correction_that_was_sent_under_the_next_day_is_traced_to_its_trade(tmp_path):
    stray = fill("c9", 4, 890, kind="CORRECT", ref_exec_id="x1", block_ref="plain", trade_date="2026-12-16")
    root = rewritten(shutil.copytree(RECORDED, tmp_path / "archive"), "2026-12-16", [stray])
    assert f"which is in BUY ESZ6 for north, {FIRST} (plain)" in invoke("verify", root).stdout


def test_an_archived_booking_is_explained_by_its_id_alone():
    first, *_ = open_archive(str(RECORDED))
    new, corrected, _ = (each.booking_id for each in first.bookings() if each.key.block_ref == "amended")
    done = invoke("explain", RECORDED, "--booking-id", new, "-o", "-")
    assert f"{corrected} came after {new}" in done.stderr
    assert "An earlier booking" in done.stdout
    assert "891" in invoke("explain", RECORDED, "--booking-id", corrected, "-o", "-").stdout
    for wrong in f"{new}0", "B-", "":
        assert "no booking has the id" in invoke("explain", RECORDED, "--booking-id", wrong, code=2).stderr


STORY = [
    order({"a": 3, "b": 4, "c": 5}),
    fill("x0", 1, "700"),
    bust("b0", "x0"),
    *BLOCK[1:],
    fill("c1", 4, "777", kind="CORRECT", ref_exec_id="x1"),
    order({"a": 6, "b": 4, "c": 5}, version=2),
    fill("x4", 3, "888"),
    bust("b2", "x2"),
    instruction("close", 1),
]


@pytest.mark.parametrize("flags", [(), ("--config", "recommended")])
@pytest.mark.parametrize("step", [1, -1])
def test_every_booking_of_a_story_is_explained_as_it_was(flags, step):
    """The files may be in any order, so the inputs of a booking's time have to be worked out."""
    bookings = bookings_of(STORY, *flags)
    assert len(bookings) > 3
    records = [*STORY[::step], *bookings, *(event | {"block_ref": "other"} for event in BLOCK)]
    for booking in bookings:
        if booking["action"] == "CANCEL" and step == -1:
            continue
        done = run("explain", records, "--booking-id", booking["booking_id"], "-o", "-")
        assert done.exit_code == 0, done.output
        assert "differ" not in done.stderr
        shown = [each["booking_id"] for each in bookings if f"{each['booking_id']}<" in done.stdout]
        assert shown[-1] == booking["booking_id"]


def after_recovery(booking, **changes):
    revision = RECOVERED + booking["revision"]
    booking_id = f"{booking['booking_id'].rpartition('-')[0]}-{revision}"
    return booking | {"revision": revision, "booking_id": booking_id} | changes


AMENDED = [
    *BLOCK,
    fill("c1", 4, "891", kind="CORRECT", ref_exec_id="x1"),
    fill("c2", 5, "893", kind="CORRECT", ref_exec_id="x2"),
]


def test_a_recovered_deployment_may_end_a_booking_that_it_never_saw():
    new, second, third = bookings_of(AMENDED)
    amending_the_last = after_recovery(third)
    amending_an_earlier = after_recovery(
        bookings_of([*BLOCK, *AMENDED[:-3:-1]])[-1], replaces=new["booking_id"]
    )
    [afresh] = bookings_of([*AMENDED[1:], AMENDED[0]])
    for last in amending_the_last, amending_an_earlier, after_recovery(afresh):
        code, report = audited([*AMENDED, new, second, last])
        assert (code, report["blocks"][0]["status"]) == (0, "verified")


def test_a_recovery_excuses_no_missing_link_and_no_second_new_after_it():
    new, second, third = bookings_of(AMENDED)
    assert differing([*AMENDED, new, after_recovery(third)]) == {"missing_booking"}
    [afresh] = bookings_of([*AMENDED[1:], AMENDED[0]])
    assert differing([*AMENDED, new, after_recovery(second), after_recovery(afresh)]) == {"second_new"}
    assert differing([*AMENDED, new, after_recovery(second), after_recovery(third)]) == {"wrong_replaces"}
    assert "revision" in differing([*AMENDED, new, second, after_recovery(third | {"revision": 9})])
