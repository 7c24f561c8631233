"""The table of settings, `--config recommended`, and the settings that `allocate` takes from a file."""

import json
import subprocess
import sys

import click
import pytest

from fairfill.cli.config_file import RECOMMENDED
from fairfill.cli.main import main
from fairfill.cli.setting_table import NAMES, variable_of
from fairfill.engine.task import DEFAULTED
from tests.events import fill, order
from tests.files.desk import EXAMPLES, program, records, refusal, run, saved

PROBLEM = {"accounts": [{"id": "a", "ordered": 3}], "fills": [{"quantity": 4, "price": 5, "exec_id": "x1"}]}
EVENTS = "".join(json.dumps(event) + "\n" for event in (order({"a": 1}), fill("x1", 1, 5)))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replay(*flags):
    return run("replay", "-", "--json", *flags, stdin=EVENTS)


def allocate(*flags, **stated):
    return run("allocate", "-", "--json", *flags, stdin=json.dumps(PROBLEM | stated))


def setting_of(result, name):
    return records(result)[-1]["settings"][name]


def variables_of(command):
    yield from (option.envvar for option in command.params if option.envvar)
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from variables_of(command.get_command(None, name))


def test_the_table_has_each_setting_of_the_commands_once_and_no_other():
    assert sorted(map(variable_of, NAMES)) == sorted(set(variables_of(main)) - {"FAIRFILL_CONFIG"})


def test_the_services_defaults_keep_the_order_in_which_the_changelog_stores_them():
    stored = "method start quantity_rule epsilon max_swaps error_account rebook rebook_tolerance_bps sharing"
    assert " ".join(DEFAULTED).startswith(stored)


def test_recommended_names_the_packaged_file(monkeypatch):
    by_word = replay("--config", "recommended")
    assert setting_of(by_word, "quantity_rule") == "lottery"
    assert by_word.output == replay("--config", RECOMMENDED).output
    monkeypatch.setenv("FAIRFILL_CONFIG", "recommended")
    assert replay().output == by_word.output


def test_a_users_own_file_called_recommended_comes_first_with_a_warning(tmp_path):
    saved(tmp_path, "recommended", 'quantity_rule = "sainte-lague"')
    by_word, by_path = replay("--config", "recommended"), replay("--config", "./recommended")
    assert setting_of(by_word, "quantity_rule") == setting_of(by_path, "quantity_rule") == "sainte-lague"
    assert "the file 'recommended' in this folder" in by_word.stderr
    assert "Warning" not in by_path.stderr


def test_a_folder_called_recommended_does_not_hide_the_packaged_file(tmp_path):
    (tmp_path / "recommended").mkdir()
    assert setting_of(replay("--config", "recommended"), "quantity_rule") == "lottery"


def test_a_missing_file_of_the_users_never_falls_back_on_the_packaged_one(tmp_path):
    assert "cannot read recommended" in refusal(replay("--config", "./recommended"))
    (tmp_path / "recommended").symlink_to("gone")
    assert "cannot read recommended" in refusal(replay("--config", "recommended"))


def test_for_allocate_a_flag_beats_the_block_and_the_block_beats_the_file():
    def rule(*flags, **stated):
        return setting_of(allocate("--config", "recommended", *flags, **stated), "quantity_rule")

    assert rule() == "lottery"
    assert rule(quantity_rule="largest-remainder") == "largest-remainder"
    assert rule("--quantity-rule", "sainte-lague") == "sainte-lague"
    assert rule("--quantity-rule", "sainte-lague", quantity_rule="largest-remainder") == "sainte-lague"


def test_a_sheets_own_method_beats_the_file_block_by_block(tmp_path):
    orders = "product,side,account,quantity,method\nA,BUY,a,1,best-fit\nB,BUY,a,1,\n"
    fills = "product,side,quantity,price\nA,BUY,1,5\nB,BUY,1,5\n"
    config = saved(tmp_path, "f.toml", 'method = "Price"')
    blocks = records(program(tmp_path, orders, fills, "--json", "--config", config))
    assert [block["method"] for block in blocks] == ["best-fit", "price"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("method", "value"), ("start", "small-accounts"), ("epsilon", "0.5"), ("max_swaps", "3")],
)
def test_a_line_of_the_file_does_for_allocate_what_its_flag_does(tmp_path, name, value):
    from_file = records(allocate("--config", saved(tmp_path, "f.toml", f"{name} = '{value}'")))
    assert from_file == records(allocate(f"--{name.replace('_', '-')}", value)) != records(allocate())


def test_variables_that_are_exported_for_the_service_change_nothing_for_allocate(tmp_path, monkeypatch):
    config = saved(tmp_path, "f.toml", 'method = "value"')
    before = records(allocate()), records(allocate("--config", config))
    for name, value in {"CONFIG": "recommended", "METHOD": "price", "METHODS": "misspelt"}.items():
        monkeypatch.setenv(f"FAIRFILL_{name}", value)
    assert (records(allocate()), records(allocate("--config", config))) == before


def test_allocate_passes_over_the_services_other_settings(tmp_path):
    toml = 'error_account = "err"\nsharing = "as-traded"\ncut_off = "never"\n[kafka]\nlinger.ms = 1'
    assert records(allocate("--config", saved(tmp_path, "f.toml", toml))) == records(allocate())


@pytest.mark.parametrize("toml", ["method = 'best'", "max_swaps = 1.5", "epsilon = nan", "metod = 'price'"])
def test_allocate_refuses_a_bad_file_in_the_same_words_as_the_other_commands(tmp_path, toml):
    saved(tmp_path, "f.toml", toml)
    message = refusal(allocate("--config", "f.toml"))
    assert message.startswith("Error: f.toml: ")
    assert message == refusal(replay("--config", "f.toml"))


@pytest.mark.parametrize(
    "command",
    [("allocate", EXAMPLES / "block.json"), ("fix", "read", EXAMPLES / "drop-copy.log", "--client", "north")],
)
def test_the_services_file_makes_no_other_command_load_kafkas_client(tmp_path, command):
    config = saved(tmp_path, "f.toml", 'topic_prefix = "desk."\ncut_off = "17:30 UTC"')
    code = (
        "import sys; from fairfill.cli.main import main; "
        "assert not main(sys.argv[1:], standalone_mode=False); assert 'confluent_kafka' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code, *command, "--config", config], capture_output=True)
    assert done.returncode == 0, done.stderr
