"""One call of `best_assortment`, and of a policy's `recommend`."""

import functools
import tracemalloc
from collections.abc import Callable

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits import Kinds, Rankings
from banditpylib_risk.experiments import paper, synthetic_instances
from banditpylib_risk.rewards import CvarReward, SharpeReward, SortinoReward
from banditpylib_risk.solvers import best_assortment
from benchmarks import shops
from benchmarks.measuring import (
    Settings,
    cpu_seconds,
    every_criterion,
    megabytes,
    table,
)

_LIMIT = paper.CARS.card_limit


def report(settings: Settings) -> str:
    """Return milliseconds for a solve from scratch at K = 100, checks and sorting included."""
    sizes = (10, 100, 1000) if settings.quick else (10**3, 10**4, 10**5)
    instances = [*(synthetic_instances(1, size)[0] for size in sizes), settings.cars]
    rows = []
    for reward in [*every_criterion(), CvarReward(paper.CARS.alpha)]:
        calls = [
            functools.partial(
                best_assortment, reward, each.preference_params, each.revenues, _LIMIT
            )
            for each in instances
        ]
        *times, cars = (cpu_seconds(call, 15) * 1e3 for call in calls)
        growth, peak = times[-1] / times[0], _peak_allocated(calls[len(sizes) - 1])
        figures = [*(f"{time:.2f}" for time in times), f"{growth:.0f}", megabytes(peak)]
        rows.append([reward.label, *figures, f"{cars:.2f}"])
    header = [*(f"N = {size:,}, ms" for size in sizes), "Growth", "Peak at the largest, MB"]
    return "\n\n".join(
        [
            table(["Criterion", *header, "Cars, ms"], rows),
            _hard_cases(settings),
            _other_calls(settings),
            _policy_line(settings),
        ]
    )


def _drawn(products: int) -> tuple[Floats, Floats]:
    instance = synthetic_instances(1, products)[0]
    return instance.preference_params, instance.revenues


def _hard_cases(settings: Settings) -> str:
    """Catalogues on which a plainer method would be far from linear."""
    sizes, rows = (10, 100) if settings.quick else (10**3, 10**4, 10**5, 10**6), []
    rare, falling = (lambda v, r: 0.0005 + v / 1000), (lambda v, r: 10 * np.exp(-5 * r))
    for label, reward, limit, preferences in [
        ("Sharpe, target 1.5, v near 0.001, no limit", SharpeReward(1.5, 0.01), None, rare),
        ("Sortino, the same", SortinoReward(1.5, 0.01), None, rare),
        ("CVaR 0.999, v = 10·exp(−5r), K = 1", CvarReward(0.999), 1, falling),
        ("CVaR 0.5, the same v, K = 10", CvarReward(0.5), 10, falling),
    ]:
        rows.append([label])
        for size in sizes:
            v, r = _drawn(size)
            call = functools.partial(
                best_assortment, reward, np.r_[1, preferences(v, r)[1:]], r, limit
            )
            rows[-1].append(f"{cpu_seconds(call, 3) * 1e3:,.1f}")
    return table(["Hard case", *(f"N = {size:,}, ms" for size in sizes)], rows)


def _other_calls(settings: Settings) -> str:
    """A small solve in a loop, and the general search."""
    random, reward, products = np.random.default_rng(0), CvarReward(0.5), 200
    people = 300 if settings.quick else 30_000
    tastes = random.normal(size=(people, 4)) @ random.normal(size=(4, products))
    orders = np.argsort(tastes + random.gumbel(size=tastes.shape)) + 1
    kinds = np.c_[np.ones(10), np.exp(tastes[:10] - 2)]
    (v, r), rows = _drawn(products), []
    small = functools.partial(best_assortment, reward, v[:101], r[:101], 5)
    rows.append(["The logit, N = 100, K = 5", f"{cpu_seconds(small, 500) * 1e3:.3f}"])
    for label, customers in [
        ("10 kinds", Kinds(np.full(10, 0.1), kinds)),
        (f"{people:,} lists of up to 20", Rankings(x[: random.integers(21)] for x in orders)),
    ]:
        call = functools.partial(best_assortment, reward, None, r, 10, customers=customers)
        rows.append([f"{label}, N = 200, K = 10", f"{cpu_seconds(call, 3) * 1e3:.1f}"])
    return table(["Customers, under CVaR 0.5", "ms"], rows)


def _peak_allocated(call: Callable[[], object]) -> int:
    """Kernels allocate nothing, so tracemalloc sees it all."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _policy_line(settings: Settings) -> str:
    visits = 20 if settings.quick else 10_000
    outcome = shops.run_policy(settings.cars, CvarReward(paper.CARS.alpha), _LIMIT, visits, seed=0)
    return (
        f"On the cars, `AssortmentPolicy.recommend` takes {outcome.seconds_to_recommend * 1e3:.2f} "
        f"ms, averaged over its first {visits:,} visits."
    )
