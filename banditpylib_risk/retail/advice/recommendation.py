"""The best assortment for a shop, the ones to compare it with, and how sure the log makes us."""

import functools
import time
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk import rewards
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice import period
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.gain import check_evidence, gain_of
from banditpylib_risk.retail.advice.options import AdviceOptions, without_profit
from banditpylib_risk.retail.advice.shelves import (
    RuleCosts,
    Shelf,
    choose,
    least_no_purchase,
    plausible_bests,
    problem_of,
    rule_costs,
    shelf_of,
)
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.measuring.difference import SampleSize, sample_size
from banditpylib_risk.retail.results import Gain, Interval, Model, OverDays, ShelfFigures
from banditpylib_risk.retail.rules import ShopRules, given_limit
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.solvers.search import BestShelf

_USUAL_VISITS = 0.99  # The rest may be robots, or several visits under one id.
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWN = 500, 64, 1_500_000  # The last is times products.
_MOST_STEPS, _FEWEST_STEPS = 120, 25
_MOST_WORK = 2_000_000  # Steps times products.
_WITHOUT_PARAMETER = "mean_variance"  # It runs from the mean to the negative variance.


class StaysIn(NamedTuple):
    """The share of `draws` whose best shelf has each product. NaN without a log, or an offer."""

    shares: Floats
    draws: int | None


