"""Files that a release wrote, which every later one must open whole. Never write them again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from banditpylib_risk import experiments
from banditpylib_risk.records import FORMAT_VERSION, read_trials
from banditpylib_risk.rewards import CvarReward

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


@pytest.mark.filterwarnings("ignore:.*was begun with")
@pytest.mark.parametrize("version", [1])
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
            seed=7,
            trials=trials,
            workers=1,
            output_dir=folder,
        )

    expected = pd.read_csv(stored / "summary.csv")
    pd.testing.assert_frame_equal(run(2).table[expected.columns], expected, check_dtype=False)
    assert run(3).table.trials.tolist() == [3] * 4
    assert list(read_trials(folder))[:8] == list(read_trials(stored))
