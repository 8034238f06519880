"""How a task travels to another process, and how its result, warnings and error come back."""

import pickle
import traceback
import warnings
from typing import NamedTuple, Protocol

import cloudpickle

from banditpylib_risk.errors import InputError, RunError

# A worker may die by bad luck. A task that takes this many with it is the cause.
MAX_ATTEMPTS = 3


class Task(Protocol):
    """Work whose result depends on nothing but the task, so that it can be played again."""

    def play(self) -> bytes:
        """Do the work."""


class _Outcome(NamedTuple):
    result: bytes
    warned: list[tuple[str, type[Warning]]]
    error: bytes | None = None
    error_text: str = ""


class _WorkerTraceback(Exception):
    """Shows where in the worker an error was raised."""


def pack(task: Task) -> bytes:
    """Return the task as bytes, with any classes and lambdas that a script defined."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"A trial cannot be sent to a worker: {error}. Keep open files, locks and the like "
            "out of the learner, the bandit and the reward, or use one process."
        ) from error


def play_packed(packed: bytes) -> bytes:
    """Play a packed task in a worker, and return all that came of it."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            outcome = _Outcome(pickle.loads(packed).play(), [])
        except Exception as error:
            outcome = _Outcome(b"", [], _packed_error(error), traceback.format_exc())
    outcome.warned.extend((str(warning.message), warning.category) for warning in caught)
    return cloudpickle.dumps(outcome)


def unpack_result(packed: bytes, warned: set[str]) -> bytes:
    """Return a worker's result or raise its error. Repeat those warnings not yet in `warned`."""
    outcome: _Outcome = pickle.loads(packed)
    for message, category in outcome.warned:
        if message not in warned:
            warned.add(message)
            warnings.warn(message, category, stacklevel=2)
    if outcome.error is not None:
        raise pickle.loads(outcome.error) from _WorkerTraceback("\n" + outcome.error_text)
    return outcome.result


def _packed_error(error: Exception) -> bytes:
    try:
        packed = cloudpickle.dumps(error)
        pickle.loads(packed)  # Many exceptions with their own arguments fail only here.
    except Exception:
        return pickle.dumps(RunError(f"A trial raised {type(error).__name__}: {error}"))
    return packed
