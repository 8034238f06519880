"""Whether `retail.recommend`'s promises come true in simulated shops, and what a long log takes."""

import itertools
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward, PeriodCvarReward, RiskReward
from benchmarks import logged_shops
from benchmarks.logged_shops import SHELF, Simulated
from benchmarks.measuring import (
    Settings,
    in_fresh_process,
    megabytes,
    peak_bytes,
    table,
)

_KINDS = [
    ("mean", 200, "fall", MeanReward(), -0.8),
    ("CVaR 0.05 over 5,000", 200, "fall", PeriodCvarReward(0.05, 5000), -0.8),
    ("mean", 200, "ignore it", MeanReward(), 0.0),
    ("mean", 200, "rise", MeanReward(), 0.5),
    ("mean", 25, "fall", MeanReward(), -0.8),
    ("mean", 12, "fall", MeanReward(), -0.8),
]
_COEFFICIENTS = {"discount": 0.5, "rating": 0.3, "delay": -0.2, "promotion": 0.4, "badge": 0.1}
_VISITS_AT_ONCE = 50_000
_ROUNDING = 1e-12


def report(settings: Settings) -> str:
    """Return the promises in thin shops, the seasonal shop's standing and the check's power."""
    seeds = range(1 if settings.quick else 100)
    with collecting():  # The shops are chosen to be hard.
        return "\n\n".join([_promises(seeds[:30]), _seasons(seeds), _checks(seeds[:30])])


class Promise(NamedTuple):
    """Gains and the interval's width are shares of today's value."""

    promised: float
    true: float
    holds: bool
    width: float

    @classmethod
    def of(cls, advice: retail.Advice, shop: Simulated, reward: RiskReward) -> "Promise":
        assert advice.gain
        assert advice.current
        gain, base = advice.gain, advice.current.value
        new, today = (
            shop.true_value(reward, ids) for ids in (advice.assortment, advice.current.assortment)
        )
        holds = gain.lower - _ROUNDING <= new - today <= gain.upper + _ROUNDING
        return cls(gain.estimate / base, new / today - 1, holds, (gain.upper - gain.lower) / base)


def advise(shop: Simulated, reward: RiskReward, **keywords: Any) -> retail.Advice:
    question = shop.catalog, shop.log, reward, shop.card_limit
    return retail.recommend(*question, current=shop.current, **keywords)


def promise(shop: Simulated, reward: RiskReward) -> Promise:
    return Promise.of(advise(shop, reward), shop, reward)


def standing(shop: Simulated) -> float:
    """Return the estimates of the high season's products against the rest, over the truth."""
    estimates = advise(shop, MeanReward()).estimates
    errors = np.log([estimates[str(i)] / v for i, v in enumerate(shop.preferences)])
    return float(np.exp(errors[12:].mean() - errors[:12].mean()))


def p_value(shop: Simulated, model: str = "logit") -> float:
    """Return that of the check of the model in force."""
    check = advise(shop, MeanReward(), model=model).model.fit_check
    assert check
    return check.p_value


def _promises(seeds: range) -> str:
    rows = []
    for kind, today in itertools.product(_KINDS, ["good", "bestsellers"]):
        name, size, trend, reward, slope = kind
        shops = (logged_shops.thin_shop(seed, today, slope, size) for seed in seeds)
        promised, true, holds, width = np.mean([promise(shop, reward) for shop in shops], axis=0)
        figures = f"{promised:+.1%}", f"{true:+.1%}", f"{holds:.0%}", f"{100 * width:.0f}"
        rows.append([name, str(size), trend, today, *figures])
    header = (
        *("Criterion", "Products", "With profit, preferences", "Today's shelf"),
        *("Promised", "True", "Intervals that hold", "Width, points"),
    )
    return table(header, rows, labels=4)


def _seasons(seeds: range) -> str:
    shops = list(map(logged_shops.seasonal_shop, seeds))
    dated = list(map(standing, shops))
    undated = [standing(shop._replace(log=shop.log.drop(columns="date"))) for shop in shops]
    return (
        f"In {len(seeds)} seasonal shops, the high season's products stand at {min(dated):.2f} to "
        f"{max(dated):.2f} times their true standing, and without the dates at "
        f"{np.mean(undated):.2f} on average."
    )


