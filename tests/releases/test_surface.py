"""A program written against any release keeps working. tests/schemas holds the same for the schemas."""

import json
import subprocess
import sys

import pytest

from tests.releases import served, surface
from tests.releases.history import COMMITS, read, recording


def breaks(name, current):
    return [
        f"{version}: {line}"
        for version in COMMITS
        for line in surface.breaks(read(recording(version, name)), current)
    ]


def test_every_released_python_name_command_flag_and_setting_is_as_it_was():
    # In a process of its own, since click keeps on a command what an earlier test's call made of it.
    assert (
        breaks("surface.json", json.loads(subprocess.check_output([sys.executable, surface.__file__]))) == []
    )


def test_every_released_route_metric_and_topic_is_as_it_was(deployment):
    assert breaks("served.json", served.facts(deployment)) == []


@pytest.mark.parametrize(
    ("released", "current", "is_break"),
    [
        ({"run --a default": None}, {}, True),
        ({"run --a default": 7}, {"run --a default": 8}, True),
        ({"run --a max": 7}, {"run --a max": 6}, True),
        ({"run --a min": 0}, {"run --a min": 1}, True),
        ({"Fill requires": ["price"]}, {"Fill requires": ["fee", "price"]}, True),
        ({"Fill(price)": "required"}, {}, True),
        ({"run --a default": 7}, {"run --a default": 7, "run --b default": 8}, False),
        ({"run --a max": 7}, {"run --a max": 8}, False),
        ({"Fill(price)": "required"}, {"Fill(price)": "None"}, False),
    ],
)
def test_a_removal_or_a_change_is_a_break_and_an_addition_is_none(released, current, is_break):
    assert bool(list(surface.breaks(released, current))) == is_break
