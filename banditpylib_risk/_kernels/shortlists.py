"""Shortlists that hold the best shelf throughout a box of preferences, so that few episodes solve.

They serve a small catalogue under a card limit, and any criterion that is the largest of some
expectations, maxₖ E gₖ(X): the mean has one, and CVaR has one for each threshold. With λ the best
value, the best shelf has for some k the largest positive terms vᵢ (gₖᵢ − λ), and they sum to
λ − gₖ₀. In a small box each term lies in a short interval, which leaves few pairs of a shelf and
a k that could. An episode scores those side by side, and leaves a tie to the solver.

A list of one would seldom last: an optimist keeps several products all but tied for a place.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import KINDS_OF_DRAW
from banditpylib_risk._kernels.constraints import CardLimit, pick_largest
from banditpylib_risk._kernels.criteria import Expectation, expectation
from banditpylib_risk._kernels.cvar import Cvar
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, unpack
from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._kernels.machinery.lanes import (
    WIDTH,
    all_of,
    bit_length,
    count_bits,
    lanes_at,
    largest,
)
from banditpylib_risk._kernels.tails import Prices, TailMix, levels_of
from banditpylib_risk._kernels.workspace import SIZE, Workspace, total_over
from banditpylib_risk._support.checks import Floats, Ints

_MOST_PRODUCTS = 32
# A list costs as much as dozens of solves, and may never be of use. So episodes save up for it,
# and more where a list has served them.
_COST, _FOR_A_HIT, _MOST_SAVED = 256, 4, 2048
_TRIES = 4
_MOST_OPEN = 6  # Products whose place is in doubt. With more, the list would be too long.
_NARROWEST, _WIDEST = 1e-9, 0.25  # A box's width to either side, as a share of the preference.
_TIE = 1e-12
# An outcome's row of a table: lanes of its gain and of its presence in each entry, and its box.
_GAINS, _PRESENT, _LOW, _HIGH, _SHARE, _ROW = 0, WIDTH, *range(2 * WIDTH, 2 * WIDTH + 4)
_SHOWN, _DUE = range(2)  # The entries of `Shortlists.latest`.


class Shortlists(NamedTuple):
    """One for each kind of draw. Here a shelf is a number, with a bit for each rank."""

    tables: Floats
    shelves: Ints  # WIDTH for each list.
    leaders: Ints  # The entry that won last.
    reaches: Ints  # From this rank on, no preference matters. It is 0 where there is no list.
    savings: Ints
    latest: Ints  # The shelf that the last episode took from a list, and the kind to renew.
    renew: Closure


def new_shortlists(criterion: Any, work: Workspace) -> Shortlists:
    """There are none unless they suit. If so, only `follow` may change the shelf from now on."""
    gains = _gains_of(criterion, work)
    kinds = 0 if gains is None else KINDS_OF_DRAW
    lists = Shortlists(
        tables=np.full(kinds * len(work.profits) * _ROW, _WIDEST),
        shelves=np.zeros(kinds * WIDTH, np.int64),
        leaders=np.zeros(kinds, np.int64),
        reaches=np.zeros(kinds, np.int64),
        savings=np.zeros(kinds, np.int64),
        latest=np.zeros(2, np.int64),
        renew=Closure(None),
    )
    if gains is None:
        return lists
    arrays = gains.ravel(), gains.max(axis=0), np.ones(len(work.profits))
    return lists._replace(renew=_renew(lists, work, *arrays))


def _gains_of(criterion: Any, work: Workspace) -> Floats | None:
    """A row for each gₖ. Each row falls, and so does the first column."""
    profits = work.profits
    if not isinstance(work.constraint, CardLimit) or len(profits) > _MOST_PRODUCTS + 1:
        return None
    if isinstance(criterion, Expectation):
        return criterion.gains[None] if criterion.falling else None
    if not isinstance(criterion, Cvar | TailMix) or Prices in map(type, criterion):
        return None
    weight, eta = getattr(criterion, "weight", 1.0), levels_of(profits)[:, None]
    return (1 - weight) * profits + weight * (eta - np.maximum(eta - profits, 0) / criterion.alpha)


@inlined
def _has_left(row: Floats, preference: float) -> bool:
    return preference < row[_LOW] or preference > row[_HIGH]


@inlined
def _best_listed(lists: Shortlists, kind: int, v: Floats) -> int:
    """The best shelf, or 0 where the list does not tell."""
    table, leader = lists.tables[kind * len(v) * _ROW :], lists.leaders[kind]
    row = table[(len(v) - 1) * _ROW :]
    gains, weights = lanes_at(row, _GAINS), all_of(1.0)
    gain, weight = row[_GAINS + leader], 1.0
    for rank in range(lists.reaches[kind]):
        row = table[rank * _ROW :]
        if _has_left(row, v[rank]):
            return 0
        gains = gains + v[rank] * lanes_at(row, _GAINS)
        weights = weights + v[rank] * lanes_at(row, _PRESENT)
        gain += v[rank] * row[_GAINS + leader]
        weight += v[rank] * row[_PRESENT + leader]
    # Mostly the last leader still leads, which shows without a wait for divisions.
    if (gains * weight > (gain - _TIE * abs(gain)) * weights) != 1 << leader:
        values = gains / weights
        best = largest(values)
        level_with_best = values > best - _TIE * abs(best)
        if count_bits(level_with_best) != 1:
            return 0
        leader = lists.leaders[kind] = bit_length(level_with_best) - 1
    return lists.shelves[kind * WIDTH + leader]


@inlined
def recall(lists: Shortlists, kind: int, preferences: Floats, shelf: Ints, state: Ints) -> bool:
    """Take the best shelf from this kind's list, or return False."""
    if len(lists.reaches) == 0:
        return False
    bits = _best_listed(lists, kind, preferences) if lists.reaches[kind] else 0
    lists.savings[kind] += _FOR_A_HIT if bits else 1
    is_new, lists.latest[_SHOWN] = bits != lists.latest[_SHOWN], bits
    if is_new and bits:
        state[SIZE] = count_bits(bits)
        shelf[state[SIZE]] = len(preferences) - 1
        for position in range(state[SIZE] - 1, -1, -1):
            shelf[position] = bit_length(bits) - 1
            bits ^= 1 << shelf[position]
    return lists.latest[_SHOWN] != 0


