"""Play tasks on a Dask cluster. Only bytes travel, so no file system need be shared."""

import concurrent.futures
import contextlib
import functools
import logging
import threading
import warnings
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from banditpylib_risk._support.notices import Notice
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.protocols.pool import (
    Result,
    Task,
    pack,
    play_packed,
    unpack_result,
    warn_once,
)

CONNECT_SECONDS = 5
SILENCE_SECONDS = 20
_POLL_SECONDS = 2
# Enough queued tasks to keep the workers busy, and few enough to keep the scheduler small.
_QUEUED_PER_THREAD = 4

# What a worker is asked to evaluate. A function would travel as bytecode, which crashes another
# Python, or by its name, which the scheduler would have to import.
_PLAY = f"__import__({__name__!r}, fromlist=['play_alone']).play_alone(packed, wanted)"

# What gives, in any Python, each version that must agree for a pickle to mean the same on a worker.
# Python and NumPy come first, as they may be why this package does not import.
_VERSIONS = {
    "Python": "__import__('platform').python_version()",
    "NumPy": "__import__('numpy').__version__",
    "banditpylib_risk": "__import__('banditpylib_risk').__version__",
}

# A task may use what a whole process shares, such as NumPy's global generator.
_ONE_AT_A_TIME = threading.Lock()


class Cluster(contextlib.AbstractContextManager):
    """A connection to the Dask scheduler at `address`. Use it in a `with` block."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs Dask. Install the extra `cluster`, or `pip install distributed`."
            ) from None
        self._address = str(address).strip()
        try:
            distributed.comm.get_address_host_port(self._address)
        except ValueError:
            raise InputError(
                f"{option('scheduler')} is {address!r}; expected an address, as tcp://host:8786."
            ) from None
        try:
            with warnings.catch_warnings():  # We compare the versions that matter ourselves.
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                self._client = distributed.Client(
                    self._address, timeout=CONNECT_SECONDS, set_as_default=False
                )
        except (ValueError, TypeError, OverflowError) as error:  # Such as tls:// with no keys.
            raise InputError(f"Dask cannot use the scheduler {address}: {error}") from None
        except OSError:
            raise RunError(
                f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s. Start one "
                "with `dask scheduler`, and give the address that it prints."
            ) from None

    def __exit__(self, *exception: object) -> None:
        import distributed

        # The scheduler may be gone. We have said so, and Dask would log a long traceback.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with contextlib.suppress(OSError, distributed.TimeoutError):
                self._client.close(timeout=_POLL_SECONDS)
        finally:
            log.disabled = was_disabled

    def run_tasks(
        self, tasks: Iterable[Task[Result]], issued: Iterable[Hashable] = ()
    ) -> Generator[Result, None, None]:
        """Yield `task.play()` for each task, in the order in which they finish.

        Dask plays a dead worker's tasks again, and waits while there is no worker.
        """
        issued = set(issued)
        for outcome in self._outcomes(iter(tasks), issued):
            yield unpack_result(outcome, issued)

    def _outcomes(self, waiting: Iterator[Task[Any]], issued: set[Hashable]) -> Iterator[bytes]:
        import distributed

        running, wanted = set[Any](), installed_versions()
        with self._failures_explained():
            self._check_workers()
            while True:
                threads = self._threads()
                warn_once(self._advice(threads), issued)
                room = _QUEUED_PER_THREAD * max(sum(threads), 1) - len(running)
                for task in islice(waiting, max(room, 0)):
                    names = {"packed": pack(task), "wanted": wanted}
                    running.add(self._client.submit(eval, _PLAY, names, pure=False))
                if not running:
                    return
                with self._client.as_current(), contextlib.suppress(distributed.TimeoutError):
                    distributed.wait(running, _POLL_SECONDS, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    running.remove(future)
                    outcome = self._while_it_answers(future.result)
                    future.release()
                    if isinstance(outcome, str):
                        raise RunError(f"A worker of the cluster {outcome}")
                    yield outcome

    @contextlib.contextmanager
    def _failures_explained(self) -> Iterator[None]:
        import distributed

        try:
            try:
                yield
            except ImportError as error:  # On a worker that joined after the check.
                self._check_workers()
                raise RunError(f"A worker of the cluster cannot play: {error}.") from None
        except distributed.KilledWorker:
            raise RunError(
                "Several of the cluster's workers died on one task. They may be short of memory."
            ) from None
        except distributed.TimeoutError:
            raise RunError(
                f"The scheduler at {self._address} has not answered for {SILENCE_SECONDS} s."
            ) from None
        except (concurrent.futures.CancelledError, OSError):
            raise RunError(
                f"The connection to the scheduler at {self._address} was lost."
            ) from None

    def _check_workers(self) -> None:
        wanted = installed_versions()
        for name, expression in _VERSIONS.items():
            ask = functools.partial(self._client.run, eval, expression, {}, on_error="return")
            for address, found in self._while_it_answers(ask).items():
                answered = isinstance(found, str | ImportError)  # Else the worker has just left.
                if answered and (fault := mismatch(wanted, {name: found})):
                    raise RunError(f"The worker at {address} {fault}")

    def _threads(self) -> list[int]:
        """Return each worker's threads. Raise if the scheduler is gone or silent."""
        if self._client.status != "running":
            raise ConnectionError
        return list(self._client.nthreads(callback_timeout=SILENCE_SECONDS).values())

    def _while_it_answers(self, call: Callable[[], Any]) -> Any:
        """Wait for a call that a busy worker may hold up, but not for a silent scheduler."""
        answer: concurrent.futures.Future[Any] = concurrent.futures.Future()

        def ask() -> None:
            try:
                answer.set_result(call())
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()  # An executor's would hold up the exit.
        while concurrent.futures.wait([answer], _POLL_SECONDS).not_done:
            self._threads()
        return answer.result()

    def _advice(self, threads: list[int]) -> Iterator[Notice]:
        command = f"`dask worker {self._address} --nworkers -1 --nthreads 1`"
        if not threads:
            yield Notice(f"The cluster has no worker, so the run waits. Start some with {command}.")
        elif max(threads) > 1:
            yield Notice(f"A worker plays one task at a time. To use all cores, start {command}.")


def play_alone(packed: bytes, wanted: dict[str, str]) -> bytes | str:
    """Play a packed task in a worker that may have several threads, or say why it cannot."""
    with _ONE_AT_A_TIME:
        return mismatch(wanted, installed_versions()) or play_packed(packed)


def installed_versions() -> dict[str, str]:
    """Return this process's versions."""
    return {name: eval(expression) for name, expression in _VERSIONS.items()}


def mismatch(wanted: Mapping[str, str], found: Mapping[str, str | ImportError]) -> str | None:
    """Say what is wrong with a worker that has `found`, and how to mend it, if anything is."""
    for name, theirs in found.items():
        parts = None if name == "banditpylib_risk" else 2
        ours = wanted[name].split(".")[:parts]
        advice = f"Install {name} {'.'.join(ours)} on every worker."
        if isinstance(theirs, ImportError):
            return f"cannot import {name} ({theirs}). {advice}"
        if theirs.split(".")[:parts] != ours:
            return f"has {name} {theirs}, and this machine has {wanted[name]}. {advice}"
    return None