def _checks(seeds: range) -> str:
    rows = []
    for (shelves, visits), model in itertools.product([(60, 2000), (500, 4)], ["logit", "curve"]):
        shops = ([logged_shops.mixed_shop(s, n, shelves, visits) for s in seeds] for n in (1, 2))
        shares = (np.mean([p_value(shop, model) < 0.01 for shop in each]) for each in shops)
        log = f"{shelves:,} shelves, {visits:,} visits each"
        rows.append([log, model, *(f"{share:.0%}" for share in shares)])
    header = "Log", "Model", "p < 0.01 with one kind of customer", "With two kinds"
    return table(header, rows, labels=2)


def report_speed(settings: Settings) -> str:
    """Return the time and memory of the whole answer, from CSV files with dates."""
    sizes = [
        (300_000, 3000, 90, 0),
        (100_000, 1000, 365, 5),
        (100_000, 10_000, 365, 5),
        (1_000_000, 10_000, 365, 5),
    ]
    rows = []
    for size in [(3000, 50, 90, 0), (3000, 50, 365, 5)] if settings.quick else sizes:
        features = list(_COEFFICIENTS)[: size[-1]]
        with tempfile.TemporaryDirectory() as folder:
            _write_shop(Path(folder), *size[:-1], features)
            seconds, peak, errors = in_fresh_process(run_task, folder, features)
        error = f"{max(errors):.1f}" if errors else ""
        rows.append([*(f"{each:,}" for each in size), f"{seconds:.1f}", megabytes(peak), error])
    header = "Visits", "Products", "Days", "Features", "CPU s", "Peak memory, MB"
    return table([*header, "Largest error of a coefficient, in standard errors"], rows, labels=0)


def _write_shop(folder: Path, visits: int, products: int, span: int, features: list[str]) -> None:
    """Write a row for each product shown, on random shelves of six, over days with a season."""
    random = np.random.default_rng(0)
    v, r = logged_shops.products(random, products, 0.05)
    pd.DataFrame({"product": range(products), "profit": r}).to_csv(
        folder / "catalog.csv", index=False
    )
    coefficients = [x * (key in features) for key, x in _COEFFICIENTS.items()]
    dates = pd.date_range("2025-01-01", periods=span).strftime("%Y-%m-%d").to_numpy()
    for start in range(0, visits, _VISITS_AT_ONCE):
        numbers = np.arange(start, min(start + _VISITS_AT_ONCE, visits))[:, None]
        shape, days = (len(numbers), SHELF), numbers * span // visits
        # Gaps that sum to less than the number of products give distinct ones.
        gaps = random.integers(1, products // SHELF, shape).cumsum(axis=1)
        shelves = (random.integers(products, size=numbers.shape) + gaps) % products
        values = [*random.normal(size=(3, *shape)).round(2), *random.integers(2, size=(2, *shape))]
        logs = np.tensordot(coefficients, values, 1) + 0.4 * np.sin(days / 58)
        bounds = (v[shelves] * np.exp(logs)).cumsum(axis=1)
        points = random.random(numbers.shape) * (1 + bounds[:, -1:])
        chosen = np.arange(SHELF) == (bounds < points).sum(axis=1, keepdims=True)
        columns = {"visit": numbers, "date": dates[days], "product": shelves, "chosen": 1 * chosen}
        columns |= dict(zip(features, values, strict=False))
        rows = pd.DataFrame({key: np.broadcast_to(x, shape).ravel() for key, x in columns.items()})
        rows.to_csv(folder / "log.csv", mode="a", header=not start, index=False)


def run_task(folder: str, features: list[str]) -> tuple[float, int | None, list[float]]:
    """Return the seconds that the whole JSON takes, the peak memory, and the features' errors."""
    start = time.process_time()
    with collecting():
        content = retail.recommend(
            *(Path(folder, "catalog.csv"), Path(folder, "log.csv"), MeanReward(), SHELF),
            current=range(SHELF),
            features=features,
        ).to_dict()
    found = content["coefficients"]
    errors = [
        abs(found[key]["estimate"] - _COEFFICIENTS[key]) / found[key]["se"] for key in features
    ]
    return time.process_time() - start, peak_bytes(), errors
