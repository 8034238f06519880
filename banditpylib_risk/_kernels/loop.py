"""The compiled loop over customers, and the same steps one at a time for Python."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import PAUSE, draw, observe, observe_viewers
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, unpack
from banditpylib_risk._kernels.machinery.jit import entry, inlined, kernel
from banditpylib_risk._kernels.solving import Chooser, follow
from banditpylib_risk._kernels.stock import NoStock, Seller, Stock, has_products, sell
from banditpylib_risk._kernels.streams import UNIFORM_RANGE, Stream, uniform_integer
from banditpylib_risk._kernels.workspace import SIZE, adopt, same_shelf, total_over
from banditpylib_risk._support.checks import Codes, Floats, Ints

# Drawing a customer's choice from a shelf, by inverting its cumulative distribution.

_LONGEST_SCAN = 128  # Up to here, comparing with all beats a bisection's unpredictable jumps.


def gap_to_best(best_value: float, value: float) -> float:
    """The gap to the best value. An assortment that ties but for rounding costs nothing."""
    gap = best_value - value
    return 0.0 if abs(gap) <= 1e-14 * abs(best_value) else gap


_gap_to_best = inlined(gap_to_best)


@inlined
def cumulate(weights: Floats, shelf: Ints, count: int, bounds: Ints) -> None:
    """Write the cumulative distribution of `count` outcomes, scaled to UNIFORM_RANGE.

    Whole numbers let the processor settle a choice while it is still busy with the solver's floats.
    """
    scale, total = UNIFORM_RANGE / total_over(weights, shelf, count), 0.0
    for position in range(count):
        total += weights[shelf[position]]
        bounds[position] = math.ceil(total * scale)


@inlined
def position_of(drawn: int, bounds: Ints, count: int) -> int:
    """The position on the shelf of the outcome that a uniform draw falls on."""
    low = 0
    while count > _LONGEST_SCAN:
        half = count >> 1
        low += half * (bounds[low + half - 1] <= drawn)
        count -= half
    rest, last = bounds[low:], low + count - 1
    for position in range(count - 1):
        last -= rest[position] > drawn
    return last


@entry
def _choose(weights: Floats, shelf: Ints, bounds: Ints, stream: Stream, choices: Ints) -> None:
    cumulate(weights, shelf, len(shelf), bounds)
    for customer in range(len(choices)):
        choices[customer] = shelf[position_of(uniform_integer(stream), bounds, len(shelf))]


def draw_choices(weights: Floats, shelf: Ints, customers: int, stream: Stream) -> Ints:
    """An entry of `shelf` for each customer, with a chance in proportion to its weight."""
    choices = np.empty(customers, np.int64)
    _choose(weights, shelf, np.empty_like(shelf), stream, choices)
    return choices


# A trial: its state, and the loop itself.

# The entries of `Progress.counters`.
SERVED, GOAL, MID_EPISODE, SWITCHES, SERVED_BEST, WITHHELD, IS_NEW = range(7)
DONE, PAUSED, OUT_OF_ROOM, UNFINISHED = 0.0, 1.0, 2.0, 3.0  # Why `serve` returned.
_SAME_SHELF = -1
_STRIDE = 2**20  # Customers times products in one call, so that Ctrl-C is seen between calls.
_SHORT_STRIDE = 64  # Customers in one call, where each needs a solve or a user's function.


class BanditState(NamedTuple):
    """The bandit's side of a trial, indexed by rank."""

    weights: Floats  # Of the outcomes, in proportion to their chances.
    best_value: Floats  # One entry.
    stream: Stream
    shelf: Ints
    size: Ints
    score: Closure  # Of `shelf`. It may first write the shelf's `weights`.
    bounds: Ints  # The shelf's cumulative distribution.
    choices: Floats  # How often each outcome has occurred since the last checkpoint.
    varies: bool  # Whether customers differ. Only then are the last two used.
    latest: Ints  # One entry: the index of the latest customer to arrive.
    next_customer: Closure  # Returns 1 if that has changed the weights or the profits.
    stock: Stock | NoStock


class LearnerState(NamedTuple):
    """The learner's side of a trial."""

    belief: Any
    stream: Stream
    chooser: Chooser | Seller
    has_episodes: bool  # If not, it chooses a shelf for each customer.


class Batches(NamedTuple):
    """Feedback that waits: for each customer the choice, and the shelf's size and ranks if new."""

    size: int
    last_end: int  # Feedback after this customer never arrives.
    log: Codes
    shelf: Ints


class Progress(NamedTuple):
    """Where a trial stands between two calls."""

    counters: Ints
    regret: Floats  # One entry.


def new_batches(size: int, horizon: int, card_limit: int) -> Batches:
    log = np.empty(1024 + card_limit, np.int32)
    return Batches(size, horizon - horizon % size, log, np.empty(card_limit + 1, np.int64))


def new_progress() -> Progress:
    return Progress(np.zeros(7, np.int64), np.zeros(1))


@inlined
def _begin_episode(learner: LearnerState) -> bool:
    """Choose the shelf, or return False where the learner must pause first."""
    request = draw(learner.belief, learner.stream, learner.chooser.preferences)
    if request != PAUSE:
        follow(learner.chooser, request)
    return request != PAUSE


@Bindable
def begin_episode(bound: Any) -> float:
    (learner,) = unpack(bound)
    return DONE if _begin_episode(learner) else PAUSED


