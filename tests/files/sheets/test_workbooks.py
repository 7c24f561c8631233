import io
import json
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from fairfill.files.sheets import workbook
from tests.files.desk import program, records, refusal, run, saved

ORDERS = [["Symbol", "Fund", "Qty"], ["ACME", "north", 80]]
FILLS = [["Symbol", "Qty", "Price"], ["ACME", 50, 41.125], ["ACME", 30, 0.1 + 0.2]]
ORDERS_CSV, FILLS_CSV = "Symbol,Fund,Qty\nACME,north,80\n", "Symbol,Qty,Price\nACME,50,41.125\nACME,30,0.3\n"


def book(**sheets):
    """A cell may be a pair of its value and its format."""
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for number, row in enumerate(rows, 1):
            for at, value in enumerate(row, 1):
                value, form = value if isinstance(value, tuple) else (value, "General")
                sheet.cell(number, at, value).number_format = form
    made.save(written := io.BytesIO())
    return written.getvalue()


@pytest.fixture
def allocate(tmp_path):
    return lambda orders, fills, *flags: program(tmp_path, orders, fills, "--json", *flags)


@pytest.mark.parametrize("flags", [(), ("--decimal-mark", "comma")])
def test_a_workbook_reads_like_the_same_csv_whatever_the_decimal_mark(allocate, flags):
    result = allocate(book(a=[["Title"], [], *ORDERS]), book(a=FILLS), *flags)
    assert (records(result), result.stderr) == (records(allocate(ORDERS_CSV, FILLS_CSV)), "")


def test_a_workbook_can_come_from_a_pipe(allocate, tmp_path):
    orders = saved(tmp_path, "o.csv", ORDERS_CSV)
    piped = run("allocate", "--orders", orders, "--fills", "-", "--json", stdin=book(a=FILLS))
    assert records(piped) == records(allocate(ORDERS_CSV, FILLS_CSV))


def test_dates_and_ids_are_read_as_their_cells_show_them(allocate):
    day = (datetime(2026, 2, 1), "mm/dd/yyyy")
    funds = [(417, "00000"), (12345, "000-000"), 123456789012, "007"]
    (block,) = records(
        allocate(book(a=[["Date", "Fund", "Qty"], *([day, fund, 1] for fund in funds)]), FILLS_CSV)
    )
    assert block["trade_date"] == "2026-02-01"
    assert [account["id"] for account in block["accounts"]] == ["00417", "007", "012-345", "123456789012"]


def test_digits_that_a_format_hides_are_read_and_told(allocate):
    result = allocate(ORDERS_CSV, book(a=[["Qty", "Price"], [(1250, "#,##0"), (41.125, '"$"#,##0.00')]]))
    (block,) = records(result)
    assert (block["executed_quantity"], block["average_price"]) == ("1250", "41.125")
    assert "row 2: column 'Price' holds more decimals than it shows" in result.stderr


def test_the_sheet_is_chosen_by_its_name_its_columns_or_the_flag(allocate):
    expected = records(allocate(ORDERS_CSV, FILLS_CSV))
    named = book(Fills=FILLS, Old=FILLS[:2], Orders=ORDERS)
    assert records(allocate(named, named)) == expected
    told = book(Notes=[["Made by night-desk"]], a=ORDERS, b=FILLS)
    assert records(allocate(told, told)) == expected
    rivals = book(Monday=FILLS[:2], Tuesday=FILLS)
    assert "--sheet fills:Monday or --sheet fills:Tuesday" in refusal(allocate(ORDERS_CSV, rivals))
    assert records(allocate(ORDERS_CSV, rivals, "--sheet", "fills:tuesday")) == expected
    assert "has no sheet 'Friday'" in refusal(allocate(ORDERS_CSV, rivals, "--sheet", "Friday"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["ACME", "=40+40", 5], "a formula that was never calculated"),
        (["ACME", "#REF!", 5], "'#REF!' is not a number"),
        (["ACME", (0.6, "0%"), 5], "'60%' is not a number"),
        (["ACME", (5000, "[$€-407]#,##0"), 5], "is a sum of money"),
        (["ACME", (datetime(2026, 1, 2), "d-mmm"), 5], "'2026-01-02' is not a number"),
        ([12345678901234567, 1, 5], "a spreadsheet has rounded"),
    ],
)
def test_a_cell_that_is_no_quantity_is_never_read_as_one_or_as_empty(allocate, row, message):
    assert message in refusal(allocate(book(a=[["Symbol", "north", "south"], row]), FILLS_CSV))


