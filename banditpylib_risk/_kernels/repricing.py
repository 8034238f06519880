"""Solving and scoring at profits that change with each customer.

Solvers need products by falling profit, and the loop keeps the instance's order, whose ranks are
here called *places*. So each problem is sorted into a second workspace, and the answer sorted back.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import CardLimit
from banditpylib_risk._kernels.criteria import Entropy, Expectation, OwnScore, maximise, score
from banditpylib_risk._kernels.cvar import Cvar, take_profits
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, unpack
from banditpylib_risk._kernels.machinery.jit import (
    implements,
    inlined,
    kernel,
    operation,
    vectorised,
)
from banditpylib_risk._kernels.machinery.lanes import WIDTH
from banditpylib_risk._kernels.rules import Rules
from banditpylib_risk._kernels.search import SOLVES, Search
from banditpylib_risk._kernels.tails import TailMix, ValueAtRisk
from banditpylib_risk._kernels.two_moments import (
    DeviationPenalty,
    Moments,
    Ratio,
    VariancePenalty,
)
from banditpylib_risk._kernels.workspace import EXACT, SIZE, Workspace, insert_each, sort_rising
from banditpylib_risk._support.checks import Codes, Floats, Ints

_LONGEST_PRUNED = 32  # Card limit. Pruning takes up to N times as many steps.


class Sorting(NamedTuple):
    """One customer's problem by place, and room to sort it."""

    profits: Floats
    preferences: Floats
    prunes: bool
    tabulates: bool
    tabulate: Closure  # Writes an expectation's gains for the first `outcomes[0]` profits.
    outcomes: Ints
    places: Ints  # By rank.
    spare: Ints
    starts: Ints
    buckets: Codes  # By place.
    bars: Floats  # By bucket.
    levels: Floats


