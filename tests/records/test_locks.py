"""Locks among accounts, and on disks that have none."""

import errno
import os
import re
import tempfile
from pathlib import Path

import filelock
import pytest

from banditpylib_risk._support.files import Busy, locked
from banditpylib_risk.errors import InputError
from banditpylib_risk.records.trial_file import TrialWriter

fcntl = pytest.importorskip("fcntl")


def as_nobody(path):
    """What comes of another account's asking for the lock."""
    if (child := os.fork()) == 0:
        code = 2
        try:
            os.setuid(65534)
            with locked(path, timeout=0.05):
                code = 0
        except Busy:
            code = 1
        finally:
            os._exit(code)
    return ["got it", "busy", "failed"][os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])]


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can act as another account")
def test_accounts_that_share_a_folder_take_turns():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x")
        os.chmod(folder, 0o777)
        with locked(path):
            assert as_nobody(path) == "busy"
        assert as_nobody(path) == "got it"
        Path(folder, ".x.lock").unlink()
        os.chmod(folder, 0o755)
        assert as_nobody(path) == "failed"


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_another_machines_marker_is_named(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr("banditpylib_risk.records.trial_file._LOCK_WAIT_SECONDS", 0.01)
    try:
        filelock.FileLock(tmp_path / "probe").acquire()
    except NotImplementedError:
        pytest.skip("This filelock has no markers")
    path, marker = tmp_path / "x", tmp_path / ".x.lock"
    marker.write_text("123\nanother-machine\n")
    with pytest.raises(InputError, match=f"Another run.*delete {re.escape(str(marker))}"):
        TrialWriter(path)
    marker.unlink()
    with TrialWriter(path), pytest.raises(InputError, match="Another run"):
        TrialWriter(path)
    assert not marker.exists()
