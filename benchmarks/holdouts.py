"""Whether the measured gain holds in an untidy shop, and whether a broken log is caught."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.measuring.difference import compare
from banditpylib_risk.retail.measuring.results import Measured, measure
from banditpylib_risk.retail.measuring.visits import read_with_test
from banditpylib_risk.rewards import MeanReward
from benchmarks.measuring import Settings, cpu_seconds, table

_IDS = np.array(["tea", "mug", "pot", "tin", "jam", "kettle"], object)
_PRICES = np.array([8.0, 12, 30, 6, 5, 45])
_COSTS = np.array([4.0, 7, 14, 3, 3, 30])
_SHELVES = {"holdout": "tea|mug|tin", "plan": "tea|pot|jam"}
_CHANCES = np.array([0.03, 0.015, 0.01, 0.015, 0.015, 0.004])
_RETURNED = np.array([0.02, 0.1, 0.2, 0.02, 0.0, 0.2])
_MORE_UNITS = np.array([1.0, 0.3, 0.0, 0.5, 1.0, 0.0])
_DEARER, _DELISTED = 2, 3  # Halfway, the pot's price rises by a fifth, and the tin is delisted.
_KEENNESS = 6.0  # Of a regular, who also comes ten times as often.
_DATES = pd.date_range("2026-03-02", periods=28).astype(str).to_numpy()
_OPTIONS = AdviceOptions.of(reward=MeanReward())

CATALOG = pd.DataFrame(
    {"product": _IDS, "price": _PRICES * np.where(_IDS == "pot", 1.2, 1), "cost": _COSTS}
).drop(_DELISTED)


def shop_log(
    seed: int, lift: float = 1.0, holdout: float = 0.2, size: int = 30_000
) -> tuple[pd.DataFrame, float]:
    """Return a test's log, and the true difference in money for each visit.

    People buy each product, on the shelf or off it, by a chance of their own. The plan multiplies
    the chances of its shelf's products by `lift`.
    """
    random, people = np.random.default_rng(seed), size // 4
    is_regular, is_plan = random.random(people) < 0.05, random.random(people) >= holdout
    weights = np.where(is_regular, 10.0, 1.0)
    who = random.choice(people, size, p=weights / weights.sum())
    day = np.sort(random.integers(len(_DATES), size=size))
    is_late = day >= len(_DATES) // 2
    demand = np.where(is_regular, _KEENNESS, 1)[who] * random.uniform(0.6, 1.2, len(_DATES))[day]
    chances = demand[:, None] * _CHANCES
    prices = np.tile(_PRICES, (size, 1))
    chances[is_late, _DELISTED], prices[is_late, _DEARER] = 0, 1.2 * _PRICES[_DEARER]
    gains = (lift - 1) * np.isin(_IDS, _SHELVES["plan"].split("|"))
    true = (chances * gains * (prices - _COSTS) * (1 + _MORE_UNITS) * (1 - _RETURNED)).sum() / size
    visit, product = np.nonzero(
        random.random(chances.shape) < chances * (1 + is_plan[who, None] * gains)
    )
    units = 1 + random.poisson(_MORE_UNITS[product])
    paid = units * prices[visit, product]
    refunds = paid * (random.random(len(paid)) < _RETURNED[product])
    arms = np.array(list(_SHELVES), object)[1 * is_plan[who]]
    log = pd.DataFrame({"date": _DATES[day], "visitor_id": who + 1, "arm": arms})
    log["shown"] = log.arm.map(_SHELVES).mask(is_late & ~is_plan[who], "tea|mug")
    starts = np.flatnonzero(np.diff(visit, prepend=-1))
    lines = {
        "chosen": _IDS[product],
        "quantity": units,
        "revenue": paid.round(2),
        "refund": refunds.round(2),
    }
    for title, figures in lines.items():
        cells = np.full(size, "", object)
        joined = np.add.reduceat(figures.astype(str).astype(object) + "|", starts)
        cells[visit[starts]] = [cell[:-1] for cell in joined]
        log[title] = cells
    return log, float(true)


def measured(
    log: pd.DataFrame, holdout: float | None = None, catalog: pd.DataFrame = CATALOG
) -> Measured:
    """Return what the advice would measure, without its fit. `holdout` is a plan's share."""
    with collecting():
        test = read_with_test(log, read_catalog(catalog, _OPTIONS), _OPTIONS).test
        found = test and measure(test, MeanReward(), lambda date: holdout)
    assert found
    return found


def _some(log: pd.DataFrame, share: float) -> np.ndarray:
    return np.random.default_rng(len(log)).random(len(log)) < share


def _idle_lost(log: pd.DataFrame, since: int) -> pd.DataFrame:
    is_idle = (log.arm == "plan") & (log.chosen == "") & (log.date >= _DATES[since])
    return log[~(is_idle & _some(log, 0.4 + since / 40))]


def _buyers_moved(log: pd.DataFrame) -> pd.DataFrame:
    has_signed_in = (log.chosen != "").groupby(log.visitor_id).cumsum() > 1
    return log.assign(arm=log.arm.mask(has_signed_in, "plan"))


def _rolled_out(log: pd.DataFrame, held: int) -> pd.DataFrame:
    """Two slow weeks, and then two busy ones with `held` fifths of the holdout."""
    is_slow = (log.chosen == "") | _some(log, 0.2)
    is_busy = (log.arm == "plan") | (log.visitor_id % 5 < held)
    return log[np.where(log.date < _DATES[14], is_slow, is_busy)]


