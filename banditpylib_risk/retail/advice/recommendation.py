"""The best assortment for a shop, the ones to compare it with, and how sure the log makes us."""

import functools
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk import rewards
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.gain import (
    find_outsiders,
    gain_of,
    is_poor,
    warn_of_poor_fit,
    warn_of_thin_evidence,
)
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.advice.period import (
    BAD_DAYS,
    check_period,
    criteria_to_try,
    daily_visitors,
    period_of,
    score_of,
    simulate_averages,
    swings_of,
    with_swing,
)
from banditpylib_risk.retail.advice.shelves import (
    RuleCosts,
    Shelf,
    StaysIn,
    choose,
    least_no_purchase,
    problem_of,
    rule_costs,
    shelf_of,
    stays_in,
)
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.measuring.difference import SampleSize, sample_size
from banditpylib_risk.retail.measuring.results import Measured
from banditpylib_risk.retail.results import Gain, Interval, OverDays, PeriodCheck
from banditpylib_risk.retail.rules import Problem, ShopRules, given_limit
from banditpylib_risk.rewards.base import BuiltInReward, Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.solvers.search import BestShelf

_USUAL_VISITS = 0.99  # The rest may be robots, or several visits under one id.
_MOST_STEPS, _FEWEST_STEPS = 120, 25
_MOST_WORK = 2_000_000  # Steps times products.
_WITHOUT_PARAMETER = "mean_variance"  # It runs from the mean to the negative variance.


