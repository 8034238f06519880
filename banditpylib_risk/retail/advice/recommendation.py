"""The best assortment for a shop, the ones to compare it with, and how sure the log makes us."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed, percent
from banditpylib_risk.errors import InputError
from banditpylib_risk.estimation import Check, check_fit
from banditpylib_risk.retail.advice.choosing import (
    Choice,
    StaysIn,
    best_shelf,
    least_no_purchase,
    stays_in,
)
from banditpylib_risk.retail.advice.estimates import UNSHOWN_BUT_POOLED, Shop, shop_of
from banditpylib_risk.retail.advice.gain import Gain, gain_of
from banditpylib_risk.retail.advice.period import PeriodCheck, check_period, period_of
from banditpylib_risk.retail.advice.question import Question
from banditpylib_risk.retail.advice.rules import (
    RuleCosts,
    problem_of,
    rule_costs,
)
from banditpylib_risk.retail.advice.shelves import Shelf, shelf_of
from banditpylib_risk.retail.advice.swings import swings_of
from banditpylib_risk.retail.readers.catalog import Catalog
from banditpylib_risk.retail.shop.ids import known_ids
from banditpylib_risk.retail.shop.problem import Problem
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import (
    BuiltInReward,
    CvarReward,
    MeanCvarReward,
    MeanReward,
    Reward,
    SharpeReward,
    SortinoReward,
    ValueAtRiskReward,
    as_built_in,
    label_of,
)
from banditpylib_risk.tables import cell_text

POOR_FIT = 0.01  # A p-value.

_FEW_PURCHASES = 5


@dataclass(frozen=True)
class Recommendation:
    """`shelves` has "recommended", "best_mean" and, if it was given, "current".

    `broken` are the rules that today's shelf breaks. The slow parts are worked out on first use.
    """

    shop: Shop
    problem: Problem
    rules: ShopRules
    reward: Reward
    card_limit: int | None
    choice: Choice
    shelves: dict[str, Shelf]
    broken: list[str]
    period: PeriodCheck | None
    fit_check: Check | None

    @property
    def best(self) -> Shelf:
        """The recommended shelf."""
        return self.choice.shelf

    @property
    def built_in(self) -> BuiltInReward | None:
        return as_built_in(self.reward)

    @property
    def label(self) -> str:
        """The criterion with its parameters."""
        return label_of(self.reward)

    @property
    def criterion(self) -> str:
        """The criterion's name."""
        return self.label.partition("(")[0] if self.built_in is None else self.built_in.criterion

    @property
    def parameters(self) -> dict[str, Any]:
        """Those of a built-in criterion."""
        return {} if self.built_in is None else self.built_in.parameters

    @property
    def fits_poorly(self) -> bool:
        return self.fit_check is not None and self.fit_check.p_value < POOR_FIT

    @functools.cached_property
    def gain(self) -> Gain | None:
        """What switching from today's shelf is worth, if that was given."""
        current = self.shelves.get("current")
        return None if current is None else gain_of(self.shop, self.reward, self.best, current)

    @functools.cached_property
    def least_alpha(self) -> float | None:
        """The share that α must exceed for VaR or CVaR to be above 0."""
        is_quantile = isinstance(self.built_in, CvarReward | ValueAtRiskReward | MeanCvarReward)
        return least_no_purchase(self.shop, self.problem) if is_quantile else None

    @property
    def is_tail_empty(self) -> bool:
        """Whether the worst α of outcomes are all visits without a sale, whatever is shown."""
        if self.least_alpha is None or (self.best.profits < 0).any():
            return False
        return self.parameters["alpha"] <= self.least_alpha

    @functools.cached_property
    def stays_in(self) -> StaysIn | None:
        """None without a log. A product that was never bought may yet be among the best."""
        shop = self.shop
        if shop.fit is None:
            return None
        possible = (shop.rows >= 0) | (shop.estimates > 0)
        problem = problem_of(self.rules, _limit(shop, self.card_limit), possible)
        return stays_in(shop, problem, self.reward)

    @functools.cached_property
    def rule_costs(self) -> RuleCosts | None:
        """None without rules."""
        if not self.rules.written:
            return None
        return rule_costs(self.shop, self.problem, self.reward, self.choice)

    def ids(self, shelf: Shelf) -> list[str]:
        """Return the ids on a shelf."""
        return [self.shop.catalog.ids[product] for product in shelf.products]

    def flat_explanation(self) -> str | None:
        """Say why the criterion, or its CVaR, cannot choose, and what to ask instead."""
        tied = "Among these tied assortments, the one with the best mean is recommended."
        instead = f"add {option('period', 'N')}"
        if self.is_tail_empty and self.parameters.get("weight"):
            tied = "The mean alone therefore decides."
            instead = f"score cvar with {option('period', 'N')}"
        elif not self.choice.flat:
            return None
        elif self.least_alpha is None or self.choice.value:
            return f"{self.label} is the same for every assortment. {tied}"
        assert self.least_alpha is not None
        name = "VaR" if isinstance(self.built_in, ValueAtRiskReward) else "CVaR"
        # Rounded up, and with enough digits to stay below 1.
        digits = 3 - math.floor(math.log10(max(min(self.least_alpha, 1 - self.least_alpha), 1e-9)))
        least = min(1.0, (math.floor(self.least_alpha * 10**digits) + 1) / 10**digits)
        alpha = self.parameters["alpha"]
        return (
            f"{name} per customer is 0 for every assortment: whatever is shown, at least "
            f"{percent(self.least_alpha)} of visitors buy nothing, so the worst {100 * alpha:g}% "
            f"of outcomes are all 0. The least alpha that tells assortments apart is {least:.12g}. "
            f"{tied} To guard against a bad day instead, {instead}, which scores "
            "the average profit over a day's N customers."
        )


