"""A shortlist must give what brute force does, and spare most solves."""

import numpy as np
import pytest

from banditpylib_risk._kernels.beliefs import SOLVE
from banditpylib_risk._kernels.machinery.closures import unpack
from banditpylib_risk._kernels.shortlists import new_shortlists
from banditpylib_risk._kernels.solving import follow
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import episodic
from banditpylib_risk.protocols.trial import TrialPlan
from banditpylib_risk.rewards import CvarReward, MeanReward, make_reward
from banditpylib_risk.solvers.solver import Solver
from tests import reference
from tests.kernels.test_pieces import bound_to

REWARDS = [
    MeanReward(),
    CvarReward(0.5),
    CvarReward(0.8),
    make_reward("mean_cvar", alpha=0.5, weight=0.6),
    make_reward("semivariance", target=0.6),
]


@bound_to
def choose(bound):
    (chooser,) = unpack(bound)
    follow(chooser, SOLVE)
    return 0.0


@pytest.mark.parametrize("reward", REWARDS, ids=repr)
def test_wandering_preferences_always_get_a_best_shelf(reward):
    listed = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        r, limit = np.r_[0, rng.uniform(0.3, 1, 6)], int(rng.integers(2, 5))
        solver = Solver(reward, r, limit, repeated=True)
        lists = new_shortlists(solver.criterion, solver.work)
        episode = choose(solver.chooser._replace(shortlists=lists))
        # Preferences that fall with the profit keep many shelves close.
        centre = np.r_[1, 0.5 / r[1:]]
        for step in range(1200):
            if step % 400 == 0:
                centre[1:] *= rng.uniform(0.9, 1.1, 6)
            v = centre * np.r_[1, 1 + 0.05 / (1 + seed % 3) * rng.uniform(-1, 1, 6)]
            solver.work.preferences[:] = v[solver.ranking.products]
            episode()
            listed.append(lists.latest[0] != 0)
            if listed[-1] and step % 3 == 0:
                found = reference.value(reward, v, r, solver.ranking.assortment(solver.shelf))
                assert reference.close(found, reference.all_values(reward, v, r, limit).max())
    assert np.mean(listed) > 0.3


@pytest.mark.parametrize("name", ["RiskAwareUCB", "RiskAwareTS"])
@pytest.mark.parametrize("reward", REWARDS[:2], ids=repr)
def test_trials_are_those_of_a_solve_in_each_episode(name, reward, monkeypatch):
    plans = []
    for seed in range(6):
        v, r = reference.synthetic(seed)
        r = r.round(1) if seed % 2 else r  # Equal profits at the cap tie exactly.
        learner = reference.make_learner(name, r, reward, 4)
        plans.append(TrialPlan(RiskAwareMNLBandit(v, r, 4, reward), learner, 10**5, [], seed, 0))
    records = [plan.play() for plan in plans]
    monkeypatch.setattr(episodic, "new_shortlists", lambda _, work: new_shortlists(None, work))
    assert records == [plan.play() for plan in plans]
