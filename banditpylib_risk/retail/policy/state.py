"""What a live shop's visits add up to, and how its processes come to share those sums."""

import functools
import math
import os
import secrets
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk._kernels import pooled_counts
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.pooled_model import checked_half_life
from banditpylib_risk.retail.estimation.slots import SLOT_STARTS, fit_slot_weights, slots_of
from banditpylib_risk.retail.policy.drift import BUYERS_EXPOSURE, Drift
from banditpylib_risk.retail.policy.inventory import Inventory, Places
from banditpylib_risk.solvers import ShelfRules

_OPENING = array("i", [0, 0])  # An empty visit, packed.
AUTO = "auto"  # A setting that the visits choose.
ONCE = 0  # The count of a source that never changes, such as a log.
_MOST_BYTES = 64_000_000  # Of the journal of a policy that has not synced, and may never.


class Memory(NamedTuple):
    """What is kept of a visit, and what it is taken to depend on. A file's holds for all."""

    half_life: float | str | None
    positions: bool | str
    uses_profit: bool

    @classmethod
    def checked(cls, half_life: object, positions: object, uses_profit: bool) -> "Memory":
        if not (isinstance(positions, bool | np.bool_) or _is_auto(positions)):
            raise InputError(f"positions is {positions!r}; expected True or False, or 'auto'.")
        return cls(
            AUTO if _is_auto(half_life) else checked_half_life(half_life),
            AUTO if _is_auto(positions) else bool(positions),
            uses_profit,
        )

    @property
    def fixed_half_life(self) -> float | None:
        return None if isinstance(self.half_life, str) else self.half_life

    def check_serves(self, ours: "Memory", name: str) -> None:
        """Refuse to go on with this, a file's, where a policy was asked for another."""
        for field in "half_life", "positions":
            theirs, own = getattr(self, field), getattr(ours, field)
            if own not in (theirs, AUTO):
                raise InputError(
                    f"{name} has {field}={theirs}, and this policy {field}={own}, so their counts "
                    f"do not add up. Leave out {field}, or use another file."
                )

    def left_after(self, visits: Any) -> Any:
        """Return the weight of a visit after this many more. It takes arrays too."""
        return pooled_counts.left_after(visits, self.fixed_half_life or math.inf)

    def mean_weight(self, visits: Any) -> Any:
        """Return the mean weight of so many latest visits. It takes arrays too."""
        return special.exprel(-math.log(2) * visits / (self.fixed_half_life or math.inf))


def _is_auto(setting: object) -> bool:
    return isinstance(setting, str) and setting == AUTO


