"""What BanditPyLib relies on. These tests run with or without it."""

import os

import pytest

from banditpylib_risk import _host
from banditpylib_risk._proto import records_pb2
from banditpylib_risk.arms import AssortmentArm
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.rewards import MeanReward
from tests.messages import actions, feedback
from tests.reference import LEARNERS, make_learner
from tests.support import run_python

V, R = [1, 0.5, 1], [0, 2, 1]


def missing(instance, members):
    return [member for member in members.split() if not hasattr(instance, member)]


def without_host():
    host = os.path.abspath(os.environ.get("BANDITPYLIB_PATH") or os.devnull)
    return os.pathsep.join(p for p in os.environ["PYTHONPATH"].split(os.pathsep) if p != host)


def test_every_member_of_the_contract_is_there():
    bandit = RiskAwareMNLBandit(V, R)
    assert not missing(AssortmentArm(V, R, {1}), "_name name mean pull")
    assert not missing(
        bandit.reward, "name calc set_preference_params set_revenues preference_params revenues"
    )
    assert not missing(bandit, "name context revenues product_num card_limit reset feed regret")
    assert not missing(RiskAwareProtocol(bandit, []), "name _one_trial play")
    for name in LEARNERS:
        learner = make_learner(name, R, MeanReward(), None)
        assert not missing(
            learner,
            "_name reset actions update goal revenues reward card_limit product_num "
            "use_local_search random_neighbors",
        )
        assert learner.name == name
        assert isinstance(bandit, learner.running_environment)


def test_actions_and_feedback_have_the_hosts_wire_format():
    assert (
        actions(([1, 3], 5)).SerializeToString().hex(" ") == "0a 0a 0a 06 12 04 0a 02 01 03 10 05"
    )
    message = feedback([2], 2, 0)
    message.arm_feedbacks[0].rewards.append(1.0)
    assert message.SerializeToString().hex(" ") == (
        "0a 11 0a 05 12 03 0a 01 02 12 04 00 00 80 3f 1a 02 02 00"
    )
    assert _host.Actions(state=_host.Actions.STOP).SerializeToString().hex(" ") == "10 02"
    context = _host.Context()
    context.vectorized_context.vectors.add(value=[1.0])
    assert context.SerializeToString().hex(" ") == "12 08 0a 06 0a 04 00 00 80 3f"


def test_records_keep_the_hosts_numbers_and_add_theirs_from_100():
    for message, shared in [
        (records_pb2.Result, {"rounds": 1, "total_actions": 2, "regret": 3, "other": 4}),
        (records_pb2.Trial, {"bandit": 1, "learner": 2, "results": 3}),
    ]:
        fields = message.DESCRIPTOR.fields
        assert {field.name: field.number for field in fields if field.number < 100} == shared


@pytest.mark.parametrize(
    "files",
    [
        {"__init__.py": "import a_missing_dependency", "data_pb2.py": ""},
        {"__init__.py": "def broken(:"},
        {"bandits/__init__.py": ""},
    ],
)
def test_a_broken_host_is_reported(tmp_path, files):
    for name, text in files.items():
        path = tmp_path / "banditpylib" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    process = run_python(
        "-c", "import banditpylib_risk", cwd=tmp_path, check=False, PYTHONPATH=without_host()
    )
    assert process.returncode != 0
    assert "HostError: BanditPyLib is installed in" in process.stderr
    assert "reinstall BanditPyLib" in process.stderr


def test_an_unrelated_folder_of_the_hosts_name_is_no_host(tmp_path):
    (tmp_path / "banditpylib" / "docs").mkdir(parents=True)
    code = "from banditpylib_risk import _host; print(_host.MNLBandit.__name__)"
    assert run_python("-c", code, cwd=tmp_path, PYTHONPATH=without_host()).stdout == "MNLBandit\n"


def test_a_host_that_comes_too_late_is_told_what_to_do(tmp_path):
    (tmp_path / "banditpylib").mkdir()
    (tmp_path / "banditpylib" / "__init__.py").touch()
    code = "import sys, banditpylib_risk; sys.path.append(sys.argv[1]); import banditpylib.bandits"
    done = run_python("-c", code, tmp_path, check=False, PYTHONPATH=without_host())
    if done.returncode == 0:
        pytest.skip("BanditPyLib is installed, so it cannot come late")
    assert "Put BanditPyLib on sys.path first" in done.stderr
