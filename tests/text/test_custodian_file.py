"""Layouts of custodians' files, through `allocate` and `bookings`."""

import json
import re
from datetime import date

import pytest

from tests.consumer.blocks.desk import KEY, fill, order
from tests.deploy.manual import followed, scripts, section
from tests.files.desk import EXAMPLES, program, refusal, run, saved
from tests.service import json_lines

COMMISSION = [{"type": "commission", "basis": "quantity", "rate": "0.01"}]
PLAIN = '[columns]\nAccount = "{account}"\nQty = "{quantity}"\n'


def block(custodians=("east", "west", "east"), names=("007", "b,c", "d"), price="10.12345", **fields):
    accounts = [
        {"id": name, "ordered": str(100 * at), "tags": {"custodian": custodian} if custodian else {}}
        for at, (name, custodian) in enumerate(zip(names, custodians, strict=True), 1)
    ]
    terms = {"currency": "USD", "broker": "BRKA", "charges": COMMISSION, "tags": {"isin": "US01"}}
    fills = [{"exec_id": "x1", "quantity": "600", "price": price}]
    return KEY | terms | {"accounts": accounts, "fills": fills} | fields


@pytest.fixture
def write(tmp_path):
    def written(layout, *flags, blocks=None):
        path = saved(tmp_path, "layout.toml", layout)
        return run("allocate", "-", "--layout", path, *flags, stdin=json_lines(blocks or [block()]))

    return written


