"""Tasks that show where they ran, and ways to watch the processes that a test starts."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import psutil

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError, RiskWarning

PATIENCE_SECONDS = 120  # Only a failing test waits this long.


@dataclass
class Echo:
    """Returns its number. While `deaths` holds a file, it takes one and kills its process."""

    number: int
    deaths: Path | None = None

    def play(self):
        for ticket in self.deaths.iterdir() if self.deaths else ():
            with contextlib.suppress(FileNotFoundError):  # Another worker was quicker.
                ticket.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        return b"%d" % self.number


class Complaining:
    def play(self):
        warnings.warn("take care", RiskWarning, stacklevel=1)
        return b""


@dataclass
class Noticing:
    figure: int

    def play(self):
        warn(f"{self.figure} is too many", "too many", "shop")


class Failing:
    def play(self):
        raise InputError("no good")


def deaths(folder, count):
    """A folder that makes an Echo die `count` times."""
    (folder / "deaths").mkdir()
    for number in range(count):
        (folder / "deaths" / str(number)).touch()
    return folder / "deaths"


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return result


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def started(*arguments, **options):
    """A Python in a process group of its own, as a shell starts one. The group ends with us."""
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
