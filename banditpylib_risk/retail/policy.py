"""A learner for a live shop, in the shop's own terms."""

import copy
import functools
import math
import os
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from banditpylib_risk import _checks
from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.kernels import new_stream
from banditpylib_risk.kernels.beliefs.pooled import (
    PRIOR_BINS,
    SCALE,
    Pool,
    new_pool,
    pooled_draw,
    pooled_quantiles,
)
from banditpylib_risk.retail import policy_file
from banditpylib_risk.retail.fit import fit_log
from banditpylib_risk.retail.options import LogOptions
from banditpylib_risk.retail.policy_file import State
from banditpylib_risk.retail.policy_ids import ProductId, matched
from banditpylib_risk.retail.policy_ledger import Ledger, Visit, checked_profit
from banditpylib_risk.rewards import check_reward
from banditpylib_risk.solvers import Solution, Solver, explain_flat

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_HOPEFUL_LEVEL = 0.99
_PURCHASES_TO_TRUST = 10


def _one_at_a_time(
    method: Callable[Concatenate["AssortmentPolicy", _Arguments], _Result],
) -> Callable[Concatenate["AssortmentPolicy", _Arguments], _Result]:
    @functools.wraps(method)
    def locked(
        self: "AssortmentPolicy", /, *arguments: _Arguments.args, **options: _Arguments.kwargs
    ) -> _Result:
        with self._lock:
            return method(self, *arguments, **options)

    return locked