class Recommendation:
    """Finds the best assortment, sets it beside the others, and warns of what it rests on.

    The slow parts are worked out on first use.

    Attributes:
      shelves: "recommended", which is `best`, "best_mean" and, if given, "current" and "candidate".
      current_ids, unscored: those of `today`'s ids that have a profit figure, and the rest.
      current: the places of the former, in the order given.
      outsiders: the recommended ids that the log cannot compare with today's.
      stock_gain: `mean_gain` in the days of `over_days`, with the units in stock.
      shortage: what remains of the forecast, if recommended products will soon sell out.
      splitting: what a segment's own shelf adds to a visit's mean, over one shelf for the page.
    """

    over_days: OverDays | None = None
    stock_gain: Interval | None = None
    shortage = ""
    splitting: float | None = None

    def __init__(
        self,
        options: AdviceOptions,
        shop: Shop,
        rules: ShopRules,
        log: Log | None,
        today: list[str],
        candidate: list[str],
    ) -> None:
        self.options, self.shop, self.rules, self.log = options, shop, rules, log
        self.days_of_stock: dict[str, float] = {}
        self.warnings: list[str] = []
        catalog, places = shop.catalog, shop.catalog.places
        self.unscored = lost = without_profit(catalog, today)
        if lost:
            warn(f"Today's shelf is scored without {listed(lost)}, which has no profit figure.")
        self.current_ids = [id_ for id_ in today if id_ not in lost]
        self.current = [places[id_] for id_ in self.current_ids]
        named = {}
        if self.current:  # Today's shelf earns nothing from what is sold out.
            named["current"] = [place for place in self.current if catalog.available[place]]
        if candidate:
            named["candidate"] = [places[id_] for id_ in candidate]
        self.visitors_per_day, self.card_limit = period.daily_visitors(options, log), self._limit()
        # A product that never sells is safe, but no advice.
        self.problem = problem_of(rules, self.card_limit, shop.estimates > 0)
        richest = choose(shop, self.problem, rewards.MeanReward())
        for reward in period.criteria_to_try(options, shop, self.visitors_per_day):
            with collecting() as doubts:
                self._choose_by(period.with_swing(reward, shop), richest, named)
            if not doubts:  # A default whose figures would need a warning gives way to the next.
                break
        for doubt in doubts:
            warn(*doubt)
        is_ratio = isinstance(self.built_in, rewards.SharpeReward | rewards.SortinoReward)
        if is_ratio and self.choice.value < 0:
            searched = " This one comes from a local search, so a better one may exist."
            warn(
                "No assortment earns the target on average, and a negative ratio rewards risk."
                f"{searched * (not self.choice.exact)} Use a {option('target')} below "
                f"{richest.value:.4g}."
            )
        has_pages = bool(log and "page" in log.groups)
        self.outsiders = check_evidence(shop, self.shelves, has_pages=has_pages)

    def _limit(self) -> int | None:
        """Without a card limit, take the room that the shop's shelves show, or that its rules need.

        A longer shelf may not fit the page, and its forecast would rest on no visit.
        """
        options, rules, log = self.options, self.rules, self.log
        if options.card_limit is not None or log is None or rules.written.space is not None:
            return given_limit(options.card_limit)
        visits = np.bincount(np.diff(log.starts), log.counts).cumsum()
        room = max(int(visits.searchsorted(_USUAL_VISITS * visits[-1])), len(self.current))
        if options.position_column and log.positions is not None:
            room = max(room, int(log.positions.max()) + 1)
        limits = range(max(room, len(rules.pins)), max(room, len(rules.places)) + 1)
        return next((x for x in limits if rules.problem(rules.places, x).is_possible()), None)

    def _choose_by(self, reward: Reward, richest: BestShelf, named: dict[str, list[int]]) -> None:
        shop, built_in = self.shop, as_built_in(reward)
        self.reward, self.built_in, self.label = reward, built_in, rewards.label_of(reward)
        self.criterion = built_in.criterion if built_in else self.label.partition("(")[0]
        self.parameters: dict[str, Any] = built_in.parameters if built_in else {}
        is_mean = isinstance(built_in, rewards.MeanReward)
        self.choice = richest if is_mean else choose(shop, self.problem, reward)
        wanted = {"recommended": self.choice.shelf, "best_mean": richest.shelf, **named}
        self.shelves = {name: shelf_of(shop, places) for name, places in wanted.items()}
        self.best = self.shelves["recommended"]
        self.display_order = self.in_display_order(self.best)
        self.period = period.check_period(built_in, self.shelves, shop)

    @property
    def compared(self) -> dict[str, Shelf]:
        """The shelves, less the one with the best mean where that is the recommended one."""
        return {
            name: shelf
            for name, shelf in self.shelves.items()
            if name != "best_mean" or shelf.products != self.best.products
        }

    @property
    def traffic(self) -> float:
        """A page's weight in its store: its visitors in a day, or else in the log."""
        return self.visitors_per_day or (float(self.log.counts.sum()) if self.log else 1.0)

    @property
    def model(self) -> Model:
        """The model of the customers, and what it says of the recommended shelf."""
        model, curve = self.shop.model(np.array(self.best.products)), self.shop.curve
        total = model.preference_params[1:] @ model.weights_of_positions(model.product_num)
        return Model(
            name="curve" if curve else "logit",
            in_market=model.market_share,
            in_market_range=list(curve.market_range) if curve else None,
            likeness=model.likeness,
            shelf_noise=curve.shelf_noise if curve else 0.0,
            diverted=1 - model.elasticity(float(total)),
            fit_check=self.shop.check,
        )

    @property
    def is_unchanged(self) -> bool:
        """Whether today's shelf is the recommended one."""
        return self.best.products == self.shelves["current"].products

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
        if (gain := self.gain) is None or self.is_unchanged:
            return None
        check = self.shop.check
        is_doubtful = self.outsiders or self.unscored or (check and check.is_poor)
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
        if (own := self.period) and (own.with_swings or not self.options.leaves_criterion_open):
            return {name: own.customers * x.score(self.reward) for name, x in self.shelves.items()}
        return period.bad_days(self.shelves, self.shop, round(self.visitors_per_day or 0))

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
    def stays_in(self) -> StaysIn:
        """Find the best shelf under each of many plausible models."""
        shop, shares = self.shop, np.full(len(self.shop.estimates), np.nan)
        if shop.fit is None:
            return StaysIn(shares, None)
        # A product that was never bought may yet be among the best.
        problem = problem_of(self.rules, self.card_limit, (shop.rows >= 0) | (shop.estimates > 0))
        count = 2 * int(np.clip(_MOST_DRAWN / len(problem.places), _FEWEST_DRAWS, _MOST_DRAWS) / 2)
        models = shop.plausible(problem.places, count)
        bests = plausible_bests(shop, problem, self.reward, models, np.random.default_rng(0))
        times = np.bincount(np.concatenate(bests), minlength=len(shares))
        offered = np.union1d(shop.sellable, self.problem.places)
        shares[offered] = times[offered] / len(bests)
        return StaysIn(shares, len(bests))

    @functools.cached_property
    def rule_costs(self) -> RuleCosts | None:
        """None without rules."""
        if not self.rules.written:
            return None
        return rule_costs(self.shop, self.problem, self.reward, self.choice)

    def gain_between(self, new: str, old: str, reward: Reward) -> Gain | None:
        """Return what one of the `shelves` gains over another, if both are there."""
        if not self.shelves.keys() >= {new, old}:
            return None
        return gain_of(self.shop, reward, self.shelves[new], self.shelves[old])

    def ids(self, shelf: Shelf) -> list[str]:
        """Return the ids on a shelf."""
        return [self.shop.catalog.ids[product] for product in shelf.products]

    def figures(self, shelf: Shelf) -> ShelfFigures:
        """Return a shelf's ids, its criterion, and what one customer brings."""
        return ShelfFigures(
            assortment=self.ids(shelf),
            value=shelf.score(self.reward),
            expected_profit=shelf.mean,
            profit_sd=shelf.spread,
            no_purchase_probability=shelf.no_purchase,
        )

    def in_display_order(self, shelf: Shelf) -> list[str]:
        """Return the ids by position if positions are fitted, and else by what each earns."""
        ids = self.ids(shelf)
        if self.shop.position_weights is not None:
            return ids
        earnings = (shelf.profits * shelf.probabilities)[1:]
        return [ids[index] for index in np.argsort(-earnings, kind="stable")]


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
