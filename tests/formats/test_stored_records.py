"""Files that a release wrote, which every later one must open whole. Never write them again."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from banditpylib_risk import experiments
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.paper import shifting_instances
from banditpylib_risk.records import FORMAT_VERSION, read_trials
from banditpylib_risk.records.run_folder import CONFIG_VERSION
from banditpylib_risk.rewards import CvarReward
from banditpylib_risk.solvers import ShelfRules

STORED = Path(__file__).parent


def fields(message, like):
    return {
        name: [fields(result, like[name][0]) for result in message.results]
        if name == "results"
        else getattr(message, name)
        for name in like
    }


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_result_file_gives_every_field(version):
    expected = json.loads((STORED / f"trials_v{version}.json").read_text())
    trials = read_trials(STORED / f"trials_v{version}.pb")
    assert [fields(trial, expected[0]) for trial in trials] == expected


@pytest.mark.filterwarnings("ignore:.*was begun with", "ignore:.*guarantee")
@pytest.mark.parametrize("version", range(1, CONFIG_VERSION + 1))
def test_a_stored_run_folder_gives_its_table_and_can_be_extended(tmp_path, version):
    stored = STORED / f"run_v{version}"
    folder = shutil.copytree(stored, tmp_path / "run")

    def run(trials):
        return experiments.run(
            experiments.read_instances(folder / "config.json"),
            experiments.builtin_learners("RiskAwareUCB", "TS"),
            CvarReward(0.9),
            card_limit=2,
            horizon=200,
            checkpoint_every=100,
            rules=ShelfRules(include=[2]) if version > 1 else None,
            seed=7,
            figure=None,
            trials=trials,
            workers=1,
            output_dir=folder,
        )

    expected = pd.read_csv(stored / "summary.csv")
    # Up to release 0.2, an interval could reach past the least and the most possible regret.
    expected["regret_low"] = expected.regret_low.clip(lower=0)
    expected["regret_high"] = expected.regret_high.clip(upper=200 * expected.best_value)
    pd.testing.assert_frame_equal(run(2).table[expected.columns], expected, check_dtype=False)
    assert run(3).table.trials.tolist() == [2 + (name != "mine") for name in expected.learner]
    kept = list(read_trials(stored))
    assert list(read_trials(folder))[: len(kept)] == kept


def test_a_stored_run_folder_gives_its_features_and_endings():
    (instance,) = experiments.read_instances(STORED / "run_v2" / "config.json")
    assert instance.features[1:].to_numpy().tolist() == [[1, "a"], [2, "b"], [4, "a"]]
    for trial in read_trials(STORED / "run_v2"):
        assert 2 in trial.ending.assortment
        assert sum(trial.ending.purchases[1:]) + trial.ending.misses[0] == 200


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_stored_run_of_the_standard_customers_can_be_extended(tmp_path):
    folder = shutil.copytree(STORED / "run_v3_arrive", tmp_path / "run")
    with pytest.raises(InputError, match="LinearUCB has changed since"):
        run_standard_customers(folder, "LinearUCB")
    assert run_standard_customers(folder, "LinearTS").table.trials.tolist() == [1, 2] * 3
    # As text, since old protobuf takes no message with a NaN for equal.
    kept, found = (list(map(str, read_trials(each))) for each in (STORED / "run_v3_arrive", folder))
    assert found[:3] == kept


def run_standard_customers(folder, learner):
    (drawn,), (equal,) = (
        experiments.contextual_instances(1, 2, 1, equal_profits=x) for x in (False, True)
    )
    (shifting,) = shifting_instances(1, 2, 0, shifts=1, horizon=20)
    return experiments.run(
        [drawn, replace(equal, name="equal"), replace(shifting, features=[[0], [1], [-1]])],
        experiments.builtin_learners(learner),
        CvarReward(0.9),
        card_limit=1,
        horizon=20,
        checkpoint_every=10,
        figure=None,
        trials=2,
        workers=1,
        output_dir=folder,
    )
