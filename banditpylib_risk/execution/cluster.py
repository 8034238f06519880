"""Play tasks on a Dask cluster. Only bytes travel, so no file system need be shared."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from banditpylib_risk import __version__
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.execution.tasks import Task, pack, play_packed, unpack_result

CONNECT_SECONDS = 5
_POLL_SECONDS = 2
# Enough queued tasks to keep the workers busy, and few enough to keep the scheduler small.
_QUEUED_PER_THREAD = 4

# Stepwise trials draw from NumPy's global generator, so a process plays one at a time.
_ONE_AT_A_TIME = threading.Lock()


class Cluster:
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
                f"scheduler is {address!r}; expected an address, as tcp://host:8786."
            ) from None
        try:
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

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *exception: object) -> None:
        # The scheduler may be gone. We have said so, and Dask would log a long traceback.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with contextlib.suppress(OSError):
                self._client.close()
        finally:
            log.disabled = was_disabled

    def run_tasks(self, tasks: Iterable[Task]) -> Generator[bytes, None, None]:
        """Yield `task.play()` for each task, in the order in which they finish.

        Dask plays a dead worker's tasks again, and waits while there is no worker.
        """
        from distributed import KilledWorker

        waiting, warned = iter(tasks), set[str]()
        try:
            for outcome in self._outcomes(waiting):
                yield unpack_result(outcome, warned)
        except KilledWorker:
            raise RunError(
                "Several of the cluster's workers died on one trial. They may be short of memory. "
                "Finished trials are kept."
            ) from None

    def _outcomes(self, waiting: Iterable[Task]) -> Generator[bytes, None, None]:
        from distributed import TimeoutError as StillRunning, wait

        play, running, said = _remote_play(), set[Any](), set[str]()
        try:
            while True:
                threads = self._threads(said)
                room = _QUEUED_PER_THREAD * max(threads, 1) - len(running)
                for task in islice(waiting, max(room, 0)):
                    running.add(self._client.submit(play, pack(task), __version__, pure=False))
                if not running:
                    return
                with self._client.as_current(), contextlib.suppress(StillRunning):
                    wait(running, _POLL_SECONDS, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    running.remove(future)
                    outcome = future.result()
                    future.release()
                    if isinstance(outcome, str):
                        raise RunError(
                            f"A worker of the cluster {outcome}. Install banditpylib_risk "
                            f"{__version__} on every worker."
                        )
                    yield outcome
        except (CancelledError, OSError):
            raise RunError(
                f"The connection to the scheduler at {self._address} was lost. Finished trials "
                "are kept."
            ) from None

    def _threads(self, said: set[str]) -> int:
        """Return how many threads the workers have, and warn once of what slows the run."""
        if self._client.status != "running":
            raise ConnectionError
        threads = list(self._client.nthreads().values())
        advice = f"`dask worker {self._address} --nworkers -1 --nthreads 1`"
        message = None
        if not threads:
            message = f"The cluster has no worker, so the run waits. Start some with {advice}."
        elif max(threads) > 1:
            message = f"A worker plays one trial at a time. To use all cores, start {advice}."
        if message is not None and message not in said:
            said.add(message)
            warnings.warn(message, RiskWarning, stacklevel=2)
        return sum(threads)


def play_alone(packed: bytes) -> bytes:
    """Play a packed task in a worker that may have several threads."""
    with _ONE_AT_A_TIME:
        return play_packed(packed)


def _remote_play() -> Callable[[bytes, str], bytes | str]:
    # A local function travels by value. So the scheduler does not need this package, and a
    # worker without it can say what is wrong, as a string.
    def play_trial(packed: bytes, version: str) -> bytes | str:
        try:
            import banditpylib_risk

            if banditpylib_risk.__version__ != version:
                return f"has banditpylib_risk {banditpylib_risk.__version__}"
            from banditpylib_risk.execution import cluster
        except ImportError as error:
            return f"cannot import banditpylib_risk ({error})"
        return cluster.play_alone(packed)

    return play_trial