class AssortmentPolicy:
    """Chooses what to show each visitor, and learns from what they buy, as `PooledTS` does.

    Visits may be reported late, in any order, and for assortments that it did not propose. A call
    that raises leaves it as it was. Threads may share one.

    Args:
      profits: each product's profit, by your own id, which is text or a whole number.
      reward: the criterion, such as `CvarReward(0.5)`.
      card_limit: the most products on show, or None for no limit.
      seed: makes the recommendations repeatable.
    """

    _fitted: Pool | None

    def __init__(
        self,
        profits: Mapping[Any, float],
        reward: Any,
        card_limit: float | None,
        seed: int | None = None,
    ) -> None:
        if not hasattr(profits, "items") or not len(profits):
            raise InputError(f"profits is {profits!r}; expected a dict from product id to profit.")
        pairs = list(profits.items())
        ledger = Ledger()
        ledger.extend([pair[0] for pair in pairs], [checked_profit(*pair) for pair in pairs])
        limit = None
        if card_limit is not None and card_limit != math.inf:
            limit = _checks.card_limit(card_limit, _checks.MAX_PRODUCTS)
        stream = new_stream(None if seed is None else _checks.seed(seed))
        self.__setstate__(State(reward, limit, ledger, new_pool(len(pairs)), stream))

    @classmethod
    def from_log(
        cls,
        log: pd.DataFrame | str | os.PathLike[str],
        profits: Mapping[Any, float],
        reward: Any,
        card_limit: float | None,
        seed: int | None = None,
        **log_options: Any,
    ) -> "AssortmentPolicy":
        """Start from what `fit_preferences(log, **log_options)` finds.

        A product bought ten times or more starts at its fitted preference, and a rarer one
        between that and the others'. Logged products that are not in `profits` keep their
        counts, for when they are added.
        """
        policy, options = cls(profits, reward, card_limit, seed), LogOptions(**log_options)
        fit, ledger = fit_log(log, options), policy._state.ledger
        logged = matched(fit.visits.products, ledger.ids)
        unpriced = [product for product in logged if product not in ledger.positions]
        if unpriced:
            warn(
                f"The log has {counted(len(unpriced), 'product')} with no entry in profits, which "
                f"will not be shown: {listed([repr(product) for product in unpriced])}."
            )
            policy._extend(unpriced, [0.0] * len(unpriced))
        places = [ledger.positions[product] for product in logged]
        visits, unlogged = fit.visits.counts.sum(), options.no_purchase_share or 0.0
        purchases, misses, seen, _ = ledger.counts
        # n / v̂ in place of the visits that bought nothing carries over all that the fit knows.
        purchases[places], misses[places] = fit.purchases, fit.exposures
        seen[places] = fit.times_shown + (fit.exposures if unlogged else 0.0)
        seen[-1] = visits / (1 - unlogged)
        misses[-1] = max(seen[-1] - fit.purchases.sum(), 0.0)
        # Where the log can speak for itself, undo the few percent that the prior would add.
        known = fit.purchases >= _PURCHASES_TO_TRUST
        trusted = np.array(places, np.int64)[known]
        for _ in range(3):
            medians = policy._quantiles(new_pool(len(ledger.ids)), 0.5)
            misses[trusted] *= medians[trusted] / fit.preferences[known]
        return policy

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, reward: Any = None) -> "AssortmentPolicy":
        """Go on from a saved policy. `reward` replaces its criterion, and a user's own needs it."""
        policy = cls.__new__(cls)
        policy.__setstate__(policy_file.read(path, reward))
        return policy

    @_one_at_a_time
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that was learnt, and the random state. A crash leaves the old file."""
        policy_file.write(path, self._state)

    @property
    @_one_at_a_time
    def profits(self) -> dict[ProductId, float]:
        """A copy of the profit of each product that has not been removed."""
        ledger = self._state.ledger
        return {key: x for key, x in zip(ledger.ids, ledger.profits.tolist(), strict=True) if x}

    @_one_at_a_time
    def recommend(self, available: Iterable[ProductId] | None = None) -> list[ProductId]:
        """The products to show the next visitor, from those `available`, by falling profit."""
        state = self._state
        stock = state.ledger.in_stock(available)
        preferences, stream = np.empty(len(state.ledger.ids)), state.stream.copy()
        pooled_draw(state.ledger.counts, state.pool, stream, preferences)
        solution = self._solve(stock, preferences, repeated=True)
        if solution.flat and not self._warned:  # One gloomy draw proves nothing.
            hopeful = self._doubt_of_scale() * self._quantiles(state.pool, _HOPEFUL_LEVEL)
            if self._solve(stock, hopeful, repeated=True).flat:
                self._warn_flat(state.pool.means[stock])
        state.stream = stream
        return self._ids(stock, solution)

    @_one_at_a_time
    def best(self, available: Iterable[ProductId] | None = None) -> list[ProductId]:
        """The best assortment at the current estimates. It explores nothing and changes nothing."""
        stock = self._state.ledger.in_stock(available)
        medians = self._quantiles(self._fresh_pool(), 0.5)
        solution = self._solve(stock, medians, repeated=False)
        if solution.flat and not self._warned:
            self._warn_flat(medians[stock])
        return self._ids(stock, solution)

    @_one_at_a_time
    def observe(self, shown: Iterable[ProductId], chosen: ProductId | None) -> None:
        """Learn from one visit. `chosen` is None where the visitor bought nothing."""
        ledger = self._state.ledger
        ledger.count_visit(shown, chosen, ledger.counts)
        self._fitted = None

    @_one_at_a_time
    def observe_many(self, visits: Iterable[Visit]) -> None:
        """Learn from pairs (shown, chosen). If one is bad, none is recorded."""
        self._state.ledger.count_visits(visits)
        self._fitted = None

    @_one_at_a_time
    def add_product(self, product: ProductId, profit: float) -> None:
        """Put a product on sale. One that was removed comes back with what was learnt of it."""
        ledger, profit = self._state.ledger, self._checked_profit(product, profit)
        position = ledger.positions.get(product) if isinstance(product, Hashable) else None
        if position is None:
            self._extend([product], [profit])
        elif ledger.profits[position]:
            raise InputError(f"The product {product!r} is on sale already; use set_profit.")
        else:
            ledger.profits[position] = profit

    @_one_at_a_time
    def remove_product(self, product: ProductId) -> None:
        """Stop recommending a product. Late visits that showed it are still taken."""
        ledger = self._state.ledger
        ledger.profits[ledger.position_on_sale(product)] = 0.0

    @_one_at_a_time
    def set_profit(self, product: ProductId, profit: float) -> None:
        """Reprice a product. Its preference is taken to stay as it is."""
        ledger = self._state.ledger
        ledger.profits[ledger.position_on_sale(product)] = self._checked_profit(product, profit)

    @_one_at_a_time
    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each product on sale.

        The columns are `product`, `profit`, the `visits` that showed it, `purchases`,
        `preference` (the posterior median), and the credible interval from `lower` to `upper`.
        """
        if not 0 < _checks.finite("level", level) < 1:
            raise InputError(f"level is {level!r}; expected a share such as 0.95.")
        ledger, pool = self._state.ledger, self._fresh_pool()
        lower = self._quantiles(pool, (1 - level) / 2)
        # The prior's lowest bin cannot tell a tiny preference from none at all.
        resolution = pool.summary[SCALE] / PRIOR_BINS**2
        lower[(lower < resolution) & (ledger.counts.purchases[:-1] == 0)] = 0.0
        frame = pd.DataFrame(
            {
                "product": ledger.ids,
                "profit": ledger.profits,
                "visits": ledger.counts.seen[:-1].round().astype(np.int64),
                "purchases": ledger.counts.purchases[:-1].round().astype(np.int64),
                "preference": self._quantiles(pool, 0.5),
                "lower": lower,
                "upper": self._quantiles(pool, (1 + level) / 2),
            }
        )
        return frame[ledger.profits > 0].reset_index(drop=True)

    def __getstate__(self) -> State:
        return self._state

    def __setstate__(self, state: State) -> None:
        check_reward(state.reward, np.r_[0.0, state.ledger.profits])
        state.reward = copy.deepcopy(state.reward)
        self._state = state
        self._lock = threading.RLock()
        self._fitted = None
        self._warned = False

    def _checked_profit(self, product: object, profit: object) -> float:
        checked = checked_profit(product, profit)
        check_reward(self._state.reward, np.r_[checked, self._state.ledger.profits])
        return checked

    def _extend(self, products: list[Any], profits: list[float]) -> None:
        state, old = self._state, self._state.pool
        state.ledger.extend(products, profits)
        state.pool = new_pool(len(state.ledger.ids))._replace(
            summary=old.summary, density=old.density
        )
        self._fitted = None

    def _fresh_pool(self) -> Pool:
        """A pool that depends on the counts alone, not on when the prior was last fitted."""
        if self._fitted is None:
            self._fitted = new_pool(len(self._state.ledger.ids))
        return self._fitted

    def _quantiles(self, pool: Pool, level: float) -> Floats:
        preferences = np.empty(len(pool.means))
        pooled_quantiles(self._state.ledger.counts, pool, float(level), preferences)
        return preferences

    def _doubt_of_scale(self) -> float:
        """By what factor the shop's odds of a sale, which scale the prior, may be too low."""
        counts = self._state.ledger.counts
        bought, left = counts.purchases.sum() + 1, counts.misses[-1] + 1
        share = special.betaincinv(bought, left, _HOPEFUL_LEVEL)
        return float(share / (1 - share) * left / bought)

    def _solve(self, stock: Ints, preferences: Floats, *, repeated: bool) -> Solution:
        # A new solver has no incumbent, so nothing outside the saved state can break a tie.
        state = self._state
        limit = _checks.card_limit(state.card_limit, len(stock))
        revenues = np.append(0.0, state.ledger.profits[stock])
        solver = Solver(state.reward, revenues, limit, repeated=repeated)
        return solver.solve_at(np.append(1.0, preferences[stock]), tidy=not repeated)

    def _ids(self, stock: Ints, solution: Solution) -> list[ProductId]:
        ledger = self._state.ledger
        chosen = stock[np.array(sorted(solution.assortment)) - 1]
        by_profit = chosen[np.argsort(-ledger.profits[chosen], kind="stable")]
        return [ledger.ids[position] for position in by_profit]

    def _warn_flat(self, preferences: Floats) -> None:
        self._warned = True
        limit = _checks.card_limit(self._state.card_limit, len(preferences))
        warnings.warn(
            f"At the current estimates, {explain_flat(self._state.reward, preferences, limit)} "
            "The policy maximises the mean instead. PeriodCvarReward scores the risk of a day or "
            "a week, and may be what you want.",
            RiskWarning,
            stacklevel=4,
        )
