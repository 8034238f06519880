"""What the processes of one shop share, and how two copies of it that went apart are merged.

Each process keeps copies of the state as it was when last shared. The one that the file has too
is the base: what the process has gained since is added to the file, and so counts once.
"""

import os
import secrets
from dataclasses import dataclass, replace

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.policy.inventory import Inventory
from banditpylib_risk.retail.policy.statistics import Memory, Statistics, add_news
from banditpylib_risk.solvers import ShelfRules

Version = dict[int, int]
"""A version vector: for each source of changes, how many of them a state holds."""

ONCE = 0  # The count of a source that never changes, such as a log.
_MOST_WRITERS = 4096  # Those that wrote longest ago are forgotten.
_FEWEST_COPIES, _BYTES_FOR_COPIES = 4, 64_000_000


@dataclass
class State:
    """A shop's products, rules and counts."""

    products: Inventory
    rules: ShelfRules | None
    stats: Statistics
    version: Version

    @classmethod
    def blank(cls, products: Inventory, rules: ShelfRules | None, memory: Memory) -> "State":
        state = cls(products, rules, Statistics(memory, 0, 0), {})
        state.make_room()
        return state

    @property
    def size(self) -> int:
        """About how many bytes a copy takes."""
        counts = sum(each.nbytes for each in self.stats.fading + self.stats.lasting)
        return counts + 100 * (len(self.products) + len(self.version) + 40)

    def make_room(self) -> None:
        """Have the statistics cover all products."""
        room, paired = len(self.products.profits), self.stats.paired_among(len(self.products))
        if (room, paired) != (self.stats.room, self.stats.paired):
            self.stats = self.stats.moved(np.arange(min(room, self.stats.room)), room, paired)

    def copy(self) -> "State":
        stats = self.stats.moved(np.arange(self.stats.room), self.stats.room, self.stats.paired)
        return State(self.products.copy(), self.rules, stats, dict(self.version))


class History:
    """The copies of its state that one process may have in common with a file, oldest first."""

    def __init__(self, state: State) -> None:
        self.start_from(state)
        self._process: int | None = None  # The one that has a name as a writer.
        self._writer = 0

    def __getstate__(self) -> dict[str, object]:
        """The original answers for the copies in between, so its twin travels light."""
        return {**vars(self), "_process": None, "_kept": self._kept[:1] + self._kept[1:][-1:]}

    def will_change(self, state: State) -> None:
        """Count a change. After a fork or a copy, each side writes under a name of its own."""
        if self._process != os.getpid():
            self.keep(state)
            self._process, self._writer = os.getpid(), secrets.randbits(64)
        state.version[self._writer] = state.version.get(self._writer, 0) + 1

    def keep(self, state: State) -> None:
        """Remember the state as it is, since others may go on from it."""
        if state.version and not (self._kept and self._kept[-1].version == state.version):
            self._kept.append(state.copy())
            if len(self._kept) > max(_FEWEST_COPIES, _BYTES_FOR_COPIES // state.size):
                # The first two are the last sync and, in most servers, the workers' start.
                del self._kept[2]
                self._has_gaps = True

    def start_from(self, state: State) -> None:
        """Forget all copies but one of this state, which was just made, loaded or synced."""
        kept = state.copy()
        self._start = State.blank(kept.products, kept.rules, kept.stats.memory)
        self._kept, self._has_gaps = [kept] if state.version else [], False

    def merged(self, ours: State, theirs: State, name: str) -> State:
        """Return a state with the changes of both. `theirs` is used up."""
        if holds(ours.version, theirs.version):
            return ours.copy()
        common = {
            source: min(count, theirs.version[source])
            for source, count in ours.version.items()
            if source in theirs.version
        }
        base = next(
            each for each in [self._start, *self._kept, ours] if holds(each.version, common)
        )
        is_whole = base.version.get(self._writer, -1) <= theirs.version.get(self._writer, -1)
        if not is_whole and self._has_gaps and self._writer in common:
            warn(
                f"{name} may go on from a fork, save or copy of this policy that was too many ago "
                "to be remembered, so some visits since then may be lost. Sync more often."
            )
        elif not is_whole:
            warn(
                f"{name} has no record of this process's last sync, so earlier visits may be lost. "
                "Processes that share a file should all call sync on it, and none save."
            )
        if not any(common.values()):
            _warn_of_other_terms(base, theirs, name)
        merged = _merge(theirs, ours, base, is_whole and theirs.stats.visits >= base.stats.visits)
        return replace(merged, version=_joined(theirs.version, ours.version, base.version))


def _joined(theirs: Version, ours: Version, base: Version) -> Version:
    """Add our changes since the base. Their writers go last, but the first source stays first."""
    version = dict(theirs)
    for source, count in ours.items():
        if count > base.get(source, -1):
            if source in version and source != next(iter(version)):
                del version[source]
            version[source] = count
    return pruned(version)


def pruned(version: Version) -> Version:
    """Forget the oldest writers, but not the first, by which two states know that they are kin."""
    writers = [source for source, count in list(version.items())[1:] if count != ONCE]
    forgotten = set(writers[:-_MOST_WRITERS])
    return {source: count for source, count in version.items() if source not in forgotten}


def holds(version: Version, other: Version) -> bool:
    """Whether a state of this version has all the changes of one of the other."""
    return all(version.get(source, -1) >= count for source, count in other.items())


def _merge(theirs: State, ours: State, base: State, theirs_has_base: bool) -> State:
    """Keep their order of products, and their terms for each unless we changed those."""
    products, mine, old = theirs.products, ours.products, base.products
    known, kept, products.last_coded = len(products), len(old), mine.last_coded
    products.extend([product for product in mine.ids if product not in products.places])
    places = np.array([products.places[product] for product in mine.ids], np.int64)
    # Products are only ever appended, so the base's are the first of ours.
    is_ours = (places >= known) | ((np.arange(len(mine)) >= kept) & mine.available[: len(mine)])
    for name in ("profits", "available"):
        values, taken = getattr(mine, name)[: len(mine)], is_ours.copy()
        taken[:kept] |= values[:kept] != getattr(old, name)[:kept]
        getattr(products, name)[places[taken]] = values[taken]
    for index, (place, row) in enumerate(zip(places.tolist(), mine.features, strict=True)):
        if row and (index >= kept or row != old.features[index] or not products.features[place]):
            products.describe(place, row)

    is_news = ours.rules != base.rules or (theirs.rules is None and not any(base.version.values()))
    theirs.make_room()
    layout = theirs.stats.room, theirs.stats.paired
    gained, before = ours.stats.moved(places, *layout), base.stats.moved(places[:kept], *layout)
    add_news(theirs.stats, gained, before, theirs_has_base=theirs_has_base)
    return replace(theirs, rules=ours.rules if is_news else theirs.rules)


def _warn_of_other_terms(start: State, theirs: State, name: str) -> None:
    """A process that starts anew must not undo what the others changed while they ran."""
    own, shared = start.products, theirs.products
    differing = [
        repr(product)
        for index, product in enumerate(own.ids)
        if own.available[index] and (place := shared.places.get(product)) is not None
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
    if start.rules is not None and theirs.rules not in (None, start.rules):
        warn(f"{name} has other rules than this policy was made with. They hold; use set_rules.")