def test_a_workbook_past_a_limit_is_refused(allocate, monkeypatch):
    with zipfile.ZipFile(packed := io.BytesIO(book(a=FILLS)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", b"0" * 200_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100_000)
    assert "unpacks to more than the limit" in refusal(allocate(ORDERS_CSV, packed.getvalue()))
    monkeypatch.setattr(workbook, "MAX_CELLS", 8)
    assert "8 cells" in refusal(allocate(ORDERS_CSV, book(a=FILLS)))


def test_a_damaged_workbook_is_refused(allocate):
    whole = book(a=FILLS)
    with zipfile.ZipFile(io.BytesIO(whole)) as sound, zipfile.ZipFile(cut := io.BytesIO(), "w") as damaged:
        for name in sound.namelist():
            damaged.writestr(name, sound.read(name)[: -400 if "sheet1" in name else None])
    for data in (whole[:-50], cut.getvalue()):
        assert "is damaged" in refusal(allocate(ORDERS_CSV, data))


def test_a_written_workbook_has_ids_as_text_exact_numbers_and_no_formula(tmp_path):
    ids = ["007", "=1+1", "#N/A", "@x"]
    problem = {
        "trade_date": "2026-02-01",
        "accounts": [{"id": id, "ordered": 1} for id in ids],
        "fills": [{"quantity": 4, "price": "123456.123456789012"}],
    }
    assert run("allocate", "-", "--xlsx", tmp_path / "out.xlsx", stdin=json.dumps(problem)).exit_code == 0
    written = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert written.sheetnames == ["accounts", "lines"]
    for sheet in written:
        assert [(cell.value, cell.data_type) for cell in sheet["F"][1:]] == [(id, "s") for id in sorted(ids)]
        assert (sheet["D2"].value, sheet["G2"].value) == (datetime(2026, 2, 1), 1)
    with zipfile.ZipFile(tmp_path / "out.xlsx") as archive:
        xml = archive.read("xl/worksheets/sheet1.xml")
    assert (b"<f>" in xml, b"<v>123456.123456789012</v>" in xml) == (False, True)


def test_a_workbook_is_never_written_over_an_input(tmp_path):
    both = saved(tmp_path, "day.xlsx", before := book(Orders=ORDERS, Fills=FILLS))
    assert "is an input" in refusal(run("allocate", "--orders", both, "--fills", both, "--xlsx", both))
    assert both.read_bytes() == before


def rewritten(data, *changes):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(written := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return written.getvalue()


def test_a_formula_that_holds_zero_until_it_is_opened_is_not_zero(allocate):
    uncalculated = rewritten(book(a=[*FILLS[:2], ["ACME", 30, "=1-1"]]), ("<v ?/>|<v></v>", "<v>0</v>"))
    assert "row 3, column 'Price': is a formula that was never" in refusal(allocate(ORDERS_CSV, uncalculated))
    calculated = rewritten(uncalculated, (' fullCalcOnLoad="1"', ""))
    assert records(allocate(ORDERS_CSV, calculated))[0]["executed_quantity"] == "80"


def test_a_strict_workbook_is_called_that(allocate):
    names = (
        "http://schemas.openxmlformats.org/spreadsheetml/2006/",
        "http://purl.oclc.org/ooxml/spreadsheetml/",
    )
    assert "is a Strict Open XML workbook" in refusal(allocate(ORDERS_CSV, rewritten(book(a=FILLS), names)))


def test_merged_cells_are_named_where_they_leave_a_cell_empty(allocate):
    merged = "</sheetData>", '</sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells>'
    fills = rewritten(book(a=[*FILLS[:2], [None, 30, 0.3]]), merged)
    orders = rewritten(book(a=[*ORDERS, [None, "south", 5]]), merged)
    for sheets in ((ORDERS_CSV, fills), (orders, FILLS_CSV)):
        assert "row 3, column 'Symbol': is empty; the cells A2:A3 are merged" in refusal(allocate(*sheets))
