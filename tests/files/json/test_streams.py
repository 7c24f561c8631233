import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill.files import encodings as text
from fairfill.files.json import events
from fairfill.files.json.events import read_events, read_inputs
from fairfill.files.json.stream import JsonStream
from fairfill.files.messages import Failure
from fairfill.schemas.errors import Refusal
from tests.events import fill, order
from tests.files.desk import EXAMPLES, run, saved

DAY = [order({"Zürich": 2}), fill("x", 2, 5)]
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in DAY)

_VALUES = st.recursive(
    st.none() | st.integers() | st.text('a}],"\\\n😀', max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("a}", max_size=2), inner, max_size=3),
    max_leaves=6,
)


def cut(whole, size):
    return (whole[at : at + size] for at in range(0, len(whole), size))


def read(folder, content, encoding=None):
    return [line.event for line in read_inputs(str(saved(folder, "day.jsonl", content)), encoding)]


@given(st.lists(_VALUES, max_size=6), st.integers(1, 80))
def test_a_list_reads_the_same_wherever_its_pieces_end(values, size):
    whole = "[" + ",\n".join(map(json.dumps, values)) + '] [{"a": 1}]'
    stream = JsonStream("file", cut(whole, size))
    found = [(stream.item_line(), value) for value in stream.objects()]
    assert found == list(enumerate(values, 1))
    assert stream.value() == [{"a": 1}]


@given(st.text("ab\n", max_size=30), st.integers(1, 9))
def test_lines_keep_their_numbers_around_one_that_is_too_long(whole, size):
    assert [line[:5] for line in text.lines(cut(whole, size), 4)] == [line[:5] for line in whole.splitlines()]


@pytest.mark.parametrize("piece_bytes", [1, 1 << 16])
@pytest.mark.parametrize(
    "content",
    [
        *(
            LINES.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
        ),
        LINES.replace("\n", "\r\n \r\n") + "\x1a",
        LINES.replace("\n", "\r"),
        LINES.replace("\n", ",\n\ufeff"),
        json.dumps(DAY),
        json.dumps(DAY, indent=2),
        "\n".join(json.dumps(event, indent=2) for event in DAY),
    ],
    ids=range(12),
)
def test_events_as_people_save_them_read_like_clean_ones(tmp_path, monkeypatch, content, piece_bytes):
    clean = read(tmp_path, LINES)
    assert clean[0].accounts[0].id == "Zürich"
    monkeypatch.setattr(text, "_PIECE_BYTES", piece_bytes)
    assert read(tmp_path, content) == clean


def test_a_code_page_is_never_assumed_in_silence(tmp_path, capsys):
    read(tmp_path, ("\n" + LINES).encode("cp1252"))
    assert "line 2 is not UTF-8, and is read as Windows-1252: 'Zürich'" in capsys.readouterr().err
    assert "--encoding" in read(tmp_path, LINES.encode("cp1252"), "utf-8")[0].detail


@pytest.mark.parametrize("bad", ['{"type": "fill",', "{", "[1]", '{"accounts": [', "x" * 3000], ids=range(5))
def test_a_bad_first_line_costs_only_itself(tmp_path, monkeypatch, bad):
    monkeypatch.setattr(events, "MAX_LINE_CHARACTERS", 2000)
    first, *rest = read(tmp_path, f"{bad}\n{LINES}")
    assert first.reason == "limit_exceeded" if len(bad) > 2000 else isinstance(first, Refusal)
    assert rest == read(tmp_path, LINES)


def test_outputs_are_read_beside_inputs(tmp_path):
    day = (EXAMPLES / "day.jsonl").read_text() + "junk\n"
    mixed = day.removesuffix("junk\n") + run("replay", "-", "--json", stdin=day).stdout
    kinds = {type(line.event).__name__ for line in read_events(str(saved(tmp_path, "all.jsonl", mixed)))}
    assert kinds == {"Order", "FillEvent", "AllocationEvent", "Booking", "DeadLetter"}


@pytest.mark.parametrize(
    ("content", "message"), [(b"\x1f\x8b\x08\x00", "compressed"), (LINES.encode("utf-16")[:-1], "cut short")]
)
def test_a_file_that_is_not_text_is_named(tmp_path, content, message):
    with pytest.raises(Failure, match=message):
        read(tmp_path, content)
