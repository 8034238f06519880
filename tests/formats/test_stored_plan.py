"""A plan of each format version still serves each visitor what it did."""

from pathlib import Path

from banditpylib_risk.retail import Plan
from banditpylib_risk.retail.plan.plan import FORMAT_VERSION

HERE = Path(__file__).parent


def test_there_is_a_file_of_each_version():
    assert len(list(HERE.glob("plan_v*.json"))) == FORMAT_VERSION


def test_version_1():
    plan = Plan.load(HERE / "plan_v1.json")
    assert (plan.salt, plan.edition, plan.holdout) == ("pepper", 7, 0.1)
    assert plan.shelves.shown.tolist() == [["c", "a"], ["d", "c"], ["a", "b"]]
    assert plan.shelf("ann", available=["a", "b", "d", "e"]) == ("plan", ["e", "a"])
