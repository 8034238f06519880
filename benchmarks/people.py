"""Whether the advice comes true on real people, by each model."""

import itertools
from collections.abc import Iterable

import numpy as np

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward, PeriodCvarReward, RiskReward
from benchmarks.advice import Promise, advise
from benchmarks.measuring import Settings, table
from benchmarks.people_shops import BROWSERS, DESIGNS, NOBODY, PeopleShop

_MODELS = ("curve", "logit")


def report(settings: Settings) -> str:
    """Return the promises over all people, both crowds, three designs of log and eight seeds."""
    if not settings.people:
        return NOBODY
    mean, cvar = MeanReward(), PeriodCvarReward(0.05, 1000)
    with collecting():
        rows = [
            *_rows(settings, "Real people", mean, BROWSERS),
            *_rows(settings, "Their logit twins", mean, BROWSERS, twin=True),
            *_rows(settings, "Real browsers, CVaR 0.05 over 1,000", cvar, [max(BROWSERS)]),
        ]
    header = "Share of the best mean", "Error of the promise", "Intervals that hold", "Their width"
    return table(["Customers", "Model", *header, "Called a poor fit"], rows, labels=2)


def _rows(
    settings: Settings, label: str, reward: RiskReward, crowds: Iterable[float], twin: bool = False
) -> list[list[str]]:
    outcomes = []
    for people, browsers, seed in itertools.product(
        settings.people, crowds, range(1 if settings.quick else 8)
    ):
        shop = PeopleShop(people, browsers, seed, twin=twin)
        today = shop.good_shelf() if seed % 2 else shop.bestsellers
        logs = [shop.logged(today, design) for design in DESIGNS[: 1 if settings.quick else None]]
        for logged, model in itertools.product(logs, _MODELS):
            advice = advise(logged, reward, model=model)
            promised, true, holds, width = Promise.of(advice, logged, reward)
            is_poor = bool(advice.model.fit_check and advice.model.fit_check.is_poor)
            share = shop.share_of_best(advice.assortment)
            outcomes.append([share, 100 * abs(promised - true), holds, 100 * width, is_poor])
    means = np.reshape(outcomes, (-1, len(_MODELS), 5)).mean(axis=0)
    return [
        [label, model, *map(format, figures, [".1%", ".1f", ".0%", ".0f", ".0%"])]
        for model, figures in zip(_MODELS, means, strict=True)
    ]
