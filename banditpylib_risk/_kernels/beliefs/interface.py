"""What every belief offers. Each also has a field `counts`, with `purchases` and `misses`."""

from typing import Any

from banditpylib_risk._kernels.machinery.jit import operation
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints

SOLVE, KEEP, PAUSE = -1, -2, -3
LARGEST_PREFERENCE = 1e30  # Stands for an infinite one.


@operation
def observe(belief: Any, shelf: Ints, size: int, chosen: int) -> None:
    """Learn from one customer, who saw `size` products and took the outcome of rank `chosen`."""
    raise NotImplementedError


@operation
def draw(belief: Any, stream: Stream, preferences: Floats) -> int:
    """Start an episode: fill `preferences`, all but the last, and return SOLVE.

    Or return KEEP where they are as they were, or a product's rank to have it shown alone. Or
    return PAUSE, to have the learner's `_pause` called in Python before `draw` is called again.
    """
    raise NotImplementedError
