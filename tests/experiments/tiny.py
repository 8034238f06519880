"""A study small enough to run hundreds of times."""

import pandas as pd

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


def _untimed(path):
    trials = list(read_trials(path))
    for trial in trials:
        trial.ClearField("processor_seconds")
    return [trial.SerializeToString() for trial in trials]


def records(folder):
    """The messages in a run folder, without their times, in an order of their own."""
    return sorted(_untimed(folder))


def contents(folder):
    """The files of a folder, without the processor times, which no seed decides."""

    def content(path):
        data = path.read_bytes()
        if path.name == "trials.pb" and path.with_name("config.json").exists():
            return records(path)
        if path.suffix == ".csv" and b"processor_seconds" in data:
            return pd.read_csv(path).drop(columns="processor_seconds").to_csv()
        return data

    return {path.name: content(path) for path in folder.iterdir() if path.is_file()}
