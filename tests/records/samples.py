"""Trials with chosen values, and files of them."""

import json

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.records import FORMAT_VERSION
from banditpylib_risk.records.trial_file import TrialWriter


def our_trial(regrets=(0.0, 1.1, 2.2), *, step=100, others=None, **fields):
    fields = {
        "learner": "UCB",
        "instance": "shop",
        "criterion": "cvar(alpha=0.5)",
        "best_value": 0.5,
        "instance_digest": "abc",
        "batch_size": 1,
        "format_version": FORMAT_VERSION,
    } | fields
    trial = Trial(bandit=fields["instance"], **fields)
    for index, regret in enumerate(regrets):
        trial.results.add(
            rounds=index * step,
            total_actions=index * step,
            regret=regret,
            exact_regret=regret,
            other=others[index] if others else 0,
        )
    return trial


def host_trial(regrets=(0.0, 1.5, 2.5), *, learner="ucb", bandit="mnl_bandit"):
    trial = Trial(bandit=bandit, learner=learner)
    for index, regret in enumerate(regrets):
        trial.results.add(rounds=index * 100, total_actions=index * 100, regret=regret)
    return trial


def write_trials(path, trials):
    with TrialWriter(path) as writer:
        for trial in trials:
            writer.append(trial.SerializeToString())
    return path


def json_lines(*trials, learner="UCB"):
    """The authors' form of trials, each given by its regrets."""
    rows = [
        {"bandit": "b", "learner": learner, "rounds": t, "total_actions": t, "regret": regret}
        for regrets in trials
        for t, regret in zip(range(0, 10**9, 100), regrets, strict=False)
    ]
    return "".join(json.dumps(row) + "\n" for row in rows)
