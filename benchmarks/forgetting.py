"""What a log's dates gain where tastes change, and what they cost where tastes stay."""

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward
from benchmarks.measuring import Settings, table

_PRODUCTS, _SLOTS, _DAYS, _CHANGED_DAYS = 24, 4, 91, 28
_SHELVES, _VISITS = 3, 500  # On a day, beside today's shelf, which has as many visits as they.
_CHANGES = {"Steady": 0.0, "Changed four weeks ago": 0.5}  # The spread of the change in ln v.


def report(settings: Settings) -> str:
    """Return the gains of 30 logit shops, with their dates and without."""
    rows = []
    with collecting():
        for label, change in _CHANGES.items():
            shops = [_outcomes(seed, change) for seed in range(1 if settings.quick else 30)]
            for dates, means in zip(("used", "off"), np.mean(shops, axis=0), strict=True):
                gains, shares = [f"{x:+.1%}" for x in means[:2]], [f"{x:.0%}" for x in means[2:]]
                rows.append([label, dates, *gains, *shares])
    return table(["Tastes", "Dates", "Promised", "True", "Intervals that hold", "Forget"], rows)


def _outcomes(seed: int, change: float) -> list[list[float]]:
    random, ids = np.random.default_rng(seed), np.array([f"p{i}" for i in range(_PRODUCTS)])
    profits = np.exp(random.normal(3, 0.4, _PRODUCTS))
    before = 0.01 * np.exp(random.normal(0, 0.5, _PRODUCTS)) * (profits / 20) ** -0.5
    now, today = before * np.exp(random.normal(0, change, _PRODUCTS)), np.argsort(-before)[:_SLOTS]

    def chances(preferences: Floats, shelf: Ints) -> Floats:
        return np.append(preferences[shelf], 1) / (1 + preferences[shelf].sum())

    rows = []
    for day, date in enumerate(pd.date_range("2026-01-01", periods=_DAYS)):
        tastes = before if day < _DAYS - _CHANGED_DAYS else now
        others = random.permutation(_PRODUCTS)[: _SHELVES * _SLOTS].reshape(_SHELVES, _SLOTS)
        for shelf in [today] * _SHELVES + list(others):
            counts = random.multinomial(_VISITS, chances(tastes, shelf))
            sales = zip([*ids[shelf], "none"], counts, strict=True)
            rows += [(date, "|".join(ids[shelf]), *sale) for sale in sales]
    catalog = pd.DataFrame({"product": ids, "profit": profits})
    log, found = pd.DataFrame(rows, columns=["date", "shown", "chosen", "count"]), []
    for title in "date", "":
        advice = retail.recommend(
            catalog, log, MeanReward(), _SLOTS, current=ids[today], date_column=title
        )
        best = np.flatnonzero(np.isin(ids, advice.assortment))
        new, old = (chances(now, shelf)[:-1] @ profits[shelf] for shelf in (best, today))
        gain = advice.gain
        assert gain
        holds = gain.lower - 1e-9 <= new - old <= gain.upper + 1e-9
        forgets = bool(advice.demand and advice.demand.half_life)
        found.append([gain.relative or 0.0, float(new / old - 1), float(holds), float(forgets)])
    return found
