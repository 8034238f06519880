"""Play tasks in other processes, and bring back their results, warnings and errors.

The pool is loky, which comes with joblib. `joblib.Parallel` would always start new interpreters,
and each would import this package and compile the user's functions anew. So where Python forks by
default, the pool forks. Elsewhere it uses loky's own start, which never imports the user's script.
"""

import concurrent.futures
import contextlib
import ctypes
import faulthandler
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Generator, Hashable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol, TypeVar

import cloudpickle

from banditpylib_risk._support.notices import Notice, collecting, warn
from banditpylib_risk.errors import InputError, RunError

# A worker may die by bad luck. A task that takes this many with it is the cause.
_MAX_ATTEMPTS = 3
_PR_SET_PDEATHSIG = 1  # From Linux's prctl.h.

Result = TypeVar("Result", covariant=True)


class Task(Protocol[Result]):
    """Work whose result depends on nothing but the task, so that it can be played again."""

    def play(self) -> Result:
        """Do the work."""


def warn_once(notices: Iterable[Notice], issued: set[Hashable]) -> None:
    """Issue the notices that are not yet in `issued`, by kind and subject or else by text."""
    for notice in notices:
        if (key := (notice.kind, notice.subject) if notice.kind else notice.text) not in issued:
            issued.add(key)
            warn(*notice)


class _Outcome(NamedTuple):
    result: Any
    notices: list[Notice]
    other_warnings: list[tuple[str, type[Warning], str, int]]
    error: bytes | None
    error_text: str


class _WorkerTraceback(Exception):
    """Shows where in the worker an error was raised."""


def pack(task: Task[Any]) -> bytes:
    """Return the task as bytes, with any classes and lambdas that a script defined."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"A task cannot be sent to a worker: {error}. Keep open files, locks and the like "
            "out of your classes and functions, or use one process."
        ) from error


def play_packed(packed: bytes) -> bytes:
    """Play a packed task in a worker, and return all that came of it."""
    result, packed_error, error_text = None, None, ""
    with collecting() as notices, warnings.catch_warnings(record=True) as caught:
        try:
            result = pickle.loads(packed).play()
        except Exception as error:
            packed_error, error_text = _packed_error(error), traceback.format_exc()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()  # A worker ends by being killed, which would lose what the task printed.
    others = [(str(one.message), one.category, one.filename, one.lineno) for one in caught]
    return cloudpickle.dumps(_Outcome(result, notices, others, packed_error, error_text))


def unpack_result(packed: bytes, issued: set[Hashable]) -> Any:
    """Issue a worker's warnings, then return its result or raise its error."""
    outcome: _Outcome = pickle.loads(packed)
    warn_once(outcome.notices, issued)
    for message, category, file, line in outcome.other_warnings:
        if message not in issued:
            issued.add(message)
            warnings.warn_explicit(message, category, file, line)
    if outcome.error is not None:
        raise pickle.loads(outcome.error) from _WorkerTraceback("\n" + outcome.error_text)
    return outcome.result


def _packed_error(error: Exception) -> bytes:
    try:
        packed = cloudpickle.dumps(error)
        pickle.loads(packed)  # Many exceptions with their own arguments fail only here.
    except Exception:
        return pickle.dumps(RunError(f"A task raised {type(error).__name__}: {error}"))
    return packed


def run_tasks(
    tasks: Iterable[Task[Result]], workers: int | None, issued: Iterable[Hashable] = ()
) -> Generator[Result, None, None]:
    """Yield `task.play()` for each task, in the order in which they finish.

    `workers` is the most processes to use; None or a negative number means one for each core.
    One worker or one task runs in this process. A dead worker's task is played again, and a
    task's error is raised here. Closing the generator ends the workers at once. Each warning
    is issued once, and not at all if `warn_once` has put it in `issued`.
    """
    issued, waiting = set(issued), iter(tasks)
    first = list(islice(waiting, 1 if workers == 1 else 2))
    # A daemonic process, such as a pool's worker, may have no children.
    if len(first) > 1 and not multiprocessing.current_process().daemon:
        import joblib  # Slow to import.

        workers = joblib.cpu_count() if workers is None or workers < 0 else workers
        first += islice(waiting, max(workers - 2, 0))
        if workers > 1:
            with contextlib.closing(_outcomes(chain(first, waiting), len(first))) as outcomes:
                yield from (unpack_result(outcome, issued) for outcome in outcomes)
            return
    for task in chain(first, waiting):
        try:
            with collecting() as notices:
                result = task.play()
        finally:
            warn_once(notices, issued)
        yield result


def _outcomes(tasks: Iterator[Task[Any]], workers: int) -> Generator[bytes, None, None]:
    """A worker's death ends its whole pool, so the tasks under way go on in a new one."""
    from joblib.externals import loky

    # Asking for the default context would fix the start method for the whole program.
    method = multiprocessing.get_start_method(allow_none=True)
    forks = (method or multiprocessing.get_all_start_methods()[0]) == "fork"
    context = multiprocessing.get_context("fork") if forks else None
    waiting = enumerate(map(pack, tasks))
    unfinished: dict[int, bytes] = {}
    deaths = Counter[int]()
    while True:
        pool = loky.ProcessPoolExecutor(
            workers, context=context, initializer=_start_worker, initargs=(os.getpid(),)
        )
        running: dict[concurrent.futures.Future[bytes], int] = {}
        try:
            while True:
                # With one more task ready for each, no worker waits for this process.
                unfinished.update(islice(waiting, 2 * workers - len(unfinished)))
                if not unfinished:
                    return
                for number in sorted(unfinished.keys() - running.values()):
                    running[pool.submit(play_packed, unfinished[number])] = number
                for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                    yield future.result()
                    del unfinished[running.pop(future)]
        except loky.BrokenProcessPool as error:
            deaths.update(unfinished.keys())
            if max(deaths.values()) == _MAX_ATTEMPTS:
                raise RunError(
                    f"A worker died {_MAX_ATTEMPTS} times during one task. It may have crashed, or "
                    "be short of memory: try fewer workers."
                ) from error
            warn("A worker died. The tasks under way are played again.")
        except OSError as error:
            raise RunError(f"Cannot start a worker: {error}. Try fewer workers.") from None
        finally:
            # loky would drop the tasks that it has not begun, and then fail to look them up.
            pool._work_ids.queue.clear()
            pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Tie a worker's life to its parent's, however that ends."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    # Ctrl-C reaches the whole process group. The parent answers it by killing the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = True  # So that a task starts no pool of its own.
    faulthandler.enable(2)  # Or loky would, and die where sys.stderr is redirected to no file.
    gc.freeze()  # loky collects garbage, which need not go through all that was imported.
    if sys.platform == "linux":  # Unlike `watch`, this works while compiled code holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=watch, daemon=True).start()
