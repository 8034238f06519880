"""What a live shop's visits add up to, and how those sums fade and merge."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk._kernels import forgetting, pooled_counts
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import checked_half_life
from banditpylib_risk.retail.estimation import SLOT_STARTS, slots_of


class Memory(NamedTuple):
    """What is kept of a visit. Statistics merge only where this is the same."""

    half_life: float | None
    positions: bool

    @classmethod
    def checked(cls, half_life: object, positions: object) -> "Memory":
        if not isinstance(positions, bool | np.bool_):
            raise InputError(f"positions is {positions!r}; expected True or False.")
        return cls(checked_half_life(half_life), bool(positions))

    def check_same(self, ours: "Memory", name: str) -> None:
        """Refuse to merge this, a file's, with another."""
        for field, theirs, own in zip(self._fields, self, ours, strict=True):
            if theirs != own:
                raise InputError(
                    f"{name} has {field}={theirs}, and this policy {field}={own}, so their counts "
                    "do not add up. Use another file, or AssortmentPolicy.load this one."
                )

    def left_after(self, visits: Any) -> Any:
        """Return the weight of a visit after this many more. It takes arrays too."""
        return forgetting.left_after(visits, self.half_life or math.inf)

    def mean_weight(self, visits: Any) -> Any:
        """Return the mean weight of so many latest visits. It takes arrays too."""
        return special.exprel(-math.log(2) * visits / (self.half_life or math.inf))


class Statistics:
    """The sufficient statistics, by product's place, with room for more products than there are.

    They fade in steps, as `kernels.forgetting` describes. The clock and the plain totals do not.
    """

    def __init__(self, memory: Memory, room: int, paired: int) -> None:
        self.memory = memory
        self.visits = self.faded_at = 0.0
        self.times_shown, self.times_bought = np.zeros(room), np.zeros(room)
        self.counts = pooled_counts.no_pooled_counts(room, paired)
        slots = len(SLOT_STARTS) * memory.positions
        self.slot_seen, self.slot_misses = np.zeros((room, slots)), np.zeros((room, slots))
        self.slot_purchases = np.zeros(slots)

    @property
    def room(self) -> int:
        return len(self.times_shown)

    @property
    def paired(self) -> int:
        return len(self.counts.pairs)

    @property
    def fading(self) -> list[Floats]:
        return [*self.counts, self.slot_seen, self.slot_misses, self.slot_purchases]

    @property
    def lasting(self) -> list[Floats]:
        return [self.times_shown, self.times_bought]

    def paired_among(self, products: int) -> int:
        """How many of so many products to keep pairs for. Past the limit, pairs stay as they are.

        Pairs would compare products in unlike positions, so there are none with those.
        """
        is_small = products <= pooled_counts.MAX_PAIRED and not self.memory.positions
        return products if is_small else self.paired

    def add(self, shown: Sequence[int], bought: Sequence[int]) -> None:
        """Count one visit. Each of several purchases is evidence as a visit of its own would be."""
        self.visits += 1
        memory, shelf = self.memory, np.array([*shown, self.room], np.int64)
        step = (memory.half_life or math.inf) / forgetting.STEPS_IN_A_HALF_LIFE
        if self.visits - self.faded_at >= step:
            self.fade()
        weight, places = 1 / memory.left_after(self.visits - self.faded_at), shelf[:-1]
        self.times_shown[places] += 1
        for place in bought:
            self.times_bought[place] += 1
        for chosen in bought or [self.room]:
            pooled_counts.record_visit(self.counts, shelf, chosen, weight)
        if memory.positions:
            slots = _first_slots(len(places))
            self.slot_seen[places, slots] += weight * max(len(bought), 1)
            if not bought:
                self.slot_misses[places, slots] += weight
            for place in bought:
                self.slot_purchases[slots[shown.index(place)]] += weight

    def fade(self) -> None:
        """Bring the weights up to date, so that the latest visit has 1."""
        if self.memory.half_life:
            for counts in self.fading:
                counts *= self.memory.left_after(self.visits - self.faded_at)
                counts[counts < pooled_counts.NEGLIGIBLE] = 0.0
            self.faded_at = self.visits

    def moved(self, places: Ints, room: int, paired: int) -> "Statistics":
        """Return a copy in which product i has the place `places[i]`."""
        new, size = Statistics(self.memory, room, paired), len(places)
        new.visits, new.faded_at = self.visits, self.faded_at
        for target, source in zip(new._by_product(), self._by_product(), strict=True):
            target[places] = source[:size]
        new.counts.misses[-1], new.counts.seen[-1] = self.counts.misses[-1], self.counts.seen[-1]
        new.slot_purchases[:] = self.slot_purchases
        kept = np.flatnonzero(places[: self.paired] < paired)
        new.counts.pairs[np.ix_(places[kept], places[kept])] = self.counts.pairs[np.ix_(kept, kept)]
        return new

    def _by_product(self) -> list[Floats]:
        return [*self.lasting, *self.counts[:3], self.slot_seen, self.slot_misses]


@functools.lru_cache(maxsize=64)
def _first_slots(positions: int) -> Ints:
    return slots_of(np.arange(positions))


def add_news(
    theirs: Statistics, ours: Statistics, base: Statistics, *, theirs_has_base: bool
) -> None:
    """Add to `theirs` what `ours` has gained since it was `base`. All have one layout, and change.

    Both sides' visits since `base` fell in the same stretch of time, so each side's are spread
    over the visits of both. The weights then do not depend on who merges first.
    """
    memory, own = ours.memory, ours.visits - base.visits
    others = theirs.visits - base.visits if theirs_has_base else 0.0
    for stats in theirs, ours, base:
        stats.fade()
    stretch = memory.mean_weight(own + others)
    our_share = stretch / memory.mean_weight(own)
    their_share = stretch / memory.mean_weight(others)
    for total, mine, old in zip(theirs.fading, ours.fading, base.fading, strict=True):
        earlier = memory.left_after(others) * old if theirs_has_base else total.copy()
        total[:] = memory.left_after(own) * earlier + their_share * (total - earlier)
        total += our_share * (mine - memory.left_after(own) * old)
        total[total < pooled_counts.NEGLIGIBLE] = 0.0
    for total, mine, old in zip(theirs.lasting, ours.lasting, base.lasting, strict=True):
        total += mine - old
    theirs.visits = theirs.faded_at = theirs.visits + own
