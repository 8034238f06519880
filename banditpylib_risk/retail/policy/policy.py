"""A learner for a live shop, in the shop's own terms."""

import copy
import dataclasses
import functools
import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import warn_of_flaws
from banditpylib_risk.records import locked
from banditpylib_risk.retail.estimation import slots_of
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.policy import policy_file
from banditpylib_risk.retail.policy.beliefs import Beliefs, FittedPrior
from banditpylib_risk.retail.policy.inventory import Inventory, checked_profit
from banditpylib_risk.retail.policy.log import take_log
from banditpylib_risk.retail.policy.policy_file import FilePath, Snapshot
from banditpylib_risk.retail.policy.shelves import Shelves
from banditpylib_risk.retail.policy.state import History, State, holds
from banditpylib_risk.retail.policy.statistics import Memory
from banditpylib_risk.retail.policy.visits import Chosen, Visit, checked_visit, checked_visits
from banditpylib_risk.retail.shop.ids import ProductId
from banditpylib_risk.retail.shop.problem import given_limit
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import Reward, check_reward
from banditpylib_risk.solvers import ShelfRules, explain_flat

Stock = Iterable[ProductId] | Mapping[Any, Any] | None

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _one_at_a_time(method: _Method) -> _Method:
    @functools.wraps(method)
    def guarded(self: "AssortmentPolicy", /, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return cast(_Method, guarded)


class AssortmentPolicy:
    """Chooses what to show each visitor, and learns from what they buy.

    It is `PooledTS`, or `FeatureTS` with features. Visits may be reported late, and for assortments
    that it did not propose. A call that raises leaves it as it was. Threads may share one, and
    processes may share a file through `sync`.

    Args:
      profits: each product's profit, by your own id, which is text or a whole number. One that
        makes no profit is proposed only where a rule asks for it.
      reward: the criterion, such as `CvarReward(0.5)`.
      card_limit: the most products on show, or None for no limit.
      seed: makes the recommendations repeatable.
      features: a dict from id to a dict of numbers and categories, or a data frame indexed by id.
      half_life: after so many more visits, a visit counts half. With None, nothing is forgotten.
      positions: whether shelves are in display order, and it learns what each position is worth.
      rules: a `ShelfRules` in your ids, with `sizes` as a mapping.
    """

    _stream: kernels.Stream
    _synced_by: int | None = None  # A process.

    def __init__(
        self,
        profits: Mapping[Any, float],
        reward: Reward,
        card_limit: float | None,
        seed: int | None = None,
        *,
        features: Mapping[Any, Mapping[str, Any]] | pd.DataFrame | None = None,
        half_life: float | None = None,
        positions: bool = False,
        rules: ShelfRules | None = None,
    ) -> None:
        if not hasattr(profits, "items") or not len(profits):
            raise InputError(f"profits is {profits!r}; expected a dict from product id to profit.")
        pairs, products = list(profits.items()), Inventory()
        products.extend([pair[0] for pair in pairs])
        products.sell(slice(len(pairs)), [checked_profit(*pair) for pair in pairs])
        if features is not None:
            products.describe_all(features)
            warn_of_flaws(products.design(np.arange(len(products))))
        limit = given_limit(card_limit)
        rules = _checked_rules(rules, products, limit)
        state = State.blank(products, rules, Memory.checked(half_life, positions))
        stream = kernels.new_stream(None if seed is None else checks.seed(seed))
        self.__setstate__((Snapshot(reward, limit, state, None, stream), History(state)))
        self._history.will_change(state)

    @classmethod
    def from_log(
        cls,
        log: pd.DataFrame | FilePath,
        profits: Mapping[Any, float],
        reward: Reward,
        card_limit: float | None,
        seed: int | None = None,
        *,
        features: Mapping[Any, Mapping[str, Any]] | pd.DataFrame | None = None,
        half_life: float | None = None,
        positions: bool = False,
        rules: ShelfRules | None = None,
        **log_options: Any,
    ) -> "AssortmentPolicy":
        """Start from the estimates that `retail.recommend` makes of a log, under the logit.

        `log_options` are its keywords for reading a log, such as `no_purchase_share`.
        With `half_life`, visits are as old as their dates say, or else come oldest first. With
        `positions`, those are in the log's position column, or else in the order of its products.
        Logged products that are not in `profits` keep their counts, for when they are added.
        """
        options = ReadingOptions.of(**log_options)
        keywords: dict[str, Any] = {"half_life": half_life, "positions": positions, "rules": rules}
        policy = cls(profits, reward, card_limit, seed, features=features, **keywords)
        take_log(policy._state, log, options)
        policy._adopt(policy._state, None)
        policy._history = History(policy._state)
        policy._history.will_change(policy._state)
        return policy

    @classmethod
    def load(cls, path: FilePath, *, reward: Reward | None = None) -> "AssortmentPolicy":
        """Go on from a saved policy. `reward` replaces its criterion, and a user's own needs it."""
        policy, snapshot = cls.__new__(cls), policy_file.read(path, reward)
        policy.__setstate__((snapshot, History(snapshot.state)))
        return policy

    @_one_at_a_time
    def save(self, path: FilePath) -> None:
        """Write all that was learnt, and the random state. A crash leaves the old file."""
        self._history.keep(self._state)
        policy_file.write(path, self._snapshot)

    @_one_at_a_time
    def sync(self, path: FilePath) -> None:
        """Add this process's visits and changes to a shared file, and take in the others'.

        A missing file is made. Each visit counts once, in whatever order processes sync. From its
        first sync on, each process has random numbers of its own.
        """
        ours, stream = self._state, self._stream
        with locked(path):
            merged, is_news = ours, True
            if os.path.exists(path):
                stored = policy_file.read(path, self._reward)
                theirs = stored.state
                theirs.stats.memory.check_same(ours.stats.memory, str(path))
                is_news = not holds(theirs.version, ours.version)
                if self._synced_by != os.getpid():  # The next to join then finds another stream.
                    words = [*stream.tolist(), *stored.stream.tolist(), *theirs.version.values()]
                    stream, is_news = kernels.new_stream(np.random.SeedSequence(words)), True
                merged = self._history.merged(ours, theirs, str(path))
                self._check_profits(merged.products, merged.rules)
            fit = self._beliefs.fit if merged.products.fits_like(ours.products) else None
            try:
                if is_news:
                    policy_file.write(
                        path, Snapshot(self._reward, self._card_limit, merged, fit, stream)
                    )
            except BaseException:
                self._history.keep(ours)  # It may have reached the file all the same.
                raise
        self._stream, self._synced_by = stream, os.getpid()
        self._adopt(merged, fit)
        self._history.start_from(merged)

    @property
    @_one_at_a_time
    def profits(self) -> dict[ProductId, float]:
        """A copy of the profit of each product that has not been removed."""
        products = self._state.products
        return {products.ids[i]: float(products.profits[i]) for i in products.in_stock(None)}

    @property
    def rules(self) -> ShelfRules | None:
        """The rules in force. `set_rules` changes them."""
        return copy.deepcopy(self._state.rules)

    @property
    @_one_at_a_time
    def position_weights(self) -> list[float] | None:
        """With `positions`, what each is worth beside the first, as far as the card limit."""
        if not self._state.stats.memory.positions:
            return None
        places, beliefs = self._state.products.in_stock(None), self._fresh_beliefs()
        beliefs.prepare(places)
        slots = slots_of(np.arange(checks.card_limit(self._card_limit, len(places))))
        return list(beliefs.slot_weights[slots].tolist())

    @_one_at_a_time
    def recommend(self, available: Stock = None) -> list[ProductId]:
        """The products to show the next visitor: in display order, or else by falling profit.

        `available` is a list of ids, or a dict or pandas Series from id to stock, True or False.
        """
        beliefs, (places, choose) = self._beliefs, self._shelves.among(available, quick=True)
        before = self._stream.copy()
        try:
            drawn = beliefs.draw(self._stream, places)
            shelf, is_flat = choose(drawn, beliefs.slot_weights)
            if is_flat and not self._warned:  # One gloomy draw proves nothing.
                _, is_flat = choose(beliefs.hopes(places), beliefs.slot_weights)
                if is_flat:
                    self._warn_flat(beliefs.quantiles(0.5, places))
        except BaseException:
            self._stream[:] = before
            raise
        return self._ids(shelf)

    @_one_at_a_time
    def best(self, available: Stock = None) -> list[ProductId]:
        """The best assortment at the current estimates. It explores nothing and changes nothing."""
        beliefs = self._fresh_beliefs()
        places, choose = self._shelves.among(available, quick=False)
        medians = beliefs.quantiles(0.5, places)
        shelf, is_flat = choose(medians, beliefs.slot_weights)
        if is_flat and not self._warned:
            self._warn_flat(medians)
        return self._ids(shelf)

    @_one_at_a_time
    def observe(self, shown: Iterable[ProductId], chosen: Chosen) -> None:
        """Learn from one visit. `chosen` is an id, a list of ids, or None or NaN for none."""
        state = self._state
        visit = checked_visit(state.products, shown, chosen, state.stats.memory.positions)
        self._will_change()
        state.stats.add(*visit)

    @_one_at_a_time
    def observe_many(self, visits: Iterable[Visit]) -> None:
        """Learn from pairs (shown, chosen), oldest first. If one is bad, none is recorded."""
        state = self._state
        checked = checked_visits(state.products, visits, state.stats.memory.positions)
        self._will_change()
        for visit in checked:
            state.stats.add(*visit)

    @_one_at_a_time
    def add_product(
        self, product: ProductId, profit: float, features: Mapping[str, Any] | None = None
    ) -> None:
        """Put a product on sale. One that was removed comes back with what was learnt of it."""
        state, products = self._state, self._state.products
        profit = self._checked_profit(product, profit)
        is_id = isinstance(product, Hashable) and not isinstance(product, bool | np.bool_)
        place = products.places.get(product) if is_id else None
        if place is not None and products.available[place]:
            raise InputError(f"The product {product!r} is on sale already; use set_profit.")
        row = None if features is None else products.checked_features(product, features)
        if place is None:
            products.checked_new([product])
        self._will_change()
        if place is None:
            place = len(products)
            products.extend([product])
            state.make_room()
        products.sell(place, profit)
        if row is not None:
            products.describe(place, row)
        if state.stats is not self._beliefs.stats:
            self._adopt(state, self._beliefs.fit)
        self._beliefs.reconsider(place)

    @_one_at_a_time
    def remove_product(self, product: ProductId) -> None:
        """Stop recommending a product. Late visits that showed it are still taken."""
        place = self._state.products.place_on_sale(product)
        self._will_change()
        self._state.products.withdraw(place)

    @_one_at_a_time
    def set_profit(self, product: ProductId, profit: float) -> None:
        """Reprice a product. Its preference is taken to stay as it is."""
        place = self._state.products.place_on_sale(product)
        profit = self._checked_profit(product, profit)
        self._will_change()
        self._state.products.sell(place, profit)

    @_one_at_a_time
    def set_rules(self, rules: ShelfRules | None) -> None:
        """Replace the rules. All that was learnt stays."""
        rules = _checked_rules(rules, self._state.products, self._card_limit)
        self._check_profits(self._state.products, rules)
        self._will_change()
        self._state.rules = rules

    @_one_at_a_time
    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each product on sale.

        The columns are `product`, `profit`, the `visits` that showed it and its `purchases`, which
        never fade, `preference` (the posterior median, in the first position), and the credible
        interval from `lower` to `upper`.
        """
        if not 0 < checks.finite("level", level) < 1:
            raise InputError(f"level is {level!r}; expected a share such as 0.95.")
        products, stats = self._state.products, self._state.stats
        places, beliefs = products.in_stock(None), self._fresh_beliefs()
        lower, upper = beliefs.interval(level, places)
        return pd.DataFrame(
            {
                "product": self._ids(places),
                "profit": products.profits[places],
                "visits": stats.times_shown[places].round().astype(np.int64),
                "purchases": stats.times_bought[places].round().astype(np.int64),
                "preference": beliefs.quantiles(0.5, places),
                "lower": lower,
                "upper": upper,
            }
        )

    @_one_at_a_time
    def __getstate__(self) -> tuple[Snapshot, History]:
        self._history.keep(self._state)
        return copy.deepcopy((self._snapshot, self._history))

    def __setstate__(self, parts: tuple[Snapshot, History]) -> None:
        snapshot, self._history = parts
        self._reward, self._card_limit = copy.deepcopy(snapshot.reward), snapshot.card_limit
        self._check_profits(snapshot.state.products, snapshot.state.rules)
        self._stream, self._lock, self._warned = snapshot.stream, threading.RLock(), False
        self._told: set[str] = set()
        self._adopt(snapshot.state, snapshot.fit)
        with _FORKING:
            _POLICIES.add(self)

    @property
    def _snapshot(self) -> Snapshot:
        return Snapshot(
            self._reward, self._card_limit, self._state, self._beliefs.fit, self._stream
        )

    def _adopt(self, state: State, fit: FittedPrior | None) -> None:
        self._state, self._beliefs = state, Beliefs(state, fit)
        self._shelves = Shelves(state, self._reward, self._card_limit, self._told)
        self._fresh: Beliefs | None = None

    def _will_change(self) -> None:
        self._history.will_change(self._state)
        self._fresh = None

    def _fresh_beliefs(self) -> Beliefs:
        """Beliefs that depend on the counts alone, not on when the prior was last fitted."""
        if self._fresh is None:
            self._fresh = Beliefs(self._state)
        return self._fresh

    def _check_profits(self, products: Inventory, rules: ShelfRules | None, *more: float) -> None:
        """The criterion need score only what may be proposed."""
        pins = [products.places[pin] for pin in rules.include] if rules else []
        profits = products.profits * products.available
        scored = [0.0, profits.max(initial=0.0), *profits[pins], *more]
        check_reward(self._reward, np.array([0.0, max(scored), min(scored)]))

    def _checked_profit(self, product: object, profit: object) -> float:
        checked, rules = checked_profit(product, profit), self._state.rules
        if checked > 0 or (rules and product in list(rules.include)):
            self._check_profits(self._state.products, rules, checked)
        return checked

    def _ids(self, places: Ints) -> list[ProductId]:
        return list(map(self._state.products.ids.__getitem__, places.tolist()))

    def _warn_flat(self, preferences: Floats) -> None:
        self._warned = True
        limit = checks.card_limit(self._card_limit, len(preferences))
        warn(
            f"At the current estimates, {explain_flat(self._reward, preferences, limit)} "
            "The policy maximises the mean instead. PeriodCvarReward scores the risk of a day or "
            "a week, and may be what you want."
        )


def _checked_rules(
    rules: ShelfRules | None, products: Inventory, limit: int | None
) -> ShelfRules | None:
    """Return rules that can hold, as a file keeps them."""
    rules = ShopRules.checked(rules, products, limit).written
    if rules.space is not None:
        sizes = {
            product: checks.positive(f"The size of the product {product!r}", size, or_zero=True)
            for product, size in rules.sizes.items()
            if size is not None and size == size
        }
        rules = dataclasses.replace(rules, sizes=sizes)
    return rules or None


_POLICIES: weakref.WeakSet[AssortmentPolicy] = weakref.WeakSet()
_FORKING = threading.RLock()  # Threads fork in turn, and no policy is made meanwhile.
_held_for_fork: list[AssortmentPolicy] = []


def _before_fork() -> None:
    """Note what parent and child will have in common, and let no thread be amid a change."""
    _FORKING.acquire()
    for policy in list(_POLICIES):
        policy._lock.acquire()
        _held_for_fork.append(policy)
        policy._history.keep(policy._state)


def _after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop()._lock.release()
    _FORKING.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
