"""The best assortment for a shop, the ones to compare it with, and how sure the log makes us."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from banditpylib_risk import _checks
from banditpylib_risk._checks import Floats
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed, percent
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.catalog import Catalog
from banditpylib_risk.retail.period import PeriodCheck, check_period, period_of
from banditpylib_risk.retail.shelves import Shelf, best_shelf, shelf_of
from banditpylib_risk.retail.shop import Shop, near_matches
from banditpylib_risk.rewards import (
    BuiltInReward,
    CvarReward,
    MeanReward,
    SharpeReward,
    SortinoReward,
    ValueAtRiskReward,
)
from banditpylib_risk.solvers import Solver, least_no_purchase_share
from banditpylib_risk.tables import cells

_FEW_PURCHASES = 5


@dataclass(frozen=True)
class Recommendation:
    """`shelves` has "recommended", "best_mean" and, if it was given, "current".

    `stays_in` gives each product of the catalogue the share of plausible preferences under which
    it is in the best assortment. It is None without a log.
    """

    shop: Shop
    reward: BuiltInReward
    card_limit: int | None
    shelves: dict[str, Shelf]
    exact: bool
    flat: bool
    least_alpha: float | None
    stays_in: Floats | None
    period: PeriodCheck | None

    @property
    def best(self) -> Shelf:
        """The recommended shelf."""
        return self.shelves["recommended"]

    def ids(self, shelf: Shelf) -> list[str]:
        """Return the ids on a shelf."""
        return [self.shop.catalog.ids[product] for product in shelf.products]

    def flat_explanation(self) -> str | None:
        """Say why the criterion cannot choose, and what to ask instead. None if it can choose."""
        if not self.flat:
            return None
        tied = "Among these tied assortments, the one with the best mean is recommended."
        if self.least_alpha is None:
            return f"{self.reward.label} is the same for every assortment. {tied}"
        name = "CVaR" if isinstance(self.reward, CvarReward) else "VaR"
        # Rounded up, and with enough digits to stay below 1.
        digits = 3 - math.floor(math.log10(max(min(self.least_alpha, 1 - self.least_alpha), 1e-9)))
        least = min(1.0, (math.floor(self.least_alpha * 10**digits) + 1) / 10**digits)
        alpha = self.reward.parameters["alpha"]
        return (
            f"{name} per customer is 0 for every assortment: whatever is shown, at least "
            f"{percent(self.least_alpha)} of visitors buy nothing, so the worst {100 * alpha:g}% "
            f"of outcomes are all 0. The least alpha that tells assortments apart is {least:.12g}. "
            f"{tied} To guard against a bad day instead, add --period=N, which scores the average "
            "profit over a day's N customers."
        )


def recommend(
    shop: Shop,
    reward: BuiltInReward,
    card_limit: float | None = None,
    current: Sequence[str] | None = None,
) -> Recommendation:
    """Find the best assortment of at most `card_limit` products, and set it beside others."""
    limit = _checks.card_limit(card_limit, len(shop.sellable))
    today = {} if current is None else {"current": _current_shelf(shop, current)}
    best, solution = best_shelf(shop, reward, limit)
    best_mean, _ = best_shelf(shop, MeanReward(), limit)
    if isinstance(reward, SharpeReward | SortinoReward) and solution.value < 0:
        searched = " This one comes from a local search, so a better one may exist."
        warn(
            "No assortment earns the target on average, and a negative ratio rewards risk."
            f"{searched * (not solution.exact)} Use a --target below {best_mean.mean:.4g}."
        )
    _warn_of_thin_evidence(shop, best)
    shelves = {"recommended": best, "best_mean": best_mean, **today}
    customers = period_of(reward)
    is_quantile = isinstance(reward, CvarReward | ValueAtRiskReward)
    return Recommendation(
        shop=shop,
        reward=reward,
        card_limit=None if card_limit is None or card_limit == math.inf else int(card_limit),
        shelves=shelves,
        exact=bool(solution.exact),
        flat=bool(solution.flat),
        least_alpha=(
            least_no_purchase_share(shop.preference_params[1:], limit) if is_quantile else None
        ),
        stays_in=_stays_in(shop, reward, limit),
        period=None if customers is None else check_period(reward, shelves, customers),
    )


def current_products(catalog: Catalog, current: Sequence[str]) -> list[int]:
    """Return the places in the catalogue of the ids on today's shelf."""
    places = {id_: place for place, id_ in enumerate(catalog.ids)}
    ids = list(dict.fromkeys(filter(None, map(cells.text, current))))
    if not ids:
        raise InputError("--current is empty; expected product ids, separated by commas.")
    if strangers := [id_ for id_ in ids if id_ not in places]:
        raise InputError(
            f"--current names {listed(list(map(repr, strangers)))}, which {catalog.name} does "
            f"not have.{near_matches(strangers, catalog.ids)}"
        )
    if unpriced := [id_ for id_ in ids if np.isnan(catalog.profits[places[id_]])]:
        raise InputError(
            f"--current names {listed(unpriced)}, with no profit figure in {catalog.name}. "
            "Add the figure, so that today's shelf can be scored."
        )
    return [places[id_] for id_ in ids]


def _current_shelf(shop: Shop, current: Sequence[str]) -> Shelf:
    products = current_products(shop.catalog, current)
    if unsold := [shop.catalog.ids[i] for i in products if shop.preferences[i] == 0]:
        warn(f"Today's shelf is scored as if nobody bought {listed(unsold)}: the preference is 0.")
    return shelf_of(shop, products)


def _warn_of_thin_evidence(shop: Shop, shelf: Shelf) -> None:
    if shop.fit is None:
        return
    thin = [
        shop.catalog.ids[product]
        for product in shelf.products
        if shop.logged[product] >= 0 and shop.fit.purchases[shop.logged[product]] < _FEW_PURCHASES
    ]
    if thin:
        warn(
            f"The recommendation has {counted(len(thin), 'product')} with fewer than "
            f"{_FEW_PURCHASES} purchases in the log, which may be luck: {listed(thin)}."
        )


def _stays_in(shop: Shop, reward: BuiltInReward, card_limit: int) -> Floats | None:
    if shop.fit is None:
        return None
    # A product that the log never showed keeps the catalogue's preference in every draw.
    candidates = shop.sellable[
        (shop.logged[shop.sellable] >= 0) | (shop.preferences[shop.sellable] > 0)
    ]
    places = shop.logged[candidates]
    draws = shop.fit.estimates.plausible(places[places >= 0], 500).preferences
    preferences = np.append(1.0, shop.preferences[candidates])
    profits = np.append(0.0, shop.catalog.profits[candidates])
    solver = Solver(reward, profits, min(card_limit, len(candidates)), repeated=True)
    times = np.zeros(len(shop.catalog.ids))
    for draw in draws.T:
        preferences[1:][places >= 0] = draw
        times[candidates[np.array(list(solver.solve_at(preferences).assortment)) - 1]] += 1
    return times / draws.shape[1]