@dataclass
class Recommendation:
    """`shelves` has "recommended", "best_mean" and, if given, "current" and "candidate".

    `current` has today's places in the order given, if any. `outsiders` are recommended products
    that the log cannot compare with those. The slow parts are worked out on first use.
    """

    options: AdviceOptions
    rules: ShopRules
    current: list[int]
    log: Log | None
    shop: Shop
    card_limit: int | None
    problem: Problem
    reward: Reward
    choice: BestShelf
    shelves: dict[str, Shelf]
    period: PeriodCheck | None
    outsiders: list[int]
    visitors_per_day: float | None
    days_of_stock: dict[str, float] = field(default_factory=dict)
    over_days: OverDays | None = None
    measured: Measured | None = None
    stock_gain: Interval | None = None
    """`mean_gain` over those days, with the units in stock."""
    shortage: str = ""
    """What remains of the forecast, if recommended products will soon sell out."""
    unscored: list[str] = field(default_factory=list)
    """The ids on today's shelf that have no profit figure, which flatters the gain."""
    splitting: float | None = None
    """For a segment, what its own shelf adds to a visit's mean, over one shelf for the page."""
    warnings: list[str] = field(default_factory=list)

    @property
    def best(self) -> Shelf:
        """The recommended shelf."""
        return self.shelves["recommended"]

    @property
    def compared(self) -> dict[str, Shelf]:
        """The shelves, less the one with the best mean where that is the recommended one."""
        return {
            name: shelf
            for name, shelf in self.shelves.items()
            if name != "best_mean" or shelf.products != self.best.products
        }

    @property
    def built_in(self) -> BuiltInReward | None:
        return as_built_in(self.reward)

    @property
    def label(self) -> str:
        """The criterion with its parameters."""
        return rewards.label_of(self.reward)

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
        return self.visitors_per_day or (float(self.log.counts.sum()) if self.log else 1.0)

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
        return [self.shop.catalog.ids[place] for place in self.current]

    @functools.cached_property
    def broken(self) -> list[str]:
        """The rules that today's shelf breaks."""
        return self.rules.broken_by(self.current) if self.current else []

    @functools.cached_property
    def gain(self) -> Gain | None:
        """What switching from today's shelf is worth, if that was given."""
        return self.gain_between("recommended", "current", self.reward)

    @functools.cached_property
    def mean_gain(self) -> Gain | None:
        """The same in expected profit."""
        if self.criterion == "mean":
            return self.gain
        return self.gain_between("recommended", "current", rewards.MeanReward())

    @functools.cached_property
    def test(self) -> SampleSize | None:
        """The test that would settle it, where the log does not."""
        if (gain := self.gain) is None or self.best.products == self.shelves["current"].products:
            return None
        is_doubtful = bool(self.outsiders or self.unscored) or is_poor(self.shop.check)
        if not (gain.is_unclear or (gain.estimate > 0 and is_doubtful)):
            return None
        return sample_size(self.best, self.shelves["current"], self.visitors_per_day)

    @property
    def action(self) -> str | None:
        """One of "switch", "test" and "keep", if today's shelf is known."""
        if self.gain is None:
            return None
        if self.choice.flat or self.is_lost_to_stock or self.costs_unasked:
            return "keep"
        if self.test is not None:
            return "test" if self.test.is_worth_running else "keep"
        return "switch" if self.gain.lower > 0 else "keep"

    @property
    def costs_unasked(self) -> bool:
        """Whether the shelf earns less than today's, for a safety that the user did not ask for."""
        return self.options.leaves_criterion_open and self.best.mean < self.shelves["current"].mean

    @property
    def period_name(self) -> str:
        """The period that `bad_days` is for."""
        if self.period is None:
            return "day"
        usual = self.visitors_per_day or 0
        names = {round(7 * usual): "week", round(usual): "day"}
        return names.get(self.period.customers, f"run of {self.period.customers:,} visits")

    @property
    def is_lost_to_stock(self) -> bool:
        """Whether a gain in expected profit is gone, or in doubt, once the stock is counted."""
        if (real := self.stock_gain) is None or (endless := self.mean_gain) is None:
            return False
        rounding = 1e-9 * abs(real.base or 0)
        return any(real[part] <= rounding < endless[part] for part in ("estimate", "lower"))

    @functools.cached_property
    def bad_days(self) -> dict[str, float]:
        """Each shelf's profit in a bad period: the criterion's own, or else a day.

        Without the log's swings it would be too high, so it is then given only if it was asked for.
        """
        if (period := self.period) and (
            period.with_swings or not self.options.leaves_criterion_open
        ):
            return {
                name: period.customers * each.score(self.reward)
                for name, each in self.shelves.items()
            }
        customers, reward = round(self.visitors_per_day or 0), rewards.CvarReward(BAD_DAYS)
        if not customers or (swings := swings_of(self.shop.fit, customers)) is None:
            return {}
        return {
            name: customers * score_of(simulate_averages(shelf, customers, swings, 10_000), reward)
            for name, shelf in self.shelves.items()
        }

    @functools.cached_property
    def least_alpha(self) -> float | None:
        """The share that α must exceed for VaR or CVaR to be above 0."""
        is_quantile = isinstance(
            self.built_in, rewards.CvarReward | rewards.ValueAtRiskReward | rewards.MeanCvarReward
        )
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
    options: AdviceOptions,
    shop: Shop,
    rules: ShopRules,
    named: dict[str, list[int]],
    log: Log | None,
) -> Recommendation:
    """Find the best assortment, set it beside the `named` ones, and warn of what it rests on."""
    visitors = daily_visitors(options, log)
    limit = _limit(options, rules, named, log)
    # A product that never sells is safe, but no advice.
    problem = problem_of(rules, limit, shop.estimates > 0)
    richest = choose(shop, problem, rewards.MeanReward())
    current = named.get("current", [])
    if current:  # Today's shelf earns nothing from what is sold out.
        named = named | {"current": [place for place in current if shop.catalog.available[place]]}
    for plain in criteria_to_try(options, shop, visitors):
        with collecting() as doubts:
            built_in = as_built_in(reward := with_swing(plain, shop))
            is_mean = isinstance(built_in, rewards.MeanReward)
            choice = richest if is_mean else choose(shop, problem, reward)
            wanted = {"recommended": choice.shelf, "best_mean": richest.shelf, **named}
            shelves = {name: shelf_of(shop, places) for name, places in wanted.items()}
            period = (
                check_period(built_in, shelves, shop) if built_in and period_of(built_in) else None
            )
        if not doubts:  # A default whose figures would need a warning gives way to the next.
            break
    for doubt in doubts:
        warn(*doubt)
    if isinstance(built_in, rewards.SharpeReward | rewards.SortinoReward) and choice.value < 0:
        searched = " This one comes from a local search, so a better one may exist."
        warn(
            "No assortment earns the target on average, and a negative ratio rewards risk."
            f"{searched * (not choice.exact)} Use a {option('target')} below {richest.value:.4g}."
        )
    warn_of_thin_evidence(shop, shelves)
    outsiders = find_outsiders(shop, shelves, has_pages=bool(log and "page" in log.groups))
    warn_of_poor_fit(shop.check)
    return Recommendation(
        options=options,
        rules=rules,
        current=current,
        log=log,
        shop=shop,
        card_limit=limit,
        problem=problem,
        reward=reward,
        choice=choice,
        shelves=shelves,
        period=period,
        outsiders=outsiders,
        visitors_per_day=visitors,
    )


