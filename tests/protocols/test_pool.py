import multiprocessing
import os
import signal
import sys
import threading
from itertools import count
from types import SimpleNamespace

import psutil
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.protocols.pool import run_tasks
from tests.protocols.processes import (
    PATIENCE_SECONDS,
    Complaining,
    Echo,
    Failing,
    Noticing,
    deaths,
    is_gone,
    started,
    wait_until,
)
from tests.support import run_python

METHODS = sorted({"fork", "spawn"}.intersection(multiprocessing.get_all_start_methods()))
WHERE = SimpleNamespace(play=lambda: b"%d" % os.getpid())

# Each task says where it runs, then spins in C code that sees no signal and keeps the GIL.
STUCK = """
import itertools, multiprocessing, os, sys
from banditpylib_risk.protocols.pool import run_tasks

class Stuck:
    def play(self):
        os.write(1, b"%d\\n" % os.getpid())
        sum(itertools.repeat(0))

multiprocessing.set_start_method(sys.argv[1])
list(run_tasks([Stuck(), Stuck()], 2))
"""


def test_workers_start_where_standard_error_is_no_file():
    code = """
import io, sys, types
from banditpylib_risk.protocols.pool import run_tasks
sys.stderr = io.StringIO()
print(list(run_tasks([types.SimpleNamespace(play=int)] * 2, 2)))
"""
    assert run_python("-c", code).stdout.strip() == "[0, 0]"


def test_every_task_is_played_once():
    assert sorted(map(int, run_tasks(map(Echo, range(50)), 3))) == list(range(50))
    assert list(run_tasks([], 3)) == []
    assert multiprocessing.active_children() == []


def test_one_worker_or_one_task_needs_no_process():
    here = b"%d" % os.getpid()
    assert [*run_tasks([WHERE] * 2, 1), *run_tasks([WHERE], 2)] == [here] * 3
    assert here not in set(run_tasks([WHERE] * 6, 2))


@pytest.mark.parametrize("method", METHODS)
def test_a_script_needs_no_main_guard_and_its_own_classes_travel(tmp_path, method):
    (tmp_path / "script.py").write_text("""
import multiprocessing, sys
multiprocessing.set_start_method(sys.argv[1])
from banditpylib_risk.protocols.pool import run_tasks

class Mine:
    name = staticmethod(lambda: type(multiprocessing.current_process()).__name__)
    def play(self):
        print("played")
        return self.name()

print(*run_tasks([Mine()] * 3, 2))
""")
    done = run_python(tmp_path / "script.py", method)
    assert done.stdout.count("played") == 3
    assert done.stdout.split()[-3:] == ["ForkProcess" if method == "fork" else "LokyProcess"] * 3
    assert done.stderr == ""


def test_a_task_plays_tasks_of_its_own_in_its_own_process():
    nested = SimpleNamespace(play=lambda: set(run_tasks([WHERE] * 2, 2)) == {WHERE.play()})
    assert list(run_tasks([nested] * 2, 2)) == [True, True]


@pytest.mark.parametrize("workers", [1, 2])
def test_notices_arrive_as_values_and_once_for_each_kind(workers):
    with collecting() as notices:
        list(run_tasks(map(Noticing, range(4)), workers))
    assert [(notice.kind, notice.subject) for notice in notices] == [("too many", "shop")]


def test_a_dead_workers_task_is_played_again(tmp_path):
    with pytest.warns(RiskWarning, match="worker died"):
        results = sorted(run_tasks([Echo(1, deaths(tmp_path, 2)), Echo(2), Echo(3)], 2))
    assert results == [b"1", b"2", b"3"]


def test_a_task_that_keeps_killing_workers_is_reported(tmp_path):
    with pytest.warns(RiskWarning), pytest.raises(RunError, match="died 3 times"):
        list(run_tasks([Echo(1, deaths(tmp_path, 3)), Echo(2)], 2))
    assert multiprocessing.active_children() == []


def test_errors_and_warnings_reach_the_caller():
    with pytest.warns(RiskWarning, match="take care") as caught:
        list(run_tasks([Complaining()] * 4, 2))
    assert [warning.category for warning in caught].count(RiskWarning) == 1
    with pytest.raises(InputError, match="no good") as raised:
        list(run_tasks([Echo(1), Failing()], 2))
    assert "in play" in str(raised.value.__cause__)


def test_an_error_that_cannot_travel_is_still_reported():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def play():
        raise Awkward("no ", "way")

    with pytest.raises(RunError, match="Awkward: no way"):
        list(run_tasks([SimpleNamespace(play=play)] * 2, 2))


def test_a_task_that_cannot_travel_is_refused():
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        list(run_tasks([Echo(threading.Lock())] * 2, 2))
    assert multiprocessing.active_children() == []


def test_closing_ends_the_workers_of_an_endless_run():
    results = run_tasks(map(Echo, count()), 2)
    assert int(next(results)) in range(4)
    results.close()
    assert multiprocessing.active_children() == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, a worker must release the GIL")
@pytest.mark.parametrize("method", METHODS)
def test_no_worker_outlives_a_killed_parent(method):
    with started("-c", STUCK, method) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        assert not any(map(is_gone, workers))
        parent.kill()
        wait_until(lambda: all(map(is_gone, workers)))


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_ends_workers_that_see_no_signal(method):
    with started("-c", STUCK, method) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        os.killpg(parent.pid, signal.SIGINT)
        errors = parent.communicate(timeout=PATIENCE_SECONDS)[1]
        assert errors.count("KeyboardInterrupt") == 1
        assert all(map(is_gone, workers))
