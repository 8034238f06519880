"""Times BanditPyLib. These functions run in a process that has it on its path."""

import time
from typing import Any

import google.protobuf
import numpy as np

from banditpylib_risk import _host
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.experiments import paper
from banditpylib_risk.experiments.roster import ROSTER
from banditpylib_risk.learners import RiskAwareTS, RiskAwareUCB
from banditpylib_risk.rewards import CvarReward


def host_protobuf() -> str | None:
    """The version of protobuf that the host runs on, or None if there is no host."""
    return google.protobuf.__version__ if _host.PRESENT else None


def time_host(
    name: str, experiment_name: str, v: list[float], r: list[float], customers: int
) -> float:
    """Seconds for each customer of the host's twin of one of the paper's learners."""
    bandits, learners = _host.module("bandits"), _host.module("learners.mnl_bandit_learner")
    experiment, revenues = paper.EXPERIMENTS[experiment_name], np.array(r)
    cannot_enumerate = experiment is paper.CARS
    criterion = bandits.CvarReward(experiment.alpha)
    bandit = bandits.MNLBandit(
        np.array(v), revenues, experiment.card_limit, criterion, zero_best_reward=cannot_enumerate
    )
    options = {
        "reward": bandits.MeanReward() if ROSTER[name].maximises_mean else criterion,
        "card_limit": experiment.card_limit,
        "use_local_search": cannot_enumerate,
        "random_neighbors": 10,
    }
    if ROSTER[name].learner_class is RiskAwareTS:
        learner = learners.ThompsonSampling(revenues, experiment.horizon, **options)
        return _time_rounds(bandit, learner, customers, warm_episodes=len(r) - 1)
    return _time_rounds(bandit, learners.UCB(revenues, **options), customers, warm_episodes=0)


def time_ours_in_hosts_protocol(v: list[float], r: list[float], customers: int) -> float:
    """Seconds for each customer of our RiskAwareUCB and bandit, through the host's messages."""
    reward, limit = CvarReward(paper.SYNTHETIC.alpha), paper.SYNTHETIC.card_limit
    bandit, learner = RiskAwareMNLBandit(v, r, limit, reward), RiskAwareUCB(r, reward, limit)
    return _time_rounds(bandit, learner, customers, warm_episodes=1)  # That one loads the kernels.


def _time_rounds(bandit: Any, learner: Any, customers: int, warm_episodes: int) -> float:
    """The host's protocol cannot leave a warm start out of the time, so its loop is played here."""

    def play_round() -> Any:
        feedback = bandit.feed(learner.actions(bandit.context))
        learner.update(feedback)
        return feedback

    np.random.seed(0)
    bandit.reset()
    learner.reset()
    with np.errstate(all="ignore"):  # The host's UCB divides by zero on purpose.
        while warm_episodes > 0:
            warm_episodes -= play_round().arm_feedbacks[0].customer_feedbacks[0] == 0
        start = time.process_time()
        for _ in range(customers):
            play_round()
    return (time.process_time() - start) / customers


def time_all(tasks: list[list[Any]]) -> list[float]:
    """`time_host` for each list of arguments."""
    return [time_host(*arguments) for arguments in tasks]
