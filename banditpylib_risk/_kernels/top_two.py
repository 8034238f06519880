"""The contest among sampled best shelves, from which TopTwoTS takes its leader and challengers."""

from typing import Any, NamedTuple

from banditpylib_risk._kernels.beliefs import (
    KEEP,
    PAUSE,
    Counts,
    draw,
    observe,
    observe_by_counting,
)
from banditpylib_risk._kernels.machinery.closures import Bindable, call, unpack
from banditpylib_risk._kernels.machinery.jit import implements
from banditpylib_risk._kernels.solving import solve
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._kernels.workspace import SIZE, adopt, same_shelf
from banditpylib_risk._support.checks import Floats, Ints


class Turn(NamedTuple):
    """Keeps the shelf for so many customers, and then pauses."""

    counts: Counts
    customers: Ints  # One entry.


implements(observe, Turn)(observe_by_counting)


@implements(draw, Turn)
def _count_down(turn: Turn, stream: Stream, preferences: Floats) -> int:
    if turn.customers[0] == 0:
        return PAUSE
    turn.customers[0] -= 1
    return KEEP


class Contest(NamedTuple):
    """Shelf d is the best under draw d. One more, the last, is the leader so far."""

    preferences: Floats  # A row for each draw.
    shelves: Ints  # A row for each shelf.
    sizes: Ints
    values: Floats  # At [s, d], that of shelf s under draw d.


@Bindable
def hold_contest(bound: Any) -> float:
    """Draw preferences, solve for each draw, and score each of those shelves under every draw.

    Takes a contest, a belief, a stream, a chooser, and the parts of a `Scorer`.
    """
    contest, belief, stream, chooser, weights, candidate, candidate_size, score = unpack(bound)
    preferences, shelves, sizes, values = contest
    for sample in range(len(preferences)):
        draw(belief, stream, chooser.preferences)
        solve(chooser)
        for rank in range(len(chooser.preferences)):
            preferences[sample, rank] = chooser.preferences[rank]
        sizes[sample] = chooser.state[SIZE]
        adopt(chooser.shelf, shelves[sample], sizes[sample])
    for row in range(len(shelves)):
        size, first = sizes[row], 0
        while not same_shelf(shelves[first], sizes[first], shelves[row], size):
            first += 1
        adopt(shelves[row], candidate, size)
        candidate_size[0] = size
        for sample in range(len(preferences)):
            if first < row:
                values[row, sample] = values[first, sample]
                continue
            for position in range(size):
                weights[candidate[position]] = preferences[sample, candidate[position]]
            values[row, sample] = call(score)
    return 0.0
