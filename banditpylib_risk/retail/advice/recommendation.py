"""The best assortment for a shop, the ones to compare it with, and how sure the log makes us."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.retail.advice import caveats
from banditpylib_risk.retail.advice.choosing import (
    Choice,
    StaysIn,
    best_shelf,
    least_no_purchase,
    stays_in,
)
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.gain import Gain, gain_of
from banditpylib_risk.retail.advice.measured import Measured, SampleSize, measure, sample_size
from banditpylib_risk.retail.advice.period import (
    PeriodCheck,
    check_period,
    period_of,
    score_of,
    simulate_averages,
)
from banditpylib_risk.retail.advice.question import Given, Question
from banditpylib_risk.retail.advice.rules import RuleCosts, problem_of, rule_costs
from banditpylib_risk.retail.advice.shelves import Shelf, shelf_of
from banditpylib_risk.retail.advice.swings import swings_of
from banditpylib_risk.retail.estimation import Check, check_fit
from banditpylib_risk.retail.io.log import Log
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

BAD_DAYS = 0.05  # The share of days that count as bad, unless the criterion says.


class Step(NamedTuple):
    """The ids on show, in display order, once so many days have passed."""

    from_day: float
    assortment: list[str]


class OverDays(NamedTuple):
    """The expected profit of the recommended shelf and of today's, with the units in stock."""

    days: int
    profit: float
    current_profit: float | None
    steps: list[Step]


@dataclass
class Recommendation:
    """`shelves` has "recommended", "best_mean" and, if given, "current" and "candidate".

    `outsiders` are recommended products that the log cannot compare with today's. The slow parts
    are worked out on first use.
    """

    question: Question
    given: Given
    log: Log | None
    shop: Shop
    problem: Problem
    reward: Reward
    choice: Choice
    shelves: dict[str, Shelf]
    period: PeriodCheck | None
    outsiders: list[int]
    visitors_per_day: float | None
    days_of_stock: dict[str, float] = field(default_factory=dict)
    over_days: OverDays | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def best(self) -> Shelf:
        """The recommended shelf."""
        return self.choice.shelf

    @property
    def rules(self) -> ShopRules:
        return self.given.rules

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
    def traffic(self) -> float:
        """A page's weight in its store: its visitors in a day, or else in the log."""
        return self.visitors_per_day or (float(self.log.visits.counts.sum()) if self.log else 1.0)

    @property
    def display_order(self) -> list[str]:
        return self.in_display_order(self.best)

    @property
    def diverted(self) -> float:
        """The share of a new product's sales that would come from the recommended ones."""
        model = self.shop.model(np.array(self.best.products))
        total = model.preference_params[1:] @ model.weights_of_positions(model.product_num)
        return 1 - model.elasticity(float(total))

    @property
    def current_ids(self) -> list[str]:
        """Today's shelf, in the order in which it was given."""
        return [self.shop.catalog.ids[place] for place in self.given.current or ()]

    @functools.cached_property
    def broken(self) -> list[str]:
        """The rules that today's shelf breaks."""
        return self.rules.broken_by(self.given.current) if self.given.current else []

    @functools.cached_property
    def fit_check(self) -> Check | None:
        """The check of the plain logit, whatever the model in force."""
        if self.shop.fit is None or self.shop.curve is None:
            return self.shop.check
        return check_fit(self.shop.fit)

    @functools.cached_property
    def gain(self) -> Gain | None:
        """What switching from today's shelf is worth, if that was given."""
        return self.gain_between("recommended", "current", self.reward)

    @functools.cached_property
    def mean_gain(self) -> Gain | None:
        """The same in expected profit."""
        if self.criterion == "mean":
            return self.gain
        return self.gain_between("recommended", "current", MeanReward())

    @functools.cached_property
    def test(self) -> SampleSize | None:
        """The test that would settle it, where the log does not."""
        if (gain := self.gain) is None or self.best.products == self.shelves["current"].products:
            return None
        is_doubtful = bool(self.outsiders) or caveats.is_poor(self.shop.check)
        if not (gain.is_unclear or (gain.estimate > 0 and is_doubtful)):
            return None
        return sample_size(self.best, self.shelves["current"], self.visitors_per_day)

    @property
    def action(self) -> str | None:
        """One of "switch", "test" and "keep", if today's shelf is known."""
        if self.gain is None:
            return None
        if self.test is not None:
            return "test" if self.test.is_worth_running else "keep"
        gain = self.gain.estimate or self.best.mean - self.shelves["current"].mean
        return "switch" if gain > 0 and not self.is_lost_to_stock else "keep"

    @property
    def is_lost_to_stock(self) -> bool:
        """Whether a gain in expected profit is gone once the units in stock are counted."""
        if self.over_days is None or self.over_days.current_profit is None:
            return False
        is_richer = self.best.mean > self.shelves["current"].mean
        return is_richer and self.over_days.profit <= self.over_days.current_profit * (1 + 1e-9)

    @functools.cached_property
    def measured(self) -> Measured | None:
        """What the log's own test has shown, if it has two arms."""
        if self.log is None or "arm" not in self.log.groups:
            return None
        return measure(self.log, self.shop.catalog, self.question.control, self.reward)

    @functools.cached_property
    def bad_days(self) -> dict[str, float]:
        """Each shelf's profit in a bad period: the criterion's own, or else a day."""
        if self.period is not None:
            customers = self.period.customers
            return {
                name: customers * each.score(self.reward) for name, each in self.shelves.items()
            }
        if self.visitors_per_day is None:
            return {}
        customers, reward = max(1, round(self.visitors_per_day)), CvarReward(BAD_DAYS)
        swings = swings_of(self.shop.fit, customers) if self.question.swings else None
        return {
            name: customers * score_of(simulate_averages(shelf, customers, swings, 10_000), reward)
            for name, shelf in self.shelves.items()
        }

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
        return stays_in(shop, problem_of(self.rules, self.card_limit, possible), self.reward)

    @functools.cached_property
    def rule_costs(self) -> RuleCosts | None:
        """None without rules."""
        if not self.rules.written:
            return None
        return rule_costs(self.shop, self.problem, self.reward, self.choice)

    @property
    def card_limit(self) -> int | None:
        return _limit(self.question, self.shop)

    def work_out(self) -> None:
        """Work out now what a store's table and report will need, while a core is at hand."""
        for part in "mean_gain", "test", "bad_days":
            getattr(self, part)

    def gain_between(self, new: str, old: str, reward: Reward) -> Gain | None:
        """Return what one of the `shelves` gains over another, if both are there."""
        if not self.shelves.keys() >= {new, old}:
            return None
        return gain_of(self.shop, reward, self.shelves[new], self.shelves[old])

    def ids(self, shelf: Shelf) -> list[str]:
        """Return the ids on a shelf."""
        return [self.shop.catalog.ids[product] for product in shelf.products]

    def in_display_order(self, shelf: Shelf) -> list[str]:
        """Return the ids by position if positions are fitted, and else by what each earns."""
        ids = self.ids(shelf)
        if self.shop.position_weights is not None:
            return ids
        earnings = (shelf.profits * shelf.probabilities)[1:]
        return [ids[index] for index in np.argsort(-earnings, kind="stable")]


