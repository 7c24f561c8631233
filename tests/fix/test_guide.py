"""The pages on FIX, followed as they are written."""

import re

from fairfill.cli.fix import write
from tests.deploy.manual import followed, scripts, section


def test_the_guide_goes_from_a_log_to_a_new_instruction_and_its_replacement(tmp_path):
    text = section("files-and-fix.md", "From a log to an instruction")
    [(reading, counted)] = re.findall(r"```console\n\$ (.*?\n)(.*?)```", text, re.S)
    done = followed(reading + scripts(text), tmp_path)
    assert done.stderr.startswith(counted)
    assert re.findall(r"\|71=(\d)\|", done.stdout) == ["0", "1"]
    assert "filled 9200 of 9200" in done.stdout


def test_the_guides_dialect_is_taken_as_settings(tmp_path):
    [settings] = re.findall(r"```toml\n(.*?)```", section("reference/fix.md", "A receiver's dialect"), re.S)
    (tmp_path / "fairfill.toml").write_text(settings)
    given = write.make_context("write", ["-", "--config", str(tmp_path / "fairfill.toml")]).params
    assert (given["fix_version"], [tag for tag, _ in given["fix_account_tags"]]) == ("4.2", [79, 81])
