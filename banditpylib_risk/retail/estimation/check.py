"""Does the model fit? Pearson's statistic over cells of outcomes, against its fitted moments.

A cell is a shelf and what was bought from it. Where shelves seldom repeat, it is a product bought
while another one was on show. Either way the statistic T = Σ (observed − expected)² / expected is
a quadratic form in nearly normal counts, less what the fit has absorbed of them. Its mean and
variance follow, and a scaled χ² with the same two gives the p-value (Satterthwaite 1946).
Under the curve, the variance of a cell's shelf noise is added to its denominator.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation.curve import FittedCurve, noise_spreads
from banditpylib_risk.retail.estimation.drift import spans_of
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.matrices import indicators
from banditpylib_risk.retail.estimation.model import Model
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, ranks_by_sales

_FEWEST_EXPECTED = 5.0
_LEAST_FREEDOM = 0.5
_ENOUGH_SALES = 0.5  # The share of purchases that shelves must cover to be the better cells.
_MOST_ENTRIES = 1_000_000
_PAIRED_PRODUCTS, _MOST_PAIRED_VISITS, _MOST_PAIRS = 24, 30_000, 4_000_000
_MOST_COLUMNS = 250
_USUAL_NOISE = 0.35  # Real people stay below this τ. The check lets no more than that pass.


class Check(NamedTuple):
    """`observed` and `predicted` are the cells' shares of their visits, for cells of purchases.

    `misfit` is the typical relative error of a cell's count, beyond what chance explains.
    """

    p_value: float
    statistic: float
    degrees_of_freedom: float
    cells: str  # "shelves" or "pairs"
    misfit: float
    observed: Floats
    predicted: Floats


class _Outcomes:
    """What could happen in some visits: each entry of their shelves, and then buying nothing."""

    def __init__(self, model: Model, curve: FittedCurve | None, visits: Ints) -> None:
        self.model, log = model, model.likelihood.visits
        sizes, local = np.diff(log.starts)[visits], np.arange(len(visits))
        self.entries = log.entries_of(visits)
        self.visit = np.append(np.repeat(local, sizes), local)
        self.origins = visits[self.visit[: len(self.entries)]]
        self.product = np.append(log.shown[self.entries], np.full(len(visits), NO_PURCHASE))
        self.counts = log.counts[visits]
        self.observed = self.counts[self.visit] * (log.chosen[visits][self.visit] == self.product)

        point, owners = (curve or model).point, self.visit[: len(self.entries)]
        weights = point.preferences[log.shown[self.entries]]
        if (multipliers := model.likelihood.multipliers(point)) is not None:
            weights *= multipliers[self.entries]
        refusals = np.broadcast_to(1 / model.likelihood.levels(point), len(log.counts))[visits]
        self.noise = np.zeros(len(self.visit))
        if curve is not None:
            if curve.drift is not None:
                weights *= curve.drift.factors[log.shown[self.entries], spans_of(log)[self.origins]]
            rates = curve.rates[visits]
            refusals = np.bincount(owners, weights) * (1 - rates) / rates
            odds, shares = noise_spreads(weights, owners, curve.shape.purchase)
            of_sales = np.hypot(shares, (odds * (1 - rates))[owners])
            self.noise = min(curve.shelf_noise, _USUAL_NOISE) * np.append(of_sales, odds * rates)
        weights = np.append(weights, refusals * (model.no_purchase_share is None))
        self.chances = weights / np.bincount(self.visit, weights)[self.visit]
        self.expected = self.counts[self.visit] * self.chances

    def by_visit(self) -> Any:
        """Return the chances, with a row for each outcome and a column for each visit."""
        matrix = indicators(self.visit, len(self.counts))
        matrix.data = self.chances
        return matrix

    def absorbed(self, cells: Any) -> tuple[Floats, bool]:
        """Return a root of the covariance of the cells' fitted counts, and if it is exact."""
        likelihood, point = self.model.likelihood, self.model.point
        root, bought = self.model.uncertainty.root, slice(len(self.entries))
        products = indicators(self.product[bought], len(point.preferences))
        rows = products[:, np.flatnonzero(point.preferences)]
        rows = sparse.hstack([rows, likelihood.terms.rows(self.entries, self.origins)], "csr")
        chances = self.by_visit()
        slopes = (cells[:, bought] * self.expected[bought]) @ rows
        slopes -= ((cells @ chances) * self.counts) @ (chances[bought].T @ rows)
        columns = max(16, min(_MOST_COLUMNS, 20_000_000 // cells.shape[0]))
        if root.shape[1] > columns:
            mix = np.random.default_rng(0).standard_normal((root.shape[1], columns))
            root = root @ mix / columns**0.5
        return slopes @ root, root.shape[0] == root.shape[1]


def check_fit(fit: Fit, curve: FittedCurve | None = None) -> Check | None:
    """Test the logit, or the curve, against its log. Return None where the log cannot test it."""
    if fit.model is None:
        return None
    by_shelf, covered = _by_shelf(fit, fit.model, curve)
    if by_shelf is not None and covered >= _ENOUGH_SALES:
        return by_shelf
    return _by_pair(fit, fit.model, curve) or by_shelf


def _by_shelf(fit: Fit, model: Model, curve: FittedCurve | None) -> tuple[Check | None, float]:
    """Return the check, and the share of the purchases that are in cells of one product."""
    log = fit.visits
    _, shelf = np.unique(log.shelf_keys(), return_inverse=True)
    totals = model.likelihood.shelves(model.point)[: len(shelf)]
    sales = np.bincount(shelf, log.counts * totals / (1 + totals))
    usable = (sales >= _FEWEST_EXPECTED) & (np.bincount(shelf, log.counts) >= 2 * _FEWEST_EXPECTED)
    visits = np.flatnonzero(usable[shelf])
    # The shelves with the fewest rows come first, so that no one shelf takes up the whole limit.
    visits = visits[np.lexsort((shelf[visits], np.bincount(shelf)[shelf[visits]]))]
    visits = visits[np.diff(log.starts)[visits].cumsum() <= _MOST_ENTRIES]
    if not len(visits):
        return None, 0.0
    outcomes, width = _Outcomes(model, curve, visits), len(log.products) + 2
    keys = shelf[visits][outcomes.visit].astype(np.int64) * width
    _, cell = np.unique(keys + outcomes.product + 2, return_inverse=True)
    is_rare = np.bincount(cell, outcomes.expected)[cell] < _FEWEST_EXPECTED
    _, cell = np.unique(keys + np.where(is_rare, 0, outcomes.product + 2), return_inverse=True)
    cells = indicators(cell, cell.max() + 1).T.tocsr()
    expected = outcomes.expected * (outcomes.product != NO_PURCHASE)
    covered = sales[usable].sum() / sales.sum() * expected[~is_rare].sum() / expected.sum()
    return _test(outcomes, cells, "shelves"), covered


def _by_pair(fit: Fit, model: Model, curve: FittedCurve | None) -> Check | None:
    log, size = fit.visits, min(_PAIRED_PRODUCTS, int(np.count_nonzero(fit.purchases)))
    ranks = np.append(ranks_by_sales(fit.purchases, size), size)  # The last is buying nothing.
    paired = log.by_visit((ranks[:-1] < size).astype(float))
    visits = np.random.default_rng(0).permutation(np.flatnonzero(paired > 1))[:_MOST_PAIRED_VISITS]
    visits = visits[(paired[visits] ** 2).cumsum() <= _MOST_PAIRS]
    visits = visits[np.diff(log.starts)[visits].cumsum() <= _MOST_ENTRIES]
    if not len(visits):
        return None
    outcomes = _Outcomes(model, curve, visits)
    ranked = np.flatnonzero(ranks[outcomes.product] < size)
    rank, visit = ranks[outcomes.product[ranked]], outcomes.visit[ranked]
    beside = sparse.csr_array((np.ones(len(rank)), (visit, rank)))[visit].tocoo()
    other = rank[beside.row] != beside.col
    places = (rank[beside.row] * size + beside.col)[other], ranked[beside.row][other]
    cells = sparse.csr_array((beside.data[other], places), (size**2, len(outcomes.visit)))
    return _test(outcomes, cells, "pairs")


def _test(outcomes: _Outcomes, cells: Any, kind: str) -> Check | None:
    """`cells` has a row for each cell, with ones for its outcomes."""
    cells = cells[np.flatnonzero(cells @ outcomes.expected >= _FEWEST_EXPECTED)]
    if not cells.shape[0]:
        return None
    observed, expected = cells @ outcomes.observed, cells @ outcomes.expected
    noise = (cells @ (outcomes.expected * outcomes.noise)) ** 2
    if kind == "pairs":  # A product's noise comes from all its neighbours, and here from one.
        noise /= len(outcomes.entries) / len(outcomes.counts) - 1
    scale = (expected + noise)[:, None] ** -0.5
    shares = (cells @ outcomes.by_visit()).tocsr()
    absorbed, is_exact = outcomes.absorbed(cells)
    absorbed *= scale
    by_column = np.einsum("ij,ij->j", absorbed, absorbed)
    mean = (1 - (shares.power(2) @ outcomes.counts) / (expected + noise)).sum() - by_column.sum()
    variance_of_mean = 0 if is_exact else by_column.var() * len(by_column)  # From sampling.
    if mean < _LEAST_FREEDOM + 4 * variance_of_mean**0.5:
        return None
    variance = 2 * mean  # At most, for cells that do not overlap.
    if kind == "pairs":
        rooted = shares.toarray() * np.sqrt(outcomes.counts)
        covariance = ((cells * outcomes.expected) @ cells.T).toarray() - rooted @ rooted.T
        covariance += np.diag(noise)
        variance = 2 * ((covariance * scale * scale.T - absorbed @ absorbed.T) ** 2).sum()
    # Small counts have heavier tails than normal ones.
    variance = variance * (1 + np.mean(0.5 / expected)) + variance_of_mean
    squares = (observed - expected) ** 2
    statistic = (squares / (expected + noise)).sum()
    p_value = special.chdtrc(2 * mean**2 / variance, statistic * 2 * mean / variance)

    is_sale = cells @ (outcomes.expected * (outcomes.product != NO_PURCHASE)) > 0
    misfit = (max((squares / expected).sum() - mean, 0) / max(expected[is_sale].sum(), 1)) ** 0.5
    visits = ((shares > 0) @ outcomes.counts)[is_sale]
    return Check(
        p_value=float(p_value),
        statistic=float(statistic),
        degrees_of_freedom=float(mean),
        cells=kind,
        misfit=float(misfit),
        observed=observed[is_sale] / visits,
        predicted=expected[is_sale] / visits,
    )
