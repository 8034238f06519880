"""Running one call of a user's function both in Python and compiled, from the same state."""

import contextlib
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

_TOLERANCE = 1e-6  # Of a number itself, which leaves room for float32.
_FLOOR = 1e-12  # Of the largest number in its array, for sums that cancel.
_NUDGES = 8


class _Saved(NamedTuple):
    arrays: list[np.ndarray]
    generators: list[Any]


class State:
    """The arrays and random generators among a function's arguments, which are all it can change.

    Args:
      arguments: numbers, arrays and generators, in tuples of any depth.
    """

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        leaves = list(_leaves(arguments))
        self.arrays = [each for each in leaves if isinstance(each, np.ndarray)]
        self._bits = [each.bit_generator for each in leaves if type(each) is np.random.Generator]

    def save(self, earlier: _Saved | None = None) -> _Saved:
        """Copy it, sharing with `earlier` the arrays that have not changed, as large tables."""
        olds = earlier.arrays if earlier else [None] * len(self.arrays)
        arrays = [
            old if old is not None and _is_identical(old, array) else array.copy()
            for old, array in zip(olds, self.arrays, strict=True)
        ]
        return _Saved(arrays, [each.state for each in self._bits])

    def restore(self, saved: _Saved, present: _Saved | None = None) -> None:
        """Go back to `saved`. The arrays that it shares with `present` are already so."""
        for index, content in enumerate(saved.arrays):
            if present is None or content is not present.arrays[index]:
                self.arrays[index][...] = content
        for bits, state in zip(self._bits, saved.generators, strict=True):
            bits.state = state


def run_both(
    python: Callable[[], float], compiled: Callable[[], float], state: State
) -> tuple[float, str | None]:
    """Make one call both ways. Return its result, and how the two differ if they do.

    Where they agree, the result and the state are the compiled call's, so that a check leaves no
    trace. Otherwise they are Python's. Python goes first, and what it raises is passed on, since
    compiled code might crash in its place.
    """
    before = state.save()
    try:
        answer = python()
    except ZeroDivisionError as error:
        if str(error).removeprefix("float ") != "division by zero":
            raise
        state.restore(before)  # `/` is to give infinity or NaN, as it does for NumPy's numbers.
        return compiled(), None
    after = state.save(before)
    state.restore(before, after)
    try:
        found = compiled()
    except Exception as error:
        state.restore(after)
        return answer, f"compiled, it raises {error!r}, and in Python it does not"
    kept = state.save(after)
    ours, theirs = [np.array(found), *kept.arrays], [np.array(answer), *after.arrays]
    if found == answer and all(map(operator.is_, kept.arrays, after.arrays)):
        return found, None
    difference = _difference(ours, theirs, _nudged_runs(python, state, before))
    state.restore(after if difference else kept)
    return answer if difference else found, difference


def _difference(
    compiled: list[np.ndarray], python: list[np.ndarray], nudged: Iterator[list[np.ndarray]]
) -> str | None:
    """Name a difference that is larger than rounding, even where the function magnifies that."""
    with np.errstate(all="ignore"):
        pairs = enumerate(zip(compiled, python, strict=True))
        gaps = {index: _gap(ours, theirs) for index, (ours, theirs) in pairs if ours is not theirs}
        apart = {index: gap > _rounding(python[index]) for index, gap in gaps.items()}
        while apart := {index: where for index, where in apart.items() if where.any()}:
            if (moved := next(nudged, None)) is None:
                index = min(apart)
                ours, theirs = (each[index][apart[index]][0] for each in (compiled, python))
                verb = "writes" if index else "returns"
                return f"compiled, it {verb} {ours:.10g} where Python {verb} {theirs:.10g}"
            for index in apart:
                apart[index] &= gaps[index] > 4 * _gap(moved[index], python[index])
    return None


def _nudged_runs(python: Callable[[], float], state: State, before: _Saved) -> Iterator[list[Any]]:
    """Yield what Python gives when the last bits of its inputs change. Whole numbers are exact."""
    random = np.random.default_rng(0)
    for _ in range(_NUDGES):
        state.restore(before)
        for array in state.arrays:
            if array.dtype.kind == "f":
                steps = random.uniform(-16, 16, array.shape) * (array != np.round(array))
                array *= 1 + steps * np.finfo(array.dtype).eps
        with contextlib.suppress(Exception):  # These are not the user's inputs.
            yield [np.array(python()), *state.arrays]


def _is_identical(first: np.ndarray, second: np.ndarray) -> bool:
    bits = f"u{first.itemsize}"  # So that NaN equals itself.
    return bool((first.view(bits) == second.view(bits)).all())


def _gap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distance, which is 0 between two NaNs, and infinite between NaN and a number."""
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    distance = np.abs(first.astype(float) - second)
    return np.where(same, 0.0, np.where(distance > 0, distance, np.inf))


def _rounding(values: np.ndarray) -> Any:
    if values.dtype.kind != "f":
        return 0.0
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    return _TOLERANCE * sizes + _FLOOR * sizes.max(initial=0.0)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value
