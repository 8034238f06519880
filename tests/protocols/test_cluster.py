import signal
import socket
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from banditpylib_risk import experiments
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.bandits import Customers, Rankings, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.experiments.paper import two_kind_instances
from banditpylib_risk.learners import CustomLearner
from banditpylib_risk.protocols import cluster as cluster_module
from banditpylib_risk.protocols.cluster import Cluster
from banditpylib_risk.protocols.trial import TrialPlan
from banditpylib_risk.rewards import CustomReward
from tests.experiments import tiny
from tests.protocols.dask_processes import DaskProcesses
from tests.protocols.processes import Complaining, Echo, Failing, Noticing

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with DaskProcesses(tmp_path_factory.mktemp("dask")) as dask:
        dask.start_scheduler()
        dask.start_worker(threads=2)
        with distributed.Client(dask.address, set_as_default=False) as client:
            client.wait_for_workers(1)
        yield dask.address


def play(address, tasks):
    with Cluster(address) as cluster:
        return list(cluster.run_tasks(tasks))


def test_every_task_is_played_once(address):
    numbers = [*range(30), 7, 7]
    assert sorted(map(int, play(address, map(Echo, numbers)))) == sorted(numbers)


def test_customers_who_differ_give_the_local_records(address, tmp_path):
    def arrive(t, random, preferences):
        preferences[1] = random.random()

    instances = [
        experiments.Instance("own", [1, 1, 1], [0, 1, 2], customers=Customers(arrive)),
        experiments.Instance("people", None, [0, 1, 2], customers=Rankings([[1, 2], [1], []])),
        *experiments.contextual_instances(1, 5, 2, equal_profits=True),
        *two_kind_instances(1, 4, 0),
        *experiments.season_instances(1, 4, horizon=100),
    ]
    tiny.run(tmp_path / "here", instances=instances)
    tiny.run(tmp_path / "there", instances=instances, scheduler=address, workers=None)
    assert tiny.records(tmp_path / "there") == tiny.records(tmp_path / "here")


@pytest.mark.parametrize("learner", ["MixtureTS", "TopTwoTS"])
def test_a_learner_that_pauses_resumes_on_a_cluster_to_the_same_records(learner, address, tmp_path):
    game = {"instances": two_kind_instances(1, 4, 0), "learners": learner}
    tiny.run(tmp_path / "here", trials=2, **game)
    tiny.run(tmp_path / "there", trials=1, **game)
    tiny.run(tmp_path / "there", trials=2, scheduler=address, workers=None, **game)
    assert tiny.records(tmp_path / "there") == tiny.records(tmp_path / "here")


def test_a_workers_threads_do_not_share_numpys_generator(address):
    def seeded(seed):
        def draw():
            np.random.seed(seed)
            time.sleep(0.02)
            return np.random.bytes(8)

        return SimpleNamespace(play=draw)

    with pytest.warns(RiskWarning, match="one task at a time"):
        results = play(address, map(seeded, range(8)))
    assert set(results) == {np.random.RandomState(seed).bytes(8) for seed in range(8)}


def test_errors_and_warnings_reach_the_caller(address):
    with pytest.warns(RiskWarning, match="take care"):
        play(address, [Complaining()])
    with pytest.raises(InputError, match="no good"):
        play(address, [Failing()])
    with collecting() as notices:
        play(address, map(Noticing, range(3)))
    assert [notice.subject for notice in notices if notice.kind == "too many"] == ["shop"]


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("banditpylib_risk", "banditpylib_risk 9.1.2"),
        ("Python", "Python 9.1"),
        ("NumPy", "NumPy 9.1"),
    ],
)
def test_a_worker_with_other_versions_gets_no_work(address, monkeypatch, key, advice):
    other = cluster_module.installed_versions() | {key: "9.1.2"}
    monkeypatch.setattr(cluster_module, "installed_versions", lambda: other)
    tasks = iter([Echo(1)])
    with pytest.raises(RunError, match=f"Install {advice} on every worker"):
        play(address, tasks)
    assert list(tasks) == [Echo(1)]
    # A worker that joins later makes the same check before it unpickles anything.
    assert f"Install {advice[:6]}" in cluster_module.play_alone(b"", other | {key: "9.2"})


def test_a_patch_release_of_python_or_numpy_will_do():
    ours = {"Python": "3.11.7", "NumPy": "2.1.0", "banditpylib_risk": "0.2.0"}
    assert cluster_module.mismatch(ours, ours | {"Python": "3.11.2", "NumPy": "2.1.3"}) is None
    lacking = ours | {"banditpylib_risk": ImportError("no such module")}
    assert cluster_module.mismatch(ours, lacking).startswith("cannot import banditpylib_risk")


def test_a_scheduler_that_stops_answering_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "SILENCE_SECONDS", 1)
    with DaskProcesses(tmp_path) as dask:
        dask.start_scheduler()

        def tasks():
            yield Echo(1)
            dask.scheduler.send_signal(signal.SIGSTOP)

        with pytest.raises(RunError, match="has not answered"):
            play(dask.address, tasks())


def test_a_run_waits_for_workers_and_reports_a_lost_scheduler(tmp_path):
    with DaskProcesses(tmp_path) as dask:
        dask.start_scheduler()

        def tasks():
            yield Echo(1)
            dask.scheduler.kill()

        with (
            pytest.warns(RiskWarning, match="no worker, so the run waits"),
            pytest.raises(RunError, match=r"connection to the scheduler .* was lost"),
        ):
            play(dask.address, tasks())


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        nowhere = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(RunError, match=f"No Dask scheduler answered at {nowhere}"):
            Cluster(nowhere)


@pytest.mark.parametrize("text", ["", "127.0.0.1", "tcp://127.0.0.1:port", "nothing://127.0.0.1"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(InputError, match="expected an address"):
        Cluster(text)


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra `cluster`"):
        Cluster("")


def test_a_users_own_functions_give_the_local_records(address):
    def rule(counts, random, preferences):
        preferences[1:] = random.random(len(preferences) - 1) + counts.purchases[1:]

    reward = CustomReward(lambda profits, probabilities: (np.sqrt(profits) * probabilities).sum())
    bandit = RiskAwareMNLBandit([1, 0.5, 0.9, 0.2], [0, 1, 0.6, 0.9], 2, reward)
    plan = TrialPlan(
        bandit, CustomLearner(bandit.revenues, reward, 2, rule=rule), 99, range(99), 0, 0
    )
    assert play(address, [plan]) == [plan.play()]
