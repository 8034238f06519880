import contextlib
import json

import pytest

from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.experiments import builtin_learners, read_instances, synthetic_instances
from banditpylib_risk.learners import RiskAwareUCB
from banditpylib_risk.records import read_trials
from banditpylib_risk.records.trial_file import TrialWriter, frame
from banditpylib_risk.rewards import CvarReward
from tests.experiments.tiny import contents, records, run
from tests.protocols.dask_processes import DaskProcesses
from tests.protocols.processes import Echo, deaths

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

ONE_TRIAL = {
    "instances": synthetic_instances(1, 5, 0),
    "learners": builtin_learners("TS"),
    "trials": 1,
    "checkpoint_every": 300,
}


def deadly(tickets):
    """Learners of which one kills its worker, for as long as the tickets last."""

    class Deadly(RiskAwareUCB):
        def update(self, feedback):
            Echo(0, tickets).play()
            super().update(feedback)

    return {"deadly": Deadly, **builtin_learners("TS")}


@pytest.mark.parametrize("trials", [1, 3])
def test_a_cut_at_any_byte_of_the_last_record_is_made_good(tmp_path, trials):
    settings = ONE_TRIAL | {"trials": trials}
    run(tmp_path, **settings)
    unbroken = contents(tmp_path)
    whole = (tmp_path / "trials.pb").read_bytes()
    last = frame(list(read_trials(tmp_path))[-1].SerializeToString())
    for size in range(len(whole) - len(last), len(whole)):
        (tmp_path / "trials.pb").write_bytes(whole[:size])
        run(tmp_path, **settings)
        assert contents(tmp_path) == unbroken


def test_damage_in_the_middle_is_played_again(tmp_path):
    run(tmp_path)
    unbroken, whole = records(tmp_path), (tmp_path / "trials.pb").read_bytes()
    (tmp_path / "trials.pb").write_bytes(whole[:300] + bytes(300) + whole[600:])
    with pytest.warns(RiskWarning, match="is damaged"):
        run(tmp_path)
    assert records(tmp_path) == unbroken


def test_a_finished_run_plays_nothing_and_gives_its_table_again(tmp_path, capsys):
    table, before = str(run(tmp_path, progress=True)), contents(tmp_path)
    assert "8/8 trials" in capsys.readouterr().err
    assert str(run(tmp_path, progress=True)) == table
    assert (contents(tmp_path), capsys.readouterr().err) == (before, "")


def test_more_trials_and_learners_extend_a_folder(tmp_path):
    run(tmp_path / "whole", trials=3)
    run(tmp_path / "parts", trials=1, learners=builtin_learners("RiskAwareUCB"))
    start = (tmp_path / "parts" / "trials.pb").read_bytes()
    run(tmp_path / "parts", trials=3, learners=builtin_learners("TS"))
    run(tmp_path / "parts", trials=3, instances=synthetic_instances(2, 5, 0)[::-1])
    run(tmp_path / "parts", trials=2)
    parts, whole = contents(tmp_path / "parts"), contents(tmp_path / "whole")
    assert (tmp_path / "parts" / "trials.pb").read_bytes().startswith(start)
    assert records(tmp_path / "parts") == records(tmp_path / "whole")
    assert parts | {"trials.pb": b""} == whole | {"trials.pb": b""}


OTHER_SETTINGS = {
    "horizon is 300 there and 400 here": {"horizon": 400},
    "seed is 0 there and 1 here": {"seed": 1},
    "card_limit is 3 there and 2 here": {"card_limit": 2},
    "checkpoint_every is 150 there and 10 here": {"checkpoint_every": 10},
    "batch_size is 1 there and 5": {"batch_size": 5, "learners": builtin_learners("PosteriorTS")},
    r"settings: criterion is cvar\(alpha=0.8\) there and cvar\(alpha=0.9\) here\. ": {
        "reward": CvarReward(0.9)
    },
    "number of instances is 2 there and 3 here": {"instances": synthetic_instances(3, 5, 0)},
    "has 5 products there and 6 here": {"instances": synthetic_instances(2, 6, 0)},
    "synthetic_1 has other preferences": {"instances": synthetic_instances(2, 5, 1)},
    "TS's max_preference is 1.0 there and 2.0": {
        "learners": builtin_learners("TS", max_preference=2)
    },
    "TS's class is RiskAwareTS there and RiskAwareUCB": {"learners": {"TS": RiskAwareUCB}},
}


