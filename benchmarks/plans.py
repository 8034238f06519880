"""What a daily plan and the policy earn from real people, and whether the plan measures it."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward
from benchmarks import misled
from benchmarks.advice import advise
from benchmarks.logged_shops import as_log
from benchmarks.measuring import Settings, table
from benchmarks.people_shops import BROWSERS, NOBODY, PeopleShop

_WEEK, _POLICY_SHELVES, _LARGE = 7, 50, 0.15
_DATES = pd.date_range("2026-01-01", periods=5 * _WEEK)


def report(settings: Settings) -> str:
    """Return the shares of the best profit, over all people, both crowds and three seeds."""
    if not settings.people:
        return f"{NOBODY}\n\n{misled.report(settings)}"
    seeds, dates = (
        range(1 if settings.quick else 3),
        _DATES[: _WEEK + 2 if settings.quick else None],
    )
    shares: dict[str, list[Floats]] = {}
    tests: list[tuple[bool, float, bool]] = []
    for people, browsers, seed in itertools.product(settings.people, BROWSERS, seeds):
        shop, twin = (PeopleShop(people, browsers, seed, twin=each) for each in (False, True))
        with collecting():
            sellers = {
                "The bestsellers": [shop.share_of_best(shop.bestsellers)],
                "The plan's arm": list(_plan(shop, dates, tests)),
                "`AssortmentPolicy`": list(_policy(shop, dates)),
                "`AssortmentPolicy`, with the people's logit twins": list(_policy(twin, dates)),
            }
        for name, days in sellers.items():
            shares.setdefault(name, []).append(np.array([np.mean(days), np.mean(days[-_WEEK:])]))
    rows = []
    for name, found in shares.items():
        by_shop = np.reshape(found, (-1, len(seeds), 2)).mean(axis=1)
        rows.append([name, *(f"{x:.1%}" for x in (*by_shop.mean(axis=0), by_shop[:, 1].min()))])
    header = "Share of the best shelf's profit", "All 28 days", "The last week"
    large = [is_shown for _, difference, is_shown in tests if difference > _LARGE]
    return (
        f"{table([*header, 'The worst shop in that week'], rows)}\n\nOf the {len(tests)} last "
        f"nights' intervals, {sum(holds for holds, *_ in tests)} hold the true difference between "
        f"the arms. Of {len(large)} differences over {_LARGE:.0%}, {sum(large)} are shown as gains."
        f"\n\n{misled.report(settings)}"
    )


def _first_week(shop: PeopleShop) -> list[tuple]:
    return [
        (*row, date, None)
        for date in _DATES[:_WEEK]
        for row in shop.sell(shop.bestsellers, shop.visits // 10)
    ]


def _plan(
    shop: PeopleShop, dates: pd.DatetimeIndex, tests: list[tuple[bool, float, bool]]
) -> Iterator[float]:
    """Yield each day's share of the best, and add to `tests` how the last night measured it."""
    rows, mean, plan, shares = _first_week(shop), MeanReward(), None, []
    for seed, date in enumerate(dates[_WEEK:]):
        logged = shop.with_log(as_log(rows, "date", "arm"), shop.bestsellers)
        plan = advise(logged, mean).plan(seed=seed, previous=plan)
        shelves = plan.shelves
        visits = shop.random.multinomial(shop.visits // 10, shelves["share"])
        for arm, shown, count in zip(shelves["arm"], shelves["shown"], visits, strict=True):
            rows += [(*row, date, arm) for row in shop.sell(shown, count)]
        own = shelves[shelves["arm"] == "plan"]
        shares.append(np.average(own["shown"].map(shop.share_of_best), weights=own["share"]))
        yield shares[-1]
    logged = shop.with_log(as_log(rows, "date", "arm"))
    measured = advise(logged, mean, arm_column="arm").measured
    relative = float(np.mean(shares)) / shop.share_of_best(shop.bestsellers) - 1
    true = relative * logged.true_value(mean, shop.bestsellers)
    assert measured
    tests.append((measured.lower <= true <= measured.upper, relative, measured.lower > 0))


def _policy(shop: PeopleShop, dates: pd.DatetimeIndex) -> Iterator[float]:
    log = as_log(_first_week(shop), "date", "arm").drop(columns=["date", "arm"])
    profits = {str(product): profit for product, profit in enumerate(shop.profits)}
    policy = retail.AssortmentPolicy.from_log(log, profits, MeanReward(), shop.card_limit, 0)
    for _ in dates[_WEEK:]:
        shelves = Counter(tuple(map(str, policy.recommend())) for _ in range(_POLICY_SHELVES))
        for shown, times in shelves.items():
            for _, chosen, count in shop.sell(shown, times * shop.visits // 10 // _POLICY_SHELVES):
                policy.observe_many([(shown, chosen or None)] * count)
        yield float(np.mean(list(map(shop.share_of_best, shelves.elements()))))
