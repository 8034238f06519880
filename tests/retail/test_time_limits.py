"""The slow parts of an answer stop when their time is up."""

import pandas as pd

from banditpylib_risk import retail, rewards
from banditpylib_risk.retail.advice.recommendation import trace_frontier
from banditpylib_risk.retail.advice.shelves import rule_costs
from banditpylib_risk.solvers.solver import Solver

CATALOG = pd.DataFrame({"product": list("abc"), "profit": [1, 8, 9], "preference": [0.9, 0.5, 0.4]})


def test_the_costs_of_rules_are_left_empty():
    found = retail.recommend(CATALOG, None, rewards.MeanReward(), 2, include=["a"])._found
    question = found.shop, found.problem, found.reward, found.choice
    assert rule_costs(*question).each["include a"] > 0
    assert rule_costs(*question, seconds=0).each == {"include a": None}


def test_the_frontier_gives_up_exact_search(monkeypatch):
    found = retail.recommend(CATALOG, None, rewards.MeanReward(), 2)._found
    asked, make = [], Solver.__init__

    def noted(*arguments, repeated, rules):
        asked.append(repeated)
        make(*arguments, repeated=repeated, rules=rules)

    monkeypatch.setattr(Solver, "__init__", noted)
    for seconds, is_quick in [(60, False), (0, True)]:
        asked.clear()
        assert trace_frontier(found, seconds).points
        assert set(asked) == {is_quick}
