"""The sheet of marks, the range of dates, and the page to sign."""

import hashlib
import re

import openpyxl
import pytest

from fairfill.engine.decimals import ONE
from fairfill.files.messages import Failure
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.marks import read_marks
from tests.audit.runs import BLOCK, at, audited, bookings_of, instruction, run
from tests.events import fill, order

MARK = {("ES", "2026-12-14", ""): 12345 * ONE // 10}


@pytest.mark.parametrize(
    "content",
    [
        b"product,trade_date,price\nES,2026-12-14,1234.5\nNQ,2026-12-14,\n",
        b'Closing prices\r\n\r\nDate,Symbol,Open,Close\r\n12/14/2026,ES,1,"1,234.50"\r\n',
        "Ticker;Trade Date;Price\n ES ;14.12.2026;1.234,5\n".encode("utf-16"),
    ],
)
def test_marks_are_read_as_people_save_them(tmp_path, content):
    (path := tmp_path / "marks.csv").write_bytes(content)
    assert read_marks(str(path), Layout()) == MARK


def test_marks_are_read_from_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["product", "trade_date", "price"], ["ES", "2026-12-14", 1234.5]):
        book.active.append(row)
    book.save(path := tmp_path / "marks.xlsx")
    assert read_marks(str(path), Layout()) == MARK


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ES,2026-12-14,1\nES,2026-12-14,2", "already has the mark 1"),
        ("ES,01/02/2026,1", "--date-order"),
        ("ES,2026-12-14,n/a", "not a number"),
        ("ZN,2026-12-14,112'165", "fractions"),
        (",2026-12-14,1", "is empty"),
        ("", "has no marks"),
    ],
)
def test_a_mark_that_is_in_doubt_is_refused(tmp_path, rows, words):
    (path := tmp_path / "marks.csv").write_text(f"product,trade_date,price\n{rows}\n")
    with pytest.raises(Failure, match=words):
        read_marks(str(path), Layout())


def test_from_and_to_include_both_days():
    events = [event | {"trade_date": f"2026-12-{day}"} for day in (11, 14, 15, 16) for event in BLOCK]
    records = events + bookings_of(events)
    report = audited(records, "--from", "2026-12-14", "--to", "2026-12-15")[1]
    assert [block["trade_date"] for block in report["blocks"]] == ["2026-12-14", "2026-12-15"]
    assert "is after --to" in run("verify", records, "--from", "2026-12-15", "--to", "2026-12-14").stderr


def overridden(blocks, name):
    day = [order({name: 5, "b": 5}, status="COMPLETE", time=at(0)), fill("x", 6, 10, time=at(1))]
    day.append(instruction("override", 9, b=5) | {"reason": name, "entered_by": name})
    events = [event | {"block_ref": str(number), "client": name} for number in range(blocks) for event in day]
    return events + bookings_of(events)


def test_the_review_keeps_text_as_text_and_does_not_grow_with_the_quarter(tmp_path):
    sizes = []
    for blocks in (45, 135):
        done = run("verify", overridden(blocks, "<script>x</script>"), "--output", tmp_path / "review.html")
        page = (tmp_path / "review.html").read_text()
        assert (done.exit_code, "<script" in page, f"of {blocks} acts" in page) == (0, False, True)
        sizes.append(len(page))
    assert sizes[1] < sizes[0] + 200


def test_the_digest_follows_the_records_and_not_their_order(tmp_path):
    (marks := tmp_path / "marks.csv").write_text("product,trade_date,price\nESZ6,2026-12-14,11\n")

    def digest(records):
        run("verify", records, "--marks", marks, "--output", tmp_path / "review.html")
        page = (tmp_path / "review.html").read_text()
        assert hashlib.sha256(marks.read_bytes()).hexdigest() in page
        return re.search("<code>([0-9a-f]{64})", page)[1]

    records = overridden(2, "a")
    assert digest(records) == digest(records[::-1] + records)
    assert digest(records) != digest([records[0] | {"received_at": at(0)}, *records[1:]])
    assert "is an input" in run("verify", records, "--marks", marks, "--output", marks).stderr
