"""SciPy's HiGHS, in a child process that is started on first use and then kept.

HiGHS does not look out for Ctrl-C, can overrun its time limit many times over, and now and then
prints on standard output. A process can be ended at once, and its output goes nowhere.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from typing import Any, NamedTuple

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import RunError

OPTIMAL, OUT_OF_TIME, INFEASIBLE = range(3)  # SciPy's statuses.
_GRACE_SECONDS = 1.0
_SERVER = """
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from scipy import optimize
answer = None
while True:
    pickle.dump(answer, answers)
    answers.flush()
    name, costs, keywords = pickle.load(sys.stdin.buffer)
    if name == "milp":
        keywords["constraints"] = [optimize.LinearConstraint(*x) for x in keywords["constraints"]]
    try:
        found = getattr(optimize, name)(costs, **keywords)
        answer = found.status, found.x, found.ineqlin.marginals if name == "linprog" else None
    except Exception as error:
        answer = f"SciPy's {name} failed: {error!r}"
"""


class Answer(NamedTuple):
    status: int
    values: Floats | None = None
    prices: Floats | None = None


class _Server:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-c", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(self.stop)
        self._is_ready = False

    @property
    def is_usable(self) -> bool:
        return self.owner == os.getpid() and self._process.poll() is None

    def ask(self, question: object, seconds: float) -> Answer:
        if not self._is_ready:
            self._exchange(sys.path)
            self._is_ready = True
        alarm = threading.Timer(
            min(seconds + _GRACE_SECONDS, threading.TIMEOUT_MAX), self._process.kill
        )
        alarm.daemon = True
        alarm.start()
        try:
            answer = self._exchange(question)
        except RunError:
            alarm.join(0.1)
            if alarm.is_alive():
                raise
            return Answer(OUT_OF_TIME)
        finally:
            alarm.cancel()
            alarm.join()
        if isinstance(answer, str):
            self.stop()
            raise RunError(answer)
        return Answer(*answer)

    def stop(self) -> None:
        atexit.unregister(self.stop)
        if self.owner == os.getpid():
            self._process.kill()
            with contextlib.suppress(OSError), self._process:
                pass

    def _exchange(self, message: object) -> Any:
        process: Any = self._process
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.stop()
            raise RunError(
                "The process that solves integer programs has died. It may be short of memory."
            ) from None
        except BaseException:
            self.stop()
            raise


_idle: list[_Server] = []  # Each thread that asks at the same time takes one of its own.


def minimise(
    name: str, costs: Floats, seconds: float, options: dict[str, Any], **keywords: Any
) -> Answer:
    """Call `scipy.optimize.linprog` or `milp` on variables from 0 to 1."""
    try:
        while not (server := _idle.pop()).is_usable:
            server.stop()
    except IndexError:
        server = _Server()
    keywords |= {"bounds": (0, 1), "options": {**options, "time_limit": seconds}}
    answer = server.ask((name, costs, keywords), seconds)
    _idle.append(server)
    return answer
