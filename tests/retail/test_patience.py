"""Limits on time must count the wait for integer programs, which run in another process."""

import itertools
from types import SimpleNamespace

import pandas as pd

from banditpylib_risk import retail, rewards
from banditpylib_risk.retail.advice import frontier, rules
from banditpylib_risk.retail.advice.choosing import Problem

CATALOG = pd.DataFrame({"product": list("abc"), "profit": [1, 8, 9], "preference": [0.9, 0.5, 0.4]})


def only_waiting():
    """A clock on which 100 s pass between readings, while this process does nothing."""
    return SimpleNamespace(monotonic=itertools.count(0, 100).__next__, process_time=lambda: 0.0)


def test_the_costs_of_rules_are_left_empty_after_a_long_wait(monkeypatch):
    def costs():
        advice = retail.recommend(CATALOG, None, rewards.MeanReward(), 2, include=["a"])
        return [rule.cost for rule in advice.rules]

    assert costs()[0] > 0
    monkeypatch.setattr(rules, "time", only_waiting())
    assert costs() == [None]


def test_the_frontier_gives_up_exact_search_after_a_long_wait(monkeypatch):
    advice, asked, best = retail.recommend(CATALOG, None, rewards.MeanReward(), 2), [], Problem.best

    def noted(problem, reward, *, quick=False):
        asked.append(quick)
        return best(problem, reward, quick=quick)

    monkeypatch.setattr(Problem, "best", noted)
    monkeypatch.setattr(frontier, "time", only_waiting())
    assert len(advice.frontier) > 0
    assert set(asked) == {True}