def _limit(
    options: AdviceOptions, rules: ShopRules, named: dict[str, list[int]], log: Log | None
) -> int | None:
    """Without a card limit, take the room that the shop's shelves show, or that its rules need.

    A longer shelf may not fit the page, and its forecast would rest on no visit.
    """
    if options.card_limit is not None or log is None or rules.written.space is not None:
        return given_limit(options.card_limit)
    visits = np.bincount(np.diff(log.starts), log.counts).cumsum()
    room = max(int(visits.searchsorted(_USUAL_VISITS * visits[-1])), len(named.get("current", ())))
    if options.position_column and log.positions is not None:
        room = max(room, int(log.positions.max()) + 1)
    limits = range(max(room, len(rules.pins)), max(room, len(rules.places)) + 1)
    return next((each for each in limits if rules.problem(rules.places, each).is_possible()), None)


class Point(NamedTuple):
    """The best shelf at one value of the parameter, and its score there."""

    setting: float
    shelf: Shelf
    value: float


class Frontier(NamedTuple):
    """Points in rising order of the parameter. Values at which all shelves tie are left out."""

    criterion: str
    parameter: str
    points: list[Point]


def trace_frontier(found: Recommendation, seconds: float = 10.0) -> Frontier:
    """Vary the criterion's aversion to risk over the range in which it matters for this shop.

    The search is exact for `seconds`, which only integer programs come near.
    """
    shop, problem, given = found.shop, found.problem, found.parameters
    criterion = found.criterion if given else _WITHOUT_PARAMETER
    parameter = next(iter(rewards.CRITERIA[criterion].defaults))
    if "weight" in given and not found.is_tail_empty:
        parameter = "weight"  # α does not order mean-CVaR's shelves: both ends give the best mean.
    settings = set(_settings(found, criterion, parameter))
    if parameter in given and not found.is_tail_empty:
        settings.add(given[parameter])
    points, deadline = [], time.monotonic() + seconds
    for setting in sorted(settings):
        quick = shop.position_weights is not None or time.monotonic() >= deadline
        try:
            varied = rewards.make_reward(criterion, **{**given, parameter: setting})
            is_asked = setting == given.get(parameter)
            choice = found.choice if is_asked else choose(shop, problem, varied, quick=quick)
        except InputError:
            continue  # A high moment of large profits overflows.
        if not choice.flat:
            points.append(Point(setting, shelf_of(shop, choice.shelf), choice.value))
    return Frontier(criterion, parameter, points)


def _settings(found: Recommendation, criterion: str, parameter: str) -> list[float]:
    richest = found.shelves["best_mean"]
    scale = np.abs(richest.profits).max() or 1.0
    steps = max(_FEWEST_STEPS, min(_MOST_STEPS, _MOST_WORK // len(found.problem.places)))
    if parameter == "order":
        return list(range(1, 9))
    if parameter == "weight":
        return np.linspace(0, 1, steps + 1).round(3).tolist()
    if (least := found.least_alpha) is not None:
        # Close to 1 in most shops, where three digits would merge the steps.
        digits = 2 - int(np.log10(max(1 - least, 1e-12)) - 1)
        return np.linspace(least, 1, steps + 1)[1:].round(digits).tolist()
    if parameter == "alpha":
        grid = np.geomspace(0.001, 0.5 if criterion == "period_var" else 1, steps)
    elif parameter != "target":
        grid = np.geomspace(0.01, 100, steps + 1) / scale
    elif criterion == "semivariance":
        grid = np.geomspace(0.02, 20, steps) * scale
    else:  # Above the best mean, every ratio is negative and rewards risk.
        grid = np.linspace(0, 0.99, steps) * richest.mean
    return [float(f"{setting:.3g}") for setting in grid]
