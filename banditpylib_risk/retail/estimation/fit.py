"""Preferences of highest likelihood from a log, with what had to be assumed."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk.learners.features import Flaw
from banditpylib_risk.retail.estimation.likelihood import Information, Likelihood, Point, maximise
from banditpylib_risk.retail.estimation.model import Demand, Model, level_demand
from banditpylib_risk.retail.estimation.terms import Terms, find_terms
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits

_NEGLIGIBLE_ODDS = 1e-6
_MOST_INFLATION = 100.0  # Of a coefficient's variance, by all else that is fitted.
_LARGEST_ERROR = 1.5  # Of a coefficient, for one standard deviation of its feature.
_SEPARATION = 4.0  # Of ln v, between a feature's values that sell and those that do not.
_COMMON, _STRAY_SALES = 0.01, 10  # A share of all that was shown, and purchases.


class Coefficient(NamedTuple):
    """The change in ln v for one more of a feature."""

    estimate: float
    se: float


@dataclass(frozen=True)
class Fit:
    """Arrays over `visits.products`.

    `exposures` are the m_i that agree with the fit: n_i / v_i, which also has a value at n_i = 0.
    `unbounded` marks the products for which one visit without a purchase was assumed. `is_ranked`
    is False where purchases alone cannot rank all products. `model` is None for a log without any
    purchase, and `demand` without dates.
    """

    visits: Visits
    times_shown: Floats
    purchases: Floats
    exposures: Floats
    preferences: Floats
    unbounded: Mask
    is_ranked: bool = True
    coefficients: dict[str, Coefficient] = field(default_factory=dict)
    flaws: list[Flaw] = field(default_factory=list)
    demand: Demand | None = None
    model: Model | None = None

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard errors of ln v_i, or NaN without a purchase."""
        if self.model is None:
            return np.full(len(self.purchases), np.nan)
        return self.model.errors().standard()

    @property
    def are_positions_linked(self) -> bool:
        """Whether products that sold link each fitted position to all the others."""
        return self.model is None or len(set(self.model.likelihood.terms.linked[0])) <= 1

    @property
    def position_weights(self) -> Floats | None:
        """The weight of each position that the log has, the first being 1, if they are fitted."""
        return None if self.model is None else self.model.position_weights


def fit_visits(
    visits: Visits, no_purchase_share: float | None = None, at: Mapping[str, Floats] | None = None
) -> Fit:
    """Fit a log that has visits without a purchase, or else whose share of them is given.

    The log's features, positions and dates are allowed for. Preferences are for each product's
    values of the features in `at`, and where that has none or NaN, for its mean in the log.
    """
    times_shown, purchases = visits.by_product(visits.counts), visits.purchases()
    unbounded, is_ranked, demand = np.zeros(len(purchases), bool), True, None
    if not purchases.any():
        return Fit(visits, times_shown, purchases, times_shown, 0 * purchases, unbounded)

    terms, flaws = find_terms(visits)
    if no_purchase_share is None:
        unbounded = _never_refused(visits, purchases)
        terms = _with_refusals(terms, unbounded)
        likelihood = Likelihood(terms, terms.visits.counts)
        start = purchases / np.maximum(terms.visits.refusals(), 1)
    else:
        lost, is_ranked = _lost_visits(visits, purchases, no_purchase_share)
        likelihood = Likelihood(terms, visits.counts * (1 + lost))
        start = purchases / np.maximum(times_shown, 1) / lost
    point = maximise(likelihood, Point(start, np.zeros(terms.size)))
    likelihood, point, separating = _from_selling_values(likelihood, point)
    if visits.days is not None:
        demand = Demand(None)  # Which product a buyer picks says nothing of how many buy.
        if no_purchase_share is None:
            likelihood, point, demand = level_demand(likelihood, point)

    model = Model(likelihood, point, _offsets(likelihood.terms, at or {}), no_purchase_share)
    factors = model.scale * model.shifts
    coefficients, weak = _coefficients(model)
    named = {flaw.feature for flaw in separating}
    return Fit(
        visits=visits,
        times_shown=times_shown,
        purchases=purchases,
        exposures=model.exposures / factors,
        preferences=point.preferences * factors,
        unbounded=unbounded,
        is_ranked=is_ranked,
        coefficients=coefficients,
        flaws=flaws + separating + [flaw for flaw in weak if flaw.feature not in named],
        demand=demand,
        model=model,
    )


