"""How a segment of a page's visitors differs from all of them.

Wherever a product stood, its sales would divide among the segments as its visits do, if those were
alike. So the segment's sales against that share are Poisson counts of a ratio, which gets the
gamma prior of `pooling`. The page's own prices, days and shelves cancel out of it.
"""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.learners.features import Columns, code_features
from banditpylib_risk.learners.regression import Gamma, fit_prior
from banditpylib_risk.retail.estimation.visits import Visits

_SALES_OF_DOUBT = 2.0  # A segment's level starts as if from so many sales at the page's.
_SLOPE_SD = 0.25
_ROUNDS = 4
_LARGEST_SHARE, _MOST_ODDS = 0.9, 20.0


class Segment(NamedTuple):
    """A segment has `odds` times the page's odds of buying, and `ratios` times its preferences.

    That is for the first position. In position p, counted from 1, multiply by p^`slope`.
    """

    odds: float
    ratios: Gamma
    slope: float


def fit_segments(
    visits: Visits, segments: Codes, rows: Ints, profits: Floats, features: Columns
) -> dict[int, Segment]:
    """Fit each segment that has a visit. `profits` and `features` have logged product i at
    `rows[i]`, unless that is -1, and the ratios run over them.
    """
    positions = np.zeros_like(visits.shown) if visits.positions is None else visits.positions
    present, slots = np.unique(positions, return_inverse=True)
    cells, entries = np.unique(visits.shown * np.int64(len(present)) + slots, return_inverse=True)
    products = rows[cells // len(present)] % (len(profits) + 1)
    depths = np.log1p(cells % len(present))
    codes, ranks = np.unique(segments, return_inverse=True)
    keys, size = visits.by_entry(ranks) * len(cells) + entries, len(codes) * len(cells)
    shown, sold = (
        sums_by(keys, figures, size).reshape(len(codes), -1)
        for figures in (visits.by_entry(visits.counts), visits.sales())
    )
    shares, levels = shown / shown.sum(axis=0).clip(1e-300), np.ones(len(codes))
    for _ in range(_ROUNDS):  # Segments may have seen different shelves.
        alike = shares * sold.sum(axis=0) / (levels @ shares).clip(1e-300)
        levels = (sold.sum(axis=1) + _SALES_OF_DOUBT) / (alike.sum(axis=1) + _SALES_OF_DOUBT)
        levels /= np.average(levels, weights=shown.sum(axis=1))

    def by_product(figures: Floats) -> Floats:
        return sums_by(products, figures, len(profits) + 1)[:-1]

    times_shown = by_product(shown.sum(axis=0))
    is_shown = times_shown > 0
    mixes = np.where(is_shown, by_product(levels @ shown) / times_shown.clip(1e-300), 1.0)
    design = code_features(features, len(profits), is_shown).with_logarithms(
        {"profit": np.log(np.where(profits > 0, profits, np.nan))}, is_shown
    )
    first = np.average(depths, weights=sold.sum(axis=0) + 1e-9)
    found, rate = {}, sold.sum() / (visits.counts.sum() + 1)
    for code, level, own, expected in zip(
        codes, levels, sold, levels[:, None] * alike, strict=True
    ):
        # The segment's own sales are part of the page's, so they stray less than Poisson counts.
        share = by_product(expected) / by_product(sold.sum(axis=0)).clip(1e-300)
        worth = np.append(1 / (1 - share.clip(0, _LARGEST_SHARE)), 0.0)[products]
        own, expected, slope, prior = worth * own, worth * expected, 0.0, None
        for _ in range(_ROUNDS if len(present) > 1 else 1):
            exposures = expected * np.exp(slope * (depths - first))
            counts = by_product(own), by_product(exposures)
            prior = fit_prior(design, *counts, prior)
            ratios = prior.of(design, *counts).given(*counts)
            means = exposures * np.append(ratios.means, 1.0)[products]
            absorbed = by_product(means * (depths - first)) ** 2 @ (1 / ratios.shapes)
            curvature = max(means @ (depths - first) ** 2 - absorbed, 0) + _SLOPE_SD**-2
            step = ((own - means) @ (depths - first) - slope / _SLOPE_SD**2) / curvature
            used, slope = slope, slope + step
        factors = np.exp(-used * first) / mixes
        odds = level * (1 - rate) / max(1 - level * rate, (1 - rate) / _MOST_ODDS)
        found[int(code)] = Segment(float(odds), ratios._replace(rates=ratios.rates / factors), used)
    return found