class Statistics:
    """The sufficient statistics, by product's place, with room for more products than there are.

    They fade in steps, as `kernels.pooled_counts` describes. The clock and the plain totals do not.
    """

    def __init__(self, memory: Memory, room: int, paired: int) -> None:
        self.memory = memory
        self.visits = self.faded_at = 0.0
        self.times_shown, self.times_bought = np.zeros(room), np.zeros(room)
        self.counts = pooled_counts.no_pooled_counts(room, paired)
        slots = len(SLOT_STARTS) * bool(memory.positions)
        self.slot_seen, self.slot_misses = np.zeros((room, slots)), np.zeros((room, slots))
        self.slot_purchases = np.zeros(slots)
        self.drift = Drift.blank(room, memory.half_life == AUTO)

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

        Pairs would compare products in unlike positions, so there are none where those count.
        """
        is_small = products <= pooled_counts.MAX_PAIRED and self.memory.positions is not True
        return products if is_small else self.paired

    def add(self, shown: list[int], bought: list[int]) -> None:
        """Count one visit. Each of several purchases is evidence as a visit of its own would be."""
        self.visits += 1
        memory, shelf = self.memory, np.fromiter([*shown, self.room], np.int64, len(shown) + 1)
        step = (memory.fixed_half_life or math.inf) / pooled_counts.STEPS_IN_A_HALF_LIFE
        if self.visits - self.faded_at >= step:
            self.fade()
        weight, places = 1 / memory.left_after(self.visits - self.faded_at), shelf[:-1]
        np.add.at(self.times_shown, places, 1.0)
        for place in bought:
            self.times_bought[place] += 1
        for chosen in bought or [self.room]:
            pooled_counts.record_visit(self.counts, shelf, chosen, weight)
        slots = _first_slots(len(places))
        if memory.positions:
            cells = places * len(SLOT_STARTS) + slots  # One index is far quicker than two.
            np.add.at(self.slot_seen.ravel(), cells, weight * max(len(bought), 1))
            if not bought:
                np.add.at(self.slot_misses.ravel(), cells, weight)
            for place in bought:
                self.slot_purchases[slots[shown.index(place)]] += weight
        if memory.half_life == AUTO and self.drift.add(places, slots, bought):
            self._follow_drift()

    def fade(self) -> None:
        """Bring the weights up to date, so that the latest visit has 1."""
        if self.memory.fixed_half_life:
            self._scale(self.memory.left_after(self.visits - self.faded_at))

    def placed_shares(self, tried: Ints) -> Floats:
        """Return the share of these products' counts that have positions, which a log may lack."""
        shares = self.slot_seen[tried].sum(axis=1) / self.counts.seen[tried]
        placed = shares @ self.counts.purchases[tried]
        return np.asarray(shares * (self.slot_purchases.sum() / placed if placed else 1.0))

    def _follow_drift(self) -> None:
        purchases = self.counts.purchases[:-1]
        if (worth := self.drift.end_round()) < purchases.sum():
            self._scale(worth / purchases.sum())
        if self.memory.positions:  # A product that moves down the shelf is not going out of favour.
            tried = np.flatnonzero(self.counts.seen[:-1])
            exposures = self.slot_misses[tried] + BUYERS_EXPOSURE * self.slot_seen[tried]
            means = np.full(len(tried), self.slot_purchases.sum() / exposures.sum())
            placed = self.placed_shares(tried) * purchases[tried]
            self.drift.slot_weights[:] = fit_slot_weights(
                exposures, placed, self.slot_purchases, means, 1.0, if_evident=True
            )

    def _scale(self, factor: float) -> None:
        for counts in self.fading:
            counts *= factor
            counts[counts < pooled_counts.NEGLIGIBLE] = 0.0
        self.faded_at = self.visits

    def merge(self, other: "Statistics") -> None:
        """Add other visits, as if the two runs of them had been interleaved. `other` is used up."""
        visits = self.visits + other.visits
        for stats in self, other:
            stats.fade()
            for counts in stats.fading:
                counts *= self.memory.mean_weight(visits) / self.memory.mean_weight(stats.visits)
        sums = ([*each.fading, *each.lasting, *each.drift[:3]] for each in (self, other))
        for total, more in zip(*sums, strict=True):
            total += more
        self.visits = self.faded_at = visits

    def moved(self, places: Ints, room: int, paired: int, memory: Memory) -> "Statistics":
        """Return a copy in which product i has the place `places[i]`, under `memory`."""
        new, size = Statistics(memory, room, paired), len(places)
        new.visits = self.visits
        new.faded_at = self.faded_at if memory == self.memory else self.visits
        for target, source in zip(new._by_product(), self._by_product(), strict=True):
            if target.size:
                target[places] = source[:size]
        new.counts.misses[-1], new.counts.seen[-1] = self.counts.misses[-1], self.counts.seen[-1]
        wholes = ([each.slot_purchases, *each.drift[2:]] for each in (new, self))
        for target, source in zip(*wholes, strict=True):
            target[:] = source[: len(target)]
        kept = np.flatnonzero(places[: self.paired] < paired)
        new.counts.pairs[np.ix_(places[kept], places[kept])] = self.counts.pairs[np.ix_(kept, kept)]
        return new

    def _by_product(self) -> list[Floats]:
        return [*self.lasting, *self.counts[:3], self.slot_seen, self.slot_misses, *self.drift[:2]]


@functools.lru_cache(maxsize=64)
def _first_slots(positions: int) -> Ints:
    return slots_of(np.arange(positions))


@dataclass
class State:
    """All that the processes of one shop share. `version` counts the changes in it, by source."""

    products: Inventory
    rules: ShelfRules | None
    stats: Statistics
    version: dict[int, int]

    def make_room(self) -> None:
        """Have the statistics cover all products."""
        room, paired = len(self.products.profits), self.stats.paired_among(len(self.products))
        if (room, paired) != (self.stats.room, self.stats.paired):
            places = np.arange(min(room, self.stats.room))
            self.stats = self.stats.moved(places, room, paired, self.stats.memory)

    def holds(self, other: "State") -> bool:
        """Whether this state has all the changes of the other."""
        return all(self.version.get(source, -1) >= n for source, n in other.version.items())