def new_sorting(
    criterion: Any, work: Workspace, home: Workspace, profits: Floats, tabulate: Any
) -> Sorting:
    """`tabulate` takes the criterion, and an array that will hold the number of outcomes."""
    size, outcomes = len(profits), np.zeros(1, np.int64)
    is_mean = isinstance(criterion, Expectation) and criterion.gains is work.profits
    # Each of these takes the K largest of some terms vᵢ · g(rᵢ), where g rises.
    is_monotone = is_mean or isinstance(criterion, Cvar | TailMix | ValueAtRisk | Entropy)
    is_short = isinstance(work.constraint, CardLimit) and work.card_limit <= _LONGEST_PRUNED
    return Sorting(
        profits=profits,
        preferences=home.preferences,
        prunes=is_monotone and is_short,
        tabulates=isinstance(criterion, Expectation) and not is_mean,
        tabulate=Closure(tabulate, (criterion, outcomes)),
        outcomes=outcomes,
        places=np.zeros(size, np.int64),
        spare=np.zeros(size, np.int64),
        starts=np.zeros(size, np.int64),
        buckets=np.zeros(size, np.int32),
        bars=np.zeros((size + 1) // 2),
        levels=np.zeros(size + WIDTH),
    )


@vectorised
def _highest(values: Floats) -> float:
    highest = 1e-290
    for place in range(len(values)):
        highest = values[place] if values[place] > highest else highest
    return highest


@inlined
def _raise_bars(sorting: Sorting, limit: int) -> None:
    """Give each bucket a preference that `limit` products of higher buckets reach."""
    bars, leaders = sorting.bars, sorting.levels
    for place in range(len(sorting.profits) - 1):
        bucket, preference = sorting.buckets[place], sorting.preferences[place]
        bars[bucket] = preference if preference > bars[bucket] else bars[bucket]
    for position in range(limit):
        leaders[position] = -1.0  # The largest so far, falling.
    for bucket in range(len(bars)):
        entrant, bars[bucket] = bars[bucket], leaders[limit - 1]
        if entrant > bars[bucket]:
            for position in range(limit):
                leader = leaders[position]
                leaders[position] = leader if leader > entrant else entrant
                entrant = leader if leader < entrant else entrant


@kernel
def _shortlist(sorting: Sorting, limit: int) -> int:
    """Sort by profit the products that may be needed, and count them.

    They are dealt into buckets of equal width, which leaves little to sort within each. Pruning
    drops a product where `limit` others match it in both profit and preference.
    """
    profits, buckets, bars, kept = sorting.profits, sorting.buckets, sorting.bars, sorting.spare
    starts, highest = sorting.starts[: len(bars)], _highest(profits)
    scale = (len(bars) - 1) / highest
    for place in range(len(profits)):
        buckets[place] = np.int32((highest - max(profits[place], 0.0)) * scale)
    for bucket in range(len(bars)):
        bars[bucket], starts[bucket] = -1.0, 0
    if sorting.prunes:
        _raise_bars(sorting, limit)
    count = total = fullest = 0
    for place in range(len(profits) - 1):
        kept[count] = place
        count += sorting.preferences[place] > bars[buckets[place]]
    for position in range(count):
        starts[buckets[kept[position]]] += 1
    for bucket in range(len(starts)):
        held = starts[bucket]
        starts[bucket], total, fullest = total, total + held, max(fullest, held)
    for position in range(count):
        bucket = buckets[kept[position]]
        sorting.places[starts[bucket]] = kept[position]
        starts[bucket] += 1
    gap = fullest // 8
    while gap > 1:
        insert_each(sorting.places, count, profits, gap | 1)
        gap = 4 * gap // 9
    insert_each(sorting.places, count, profits, 1)
    return count


@inlined
def _load(sorting: Sorting, count: int, profits: Floats, preferences: Floats) -> None:
    """Copy the first `count` sorted products, and buying nothing."""
    sorting.places[count], sorting.outcomes[0] = len(sorting.places) - 1, count + 1
    for rank in range(count + 1):
        place = sorting.places[rank]
        profits[rank], preferences[rank] = sorting.profits[place], sorting.preferences[place]


@operation
def _repriced(criterion: Any, profits: Floats, sorting: Sorting) -> Any:
    """The criterion for these profits, in its own arrays and the sorting's."""
    raise NotImplementedError


@implements(_repriced, Expectation)
def _expectation(mean: Expectation, profits: Floats, sorting: Sorting) -> Expectation:
    if sorting.tabulates:
        call(sorting.tabulate)
    gains, last, falling = mean.gains[: len(profits)], len(profits) - 1, True
    for rank in range(last):
        falling &= gains[rank] >= gains[rank + 1]
    return Expectation(gains, falling, falling and gains[0] == gains[last])


@implements(_repriced, Cvar)
def _cvar(cvar: Cvar, profits: Floats, sorting: Sorting) -> Cvar:
    take_profits(cvar, profits)
    return cvar


@inlined
def _levels(profits: Floats, levels: Floats) -> Floats:
    """The distinct profits, falling. Buying nothing goes before any loss."""
    count, last = 0, len(profits) - 1
    for rank in range(last + 1):
        profit = profits[rank]
        if profit <= 0.0 and (count == 0 or levels[count - 1] > 0.0):
            levels[count], count = 0.0, count + 1
        if count == 0 or profit < levels[count - 1]:
            levels[count], count = profit, count + 1
    return levels[:count]


@implements(_repriced, TailMix)
def _tail_mix(mix: TailMix, profits: Floats, sorting: Sorting) -> TailMix:
    levels = _levels(profits, sorting.levels)
    slots = sorting.starts[: len(levels)]
    for level in range(len(levels)):
        slots[level] = 0
    rest = mix.memory, sorting.levels, mix.lanes, mix.prices, mix.peaks
    return TailMix(mix.alpha, mix.weight, levels, slots, *rest)


@implements(_repriced, ValueAtRisk)
def _value_at_risk(var: ValueAtRisk, profits: Floats, sorting: Sorting) -> ValueAtRisk:
    return ValueAtRisk(var.alpha, _levels(profits, sorting.levels), var.last)


@implements(_repriced, Entropy)
def _entropy(entropy: Entropy, profits: Floats, sorting: Sorting) -> Entropy:
    entropy.origin[0] = math.nan
    return Entropy(entropy.theta, entropy.gains[: len(profits)], entropy.origin)


@inlined
def _square(moments: Moments, profits: Floats, target: float) -> None:
    largest = 0.0
    for rank in range(len(profits)):
        distance = profits[rank] if moments.centred else max(target - profits[rank], 0.0)
        moments.squares[rank] = distance * distance
        largest = max(largest, distance * distance)
    moments.largest_square[0] = largest


@implements(_repriced, VariancePenalty, DeviationPenalty)
def _penalty(penalty: Any, profits: Floats, sorting: Sorting) -> Any:
    _square(penalty.moments, profits, 0.0)
    return penalty


@implements(_repriced, Ratio)
def _ratio(ratio: Ratio, profits: Floats, sorting: Sorting) -> Ratio:
    _square(ratio.moments, profits, ratio.target)
    return ratio


@implements(_repriced, OwnScore)
def _own(own: OwnScore, profits: Floats, sorting: Sorting) -> OwnScore:
    return own


@implements(_repriced, Search)
def _search(search: Search, profits: Floats, sorting: Sorting) -> Search:
    search.memory[SOLVES] = 0.0  # Nothing that it recalls holds any more.
    return search


@operation
def _reranked(constraint: Any, home: Workspace, sorting: Sorting, shelf: Ints) -> int:
    """Bring the home's constraint into the new order. Write an allowed shelf, and count it."""
    raise NotImplementedError


@implements(_reranked, CardLimit)
def _card_limit(limit: CardLimit, home: Workspace, sorting: Sorting, shelf: Ints) -> int:
    for rank in range(home.card_limit):
        shelf[rank] = rank
    return home.card_limit


@implements(_reranked, Rules)
def _rules(rules: Rules, home: Workspace, sorting: Sorting, shelf: Ints) -> int:
    forest, rows, ranks, end = home.constraint.forest, home.constraint.rows, sorting.spare, 0
    for rank in range(len(forest.nodes)):
        place = sorting.places[rank]
        ranks[place], rules.forest.nodes[rank] = rank, forest.nodes[place]
        for entry in range(rows.starts[place], rows.starts[place + 1]):
            rules.rows.rows[end], rules.rows.weights[end] = rows.rows[entry], rows.weights[entry]
            end += 1
        rules.rows.starts[rank + 1] = end
    for pin in range(len(forest.pins)):
        rules.forest.pins[pin] = ranks[forest.pins[pin]]
    for position in range(home.state[SIZE]):
        shelf[position] = ranks[home.shelf[position]]
    sort_rising(shelf, home.state[SIZE])
    return home.state[SIZE]


@Bindable
def improve_repriced(bound: Any) -> float:
    """Stands in for the `improve` of a chooser over the workspace `home`."""
    criterion, whole, home, sorting = unpack(bound)
    count = _shortlist(sorting, home.card_limit)
    _load(sorting, count, whole.profits, whole.preferences)
    work = Workspace(
        whole.constraint,
        whole.card_limit,
        whole.profits[: count + 1],
        whole.preferences[: count + 1],
        whole.shelf,
        whole.candidate,
        whole.candidate_size,
        whole.state,
        whole.terms,
        whole.scratch,
    )
    size = _reranked(work.constraint, home, sorting, work.shelf)
    work.shelf[size], work.state[SIZE], work.state[EXACT] = count, size, 1
    signed = maximise(_repriced(criterion, work.profits, sorting), work, size)
    size = home.state[SIZE] = abs(signed)
    home.state[EXACT] = work.state[EXACT]
    for position in range(size + 1):
        home.shelf[position] = sorting.places[work.shelf[position]]
    sort_rising(home.shelf, size)
    return signed


@Bindable
def score_repriced(bound: Any) -> float:
    """Scores a shelf of places, whose size is in an array."""
    criterion, profits, weights, sorting, shelf, size = unpack(bound)
    count = size[0]
    for position in range(count):
        sorting.places[position] = shelf[position]
    insert_each(sorting.places, count, sorting.profits, 1)
    _load(sorting, count, profits, weights)
    for rank in range(count + 1):
        sorting.spare[rank] = rank
    repriced = _repriced(criterion, profits[: count + 1], sorting)
    return score(repriced, profits, weights, sorting.spare, count + 1)