@Bindable
def observe_visit(bound: Any) -> float:
    """Takes a belief, a shelf, and an array of the shelf's size and the rank that was chosen."""
    belief, shelf, visit = unpack(bound)
    observe(belief, shelf, visit[0], visit[1])
    observe_viewers(belief, shelf, visit[0], 1)
    return DONE


@kernel
def _withhold(batches: Batches, end: int, shelf: Ints, size: int, is_new: bool, chosen: int) -> int:
    """Append a visit to the log, which ends at `end`, and return its new end."""
    batches.log[end], batches.log[end + 1] = chosen, size if is_new or end == 0 else _SAME_SHELF
    if batches.log[end + 1] == _SAME_SHELF:
        return end + 2
    for position in range(size + 1):
        batches.log[end + 2 + position] = shelf[position]
    return end + size + 3


@kernel
def _release(batches: Batches, end: int, belief: Any) -> None:
    start = size = 0
    while start < end:
        chosen, start = batches.log[start], start + 2
        if batches.log[start - 1] != _SAME_SHELF:
            size = batches.log[start - 1]
            for position in range(size + 1):
                batches.shelf[position] = batches.log[start + position]
            start += size + 1
        observe(belief, batches.shelf, size, int(chosen))
        observe_viewers(belief, batches.shelf, size, 1)


@Bindable
def serve_in_batch(bound: Any) -> float:
    """Serve the customer who brings the count to SERVED, and withhold their feedback."""
    bandit, belief, batches, counters = unpack(bound)
    size, served, is_new = bandit.size[0], counters[SERVED], counters[IS_NEW] != 0
    chosen = bandit.shelf[position_of(uniform_integer(bandit.stream), bandit.bounds, size + 1)]
    bandit.choices[chosen] += 1.0
    sell(bandit.stock, chosen)
    if served <= batches.last_end:
        end = _withhold(batches, counters[WITHHELD], bandit.shelf, size, is_new, chosen)
        if served % batches.size == 0:
            _release(batches, end, belief)
            end = 0
        counters[WITHHELD] = end
    return DONE


@Bindable
def serve(bound: Any) -> float:
    """Serve customers until GOAL have been served in all, or Python is needed."""
    bandit, learner, batches, in_batch, progress = unpack(bound)
    counters, chooser = progress.counters, learner.chooser
    served, size = counters[SERVED], bandit.size[0]
    one_by_one, stride = bandit.varies or not learner.has_episodes, _STRIDE // len(bandit.choices)
    goal = min(counters[GOAL], served + 1 + (min(stride, _SHORT_STRIDE) if one_by_one else stride))
    regret, gap, is_stale = progress.regret[0], 0.0, True
    reason = DONE if goal == counters[GOAL] else UNFINISHED
    mid_episode = counters[MID_EPISODE] != 0
    while served < goal:
        if batches.size > 1 and counters[WITHHELD] + len(batches.shelf) + 2 > len(batches.log):
            reason = OUT_OF_ROOM
            break
        if bandit.varies and bandit.latest[0] < served:
            is_stale |= call(bandit.next_customer) > 0.0
        if not mid_episode and not _begin_episode(learner):
            reason = PAUSED
            break
        is_new = not same_shelf(chooser.shelf, chooser.state[SIZE], bandit.shelf, size)
        if is_new:
            counters[SWITCHES] += served > 0
            size = bandit.size[0] = chooser.state[SIZE]
            adopt(chooser.shelf, bandit.shelf, size)
        if is_new or is_stale:
            gap, is_stale = _gap_to_best(bandit.best_value[0], call(bandit.score)), False
            cumulate(bandit.weights, bandit.shelf, size + 1, bandit.bounds)
        first, mid_episode = served, batches.size == 1
        stop = served + 1 if one_by_one else goal
        while mid_episode and served < stop:
            drawn = uniform_integer(bandit.stream)
            served += 1
            regret += gap
            # The processor cannot foresee this branch, so it is decided by one comparison.
            if has_products(bandit.stock, size) and drawn < bandit.bounds[size - 1]:
                chosen = bandit.shelf[position_of(drawn, bandit.bounds, size)]
                bandit.choices[chosen] += 1.0
                observe(learner.belief, bandit.shelf, size, chosen)
                mid_episode = sell(bandit.stock, chosen)
            else:
                bandit.choices[bandit.shelf[size]] += 1.0
                observe(learner.belief, bandit.shelf, size, bandit.shelf[size])
                sell(bandit.stock, bandit.shelf[size])
                mid_episode = False
        mid_episode &= learner.has_episodes
        if batches.size > 1:
            served += 1
            regret += gap
            counters[SERVED], counters[IS_NEW] = served, is_new
            call(in_batch)
        else:
            observe_viewers(learner.belief, bandit.shelf, size, served - first)
        counters[SERVED_BEST] += (served - first) * (gap <= 0.0)
    counters[SERVED], counters[MID_EPISODE] = served, mid_episode
    progress.regret[0] = regret
    return reason


@Bindable
def serve_in_turns(bound: Any) -> float:
    """Like `serve`, for several learners who each meet a customer before the next one arrives.

    Takes their closures of `serve`, their counters, and an array for the goal and whose turn it is.
    """
    serves, counters, shared = unpack(bound)
    first = counters[len(counters) - 1][SERVED]
    for served in range(first, min(shared[0], first + _SHORT_STRIDE)):
        for turn in range(len(serves)):
            shared[1], counters[turn][GOAL] = turn, served + 1
            reason = call(serves[turn])
            if reason != DONE:
                return reason
    return DONE if shared[0] <= first + _SHORT_STRIDE else UNFINISHED