def files_in(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def test_a_layout_sets_the_codes_the_formats_and_the_rows_around_the_accounts(write):
    layout = """
        separator = "|"
        line_end = "crlf"
        titles = false
        header = [["H", "{trade_date}", "{blocks}"], ["{today}"]]
        block_header = ["B", "{side}", "{isin}", "{average_price}"]
        block_trailer = ["E", "{rows}", "{quantity}"]
        trailer = ["T", "{line}", "{net}", "{charges.commission}", "{accrued?}"]
        [format]
        side = { BUY = "B", SELL = "S" }
        date = "yyyymmdd"
        price = "0.00##"
        amount = "0.00"
        count = "000"
        decimal_mark = "comma"
        [columns]
        n = "{row}"
        account = "{account}"
        day = { value = "{settlement_date or trade_date}", date = "DD-MMM-YY" }
        net = { value = "{net}", amount = "00000.000", decimal_mark = "point" }
    """
    done = write(layout, blocks=[block(), block(side="SELL", price="-2", settlement_date="2026-01-06")])
    assert done.stdout_bytes.decode().split("\r\n") == [
        "H|20260105|002",
        f"{date.today():%Y%m%d}",
        "B|B|US01|10,1234",
        "001|007|05-JAN-26|01013.350",
        "002|b,c|05-JAN-26|02026.690",
        "003|d|05-JAN-26|03040.030",
        "E|003|600",
        "B|S|US01|-2,00",
        "004|007|06-JAN-26|-00201.000",
        "005|b,c|06-JAN-26|-00402.000",
        "006|d|06-JAN-26|-00603.000",
        "E|003|600",
        "T|013|4874,07|12,00|",
        "",
    ]
    assert "prices that the layout rounds: 1." in done.stderr


def test_allocate_and_bookings_write_the_same_file(write, tmp_path):
    stated = block()
    events = [order({}) | {name: value for name, value in stated.items() if name != "fills"}]
    outputs = run("replay", "-", "--json", stdin=json_lines([*events, fill("x1", 600, "10.12345")])).stdout
    layout = PLAIN + 'Rest = "{block_id} {custodian} {isin} {broker} {gross} {charges} {net}"\n'
    allocated = write(layout).stdout
    assert len(allocated.splitlines()) == 4
    assert run("bookings", "-", "--layout", tmp_path / "layout.toml", stdin=outputs).stdout == allocated


@pytest.mark.parametrize(
    ("layout", "blocks", "fault"),
    [
        *(
            (PLAIN, [block(names=("a", name, "z"))], "as a formula")
            for name in ("=1+1", "+1", "-1", "@SUM(A1)", " ＝1", "a;=1")
        ),
        ('header = ["{isin}"]\n' + PLAIN, [block(tags={"isin": "=1"})], "as a formula"),
        (PLAIN, [block(names=("a", "b\nT,0", "z"))], "control character"),
        (PLAIN + 'Net = "{net}"', [block(currency=None)], "column 'Net': there is no net"),
        (PLAIN + 'Fee = "{charges.comission}"', None, "there is no charges.comission"),
        (PLAIN + 'Id = "{booking_id}"', None, "there is no booking_id"),
        (PLAIN + 'Net = { value = "{net}", amount = "0" }', None, "only a price is ever rounded"),
        (PLAIN + 'S = { value = "{side}", side = { SELL = "S" } }', None, "no code for the side BUY"),
        ('trailer = ["{net}"]\n' + PLAIN, [block(), block(currency="EUR")], "the same currency"),
        ('trailer = ["{net?}"]\n' + PLAIN, [block(), block(currency=None)], "the same currency"),
        ('header = ["{custodian?}"]\n' + PLAIN, None, "the same custodian"),
        (PLAIN, [block(fills=[{"quantity": "601", "price": "1"}])], "1 unallocated"),
    ],
)
def test_a_file_that_would_mislead_is_refused_whole(write, layout, blocks, fault):
    done = write(layout, blocks=blocks)
    assert fault in refusal(done)
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("layout", "fault"),
    [
        ("[columns]\n", "needs [columns]"),
        ('[columns]\nA = "{a', "is not TOML"),
        ('[columns]\nA = "{a"', "column 'A': '{a' has braces"),
        ("[columns]\nA = 1", "column 'A': it takes text"),
        ('[columns]\nside.code = "{side}"', "a title that has a dot goes in quotes"),
        (PLAIN + 'separator = ";"', "must come before [columns]"),
        ('seperator = ";"\n' + PLAIN, "did you mean separator?"),
        ("separator = '\"'\n" + PLAIN, "separator: it takes one character"),
        ('trailer = "T"\n' + PLAIN, "trailer: it takes a list"),
        ('trailer = ["T", ["x"]]\n' + PLAIN, "trailer, cell 2: it takes text"),
        (PLAIN + '[format]\ndate = "%Y%m%d"', "format: date: '%Y%m%d' is not a pattern"),
        (PLAIN + "[format]\nprice = 4", "format: price: 4 is not a pattern"),
        (PLAIN + '[format]\nside = { Buy = "B" }', "'Buy' is not a setting"),
    ],
)
def test_a_fault_in_a_layout_is_named(write, layout, fault):
    assert fault in refusal(write(layout))


def test_a_name_that_no_account_has_is_warned_of(write):
    assert "names 'custdian', which no account has" in write(PLAIN + 'C = "{custdian?}{broker?}"').stderr


def test_each_custodian_gets_its_own_accounts_and_totals(write, tmp_path):
    layout, out = 'trailer = ["{rows}", "{quantity}"]\n' + PLAIN, tmp_path / "new" / "out"
    write(layout, "--split-by", "custodian", "--output-dir", out)
    assert files_in(out) == {
        "east.csv": "Account,Qty\n007,100\nd,300\n2,400\n",
        "west.csv": 'Account,Qty\n"b,c",200\n1,200\n',
    }
    again = write(layout, "--split-by", "custodian", "--output-dir", out, blocks=[block(["east"] * 3)])
    assert files_in(out)["east.csv"].endswith("3,600\n")
    assert "did not write: west.csv" in again.stderr


def test_allocates_own_csv_is_split_too(tmp_path):
    run(
        "allocate",
        "-",
        "--csv",
        "--split-by",
        "custodian",
        "--output-dir",
        tmp_path,
        stdin=json.dumps(block()),
    )
    header, first, second, third = run("allocate", "-", "--csv", stdin=json.dumps(block())).stdout.splitlines(
        True
    )
    assert files_in(tmp_path) == {"east.csv": header + first + third, "west.csv": header + second}


