"""Each firm's recipe in the guide runs as written, and gives the file that the guide shows."""

import csv
import re
from decimal import Decimal

import pytest

from tests.deploy.manual import followed, scripts, section

# Each net is worked out here from the recipe's own fills.
NETS = {
    "A futures adviser": (60 * Decimal("6010.25") + 37 * Decimal("6010.50")) * 50
    - 3500
    + 87 * Decimal("2.25"),
    "A wealth manager": Decimal("4952.87") + Decimal("1444.59"),
    "A bond manager": Decimal("992666.67"),
    "A program desk": 3100 * Decimal("2841.5")
    + 1900 * 2843
    + 800 * 3312
    + (1705 + 1136 + 4263)
    - (496 + 828),
}


@pytest.mark.parametrize("firm", NETS)
def test_a_firms_recipe_gives_the_file_shown(firm, tmp_path):
    recipe = section("files-and-fix.md", firm)
    written = followed(scripts(recipe), tmp_path).stdout
    assert written == re.search(r"```\n(Account,.*?)```", recipe, re.S)[1]
    assert sum(Decimal(row["Net"]) for row in csv.DictReader(written.splitlines())) == NETS[firm]
