"""The real command, stopped from outside."""

import os
import random
import signal

import psutil
import pytest

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.records import read_trials
from tests.experiments.tiny import records
from tests.protocols.dask_processes import DaskProcesses
from tests.protocols.processes import PATIENCE_SECONDS, is_gone, started, wait_until
from tests.support import run_python

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

RUN = ("run_experiment", "--instances=2", "--horizon=30000", "--trials=12")
MODULE = ("-m", "banditpylib_risk")


def size(folder):
    return (folder / "trials.pb").stat().st_size if (folder / "trials.pb").exists() else -1


@pytest.fixture
def unbroken(command, tmp_path):
    assert command(*RUN, "--workers=1", "--output_dir=unbroken").code == 0
    return tmp_path / "unbroken"


@pytest.fixture(params=["local", "dask"])
def where(request, tmp_path):
    if request.param == "local":
        yield "--workers=2"
        return
    pytest.importorskip("distributed")
    with DaskProcesses(tmp_path) as dask:
        dask.start_scheduler()
        dask.start_worker()
        yield f"--scheduler={dask.address}"


def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(command, unbroken, where, tmp_path):
    words, draw = (*RUN, where, "--output_dir=run"), random.Random(0)
    folder, kept = tmp_path / "run", []
    for share in (0, *sorted(draw.uniform(0, 0.9) for _ in range(2))):
        with started(*MODULE, *words) as process:
            goal = share * size(unbroken)
            wait_until(lambda goal=goal: size(folder) >= goal or process.poll() is not None)
            process.kill()
        assert list(read_trials(folder))[: len(kept)] == kept
        kept = list(read_trials(folder))
    assert command(*words).code == 0
    assert list(read_trials(folder))[: len(kept)] == kept
    assert records(folder) == records(unbroken)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(unbroken))


def test_a_long_run_keeps_others_out_and_ctrl_c_ends_it_cleanly(command, unbroken, tmp_path):
    words = (*RUN, "--workers=2", "--output_dir=run")
    with started(*MODULE, *words, "--trials=10000") as process:
        wait_until(lambda: size(tmp_path / "run") > 0 or process.poll() is not None)
        workers = psutil.Process(process.pid).children(recursive=True)
        assert len(workers) >= 2
        second = command(*words)
        assert (second.code, "Another run is writing" in second.err) == (2, True)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE_SECONDS)[1]
        wait_until(lambda: all(map(is_gone, workers)))
    assert process.returncode == 130
    assert "Finished trials are kept" in errors
    assert "Traceback" not in errors
    assert command(*words).code == 0
    early = [each for each in records(tmp_path / "run") if Trial.FromString(each).trial < 12]
    assert early == records(unbroken)


def test_a_full_disk_is_reported_and_the_same_command_finishes(command, unbroken, tmp_path):
    words = (*RUN, "--workers=2", "--output_dir=run")
    script = """
import resource, sys
from banditpylib_risk.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
sys.exit(main())
"""
    full = run_python("-c", script, *words, check=False)
    assert full.returncode == 1
    assert full.stderr.splitlines()[-1].startswith("Error: Cannot write to run/trials.pb")
    assert 0 < len(records(tmp_path / "run")) < len(records(unbroken))
    assert command(*words).code == 0
    assert records(tmp_path / "run") == records(unbroken)


def test_ctrl_c_inside_a_kernel_of_this_process_ends_it_cleanly(tmp_path):
    """numba crashes here if the interrupted kernel returns a named tuple, not a plain one."""
    one_long_call = ("--horizon=2e9", "--checkpoint_every=1e9", "--workers=1")
    with started(*MODULE, *RUN, *one_long_call, f"--output_dir={tmp_path}") as process:
        wait_until(lambda: process.stderr.read(1) in ("%", ""))  # The progress bar has begun.
        # From here on, next to all of its time is spent in the kernel.
        clock = psutil.Process(process.pid).cpu_times
        begun = clock().user
        wait_until(lambda: clock().user > begun + 0.3)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE_SECONDS)[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)