class Journal:
    """The changes that a policy has not synced yet, to be replayed on a file that lacks them.

    Each process numbers its changes under a random name, its *source*. A file says how many it has
    of each source, so a change counts once, however many forks and copies of a policy carry it.
    """

    def __init__(self) -> None:
        self._process: int | None = None  # The one whose name `_source` is.
        self._source = 0
        self._is_synced = False
        self._visits: dict[int, tuple[int, array[int]]] = {}
        """By source, its count of earlier changes and its visits. An empty one opens a change."""
        self._edits: dict[tuple[str, int], tuple[int, int]] = {}
        """For a term and a product's place, the source and number of its latest change."""

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_process": None}  # A copy needs a name of its own.

    def record(self, state: State, visits: Iterable[int] = ()) -> None:
        """Number a change to the state, and keep the packed visits that it adds."""
        if self._process != os.getpid():
            self._process, self._source = os.getpid(), secrets.randbits(64)
        count = state.version.get(self._source, 0)
        state.version[self._source] = count + 1
        if self._source not in self._visits:
            self._visits[self._source] = count, array("i")
        kept = self._visits[self._source][1]
        kept.extend(_OPENING)
        kept.extend(visits)
        if len(kept) * kept.itemsize > _MOST_BYTES and not self._is_synced:
            self._drop_visits(state)

    def record_edit(self, state: State, *terms: str, place: int = -1) -> None:
        """Number a change to a product's "profits", "available" or "features", or to "rules"."""
        self.record(state)
        for term in terms:
            self._edits[term, place] = self._source, state.version[self._source]

    def clear(self, state: State) -> None:
        """Forget the changes, now that a file has them."""
        self._drop_visits(state)
        self._edits, self._is_synced = {}, True

    def replayed(self, ours: State, theirs: State, name: str) -> State:
        """Return a state with the changes of both. `theirs`, of the file `name`, is used up."""
        (memory := theirs.stats.memory).check_serves(ours.stats.memory, name)
        if ours.holds(theirs) and memory == ours.stats.memory:
            return ours
        common = ours.version.keys() & theirs.version.keys()
        if not any(theirs.version[source] for source in common):
            self._join(ours, theirs, name)
        places = self._replay_edits(ours, theirs)
        theirs.make_room()
        if common:
            self._replay_visits(theirs, places, name)
        else:  # The file has nothing of ours, so the sums will do.
            stats = theirs.stats
            stats.merge(ours.stats.moved(places, stats.room, stats.paired, memory))
            theirs.version.update(ours.version)
        return theirs

    def _drop_visits(self, state: State) -> None:
        count = state.version.get(self._source)
        self._visits = {} if count is None else {self._source: (count, array("i"))}

    def _replay_visits(self, theirs: State, places: Ints, name: str) -> None:
        moved, version = places.tolist(), theirs.version
        for source, (number, visits) in self._visits.items():
            if (held := version.get(source, 0)) < number:
                warn(
                    f"{name} has no record of this process's last sync, so earlier visits may be "
                    "lost. Processes that share a file should sync as they start."
                )
            for shown, bought in unpacked(visits):
                if not shown:
                    number += 1
                elif number > held:
                    theirs.stats.add([moved[i] for i in shown], [moved[i] for i in bought])
            if source != next(iter(version)):
                version.pop(source, None)  # It goes last, to be forgotten last.
            version[source] = max(number, held)

    def _replay_edits(self, ours: State, theirs: State) -> Ints:
        """Give the file our new products and our edits. Return its place for each of ours."""
        own, shared, known = ours.products, theirs.products, len(theirs.products)
        shared.extend([product for product in own.ids if product not in shared.places])
        shared.last_coded = own.last_coded
        places = np.array([shared.places[product] for product in own.ids], np.int64)
        new = np.flatnonzero(places >= known)
        shared.profits[places[new]] = own.profits[new]
        shared.available[places[new]] = own.available[new]
        for place, row in zip(places.tolist(), own.features, strict=True):
            if row and not shared.features[place]:
                shared.describe(place, row)
        for (term, place), (source, number) in self._edits.items():
            if number <= theirs.version.get(source, 0):
                continue
            if term == "rules":
                theirs.rules = ours.rules
            elif term == "features":
                shared.describe(places[place], own.features[place])
            else:
                getattr(shared, term)[places[place]] = getattr(own, term)[place]
        return places

    def _join(self, ours: State, theirs: State, name: str) -> None:
        """A process that starts anew must not undo what the others changed while they ran."""
        own, shared, edited = ours.products, theirs.products, {place for _, place in self._edits}
        differing = [
            repr(product)
            for index, product in enumerate(own.ids)
            if own.available[index] and index not in edited
            if (place := shared.places.get(product)) is not None
            if not shared.available[place]
            or shared.profits[place] != own.profits[index]
            or (own.features[index] and shared.features[place] not in ({}, own.features[index]))
        ]
        if differing:
            warn(
                f"{name} has removed, repriced or described otherwise "
                f"{counted(len(differing), 'product')} that this policy was made with: "
                f"{listed(differing)}. The file's terms hold; change them with set_profit, "
                "add_product and remove_product."
            )
        if theirs.rules is None:
            theirs.rules = ours.rules
        elif ours.rules not in (None, theirs.rules) and ("rules", -1) not in self._edits:
            warn(
                f"{name} has other rules than this policy was made with. They hold; use set_rules."
            )


def packed(shown: list[int], bought: list[int]) -> "array[int]":
    """Return a visit as numbers that can follow others in one array."""
    return array("i", [len(shown), len(bought), *shown, *bought])


def unpacked(visits: "array[int]") -> Iterator[Places]:
    """Yield each of a run of packed visits."""
    end = 0
    while end < len(visits):
        start = end + 2
        middle = start + visits[start - 2]
        end = middle + visits[start - 1]
        yield visits[start:middle].tolist(), visits[middle:end].tolist()
