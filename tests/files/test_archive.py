"""The archive on disk: what every release must open, what damage is seen, and what a crash leaves."""

import itertools
import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given

from fairfill.files.archive import Manifest, open_archive, read_index, sha256
from fairfill.files.archive_lines import event_of
from fairfill.files.archive_writer import writing
from fairfill.files.messages import Failure
from fairfill.schemas import json_codec
from tests.schemas.strategies import any_event

# A release made this with a real service. It is never edited or made again.
RECORDED = Path(__file__).with_name("archives") / "format-1"
FIRST, SECOND = "2026-12-14", "2026-12-15"


@pytest.fixture
def root(tmp_path):
    return shutil.copytree(RECORDED, tmp_path / "archive")


def test_the_first_format_opens_whole():
    first, second, undated = open_archive(str(RECORDED))
    assert [day.trade_date for day in (first, second, undated)] == [FIRST, SECOND, None]
    assert (first.settings.sharing, second.settings.method) == ("as-traded", "high-to-low")
    assert [line["booked"] for line in first.manifest.statement] == [2]
    for day in first, second, undated:
        for kind in "inputs", "bookings", "dead-letters":
            stored = [json.loads(line) for _, _, line in day.lines(kind)]
            read = [json.loads(each.as_json()) for each in day.records(kind)]
            assert all(was.items() <= now.items() for was, now in zip(stored, read, strict=True))
    assert [booking.action for booking in first.bookings()] == ["NEW", "NEW", "REPLACE", "REPLACE"]
    assert len(list(first.inputs())) == 9


@given(any_event)
def test_a_line_gives_back_its_event(event):
    assert event_of(json.loads(json_codec.encode(event))) == event


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def rewrite_with_manifest(folder, name, data):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / name).write_bytes(data)
    [listed] = (file for file in manifest["files"] if file["name"] == name)
    listed |= {"size": len(data), "sha256": sha256(data)}
    (folder / "manifest.json").write_text(json.dumps(manifest))


def drop_from_index(root):
    shutil.rmtree(root / SECOND)
    index = json.loads((root / "archive.json").read_text())
    del index["manifests"][SECOND]
    (root / "archive.json").write_text(json.dumps(index))


INPUTS = f"{FIRST}/inputs-0001.jsonl"
DAMAGE = {
    "has 0 bytes, and its manifest says": lambda root: (root / INPUTS).write_text(""),
    "does not have the hash in its manifest": lambda root: replace_in(root / INPUTS, '"890"', '"891"'),
    "inputs-0001.jsonl is missing": lambda root: (root / INPUTS).unlink(),
    "manifest.json is missing": lambda root: (root / FIRST / "manifest.json").unlink(),
    f"{FIRST} is missing": lambda root: shutil.rmtree(root / FIRST),
    "more.jsonl is not in its manifest": lambda root: (root / FIRST / "more.jsonl").touch(),
    "hash in archive.json": lambda root: rewrite_with_manifest(root / FIRST, "inputs-0001.jsonl", b""),
    "does not list the days that it was written with": drop_from_index,
    "does not list 2026-12-16": lambda root: shutil.copytree(root / FIRST, root / "2026-12-16"),
    "archive.json cannot be read": lambda root: (root / "archive.json").write_text("[]"),
    "it has no archive.json": lambda root: (root / "archive.json").unlink(),
    "needs a later release": lambda root: replace_in(root / "archive.json", '"format": 1', '"format": 2'),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_damage_is_named_before_any_record_is_given(root, words):
    DAMAGE[words](root)
    with pytest.raises(Failure, match=words):
        open_archive(str(root))


def test_a_damaged_day_does_not_keep_another_from_being_read(root):
    shutil.rmtree(root / FIRST)
    assert [day.trade_date for day in open_archive(str(root), lambda day: day == SECOND)] == [SECOND, None]
    assert [day.trade_date for day in open_archive(str(root / SECOND))] == [SECOND, None]


def test_a_day_without_its_index_opens_with_a_warning_and_names_only_its_own_files(root, tmp_path, capsys):
    alone = shutil.copytree(root / FIRST, tmp_path / "for-the-auditor")
    assert [day.trade_date for day in open_archive(str(alone))] == [FIRST]
    assert "nothing vouches for its manifest" in capsys.readouterr().err

    rewrite_with_manifest(alone, "inputs-0002.jsonl", b'{"type": "fill", "quantity": 0.1}\n')
    with pytest.raises(Failure, match="jsonl cannot be read at line 1"):
        list(open_archive(str(alone))[0].inputs())
    replace_in(alone / "manifest.json", "inputs-0002.jsonl", "../archive/archive.json")
    with pytest.raises(Failure, match="no file of an archive"):
        open_archive(str(alone))


class Crash(BaseException):
    pass


def add_a_line_to_each(root, names):
    line = (RECORDED / INPUTS).read_bytes().splitlines(keepends=True)[0]
    known = (
        {day.manifest.day: day.manifest for day in open_archive(str(root))}
        if any(root.glob("*.json"))
        else {}
    )
    with writing(root) as writer:
        for name in names:
            before = known.get(name, Manifest(name))
            file = writer.stage_file(name, "inputs", before.edition + 1, [line])
            writer.stage_manifest(before._replace(edition=before.edition + 1, files=[*before.files, file]))
        writer.commit({})


def counts(root):
    return [len(list(day.inputs())) for day in open_archive(str(root)) if day.trade_date]


def crashing_at(step, monkeypatch):
    """Every act that changes what a reader could see is, or is followed by, one of these calls."""
    steps = itertools.count()

    def failing(call):
        def counted(*arguments, **options):
            if next(steps) == step:
                raise Crash
            return call(*arguments, **options)

        return counted

    monkeypatch.setattr(os, "fsync", failing(lambda _: None))
    for name in "replace", "mkdir", "rmdir":
        monkeypatch.setattr(os, name, failing(getattr(os, name)))


def test_a_crash_at_any_step_leaves_all_of_a_run_or_none_and_the_next_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    before, after, seen = [9, 5], [10, 5, 1], []
    for step in itertools.count():
        root = shutil.copytree(RECORDED, tmp_path / str(step))
        try:
            with monkeypatch.context() as patch:
                crashing_at(step, patch)
                add_a_line_to_each(root, [FIRST, "2026-12-16"])
            break
        except Crash:
            seen.append(counts(root))
        add_a_line_to_each(root, [SECOND])
        assert counts(root) == [seen[-1][0], 6, *seen[-1][2:]]
        assert not (root / ".next").exists()
    committed = seen.index(after)
    assert seen == [before] * committed + [after] * (len(seen) - committed)
    assert min(committed, len(seen) - committed) > 5


def test_a_reader_keeps_its_view_while_a_run_commits(root):
    first, *_ = open_archive(str(root))
    add_a_line_to_each(root, [FIRST])
    assert (len(list(first.inputs())), counts(root)) == (9, [10, 5])


def test_a_second_run_at_once_is_refused(root):
    digest = read_index(root).digest
    with writing(root), pytest.raises(Failure, match="another `fairfill archive` is writing"), writing(root):
        pass
    assert read_index(root).digest == digest


def test_an_archive_starts_only_in_an_empty_folder(root, tmp_path):
    (tmp_path / "volume/lost+found").mkdir(parents=True)
    add_a_line_to_each(tmp_path / "volume", [FIRST])
    assert counts(tmp_path / "volume") == [1]
    (root / "archive.json").unlink()
    with pytest.raises(Failure, match="is not empty"), writing(root):
        pass
