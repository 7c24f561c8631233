"""No false alarm, and no false comfort."""

import ast
import random
from pathlib import Path

import pytest
from click.testing import CliRunner

from fairfill import audit
from fairfill.cli.main import main
from fairfill.schemas import json_codec
from fairfill.schemas.parts import in_parts
from tests.audit.runs import BLOCK, audited, bare, bookings_of, kinds, outputs_of, run
from tests.events import fill, order
from tests.service import json_lines
from tests.simulation.histories import history


@pytest.mark.parametrize(
    ("seed", "flags"), [(1, ()), (2, ("--error-account", "fund-a", "--method", "value"))]
)
def test_whatever_the_service_books_is_verified_in_any_order_of_records(seed, flags):
    events = history(seed, 90, conflicts=True)
    outputs = outputs_of(events, *flags)
    actions = [output["action"] for output in outputs if output["type"] == "booking"]
    records = events + outputs
    random.Random(seed).shuffle(records)
    code, report = audited(records)
    assert (code, kinds(report)) == (0, set())
    assert report["counts"]["verified"] == actions.count("NEW") - actions.count("CANCEL") > 20


def test_the_audit_shares_no_code_with_the_blocks_that_it_checks():
    trees = [ast.parse(path.read_text()) for path in Path(audit.__file__).parent.glob("*.py")]
    imported = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert "fairfill.engine.solver" in imported
    assert not [module for module in imported if "consumer.blocks" in module]
    froms = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    arithmetic = {f"fairfill.engine.{name}" for name in ("money", "periods", "rounding", "desk")}
    assert {alias.name for node in froms if node.module in arithmetic for alias in node.names} == {
        "ChargeRule"
    }


def test_files_may_overlap_and_come_in_any_encoding(tmp_path):
    booked = json_lines(bookings_of(BLOCK))
    (tmp_path / "in").write_text(json_lines(BLOCK) + booked, encoding="utf-16")
    (tmp_path / "out").write_text(booked, encoding="utf-8-sig", newline="\r\n")
    done = CliRunner().invoke(main, ["verify", str(tmp_path / "out"), str(tmp_path / "in"), "--strict"])
    assert done.exit_code == 0
    assert "Blocks: 1 verified." in done.stdout


def test_a_booking_in_parts_is_joined_and_a_lost_part_is_named():
    events = [order({"a": 9, "b": 1}), *(fill(f"x{number}", 1, 100 + number) for number in range(10))]
    joined_booking = json_codec.read_event(bookings_of(events)[0])
    parts = [json_codec.parse(json_codec.encode(part)) for part in in_parts(joined_booking, 250)]
    assert len(parts) > 2
    assert audited(events + parts[::-1])[1]["result"] == "ok"
    code, report = audited(events + parts[:1] + parts[2:])
    assert (code, kinds(report)) == (1, {"missing_parts"})
    assert report["blocks"][0]["differences"][0]["detail"].endswith("lacks part 2")


def test_only_a_booking_of_the_first_release_outlives_a_change_of_settings_that_moves_nothing():
    events = [order({"a": 2, "b": 2}), fill("x", 4, 10), order({"a": 2, "b": 2}, version=2, lot_size="2")]
    booking, _ = bookings_of(events)
    assert booking["settings"]["lot_size"] == "1"
    assert kinds(audited([*events, booking])[1]) == {"settings"}
    assert audited([*events, bare(booking)])[1]["result"] == "ok"


def test_another_engines_booking_is_checked_by_arithmetic_and_said_not_to_be_recomputed():
    (booking,) = bookings_of(BLOCK, "--method", "high-to-low")
    booking |= {"engine_version": "0", "method": "best-fit"}
    booking["settings"]["method"] = "best-fit"
    code, report = audited([*BLOCK, booking])
    assert (code, report["result"], report["counts"]["not_recomputed"]) == (0, "reservations", 1)
    assert "could not be recomputed" in run("verify", [*BLOCK, booking]).stdout
    assert audited([*BLOCK, booking], "--strict")[0] == 1
    booking["accounts"][0]["average_price"] = "1"
    assert kinds(audited([*BLOCK, booking])[1]) == {"average_price"}


