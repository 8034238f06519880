"""A real Dask scheduler and its workers, started by their own commands, on loopback only."""

import contextlib
import json
import os
import subprocess

from tests.protocols.processes import started, wait_until

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class DaskProcesses(contextlib.ExitStack):
    """Each process works in a folder of its own, and all end with the `with` block."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._count = 0

    def start_scheduler(self):
        file = self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, *, threads=1):
        return self._start("worker", self.address, "--nthreads", threads, "--no-nanny")

    def _start(self, command, *arguments):
        self._count += 1
        home = self._folder / f"{command}-{self._count}"
        home.mkdir()
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home)}
        words = ("-m", "dask", command, *arguments, *_LOOPBACK)
        return self.enter_context(started(*words, cwd=home, env=environment, **_QUIET))
