"""How a task travels to another process, and how its result, warnings and error come back."""

import pickle
import traceback
import warnings
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Protocol, TypeVar

import cloudpickle

from banditpylib_risk._support.notices import Notice, collecting, warn
from banditpylib_risk.errors import InputError, RunError

# A worker may die by bad luck. A task that takes this many with it is the cause.
MAX_ATTEMPTS = 3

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


def play_here(task: Task[Result], issued: set[Hashable]) -> Result:
    """Play a task in this process."""
    try:
        with collecting() as notices:
            return task.play()
    finally:
        warn_once(notices, issued)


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