def test_a_conflict_with_no_dead_letter_at_hand_is_reported_whichever_came_first():
    rival = fill("x1", 4, "900")
    for events in ([*BLOCK, rival], [rival, *BLOCK]):
        code, report = audited(events + bookings_of(BLOCK))
        assert (code, [event["price"] for event in report["conflicts"]]) == (0, ["900"])


def test_a_dead_letter_settles_a_conflict_so_that_booking_the_loser_is_a_difference():
    events = [*BLOCK, fill("x1", 4, "900")]
    letters = [output for output in outputs_of(events) if output["type"] == "dead_letter"]
    assert "execution_price" in kinds(audited(events + letters + bookings_of(events[::-1]))[1])


@pytest.mark.parametrize(("reason", "found"), [("expired", set()), ("internal_error", {"not_final"})])
def test_a_dead_lettered_fill_is_listed_and_counts_only_if_a_bug_set_it_aside(reason, found):
    late = fill("late", 1, 5)
    letter = outputs_of([fill("late", 1, 6), late])[-1] | {"reason": reason}
    _, report = audited([*BLOCK, late, letter, *bookings_of(BLOCK)])
    assert kinds(report) - {"execution_quantity"} == found
    assert len(report["dead_letters"]) == (reason == "expired")


def test_a_booked_fill_that_is_read_again_and_dead_lettered_still_counts():
    letter = outputs_of([fill("x1", 1, 6), BLOCK[1]])[-1] | {"reason": "expired"}
    assert audited([*BLOCK, letter, *bookings_of(BLOCK)])[1]["result"] == "ok"


def test_an_overfill_left_unbooked_is_a_difference_only_with_an_error_account():
    over = [order({"a": 1}, status="COMPLETE", block_ref="over"), fill("x", 2, 10, block_ref="over")]
    records = BLOCK + over + bookings_of(BLOCK + over)
    code, report = audited(records)
    assert (code, report["result"], report["counts"]["open"]) == (0, "reservations", 1)
    assert kinds(audited(records, "--error-account", "errors")[1]) == {"unbooked"}


@pytest.mark.parametrize(
    ("records", "flags", "cause"),
    [
        (list, (), "no block was found"),
        (lambda: BLOCK, (), "there are no bookings"),
        (lambda: bookings_of(BLOCK), (), "there are no orders or fills"),
        (lambda: BLOCK[:2] + outputs_of(BLOCK[:2]), (), "no block has a standing booking"),
        (lambda: BLOCK + bookings_of(BLOCK), ("--product", "other"), "no block matches"),
    ],
)
def test_nothing_to_check_is_an_error(records, flags, cause):
    done = run("verify", records(), *flags)
    assert done.exit_code == 2
    assert f"nothing to check: {cause}" in done.stderr
    assert "No difference" not in done.stdout


def test_an_unreadable_line_is_an_error_unless_a_dead_letter_accounts_for_it():
    text = json_lines(BLOCK) + "{oops\n"
    done = run("verify", text + json_lines(bookings_of(text)))
    assert done.exit_code == 2
    assert "standard input, line 5" in done.stderr
    code, report = audited(text + json_lines(outputs_of(text)))
    assert (code, len(report["dead_letters"])) == (0, 1)


def test_no_value_in_any_field_of_a_booking_crashes_the_audit():
    (booking,) = bookings_of(BLOCK)
    account = booking["accounts"][0]
    for holder in (booking, booking["settings"], account, account["executions"][0]):
        for field, sound in list(holder.items()):
            for wrong in (None, "0", "-1", "NaN", -1, 10**15, [1]):
                holder[field] = wrong
                assert run("verify", [*BLOCK, booking]).exit_code in (0, 1, 2)
            holder[field] = sound


def test_ids_stay_text_in_the_report():
    events = [order({"a\x1b[2J\nBlocks: 9 verified.": 1}, client="c\rd"), fill("x\x07", 1, 10, client="c\rd")]
    (booking,) = bookings_of(events)
    text = run("verify", [*events, booking | {"booking_id": "B\x1b[0m", "replaces": "\n"}]).stdout
    assert "a\\x1b[2J\\nBlocks" in text
    assert text.replace("\n", "").isprintable()