def _from_selling_values(
    likelihood: Likelihood, point: Point
) -> tuple[Likelihood, Point, list[Flaw]]:
    """Measure a feature that all but stops sales, such as a stock-out, from where products sell.

    At its mean, every preference would shrink by as much as the coefficient happened to reach.
    """
    terms = likelihood.terms
    if not terms.names:
        return likelihood, point, []
    origins, gaps = terms.sale_means(point.effects)
    coefficients, sales = point.effects[: len(gaps)], terms.visits.sales()
    logs, shown = terms.feature_logs(point.effects), terms.visits.by_entry(terms.visits.counts)
    is_far = logs < np.average(logs, weights=sales) - _SEPARATION
    # A rare value that never sold, or a common one with only stray sales.
    is_dead = logs.min() < logs[sales > 0].min() - _SEPARATION or (
        shown[is_far].sum() > _COMMON * shown.sum() and sales[is_far].sum() < _STRAY_SALES
    )
    leads = np.einsum("fe,e->f", terms.scores, sales / sales.sum() - is_far / max(is_far.sum(), 1))
    separates = is_dead & (gaps > 0.01) & (coefficients * leads > 1)
    if not separates.any():
        return likelihood, point, []
    origins *= separates[:, None]
    cause = (
        "has next to no purchases at some of its values, so unless the catalogue gives a value, "
        "the advice is for those at which products sold"
    )
    return (
        replace(likelihood, terms=terms.measured_from(origins)),
        point._replace(preferences=point.preferences * np.exp(coefficients @ origins)),
        [Flaw(terms.names[f], cause, False) for f in np.flatnonzero(separates)],
    )


def _offsets(terms: Terms, at: Mapping[str, Floats]) -> Floats:
    offsets = np.zeros((len(terms.visits.products), len(terms.names)))
    for f, name in enumerate(terms.names):
        if name in at:
            offsets[:, f] = np.nan_to_num((at[name] - terms.means[f]) / terms.spreads[f])
    return offsets


def _coefficients(model: Model) -> tuple[dict[str, Coefficient], list[Flaw]]:
    """Return γ in the features' own units, and a flaw for each that the log hardly determines."""
    terms, coefficients, flaws = model.likelihood.terms, {}, []
    if not terms.names:
        return {}, []
    found, information = model.uncertainty, Information(model.likelihood, model.point)
    for f, (name, spread) in enumerate(zip(terms.names, terms.spreads, strict=True)):
        row = len(information.active) + f
        variance = found.root[row] @ found.root[row]
        if not found.is_exact:
            variance = information.solve(1.0 * (np.arange(len(found.own)) == row), 1e-3)[row]
        estimate, se = model.point.effects[f], variance**0.5
        coefficients[name] = Coefficient(float(estimate / spread), float(se / spread))
        if variance * information.diagonal[row] > _MOST_INFLATION:
            cause = "is nearly collinear with the dates, the positions or other features"
        elif se > _LARGEST_ERROR:
            cause = "has too few purchases at some of its values"
        else:
            continue
        flaws.append(Flaw(name, f"{cause}, so its coefficient means little", is_left_out=False))
    return coefficients, flaws


def _never_refused(visits: Visits, purchases: Floats) -> Mask:
    """Find the products whose likelihood rises without end.

    A preference is finite if the product once lost to buying nothing, or to a finite product.
    """
    suspects = (purchases > 0) & (visits.refusals() == 0)
    if not suspects.any():
        return suspects
    finite = np.flatnonzero(~suspects)
    steps = csgraph.dijkstra(visits.losses(suspects).T, indices=finite, min_only=True)
    return np.isinf(steps[:-1])


def _with_refusals(terms: Terms, products: Mask) -> Terms:
    """Add, for each of `products`, a visit that saw it alone and bought nothing."""
    if not products.any():
        return terms
    added, visits = np.flatnonzero(products).astype(np.int32), terms.visits
    ones, days = np.ones_like(added), visits.days
    longer = Visits(
        visits.name,
        visits.products,
        starts=np.append(visits.starts, visits.starts[-1] + ones.cumsum(dtype=np.int32)),
        shown=np.append(visits.shown, added),
        chosen=np.append(visits.chosen, NO_PURCHASE * ones),
        counts=np.append(visits.counts, ones),
        days=None if days is None else np.append(days, np.full(len(added), days.max())),
        doubts=visits.doubts,
    )
    return replace(
        terms,
        visits=longer,
        scores=np.pad(terms.scores, [(0, 0), (0, len(added))]),
        positions=None if terms.positions is None else np.append(terms.positions, 0 * ones),
    )


def _lost_visits(visits: Visits, purchases: Floats, share: float) -> tuple[float, bool]:
    """Return the weight of lost visits beside each purchase, and whether it may vanish.

    As it does, the usual likelihood becomes that of the choice given a purchase. It may not where
    some products never met, or never lost.
    """
    bought = purchases > 0
    _, groups = csgraph.connected_components(visits.losses(bought), connection="strong")
    if len(set(groups[:-1][bought])) == 1:
        return _NEGLIGIBLE_ODDS, True
    lost = min(share / (1 - share), bought.sum() / visits.counts.sum())
    return max(_NEGLIGIBLE_ODDS, lost), False
