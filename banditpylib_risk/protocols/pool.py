"""Play tasks on this machine's cores.

The standard library's pools hang or break for good when a worker dies, and leave their
workers running when the parent is killed. Hence this one.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Hashable, Iterable
from itertools import chain, islice
from multiprocessing.connection import Connection, wait
from typing import Any

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import RunError
from banditpylib_risk.protocols.tasks import (
    MAX_ATTEMPTS,
    Result,
    Task,
    pack,
    play_here,
    play_packed,
    unpack_result,
)

# Windows waits on at most 63 handles, and Python adds some of its own.
_WINDOWS_HANDLES = 60
_TURN_SECONDS = 0.01
_GUARD_ADVICE = 'A script must keep its work under `if __name__ == "__main__":`.'


def run_tasks(
    tasks: Iterable[Task[Result]], workers: int | None, issued: Iterable[Hashable] = ()
) -> Generator[Result, None, None]:
    """Yield `task.play()` for each task, in the order in which they finish.

    `workers` is the most processes to use; None or a negative number means one for each core.
    One worker or one task runs in this process. A dead worker's task is played again, and a
    task's error is raised here. Closing the generator ends the workers at once. Each warning
    is issued once, and not at all if `warn_once` has put it in `issued`.
    """
    issued = set(issued)
    if workers is None or workers < 0:
        pinned = hasattr(os, "sched_getaffinity")  # A process may be kept to some of the cores.
        workers = len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1
    waiting = iter(tasks)
    first = list(islice(waiting, workers))
    # A daemonic process, such as another pool's worker, may have no children.
    if len(first) <= 1 or multiprocessing.current_process().daemon:
        for task in chain(first, waiting):
            yield play_here(task, issued)
        return

    busy: list[_Worker] = []
    try:
        for task in first:
            busy.append(_Worker())
            busy[-1].assign(pack(task))
        while busy:
            ready = wait_for_any([handle for worker in busy for handle in worker.handles])
            for worker in [w for w in busy if any(handle in ready for handle in w.handles)]:
                if (outcome := worker.collect()) is None:
                    worker.replace_and_retry()
                    continue
                yield unpack_result(outcome, issued)
                if (following := next(waiting, None)) is not None:
                    worker.assign(pack(following))
                else:
                    worker.stop()
                    busy.remove(worker)
    finally:
        for worker in busy:
            worker.stop()


def wait_for_any(handles: list[Any], platform: str = sys.platform) -> list[Any]:
    """Wait until some of any number of connections and sentinels are ready, and return those."""
    if platform != "win32" or len(handles) <= _WINDOWS_HANDLES:
        return wait(handles)
    starts = range(0, len(handles), _WINDOWS_HANDLES)
    shares = [handles[start : start + _WINDOWS_HANDLES] for start in starts]
    while not (ready := [handle for share in shares for handle in wait(share, 0)]):
        wait(shares[0], _TURN_SECONDS)
    return ready


class _Worker:
    """One process, and the task that it is playing."""

    def __init__(self) -> None:
        # Asking for the default context would fix the start method for the whole program.
        method = multiprocessing.get_start_method(allow_none=True)
        self._method = method or multiprocessing.get_all_start_methods()[0]
        self._start()

    @property
    def handles(self) -> tuple[Any, Any]:
        """What becomes ready when the process answers or dies."""
        return self._connection, self._process.sentinel

    def assign(self, packed: bytes, attempt: int = 1) -> None:
        self._packed, self._attempt = packed, attempt
        with contextlib.suppress(OSError):  # `collect` reports a dead process.
            self._connection.send_bytes(packed)

    def collect(self) -> bytes | None:
        """Return the task's outcome, or None if the process died."""
        try:
            return self._connection.recv_bytes() if self._connection.poll() else None
        except (EOFError, OSError):
            return None

    def replace_and_retry(self) -> None:
        self._process.join(timeout=1)
        self.stop()
        code = self._process.exitcode
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        if self._attempt == MAX_ATTEMPTS:
            advice = "It may be short of memory: try fewer workers."
            if code > 0 and self._method != "fork":
                advice = _GUARD_ADVICE
            raise RunError(
                f"A worker died {MAX_ATTEMPTS} times on one task, last with {cause}. {advice}"
            )
        warn(f"A worker died with {cause}. Its task is played again.")
        self._start()
        self.assign(self._packed, self._attempt + 1)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._connection.close()

    def _start(self) -> None:
        context: Any = multiprocessing.get_context(self._method)
        try:
            connection, far_end = context.Pipe()
            with far_end:
                process = context.Process(target=_serve, args=(far_end,), daemon=True)
                process.start()
        except (ConnectionError, EOFError):
            # From Python 3.14 the fork server imports the script, and dies if that starts workers.
            raise RunError(f"The process that starts workers died. {_GUARD_ADVICE}") from None
        except OSError as error:
            raise RunError(f"Cannot start a worker: {error}. Try fewer workers.") from None
        self._connection, self._process = connection, process


def _serve(connection: Connection) -> None:
    # Ctrl-C reaches the whole process group. The parent answers it by killing the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with_parent()
    with contextlib.suppress(EOFError, OSError):
        while True:
            outcome = play_packed(connection.recv_bytes())
            # A worker ends by being killed, which would lose what a task had printed.
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            connection.send_bytes(outcome)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":
        import fcntl

        # The kernel kills us when the parent's end of this pipe closes. Unlike the thread
        # below, that works while compiled code holds the interpreter's lock.
        pipe = parent.sentinel
        fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
