"""A study small enough to run hundreds of times."""

from banditpylib_risk import experiments
from banditpylib_risk.records import read_trials
from banditpylib_risk.rewards import CvarReward


def settings():
    return {
        "instances": experiments.synthetic_instances(2, 5, 0),
        "learners": experiments.builtin_learners("RiskAwareUCB", "TS"),
        "reward": CvarReward(0.8),
        "card_limit": 3,
        "horizon": 300,
        "trials": 2,
        "checkpoint_every": 150,
        "workers": 1,
        "progress": False,
        "figure": None,  # Drawing takes far longer than these runs. The commands' tests do draw.
    }


def run(folder, **changes):
    return experiments.run(**settings() | changes, output_dir=folder)


def records(folder):
    """The messages in a run folder, in an order of their own."""
    return sorted(trial.SerializeToString() for trial in read_trials(folder))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