def recommendation_for(
    question: Question, catalog: Catalog, log: object, today: Iterable[object] | None
) -> Recommendation:
    """Find the best assortment, set it beside others, and warn of what it rests on."""
    reward, card_limit = question.reward, question.card_limit
    if log is None and question.estimate == "pooled":
        raise InputError(f"{option('estimate', 'pooled')} needs a log of visits.")
    current = None if today is None else current_products(catalog, today)
    rules = question.rules_for(catalog)
    shop = shop_of(catalog, log, question.reading, question.estimate, current or (), rules.pins)
    if unused := [name for name, use in shop.features.items() if use == "unused"]:
        warn(f"Only pooled estimates from a log use the catalogue's features: {listed(unused)}.")
    # A product that never sells is safe, but no advice.
    problem = problem_of(rules, _limit(shop, card_limit), shop.estimates > 0)
    choice, built_in = best_shelf(shop, problem, reward), as_built_in(reward)
    richest = (
        choice if isinstance(built_in, MeanReward) else best_shelf(shop, problem, MeanReward())
    )
    shelves = {"recommended": choice.shelf, "best_mean": richest.shelf}
    if current is not None:
        shelves["current"] = shelf_of(shop, current)
    if isinstance(built_in, SharpeReward | SortinoReward) and choice.value < 0:
        searched = " This one comes from a local search, so a better one may exist."
        warn(
            "No assortment earns the target on average, and a negative ratio rewards risk."
            f"{searched * (not choice.exact)} Use a {option('target')} below {richest.value:.4g}."
        )
    _warn_of_thin_evidence(shop, shelves)
    period = None
    if built_in is not None and (customers := period_of(built_in)) is not None:
        period = check_period(built_in, shelves, customers, swings_of(shop.fit, customers))
    recommendation = Recommendation(
        *(shop, problem, rules, reward, card_limit, choice, shelves),
        broken=[] if current is None else rules.broken_by(current),
        period=period,
        fit_check=None if shop.fit is None else check_fit(shop.fit),
    )
    _warn_of_poor_fit(recommendation)
    return recommendation


def current_products(catalog: Catalog, current: Iterable[object]) -> list[int]:
    """Return the places in the catalogue of the ids on today's shelf, in their order."""
    if isinstance(current, str):
        current = [current] if cell_text(current) in catalog.ids else current.split(",")
    if not isinstance(current, Iterable):
        raise InputError(f"{option('current')} is {current!r}; expected a list of product ids.")
    ids = known_ids(option("current"), current, catalog.places, catalog.name)
    places = [catalog.places[id_] for id_ in ids]
    if not places:
        raise InputError(
            f"{option('current')} is empty; expected product ids, separated by commas."
        )
    if unpriced := [catalog.ids[place] for place in places if np.isnan(catalog.profits[place])]:
        raise InputError(
            f"{option('current')} names {listed(unpriced)}, with no profit figure in "
            f"{catalog.name}. Add the figure, so that today's shelf can be scored."
        )
    return places


def p_value(value: float) -> str:
    """Return what follows "p" in a sentence."""
    return f"= {value:.2g}" if value >= 0.001 else "< 0.001"


def _limit(shop: Shop, card_limit: int | None) -> int | None:
    """Without a card limit, a shelf has as many positions as the log shows."""
    weights = shop.position_weights
    return card_limit or (None if weights is None else len(weights))


def _warn_of_thin_evidence(shop: Shop, shelves: dict[str, Shelf]) -> None:
    ids, best = shop.catalog.ids, shelves["recommended"].products
    for name, title in [("current", "Today's shelf"), ("recommended", "The recommendation")]:
        products = shelves[name].products if name in shelves else ()
        if unsold := [ids[product] for product in products if shop.estimates[product] == 0]:
            warn(f"{title} is scored as if nobody bought {listed(unsold)}: the preference is 0.")
    if shop.fit is None:
        return
    purchases = np.where(shop.logged >= 0, shop.fit.purchases[shop.logged], np.inf)
    thin = [ids[i] for i in best if 0 < purchases[i] < _FEW_PURCHASES]
    if thin and shop.method == "likelihood":
        warn(
            f"The recommendation has {counted(len(thin), 'product')} with fewer than "
            f"{_FEW_PURCHASES} purchases in the log, which may be luck: {listed(thin)}. "
            f"{option('estimate', 'pooled')} allows for luck."
        )
    if unshown := [ids[i] for i in best if shop.notes[i] == UNSHOWN_BUT_POOLED]:
        warn(
            f"The recommendation has {counted(len(unshown), 'product')} that the log never showed, "
            f"known only by products like them: {listed(unshown)}."
        )
    longest = max(len(shelf.products) for shelf in shelves.values())
    if shop.position_weights is not None and longest > len(shop.position_weights):
        warn(
            f"The log has {counted(len(shop.position_weights), 'position')}, and a shelf here has "
            f"{longest}. The further ones are taken to be as good as the log's last."
        )


def _warn_of_poor_fit(recommendation: Recommendation) -> None:
    if (check := recommendation.fit_check) is None or not recommendation.fits_poorly:
        return
    warn(
        f"The model fits the log poorly (p {p_value(check.p_value)}): sales are off by about "
        f"{check.misfit:.0%} more than chance explains. Customers may be of several kinds, some "
        "products may be close substitutes, or prices, positions or demand may have changed "
        "unrecorded. Figures for a shelf unlike those in the log are then guesses, and a gain is "
        "less sure than its interval says. Try the new shelf on part of your traffic first."
    )