@pytest.mark.parametrize("difference", OTHER_SETTINGS)
def test_other_settings_are_refused_by_name(tmp_path, difference):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=difference):
        run(tmp_path, **OTHER_SETTINGS[difference])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("trials.pb", "mine", "no config.json"),
        ("summary.csv", "mine", "no config.json"),
        ("config.json", '{"theme": "dark"}', "not the settings of a run"),
        ("config.json", '{"format_version": 1}', "is damaged"),
        ("config.json", '{"format_version": 99}', "Upgrade"),
    ],
)
def test_a_folder_with_other_files_of_our_names_is_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run(tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def places_in(content):
    """Yield each list or dict in some JSON, with each of its keys."""
    if isinstance(content, dict | list):
        for key in list(content) if isinstance(content, dict) else range(len(content))[:2]:
            yield content, key
            yield from places_in(content[key])


@pytest.mark.parametrize(
    "damage",
    [None, "x", 1.5, float("nan"), [None], {"a": None}, 10**400],
    ids=lambda value: str(value)[:9],
)
def test_damage_anywhere_in_config_json_gives_a_message_or_does_no_harm(tmp_path, damage):
    table, file = str(run(tmp_path, **ONE_TRIAL)), tmp_path / "config.json"
    config, refused = json.loads(file.read_text()), 0
    for holder, key in places_in(config):
        sound, holder[key] = holder[key], damage
        file.write_text(json.dumps(config))
        holder[key] = sound
        assert read_groups([tmp_path])[0].learner == "TS"
        with contextlib.suppress(InputError):
            read_instances(file)
        try:
            assert str(run(tmp_path, **ONE_TRIAL)) == table
        except InputError:
            refused += 1
    assert refused > 15


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write in the folder"):
        run(tmp_path / "file" / "run")


def test_a_folder_that_is_being_written_is_refused(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    with TrialWriter(tmp_path / "trials.pb"), pytest.raises(InputError, match="Another run"):
        run(tmp_path, trials=3)
    assert contents(tmp_path) == before


def test_extending_another_releases_run_is_warned_of(tmp_path):
    run(tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"package_version": "0.0.1"}))
    with pytest.warns(RiskWarning, match=r"begun with banditpylib_risk 0\.0\.1"):
        run(tmp_path, trials=3)


def test_dead_workers_change_no_record(tmp_path):
    tickets = deaths(tmp_path, 2)
    with pytest.warns(RiskWarning, match="worker died"):
        run(tmp_path / "broken", learners=deadly(tickets), workers=2)
    run(tmp_path / "unbroken", learners=deadly(None))
    assert records(tmp_path / "broken") == records(tmp_path / "unbroken")


def test_a_run_that_its_workers_deaths_ended_is_finished_by_the_same_call(tmp_path):
    tickets = deaths(tmp_path, 99)
    with pytest.raises(RunError, match="Run the same again"):
        run(tmp_path / "broken", learners=deadly(tickets), workers=2)
    for ticket in tickets.iterdir():
        ticket.unlink()
    for folder in ("broken", "unbroken"):
        run(tmp_path / folder, learners=deadly(tickets), workers=2)
    assert records(tmp_path / "broken") == records(tmp_path / "unbroken")


def test_a_cluster_that_loses_a_worker_gives_the_local_records(tmp_path):
    pytest.importorskip("distributed")
    run(tmp_path / "local", learners=deadly(None))
    tickets = deaths(tmp_path, 1)
    with DaskProcesses(tmp_path) as dask:
        dask.start_scheduler()
        workers = [dask.start_worker() for _ in range(2)]
        remote = {"learners": deadly(tickets), "scheduler": dask.address, "workers": None}
        run(tmp_path / "remote", **remote)
        assert [worker.poll() for worker in workers].count(None) == 1
        assert records(tmp_path / "remote") == records(tmp_path / "local")

        file = tmp_path / "remote" / "trials.pb"
        file.write_bytes(file.read_bytes()[:-400])
        run(tmp_path / "remote", **remote)
        assert records(tmp_path / "remote") == records(tmp_path / "local")
