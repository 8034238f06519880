"""A learner for a live shop, in the shop's own terms."""

import contextlib
import copy
import dataclasses
import functools
import os
import threading
import weakref
from array import array
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from banditpylib_risk._choice import Logit
from banditpylib_risk._kernels.streams import Stream, new_stream
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.files import locked
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.pooled_model import warn_of_flaws
from banditpylib_risk.retail.estimation.slots import slots_of
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.policy import policy_file
from banditpylib_risk.retail.policy.beliefs import Beliefs, FittedPrior, take_log
from banditpylib_risk.retail.policy.inventory import (
    Chosen,
    Inventory,
    Visit,
    checked_profit,
    checked_visit,
)
from banditpylib_risk.retail.policy.policy_file import FilePath, Snapshot
from banditpylib_risk.retail.policy.state import (
    Journal,
    Memory,
    State,
    Statistics,
    packed,
    unpacked,
)
from banditpylib_risk.retail.products import ProductId, storable
from banditpylib_risk.retail.rules import Problem, ShopRules, given_limit
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import check_reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.solver import explain_flat

Stock = Iterable[ProductId] | Mapping[Any, Any] | None
Features: TypeAlias = Mapping[Any, Mapping[str, Any]] | pd.DataFrame | Literal[False] | None
Auto = Literal["auto"]
Choose = Callable[[Floats, Beliefs], tuple[Ints, bool]]
"""From preferences and beliefs to the best shelf in display order, and whether all tie."""


_Method = TypeVar("_Method", bound=Callable[..., Any])