@inlined
def remember(lists: Shortlists, kind: int) -> None:
    """After a solve, make this kind's list anew around its preferences, if that is saved for."""
    if len(lists.reaches) and lists.savings[kind] >= _COST:
        lists.savings[kind] = min(lists.savings[kind], _MOST_SAVED) - _COST
        lists.latest[_DUE] = kind
        call(lists.renew)


@inlined
def _contenders(least: Floats, most: Floats, limit: int) -> tuple[int, int]:
    """The products that are surely picked and those that may be, given bounds on their terms."""
    sure = open_ = 0
    for rank in range(len(most) - 1):
        surely_ahead = maybe_ahead = 0
        for other in range(len(most) - 1):
            surely_ahead += least[other] > most[rank]
            maybe_ahead += most[other] >= least[rank]
        if least[rank] > 0.0 and maybe_ahead <= limit:
            sure |= 1 << rank
        elif most[rank] > 0.0 and surely_ahead < limit:
            open_ |= 1 << rank
    return sure, open_


@inlined
def _could_win(bits: int, least: Floats, most: Floats, limit: int, needed: float) -> bool:
    total, weakest, best_left_out = 0.0, math.inf, 0.0
    for rank in range(len(most) - 1):
        if bits >> rank & 1:
            total, weakest = total + most[rank], min(weakest, most[rank])
        else:
            best_left_out = max(best_left_out, least[rank])
    size = count_bits(bits)
    return 0 < size <= limit and total >= needed and best_left_out <= weakest * (size == limit)


@inlined
def _write_list(
    table: Floats, shelves: Ints, work: Workspace, all_gains: Floats, level: float
) -> int:
    """List what could win in the table's box, where the best scores at least `level`.

    Return the length, or 0 where it is too long.
    """
    least, most, limit = work.scratch, work.terms, work.card_limit
    products, length = len(most) - 1, 0
    for start in range(0, len(all_gains), products + 1):
        gains = all_gains[start:]
        if gains[0] <= level:
            break
        for rank in range(products):
            most[rank] = table[rank * _ROW + _HIGH] * (gains[rank] - level)
        total = total_over(most, work.candidate, pick_largest(work, products, limit, 0.0))
        needed = level - gains[products]
        if total < needed:
            continue
        # No gain exceeds the first, so such a sum takes at least this much preference.
        highest = level + (total - needed) / (1.0 + total / (gains[0] - level))
        for rank in range(products):
            least[rank] = table[rank * _ROW + _LOW] * (gains[rank] - highest)
        sure, open_ = _contenders(least, most, limit)
        if count_bits(open_) > _MOST_OPEN:
            return 0
        some = open_
        for _ in range(1 << count_bits(open_)):
            bits, some = sure | some, (some - 1) & open_
            if _could_win(bits, least, most, limit, needed):
                if length == WIDTH:
                    return 0
                for rank in range(products + 1):
                    is_present = bits >> rank & 1 or rank == products
                    table[rank * _ROW + _GAINS + length] = is_present * gains[rank]
                    table[rank * _ROW + _PRESENT + length] = is_present
                shelves[length], length = bits, length + 1
    return length


@Bindable
def _renew(bound: Any) -> float:
    """Widen the box where the preferences have left it, and narrow it until the list is short."""
    lists, work, gains, best_gains, lows = unpack(bound)
    kind, v, count = lists.latest[_DUE], work.preferences, work.state[SIZE] + 1
    table, shelves = lists.tables[kind * len(v) * _ROW :], lists.shelves[kind * WIDTH :]
    products, own, value = len(v) - 1, 0, -math.inf
    for start in range(0, len(gains), len(v)):
        rival = expectation(gains[start:], v, work.shelf, count)
        if rival > value:
            own, value = start, rival
    length, level = 0, value
    for attempt in range(_TRIES):
        for rank in range(products):
            row = table[rank * _ROW :]
            factor = 2.0 if _has_left(row, v[rank]) else 0.9
            share = row[_SHARE] * (0.5 if attempt else factor)
            row[_SHARE] = share = min(max(share, _NARROWEST), _WIDEST)
            row[_LOW] = lows[rank] = (1.0 - share) * v[rank]
            row[_HIGH] = (1.0 + share) * v[rank]
        # Each product of the best shelf raises its expectation, so that is least at the lows.
        level = expectation(gains[own:], lows, work.shelf, count)
        level -= _TIE * abs(level)
        length = _write_list(table, shelves, work, gains, level)
        if length:
            break
    listed = lists.reaches[kind] = lists.leaders[kind] = 0
    for place in range(WIDTH):
        if place < length:
            listed |= shelves[place]
        else:
            table[products * _ROW + _GAINS + place] = -math.inf
    for rank in range(products if length else 0):
        lists.reaches[kind] += best_gains[rank] > level
        table[rank * _ROW + _LOW] *= listed >> rank & 1  # What cannot win may fall without limit.
    return 0.0
