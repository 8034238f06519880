import os

import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.records import read_trials
from banditpylib_risk.records.trial_file import TrialWriter
from tests.records.samples import host_trial, json_lines, our_trial, write_trials
from tests.records.test_reading import FOREIGN
from tests.support import run_python


def test_a_trial_is_on_disk_before_the_writer_closes(tmp_path):
    path = tmp_path / "missing" / "folder" / "x.pb"
    with TrialWriter(path) as writer:
        writer.append(our_trial().SerializeToString())
        assert list(read_trials(path)) == [our_trial()]


def test_the_writer_tells_what_the_file_holds(tmp_path):
    write_trials(tmp_path / "x", [our_trial(trial=4, seed=9), host_trial()])
    with TrialWriter(tmp_path / "x") as writer:
        assert writer.held == [
            ("shop", "UCB", 4, 9, "cvar(alpha=0.5)", "abc", 1),
            ("mnl_bandit", "ucb", 0, 0, "", "", 0),
        ]


def test_an_unfinished_trial_is_dropped_before_appending(tmp_path):
    path = write_trials(tmp_path / "x", [our_trial(), our_trial(trial=1)])
    unbroken = path.read_bytes()
    path.write_bytes(unbroken[:-5])
    with pytest.warns(RiskWarning, match="unfinished trial was dropped"):
        write_trials(path, [our_trial(trial=1)])
    assert path.read_bytes() == unbroken
    assert os.listdir(tmp_path) == ["x"]


@pytest.mark.parametrize("damage", [bytes(7), b"\xff\xff\x7f"], ids=["zeros", "wrong length"])
def test_what_follows_damage_is_kept_aside(tmp_path, damage):
    path = write_trials(tmp_path / "x", [our_trial()])
    good = path.read_bytes()
    rest = damage + good[2:] + good
    for number in (1, 2):
        path.write_bytes(good + rest)
        with pytest.warns(RiskWarning, match=f"moved to .*x.damaged-{number}"):
            write_trials(path, [])
        assert path.read_bytes() == good
        assert (tmp_path / f"x.damaged-{number}").read_bytes() == rest


@pytest.mark.parametrize(
    "content", [*FOREIGN.values(), json_lines([0, 1]).encode()], ids=[*FOREIGN, "json lines"]
)
def test_a_foreign_file_is_left_as_it_was(tmp_path, content):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(InputError, match="not a file of trials"):
        TrialWriter(tmp_path / "x")
    assert (tmp_path / "x").read_bytes() == content


def test_a_place_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "x"):
        with pytest.raises(InputError, match="Cannot write"):
            TrialWriter(path)


def test_only_one_writer_at_a_time(tmp_path):
    with TrialWriter(tmp_path / "x"), pytest.raises(InputError, match="Another run is writing"):
        TrialWriter(tmp_path / "x")
    assert list(read_trials(write_trials(tmp_path / "x", [our_trial()]))) == [our_trial()]


def test_the_null_device_takes_trials():
    with TrialWriter(os.devnull) as writer:
        writer.append(our_trial().SerializeToString())
        assert writer.held == []


def test_a_full_disk_leaves_only_whole_trials(tmp_path):
    script = """
import resource, sys
from tests.records.samples import our_trial, write_trials
resource.setrlimit(resource.RLIMIT_FSIZE, (250, 250))
write_trials(sys.argv[1], [our_trial(trial=index) for index in range(1, 9)])
"""
    failed = run_python("-c", script, tmp_path / "x", check=False)
    assert "RunError: Cannot write to" in failed.stderr
    expected = write_trials(tmp_path / "y", [our_trial(trial=1), our_trial(trial=2)])
    assert (tmp_path / "x").read_bytes() == expected.read_bytes()
