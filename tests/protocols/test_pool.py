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
from banditpylib_risk.protocols import pool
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

METHODS = multiprocessing.get_all_start_methods()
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


def test_every_task_is_played_once():
    assert sorted(map(int, run_tasks(map(Echo, range(50)), 3))) == list(range(50))
    assert list(run_tasks([], 3)) == []
    assert multiprocessing.active_children() == []


def test_one_worker_or_one_task_needs_no_process():
    here = b"%d" % os.getpid()
    assert [*run_tasks([WHERE] * 2, 1), *run_tasks([WHERE], 2)] == [here] * 3
    assert len(set(run_tasks([WHERE] * 6, 2)) - {here}) == 2


@pytest.mark.parametrize("method", METHODS)
def test_a_scripts_own_classes_travel_under_each_start_method(tmp_path, method):
    (tmp_path / "script.py").write_text("""
import multiprocessing, sys

def main():
    from banditpylib_risk.protocols.pool import run_tasks

    class Mine:
        name = staticmethod(lambda: type(multiprocessing.current_process()).__name__)
        def play(self):
            return self.name().encode()

    multiprocessing.set_start_method(sys.argv[1])
    print(*(result.decode().lower() for result in run_tasks([Mine()] * 3, 2)))

if __name__ == "__main__":
    main()
""")
    assert run_python(tmp_path / "script.py", method).stdout.split() == [f"{method}process"] * 3


def test_a_script_with_no_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text("""
import multiprocessing
multiprocessing.set_start_method("spawn")
from banditpylib_risk.protocols.pool import run_tasks
from tests.protocols.processes import Echo
list(run_tasks([Echo(1), Echo(2)], 2))
""")
    last_line = run_python(tmp_path / "script.py", check=False).stderr.splitlines()[-1]
    assert 'if __name__ == "__main__"' in last_line


@pytest.mark.skipif("forkserver" not in METHODS, reason="this system has no fork server")
def test_a_fork_server_that_imports_an_unguarded_script_gives_the_same_advice(tmp_path):
    """Python 3.14 does so by itself."""
    (tmp_path / "script.py").write_text("""
import multiprocessing
multiprocessing.set_start_method("forkserver", force=True)
multiprocessing.set_forkserver_preload(["dies"])
from banditpylib_risk.protocols.pool import run_tasks
from tests.protocols.processes import Echo
list(run_tasks([Echo(1), Echo(2)], 2))
""")
    (tmp_path / "dies.py").write_text("raise RuntimeError('as an unguarded script does')")
    last_line = run_python("script.py", cwd=tmp_path, check=False).stderr.splitlines()[-1]
    assert 'if __name__ == "__main__"' in last_line


def test_more_workers_are_awaited_than_windows_can_in_one_call(monkeypatch):
    calls = count()

    def wait_as_on_windows(handles, timeout=None):
        assert len(handles) <= 63
        return [handle for handle in handles if handle in (70, 199)] if next(calls) > 9 else []

    monkeypatch.setattr(pool, "wait", wait_as_on_windows)
    assert pool.wait_for_any(list(range(200)), "win32") == [70, 199]


@pytest.mark.parametrize("workers", [1, 2])
def test_notices_arrive_as_values_and_once_for_each_kind(workers):
    with collecting() as notices:
        list(run_tasks(map(Noticing, range(4)), workers))
    assert [(notice.kind, notice.subject) for notice in notices] == [("too many", "shop")]


def test_a_dead_workers_task_is_played_again(tmp_path):
    with pytest.warns(RiskWarning, match="worker died with signal 9"):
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
    assert next(results) in (b"0", b"1")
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


def test_ctrl_c_ends_workers_that_see_no_signal():
    with started("-c", STUCK, METHODS[0]) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        os.killpg(parent.pid, signal.SIGINT)
        errors = parent.communicate(timeout=PATIENCE_SECONDS)[1]
        assert errors.count("KeyboardInterrupt") == 1
        assert all(map(is_gone, workers))
