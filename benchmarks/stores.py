"""Whether a whole store's advice comes true, and what it and its plan take."""

import hashlib
import timeit
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.rewards.base import Reward
from benchmarks import department_store
from benchmarks.department_store import SLOTS, Page
from benchmarks.measuring import Settings, cpu_seconds, table

_ALL = {"position_column": "shown", "features": ["log(price)", "promotion", "brand", "kind"]}
_QUESTIONS: dict[str, dict[str, Any]] = {
    "Pages alone": {},
    "With positions and features": _ALL,
    "And a shelf for each device": _ALL | {"segment_column": "device"},
    "And segments at random instead": _ALL | {"segment_column": "coin"},
}
_FEW = 4  # Stores, for segments and bad days.

Simulated = tuple[dict[str, Page], pd.DataFrame, pd.DataFrame]


def report(settings: Settings) -> str:
    """Return the gains of stores 10 to 19, and more of the first few. We tuned on 0 to 9."""
    seeds = range(10, 11 if settings.quick else 20)
    stores = [department_store.store(seed, settings.quick) for seed in seeds]
    with collecting():
        parts = _gains(stores), _bad_days(stores[:_FEW]), _times(stores[0], settings.quick)
    return "\n\n".join(parts)


def _advise(store: Simulated, reward: Reward | None = None, **keywords: Any) -> retail.StoreAdvice:
    pages, catalog, log = store
    if keywords.get("segment_column") == "coin":
        heads = np.random.default_rng(0).binomial(log["count"], 0.5)
        halves = {"heads": heads, "tails": log["count"] - heads}
        log = pd.concat(log.assign(coin=side, count=count) for side, count in halves.items())
    keywords |= {"current": {name: page.today for name, page in pages.items()}, "processes": 1}
    return retail.recommend_store(
        catalog, log, reward or MeanReward(), SLOTS, page_column="page", **keywords
    )


def _outcome(store: Simulated, keywords: dict[str, Any]) -> tuple[float, float, float, bool]:
    found, totals, holds = _advise(store, **keywords), np.zeros(2), []
    for (name, segment), advice in found.items():
        page = store[0][name or ""]
        values = np.array([page.value(ids, segment) for ids in (advice.display_order, page.today)])
        totals += page.visitors * page.share(segment) * values
        assert advice.gain
        holds.append(advice.gain.lower <= values[0] - values[1] <= advice.gain.upper)
    gain, true = found.gain, totals[0] / totals[1] - 1
    assert gain.relative is not None
    is_held = gain.lower <= true * gain.estimate / gain.relative <= gain.upper
    return gain.relative, true, float(np.mean(holds)), is_held


def _gains(stores: list[Simulated]) -> str:
    rows = []
    for label, keywords in _QUESTIONS.items():
        asked = stores[:_FEW] if "segment_column" in keywords else stores
        means = np.mean([_outcome(store, keywords) for store in asked], axis=0)
        gains, holds = [f"{x:+.1%}" for x in means[:2]], [f"{x:.0%}" for x in means[2:]]
        rows.append([label, str(len(asked)), *gains, *holds])
    titles = ["Asked", "Stores", "Promised", "True", "Pages' intervals that hold", "Stores'"]
    return table(titles, rows)


def _bad_days(stores: list[Simulated]) -> str:
    ratios, shares = [], []
    for store in stores:
        found = _advise(store, CvarReward(0.05), period="day", **_ALL)
        for (name, _), advice in found.items():
            days = np.sort(store[0][name or ""].days(advice.display_order))
            bad_day = advice.value * advice.parameters["customers"]
            ratios.append(bad_day / days[: len(days) // 20].mean())
            shares.append(np.mean(days < bad_day))
    row = ["CVaR 0.05 over a day", f"{np.mean(ratios):.2f}", f"{np.mean(shares):.1%}"]
    return table(["Criterion", "Bad day over the true one", "Days below it"], [row])


def _times(store: Simulated, quick: bool) -> str:
    def copies(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat(frame.assign(page=frame.page + str(n)) for n in range(2 if quick else 10))

    larger: Simulated = {}, copies(store[1]), copies(store[2])
    keywords = _QUESTIONS["And a shelf for each device"]
    found = _advise(store, **keywords)
    few, many = (cpu_seconds(partial(_advise, each, **keywords)) for each in (store, larger))
    planning, plan = cpu_seconds(found.plan), found.plan()
    serving, hashing = (
        min(timeit.repeat(work, number=1000)) * 1000
        for work in (
            lambda: plan.shelf("visitor", page="stoves", segment="mobile"),
            lambda: (hashlib.sha256(b"visitor").digest(), hashlib.sha256(b"visitor").digest()),
        )
    )
    return (
        f"With devices, {len(store[0])} pages take {few:.1f} s, and {larger[2].page.nunique()} "
        f"take {many:.1f} s. The plan takes {planning:.1f} s more. Serving a visitor takes "
        f"{serving:.1f} µs, and two hashes {hashing:.1f} µs."
    )
