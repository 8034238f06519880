"""Instance files that a release wrote, which every later one must open whole."""

import math
from pathlib import Path

import pytest

from banditpylib_risk.experiments import read_instances
from banditpylib_risk.experiments.instance_files import INSTANCE_VERSION, instance_text
from banditpylib_risk.solvers import Group, ShelfRules

STORED = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, INSTANCE_VERSION + 1))
def test_a_stored_instance_gives_every_part(version):
    (shop,) = read_instances(STORED / f"instance_v{version}.json")
    assert (shop.name, shop.products) == ("café", ["a", "b", "c", "007"])
    assert shop.preference_params.tolist() == [1, 1, 1, 0.5, 2]
    assert shop.revenues.tolist() == [0, -1, 4, 5, 3]
    assert shop.features.brand[1:].tolist() == ["007", "7", "7", "007"]
    assert shop.features.width.fillna(-1).tolist() == [-1, 1, 1, 2, -1]
    assert shop.rules == ShelfRules(
        [1], [4], [Group([2, 3], most=1, name="brand=7")], sizes=[0, 1, 1, 2, 0], space=3
    )
    assert shop.stock is None if version < 2 else shop.stock.tolist() == [0, math.inf, 30, 0, 5]


@pytest.mark.parametrize("version", range(1, INSTANCE_VERSION + 1))
def test_an_instance_is_written_in_the_oldest_version_that_holds_it(version):
    file = STORED / f"instance_v{version}.json"
    assert instance_text(*read_instances(file)) == file.read_text()