def _bad_date(log: pd.DataFrame) -> pd.DataFrame:
    log = _rolled_out(log, held=1)
    return log.assign(date=log.date.mask(_some(log, 0.05), "0000-00-00"))


def _purchases_alone(log: pd.DataFrame) -> pd.DataFrame:
    return log[
        (log.chosen != "") & ((log.arm == "holdout") | log.chosen.str.contains("pot|kettle"))
    ]


def _unvalued(log: pd.DataFrame) -> pd.DataFrame:
    renamed = log.chosen.str.replace("pot", "old pot").str.replace("tea", "old tea")
    chosen = log.chosen.mask(log.arm == "holdout", renamed)
    return log.assign(chosen=chosen).drop(columns=["revenue", "refund"])


BREAKS: dict[str, tuple[Callable[[pd.DataFrame], pd.DataFrame], float | None]] = {
    "Idle visits of one arm are lost, with a plan": (functools.partial(_idle_lost, since=0), 0.2),
    "The same from day 15, with no plan": (functools.partial(_idle_lost, since=14), None),
    "Buyers move to one arm": (_buyers_moved, None),
    "Purchases alone": (_purchases_alone, None),
    "Unreadable dates": (_bad_date, None),
    "Sales that cannot be valued": (_unvalued, None),
    "Days with one arm": (functools.partial(_rolled_out, held=0), None),
}


def _would_prove(log: pd.DataFrame) -> bool:
    """Whether a gain shows with no check: all days as one, and nothing for an unknown product."""
    with collecting():
        test = read_with_test(
            log.drop(columns="date"), read_catalog(CATALOG, _OPTIONS), _OPTIONS
        ).test
    assert test
    visits = test.visits.assign(money=test.visits.money * (test.visits.guessed == 0))
    found = compare(visits)
    return bool(found and found.estimates[-1] > found.radii[-1])


def _timed(visits: int, products: int) -> list[str]:
    random = np.random.default_rng(0)
    ids = np.array([f"p{number}" for number in range(products)], object)
    catalog = pd.DataFrame({"product": ids, "price": random.integers(10, 40, products), "cost": 5})
    shelves = random.permuted(np.tile(np.arange(products), (2, 1)), axis=1).reshape(-1, 4)
    shelf, who = (
        random.integers(len(shelves), size=visits),
        random.integers(visits // 4, size=visits),
    )
    chosen, buys = shelves[shelf, random.integers(4, size=visits)], random.random(visits) < 0.1
    log = pd.DataFrame(
        {
            "date": np.sort(random.choice(_DATES, visits)),
            "visitor_id": [f"v{number}" for number in who],
            "arm": np.where(who % 5, "plan", "holdout"),
            "shown": np.array(list(map("|".join, ids[shelves])), object)[shelf],
            "chosen": np.where(buys, ids[chosen], ""),
            "revenue": catalog.price.to_numpy()[chosen] * buys,
        }
    )
    with tempfile.TemporaryDirectory() as folder, collecting():
        log.to_csv(path := Path(folder, "visits.csv"), index=False)

        def seconds(arm: str) -> float:
            return cpu_seconds(
                lambda: retail.recommend(catalog, path, MeanReward(), 4, arm_column=arm).to_json()
            )

        without, with_test = min(seconds(""), seconds("")), seconds("arm")
    return [f"{visits:,}", f"{products:,}", f"{without:.1f}", f"{with_test / without - 1:+.0%}"]


def report(settings: Settings, seed: int = 1000) -> str:
    """Return the error rates of sound logs and of broken ones."""
    tests, broken = (2, 1) if settings.quick else (200, 50)
    seeds = range(seed, seed + tests)
    equal = [measured(shop_log(each)[0], [None, 0.2][each % 2]) for each in seeds]
    judged = [each for each in equal if each.verdict]
    alarms = sum(
        any((day.lower or 0) > 0 or (day.upper or 0) < 0 for day in each.by_day) for each in judged
    )
    unequal = [
        (measured(log), true) for log, true in (shop_log(tests + each, 1.8) for each in seeds)
    ]
    held = sum(bool(each.verdict and each.lower <= true <= each.upper) for each, true in unequal)
    counts = {name: [0, 0] for name in BREAKS}
    for log, _ in (shop_log(2 * tests + each) for each in seeds):
        for name, (damage, holdout) in BREAKS.items():
            if counts[name][0] < broken and _would_prove(damaged := damage(log)):
                counts[name][0] += 1
                counts[name][1] += measured(damaged, holdout).verdict is None
    rows = [
        ["Equal arms: a difference shows on some day", len(judged), alarms],
        ["Equal arms: the verdict is withheld", tests, tests - len(judged)],
        ["A true gain: the last interval holds it", tests, held],
        ["A true gain: it is proved", tests, sum(each.verdict == "gain" for each, _ in unequal)],
        *([f"Caught: {name[0].lower()}{name[1:]}", *count] for name, count in counts.items()),
    ]
    return table(["Case", "Logs", "Of those"], [list(map(str, row)) for row in rows])


def report_speed(settings: Settings) -> str:
    """Return what reading a test adds to the advice's time."""
    sizes = [(4000, 20)] if settings.quick else [(1_000_000, 100), (200_000, 10_000)]
    header = "Visits", "Products", "The advice, in seconds", "Reading the test adds"
    return table(header, [_timed(*size) for size in sizes], labels=0)
