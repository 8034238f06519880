"""HiGHS, in a child process that is started on first use and then kept.

Some of its steps grow as the square of the products, and look neither at the clock nor for an
interrupt: a knapsack of 30,000 takes 7 s or more at a limit of 1 s, through highspy and through
`scipy.optimize.milp` alike. Only a process can be ended then.
"""

import atexit
import contextlib
import os
import pickle
import shutil
import subprocess
import sys
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import RunError
from banditpylib_risk.solvers import highs_worker

OPTIMAL, OUT_OF_TIME, INFEASIBLE = "kOptimal", "kTimeLimit", "kInfeasible"
_BY_COLUMN = _MINIMISE = 1


class Answer(NamedTuple):
    """HiGHS's status, the variables' values, and the rows' prices."""

    status: str
    values: Floats | None = None
    prices: Floats | None = None


def _interpreter() -> str:
    """`sys.executable` may be a server in which Python is embedded, such as uWSGI."""
    name = f"python{sys.version_info.major}.{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
    home = sys.base_exec_prefix
    places = (os.path.join(home, "bin", name), os.path.join(home, "python.exe"))
    return next(filter(shutil.which, places), sys.executable)


class _Worker:
    def __init__(self) -> None:
        self._owner = os.getpid()
        self._process: Any = subprocess.Popen(
            [_interpreter(), "-I", highs_worker.__file__, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(self.stop)

    @property
    def is_usable(self) -> bool:
        return self._owner == os.getpid() and self._process.poll() is None

    def ask(self, *question: object) -> Answer:
        try:
            pickle.dump(question, self._process.stdin)
            self._process.stdin.flush()
            status, values, prices = pickle.load(self._process.stdout)
        except BaseException as error:
            self.stop()
            if not isinstance(error, BrokenPipeError | EOFError | pickle.UnpicklingError):
                raise
            if self._process.returncode == highs_worker.OUT_OF_TIME:
                return Answer(OUT_OF_TIME)
            raise RunError(
                "The process that solves integer programs has died. It may be short of memory, or "
                "unable to import highspy."
            ) from None
        return Answer(status, np.array(values) if values else None, np.array(prices))

    def stop(self) -> None:
        atexit.unregister(self.stop)
        if self._owner == os.getpid():
            self._process.kill()
            with contextlib.suppress(OSError), self._process:
                pass


_idle: list[_Worker] = []  # Each thread that asks at the same time takes one of its own.


def minimise(
    costs: Floats, matrix: Any, least: Floats, most: Floats, *, whole: bool, **options: Any
) -> Answer:
    """Minimise costs · x, where least ≤ matrix · x ≤ most and 0 ≤ x ≤ 1.

    The matrix is sparse. Where it has more columns than there are costs, those cost nothing and
    have no upper bound. The options are HiGHS's, and must include `time_limit`.
    """
    try:
        while not (worker := _idle.pop()).is_usable:
            worker.stop()
    except IndexError:
        worker = _Worker()
    matrix, count = matrix.tocsc(), matrix.shape[1]
    upper = np.where(np.arange(count) < len(costs), 1.0, np.inf)
    # The arguments of `Highs.passModel`, in their order.
    outline = count, len(least), matrix.nnz, _BY_COLUMN, _MINIMISE, 0.0
    columns = np.pad(costs, (0, count - len(costs))), np.zeros(count), upper
    rows = least, most, matrix.indptr, matrix.indices, matrix.data
    answer = worker.ask(options, (*outline, *columns, *rows, np.full(count, whole, np.int32)))
    _idle.append(worker)
    if answer.status.endswith("Error"):
        raise RunError(f"HiGHS failed on the shelf rules' program, with {answer.status}.")
    return answer