def recommendation_for(
    question: Question, shop: Shop, given: Given, log: Log | None
) -> Recommendation:
    """Find the best assortment, set it beside others, and warn of what it rests on."""
    if unused := [name for name, use in shop.features.items() if use == "unused"]:
        warn(f"Only pooled estimates from a log use the catalogue's features: {listed(unused)}.")
    visitors = question.daily_visitors(log)
    reward = question.reward_for(shop, visitors)
    # A product that never sells is safe, but no advice.
    problem = problem_of(given.rules, _limit(question, shop), shop.estimates > 0)
    choice, built_in = best_shelf(shop, problem, reward), as_built_in(reward)
    is_mean = isinstance(built_in, MeanReward)
    richest = choice if is_mean else best_shelf(shop, problem, MeanReward())
    shelves = {"recommended": choice.shelf, "best_mean": richest.shelf}
    for name, places in ("current", given.current), ("candidate", given.candidate):
        if places is not None:
            shelves[name] = shelf_of(shop, places)
    if isinstance(built_in, SharpeReward | SortinoReward) and choice.value < 0:
        searched = " This one comes from a local search, so a better one may exist."
        warn(
            "No assortment earns the target on average, and a negative ratio rewards risk."
            f"{searched * (not choice.exact)} Use a {option('target')} below {richest.value:.4g}."
        )
    caveats.warn_of_thin_evidence(shop, shelves)
    outsiders = caveats.outsiders(shop, shelves, has_pages=bool(log and "page" in log.groups))
    period = check_period(built_in, shelves, shop) if built_in and period_of(built_in) else None
    caveats.warn_of_poor_fit(shop.check)
    return Recommendation(
        question, given, log, shop, problem, reward, choice, shelves, period, outsiders, visitors
    )


def _limit(question: Question, shop: Shop) -> int | None:
    """Without a card limit, a shelf has as many positions as the log shows."""
    weights = shop.position_weights
    return question.card_limit or (None if weights is None else len(weights))