def _one_at_a_time(method: _Method) -> _Method:
    @functools.wraps(method)
    def guarded(self: "AssortmentPolicy", /, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return cast(_Method, guarded)


class AssortmentPolicy:
    """Chooses what to show each visitor, and learns from what they buy.

    It is `FeatureTS`, with positions and forgetting. Visits may be reported late, and for shelves
    that it did not propose. A call that raises leaves it as it was. Threads may share one, and
    processes may share a file through `sync`.

    Args:
      profits: each product's profit, by your own id, which is text or a whole number. One that
        makes no profit is proposed only where a rule asks for it.
      reward: the criterion, such as `CvarReward(0.5)`.
      card_limit: the most products on show, or None for no limit.
      seed: makes the recommendations repeatable.
      features: a dict from id to a dict of numbers and categories, or a data frame indexed by id.
        The profit is one more. With False, all products start alike.
      half_life: after so many more visits, a visit counts half. With None, nothing is forgotten.
        "auto" forgets as fast as best forecasts the latest sales, which may be not at all.
      positions: True learns what each position is worth, and shelves are in display order. "auto"
        does so once the visits show that positions matter, and False never.
      rules: a `ShelfRules` in your ids, with `sizes` as a mapping.

    Example:
      policy = AssortmentPolicy({"tea": 3.0, "jam": 5.0, "mug": 9.0}, MeanReward(), card_limit=2)
      shown = policy.recommend()
      policy.observe(shown, chosen=None)
    """

    _stream: Stream
    _fresh: Beliefs | None
    _shop_rules: ShopRules | None
    _choices: dict[bool, tuple[bytes, Ints, Choose]]  # For the latest stock, by `quick`.
    _synced_by: int | None = None  # A process.

    def __init__(
        self,
        profits: Mapping[Any, float],
        reward: Reward,
        card_limit: float | None,
        seed: int | None = None,
        *,
        features: Features = None,
        half_life: float | Auto | None = "auto",
        positions: bool | Auto = "auto",
        rules: ShelfRules | None = None,
    ) -> None:
        if not hasattr(profits, "items") or not len(profits):
            raise InputError(f"profits is {profits!r}; expected a dict from product id to profit.")
        pairs, products = list(profits.items()), Inventory()
        products.extend([storable(pair[0]) for pair in pairs])
        products.sell(slice(len(pairs)), [checked_profit(*pair) for pair in pairs])
        if features is not None and features is not False:
            products.describe_all(features)
            warn_of_flaws(products.design(np.arange(len(products))))
        limit = given_limit(card_limit)
        rules = _checked_rules(rules, products, limit)
        memory = Memory.checked(half_life, positions, uses_profit=features is not False)
        state = State(products, rules, Statistics(memory, 0, 0), {})
        state.make_room()
        stream = new_stream(None if seed is None else checks.seed(seed))
        self.__setstate__((Snapshot(reward, limit, state, None, stream), Journal()))
        self._journal.record(state)

    @classmethod
    def from_log(
        cls,
        log: pd.DataFrame | FilePath,
        profits: Mapping[Any, float],
        reward: Reward,
        card_limit: float | None,
        seed: int | None = None,
        *,
        features: Features = None,
        half_life: float | Auto | None = "auto",
        positions: bool | Auto = "auto",
        rules: ShelfRules | None = None,
        **log_options: Any,
    ) -> "AssortmentPolicy":
        """Start from the estimates that `retail.recommend` makes of a log, under the logit.

        `log_options` are its keywords for reading a log, such as `no_purchase_share`.
        Visits are as old as their dates say. Under a fixed `half_life` they may instead come oldest
        first. Positions are in the log's position column, or else in the order of its products.
        Logged products that are not in `profits` keep their counts, for when they are added.
        """
        options = ReadingOptions.of(**log_options)
        policy = cls(
            profits,
            reward,
            card_limit,
            seed,
            features=features,
            half_life=half_life,
            positions=positions,
            rules=rules,
        )
        take_log(policy._state, log, options)
        policy._adopt(policy._state, None)
        policy._journal = Journal()
        policy._journal.record(policy._state)
        return policy

    @classmethod
    def load(cls, path: FilePath, *, reward: Reward | None = None) -> "AssortmentPolicy":
        """Go on from a saved policy. `reward` replaces its criterion, and a user's own needs it."""
        policy = cls.__new__(cls)
        policy.__setstate__((policy_file.read(path, reward), Journal()))
        return policy

    @_one_at_a_time
    def save(self, path: FilePath) -> None:
        """Write all that was learnt, and the random state. A crash leaves the old file.

        A file that processes `sync` to is added to, and keeps their visits.
        """
        with contextlib.ExitStack() as stack:
            if os.path.isfile(path):
                stack.enter_context(locked(path, tidy=not policy_file.is_shared(path)))
            snapshot = self._snapshot
            if is_shared := policy_file.is_shared(path):
                snapshot = self._merged(policy_file.read(path, self._reward).state, path)
            policy_file.write(path, snapshot, is_shared)

    @_one_at_a_time
    def sync(self, path: FilePath) -> None:
        """Add this process's visits and changes to a shared file, and take in the others'.

        A missing file is made, and an existing one's settings hold. Each visit counts once, in
        whatever order processes sync. From its first sync on, each has random numbers of its own.
        """
        merged, stream, is_news = self._snapshot, self._stream, True
        with locked(path):
            if os.path.exists(path):
                stored = policy_file.read(path, self._reward)
                theirs = stored.state
                is_news = not theirs.holds(self._state)
                if self._synced_by != os.getpid():  # The next to join then finds another stream.
                    words = [*stream.tolist(), *stored.stream.tolist(), *theirs.version.values()]
                    stream, is_news = new_stream(np.random.SeedSequence(words)), True
                merged = self._merged(theirs, path)
            if is_news:
                policy_file.write(path, merged._replace(stream=stream), is_shared=True)
        self._stream, self._synced_by = stream, os.getpid()
        self._adopt(merged.state, merged.fit)
        self._journal.clear(merged.state)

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
        """What each position is worth beside the first, or None with `positions=False`."""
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
        beliefs, (places, choose) = self._beliefs, self._choice_among(available, quick=True)
        before = self._stream.copy()
        try:
            drawn = beliefs.draw(self._stream, places)
            shelf, is_flat = choose(drawn, beliefs)
            if is_flat and not self._warned:  # One gloomy draw proves nothing.
                _, is_flat = choose(beliefs.hopes(places), beliefs)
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
        places, choose = self._choice_among(available, quick=False)
        medians = beliefs.quantiles(0.5, places)
        shelf, is_flat = choose(medians, beliefs)
        if is_flat and not self._warned:
            self._warn_flat(medians)
        return self._ids(shelf)

    @_one_at_a_time
    def observe(self, shown: Iterable[ProductId], chosen: Chosen) -> None:
        """Learn from one visit. `chosen` is an id, a list of ids, or None or NaN for none."""
        state = self._state
        visit = checked_visit(state.products, shown, chosen, state.stats.memory.positions)
        self._journal.record(state, packed(*visit))
        self._fresh = None
        state.stats.add(*visit)

    @_one_at_a_time
    def observe_many(self, visits: Iterable[Visit]) -> None:
        """Learn from pairs (shown, chosen), oldest first. If one is bad, none is recorded."""
        state, checked = self._state, array("i")
        for index, visit in enumerate(visits):
            try:
                places = checked_visit(state.products, *_pair(visit), state.stats.memory.positions)
            except InputError as error:
                raise InputError(f"visits[{index}]: {error} No visit was recorded.") from None
            checked.extend(packed(*places))
        self._journal.record(state, checked)
        self._fresh = None
        for places in unpacked(checked):
            state.stats.add(*places)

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
            place = len(products)
            products.extend([storable(product)])
            state.make_room()
        products.sell(place, profit)
        terms = ["profits", "available"]
        if row is not None:
            products.describe(place, row)
            terms.append("features")
        self._edited(*terms, place=place)
        if state.stats is not self._beliefs.stats:
            self._adopt(state, self._beliefs.fit)
        self._beliefs.reconsider(place)

    @_one_at_a_time
    def remove_product(self, product: ProductId) -> None:
        """Stop recommending a product. Late visits that showed it are still taken."""
        place = self._state.products.place_on_sale(product)
        self._state.products.available[place] = False
        self._edited("available", place=place)

    @_one_at_a_time
    def set_profit(self, product: ProductId, profit: float) -> None:
        """Reprice a product. What its visits have shown of its preference stays."""
        place = self._state.products.place_on_sale(product)
        profit = self._checked_profit(product, profit)
        self._state.products.sell(place, profit)
        self._edited("profits", place=place)

    @_one_at_a_time
    def set_rules(self, rules: ShelfRules | None) -> None:
        """Replace the rules. All that was learnt stays."""
        rules = _checked_rules(rules, self._state.products, self._card_limit)
        self._check_profits(self._state.products, rules)
        self._state.rules = rules
        self._edited("rules")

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
    def __getstate__(self) -> tuple[Snapshot, Journal]:
        return copy.deepcopy((self._snapshot, self._journal))

    def __setstate__(self, parts: tuple[Snapshot, Journal]) -> None:
        snapshot, self._journal = parts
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

    def _merged(self, theirs: State, path: FilePath) -> Snapshot:
        """Return this policy with what a file holds besides."""
        ours = self._state
        merged = self._journal.replayed(ours, theirs, str(path))
        self._check_profits(merged.products, merged.rules)
        fits = merged.products.fits_like(ours.products) and merged.stats.memory == ours.stats.memory
        return self._snapshot._replace(state=merged, fit=self._beliefs.fit if fits else None)

    def _adopt(self, state: State, fit: FittedPrior | None) -> None:
        self._state, self._beliefs = state, Beliefs(state, fit)
        self._forget_terms()

    def _edited(self, *terms: str, place: int = -1) -> None:
        self._journal.record_edit(self._state, *terms, place=place)
        self._forget_terms()

    def _forget_terms(self) -> None:
        """Drop all that was worked out from the products, their profits and the rules."""
        self._fresh, self._shop_rules, self._choices = None, None, {}

    def _choice_among(self, available: Stock, *, quick: bool) -> tuple[Ints, Choose]:
        """Return the places that may be shown, and the choice, which lasts while the stock does."""
        stock = self._state.products.in_stock(available)
        if quick not in self._choices or self._choices[quick][0] != stock.tobytes():
            problem = self._problem(stock)
            choose = _chooser(problem, self._reward, quick)
            self._choices[quick] = stock.tobytes(), problem.places, choose
        return self._choices[quick][1:]

    def _problem(self, stock: Ints) -> Problem:
        self._shop_rules = self._shop_rules or ShopRules(self._state.rules, self._state.products)
        self._tell_once(
            [repr(product) for product in self._shop_rules.unsized],
            "The rules limit the space and have no size for {}, which is not shown until set_rules "
            "gives it one.",
        )
        problem = self._shop_rules.problem(stock, self._card_limit)
        if not len(problem.places):
            worth = " that makes a profit and may be shown" if len(stock) else ""
            raise InputError(f"No product is available{worth}, so there is nothing to show.")
        problem, dropped = problem.without_impossible_demands()
        self._tell_once(
            dropped,
            "The stock does not allow for: {}. That is dropped for each visitor for whom it cannot "
            "be met, and the other rules hold.",
        )
        return problem

    def _tell_once(self, subjects: list[str], text: str) -> None:
        if new := [subject for subject in subjects if subject not in self._told]:
            self._told.update(new)
            warn(text.format(listed(new)))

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


def _chooser(problem: Problem, reward: Reward, quick: bool) -> Choose:
    solver, slots = problem.solver(reward, repeated=quick), slots_of(np.arange(problem.card_limit))
    at_first = [(part, part.copy()) for part in _arrays_in((solver.work, solver.criterion))]
    model = Logit(np.ones(len(problem.revenues)))  # One, so that the solver binds it once.

    def choose(preferences: Floats, beliefs: Beliefs) -> tuple[Ints, bool]:
        # A solver remembers its last answer, and nothing outside the saved state may break a tie.
        for part, content in at_first:
            part[...] = content
        model.preference_params[1:] = preferences
        model.position_weights = beliefs.slot_weights[slots] if beliefs.is_ordered else None
        best = solver.best(model, quick=quick)
        return problem.places_of(best.shelf), best.flat

    return choose


def _arrays_in(parts: tuple[Any, ...]) -> Iterator[Any]:
    for part in parts:
        if isinstance(part, tuple):
            yield from _arrays_in(part)
        elif isinstance(part, np.ndarray) and part.flags.writeable:
            yield part


def _pair(visit: Any) -> Visit:
    try:
        shown, chosen = visit
    except (TypeError, ValueError):
        raise InputError(f"Found {visit!r}; expected a pair (shown, chosen).") from None
    return shown, chosen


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
_HELD = contextlib.ExitStack()


def _hold_all() -> None:
    """Let no thread be amid a change."""
    _FORKING.acquire()
    for policy in list(_POLICIES):
        _HELD.enter_context(policy._lock)


def _release_all() -> None:
    _HELD.close()
    _FORKING.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_all, after_in_parent=_release_all, after_in_child=_release_all)
