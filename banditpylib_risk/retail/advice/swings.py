"""How a shop's traffic and demand swing from one period to the next, by its own log."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.estimation import RECENT_DAYS, Fit, logged_days

_FEWEST_PERIODS = 5  # That do not overlap.


class Swings(NamedTuple):
    """For each run of `days` logged days, its traffic and its demand against the usual ones."""

    days: int
    traffic: Floats
    demand: Floats
    no_purchase_share: float

    @property
    def of_sales(self) -> float:
        """The share by which both together move sales. Only those who left could buy more."""
        return float(np.std(self.traffic * (1 + (self.demand - 1) * self.no_purchase_share)))


def swings_of(fit: Fit | None, customers: int) -> Swings | None:
    """Return the swings of periods with about this many customers, if the log has enough of them.

    A period is measured against its own four weeks, so that a season does not count as a swing.
    """
    model = None if fit is None or fit.visits.days is None else fit.model
    if fit is None or model is None or model.setting.no_purchase_share is not None:
        return None
    logged = np.array(logged_days(model.likelihood, model.point))
    if logged.shape[1] > 2:  # An export often starts or ends in the middle of a day.
        is_whole = logged[0] >= logged[0, 1:-1].min()
        logged = logged[:, is_whole]
    visits, demand, noise = logged
    days = max(1, round(customers / visits[-RECENT_DAYS:].mean()))
    if len(visits) < _FEWEST_PERIODS * days:
        return None
    length = max(RECENT_DAYS, _FEWEST_PERIODS * days)
    seasons = np.minimum(np.arange(len(visits))[::-1] // length, max(len(visits) // length - 1, 0))

    def usual(figures: Floats) -> Floats:
        return (np.bincount(seasons, figures) / np.bincount(seasons))[seasons]

    def by_period(figures: Floats) -> Floats:
        return np.convolve(figures, np.ones(days), "valid")

    daily, level = visits / usual(visits), (usual(visits * demand) / usual(visits)).clip(1e-9)
    traffic = by_period(daily)
    surplus = by_period(daily * (demand / level - 1)) / traffic
    # A period's sales also vary by chance, which the simulation will add again.
    by_chance = by_period(daily**2 * noise / level**2) / traffic**2
    seen = np.average(surplus**2, weights=traffic**2)
    real = max(seen - np.average(by_chance, weights=traffic**2), 0)
    demand, sold = 1 + surplus * (real / seen if real else 0) ** 0.5, fit.purchases.sum()
    return Swings(days, traffic / days, demand, 1 - sold / fit.visits.counts.sum())
