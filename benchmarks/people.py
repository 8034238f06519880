"""Whether the advice comes true on real people."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward, PeriodCvarReward, RiskReward
from benchmarks.advice import Promise, advise
from benchmarks.logged_shops import Simulated
from benchmarks.measuring import Settings, table
from benchmarks.people_shops import BROWSERS, DESIGNS, NOBODY, PeopleShop

_Case = tuple[PeopleShop, Simulated]


def report(settings: Settings) -> str:
    """Return the promises over all people, both crowds and six seeds."""
    if not settings.people:
        return NOBODY

    def usual(shop: PeopleShop, today: list[str]) -> list[Simulated]:
        return [shop.logged(today, design) for design in DESIGNS[: 1 if settings.quick else None]]

    mean, cvar = MeanReward(), PeriodCvarReward(0.05, 1000)
    real = list(_cases(settings, usual))
    three, eight = (
        _cases(settings, lambda shop, today, count=count: [shop.on_few_shelves(today, count)])
        for count in (3, 8)
    )
    decoys = ((shop, shop.with_decoys(logged)) for shop, logged in real)
    with collecting():
        rows = [
            _row("Real people", real, mean),
            _row("The same, with prices and promotions that do not matter", decoys, mean),
            _row("The same, with those and positions off", real, mean, position_column=""),
            _row("The same, under the logit", real, mean, model="logit"),
            _row("Real people, 3 logged shelves", three, mean),
            _row("Real people, 8 logged shelves", eight, mean),
            _row("Their logit twins", _cases(settings, usual, twin=True), mean),
            _row("Browsers, CVaR 0.05 over 1,000", _cases(settings, usual, [max(BROWSERS)]), cvar),
        ]
    header = "Share of the best mean", "True gain", "Error of the promise", "Intervals that hold"
    return table(["Customers", *header, "Their width", "Called a poor fit"], rows, labels=1)


def _cases(
    settings: Settings,
    logs: Callable[..., list[Simulated]],
    crowds: Iterable[float] = BROWSERS,
    twin: bool = False,
) -> Iterator[_Case]:
    seeds = range(1 if settings.quick else 6)
    for people, browsers, seed in itertools.product(settings.people, crowds, seeds):
        shop = PeopleShop(people, browsers, seed, twin=twin)
        for logged in logs(shop, shop.good_shelf() if seed % 2 else shop.bestsellers):
            yield shop, logged


def _row(label: str, cases: Iterable[_Case], reward: RiskReward, **keywords: Any) -> list[str]:
    outcomes = []
    for shop, logged in cases:
        advice = advise(logged, reward, **keywords)
        promised, true, holds, width = Promise.of(advice, logged, reward)
        is_poor = bool(advice.model.fit_check and advice.model.fit_check.is_poor)
        share = shop.share_of_best(advice.assortment)
        outcomes.append([share, true, 100 * abs(promised - true), holds, 100 * width, is_poor])
    forms = ".1%", "+.1%", ".1f", ".0%", ".0f", ".0%"
    return [label, *map(format, np.mean(outcomes, axis=0), forms)]