@pytest.mark.parametrize(
    ("layout", "spoilt", "fault"),
    [
        (
            PLAIN,
            block(["east", "west", None]),
            "account 'd' has no 'custodian' to split by; its tags are isin",
        ),
        (PLAIN, block(["east", "west", "../up"]), "cannot be the name of a file"),
        (PLAIN, block(["east", "west", "NUL"]), "cannot be the name of a file"),
        (PLAIN, block(["east", "west", "é" * 200]), "cannot be the name of a file"),
        (PLAIN, block(["east", "west", "West"]), "two files would be named"),
        ('file_name = "one.csv"\n' + PLAIN, block(), "two files would be named"),
        (PLAIN, block(names=("a", "=b", "c")), "as a formula"),
    ],
)
def test_a_refusal_writes_no_file_and_changes_none(write, tmp_path, layout, spoilt, fault):
    (old := tmp_path / "old").mkdir()
    saved(old, "east.csv", "yesterday")
    for folder in old, tmp_path / "new":
        assert fault in refusal(
            write(layout, "--split-by", "custodian", "--output-dir", folder, blocks=[spoilt])
        )
    assert files_in(old) == {"east.csv": "yesterday"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["layout.toml", "old"]


def test_a_full_disk_leaves_nothing_behind(write, tmp_path, monkeypatch):
    outcomes = iter([None, OSError(28, "No space left on device")])

    def fsync(_):
        if fault := next(outcomes):
            raise fault

    monkeypatch.setattr("os.fsync", fsync)
    assert "No space" in refusal(
        write(PLAIN, "--split-by", "custodian", "--output-dir", tmp_path / "a" / "b")
    )
    assert [path.name for path in tmp_path.iterdir()] == ["layout.toml"]


def test_an_input_is_never_written_over(write, tmp_path):
    assert "is an input" in refusal(write('file_name = "layout.toml"\n' + PLAIN, "--output-dir", tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_allocate_takes_a_layout_of_each_kind_and_a_sheets_custodians(tmp_path, encoding):
    reading = saved(tmp_path, "reading.toml", 'column = ["price=Paid"]')
    writing = saved(tmp_path, "writing.toml", (PLAIN + 'Px = "{average_price}"').encode(encoding))
    orders = "Symbol,Side,Account,Qty,Custodian\nX,Buy,a,1,east\nX,Buy,b,2,west\n"
    flags = (
        "--layout",
        writing,
        "--layout",
        reading,
        "--split-by",
        "custodian",
        "--output-dir",
        tmp_path / "out",
    )
    program(tmp_path, orders, "Symbol,Side,Qty,Paid\nX,Buy,3,9.5\n", *flags)
    assert files_in(tmp_path / "out") == {
        "east.csv": "Account,Qty,Px\na,1,9.5\n",
        "west.csv": "Account,Qty,Px\nb,2,9.5\n",
    }


def test_the_example_layouts_write_a_short_sale_as_their_receivers_ask(write):
    def first_row(name):
        text = (EXAMPLES / "layouts" / name).read_text()
        lines = write(text, blocks=[block(side="SELL_SHORT")]).stdout.splitlines()
        return re.sub("[0-9a-f]{32}", "ID", lines[-3])

    assert first_row("interactive-brokers.toml") == "U0000000,007,ESZ6,SS,BRKA,100"
    assert first_row("clear-street.toml") == (
        "100000,ID-007,20260105,BRKA,sell,short,ESZ6,ticker,USA,USD,100,10.12345,1,,agency,007"
    )


def test_the_manuals_layout_writes_the_file_shown(tmp_path):
    text = section("reference/books.md", "A custodian's file")
    saved(tmp_path, "ours.toml", re.search(r"```toml\n(.*?)```", text, re.S)[1])
    printed = followed(scripts(text), tmp_path).stdout
    assert printed.count("\n") == 7
    assert printed in text
