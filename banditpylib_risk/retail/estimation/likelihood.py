"""Maximum likelihood for the multinomial logit with one free preference for each product.

With θ_i = ln v_i, purchases n_i, and w_s visits to a shelf of total preference V_s,

    ln L = Σ_i n_i θ_i − Σ_s w_s ln(1 + V_s),

which is concave in θ. A product that was never bought has its maximum at v_i = 0. It stays
concave with the effects η of `terms`, and with a gamma prior's Σ_i (k_i θ_i − b_i v_i). The
maximum under that prior is v_i = (k_i + n_i) / (b_i + e_i), the posterior mean.

The covariance of θ and η is the inverse of the information H = −∇² ln L.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.learners.regression import Gamma, safe_length
from banditpylib_risk.retail.estimation.matrices import gram, inverse_root
from banditpylib_risk.retail.estimation.terms import Terms
from banditpylib_risk.retail.estimation.visits import Visits

# On the last step, which is still taken and leaves an error a hundred times smaller.
_TOLERANCE, _TOLERANCE_WITH_TERMS = 1e-6, 3e-3
_MOST_STEPS = 200
_BOLD_STEP = 2.0
_LARGEST_LOG = 100.0
MOST_INVERTED = 3000  # Past this many products, inverting H would take longer than the fit.
_MOST_IN_DOUBLE, _LARGEST_TRACE = 1000, 1e4
_SAMPLED_DRAWS = 32
_LEAST_EIGENVALUE = 0.01
_POLYNOMIAL_ERROR = 0.01


class Point(NamedTuple):
    """The parameters: the preferences v, and the effects η of `Terms`."""

    preferences: Floats
    effects: Floats


@dataclass(frozen=True)
class Likelihood:
    """ln L of a log. `weights` are the w_s, and `prior` has the k_i and b_i."""

    terms: Terms
    weights: Floats
    prior: Gamma | None = None

    @property
    def visits(self) -> Visits:
        return self.terms.visits

    @cached_property
    def purchases(self) -> Floats:
        """n_i, and with a prior k_i + n_i."""
        return self.visits.purchases() + (0 if self.prior is None else self.prior.shapes)

    def multipliers(self, point: Point) -> Floats | None:
        """Return exp(γ·z) w_p for each entry of `shown`, or None where that is 1 for all."""
        if not self.terms.vary_by_entry:
            return None
        logs = self.terms.logs(point.effects)
        return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)

    def levels(self, point: Point) -> Any:
        """Return s_d for each visit, or 1 for all."""
        return np.exp(self.terms.levels(point.effects))

    def shelves(self, point: Point) -> Floats:
        """Return V_s."""
        return self.levels(point) * self.visits.by_visit(point.preferences, self.multipliers(point))

    def by_product(self, point: Point, per_visit: Floats) -> Floats:
        """Return, for each product, the sum of m times a figure over the visits that showed it."""
        return self.visits.by_product(per_visit * self.levels(point), self.multipliers(point))

    def value(self, point: Point) -> float:
        """Return ln L, with the priors."""
        (preferences, effects), terms = point, self.terms
        active = preferences > 0
        value = self.purchases[active] @ np.log(preferences[active])
        value -= self.weights @ np.log1p(self.shelves(point))
        if terms.size:
            value += (terms.observed - terms.penalty @ effects / 2) @ effects
        if terms.periods is not None:  # `observed` has the levels on buying nothing.
            value += self.weights @ terms.levels(effects)
        return float(value - (0 if self.prior is None else self.prior.rates @ preferences))


class Information:
    """H = −∇² ln L at a point, over θ_i of the products with v_i > 0, and then η.

    With p_si = v_i / (1 + V_s) for the products on shelf s, and no terms,

        H = diag(Σ_s w_s p_s) − Σ_s w_s p_s p_sᵀ.
    """

    def __init__(self, likelihood: Likelihood, point: Point) -> None:
        self.likelihood, self.point = likelihood, point
        self.visits, weights = likelihood.visits, likelihood.weights
        self.active = np.flatnonzero(point.preferences)
        self.preferences = point.preferences[self.active]
        self.multipliers = multipliers = likelihood.multipliers(point)
        outside = 1 / likelihood.levels(point)  # The weight of buying nothing.
        denominators = outside + self.visits.by_visit(point.preferences, multipliers)
        self.shelf_weights = weights / denominators**2
        self.expected_purchases = self._by_product(weights / denominators, multipliers)
        self.row_sums = self._by_product(
            self.shelf_weights, None if multipliers is None else multipliers**2
        )
        self.diagonal = self.expected_purchases - self.preferences * self.row_sums
        if likelihood.prior is not None:
            of_prior = self.preferences * likelihood.prior.rates[self.active]
            for figure in (self.expected_purchases, self.row_sums, self.diagonal):
                figure += of_prior
        self.gradient = likelihood.purchases[self.active] - self.expected_purchases
        self._term_sums: list[Any] = []
        if self.has_terms:
            self._add_terms(weights / denominators, np.broadcast_to(outside, weights.shape))

    @property
    def has_terms(self) -> bool:
        return self.likelihood.terms.size > 0

    def times(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """Return H times the columns of `vectors`, in one pass over the log, in their precision."""
        scale, (own, effects) = self.preferences[:, None], np.split(vectors, [len(self.active)])
        spread = np.zeros((len(self.visits.products), vectors.shape[1]), vectors.dtype)
        spread[self.active] = scale * own
        total, term_total = np.zeros_like(spread), np.zeros_like(effects)
        for run, matrix, terms in self._blocks(vectors.dtype):
            sums = matrix @ spread
            if terms is not None:
                sums += terms @ effects
            sums *= self.shelf_weights[run, None].astype(vectors.dtype)
            total += matrix.T @ sums
            if terms is not None:
                term_total += terms.T @ sums
        products = self.expected_purchases[:, None] * own - scale * total[self.active]
        if not self.has_terms:
            return products
        below = self._cross.T @ own + self._squares @ effects - term_total
        return np.vstack([products + self._cross @ effects, below])

    def dense(self) -> Floats:
        """Return H as a matrix."""
        size, products = len(self.diagonal), len(self.active)

        def blocks() -> Iterator[tuple[Any, Floats]]:
            for run, matrix, terms in self._blocks(np.float64):
                rows = matrix[:, self.active]
                rows.data *= self.preferences[rows.indices]
                rows = rows if terms is None else sparse.hstack([rows, terms], format="csr")
                yield rows, self.shelf_weights[run]

        together = gram(blocks(), size)
        together *= -1
        if self.has_terms:
            together[:products, products:] += self._cross.toarray()
            together[products:, :products] = together[:products, products:].T
            together[products:, products:] += self._squares
        np.fill_diagonal(together, self.diagonal)
        return together

    def scaled(self) -> Any:
        """Return H, scaled to a unit diagonal, as an operator."""
        scale = self.diagonal**-0.5
        return LinearOperator(
            (len(scale), len(scale)),
            lambda x: scale * self.times((scale * x.ravel())[:, None])[:, 0],
            dtype=float,
        )

    def solve(self, vector: Floats, tolerance: float) -> Floats:
        """Return H⁻¹ times a vector, by conjugate gradients."""
        scale = self.diagonal**-0.5
        solution, _ = cg(self.scaled(), scale * vector, rtol=tolerance, atol=0, maxiter=500)
        return scale * solution

    def newton_step(self) -> Floats:
        return self.solve(self.gradient, 1e-2)

    def _add_terms(self, per_visit: Floats, outside: Floats) -> None:
        """Add η's rows. In each visit, an outcome is expected `per_visit` times its weight."""
        terms, visits, preferences = self.likelihood.terms, self.visits, self.point.preferences
        together, per_refusal = np.zeros(terms.size), per_visit * outside
        per_entry = np.zeros(len(visits.shown))
        for run, matrix in visits.blocks(values=self.multipliers):
            weights = matrix.data
            if terms.vary_by_entry:
                weights = weights * preferences[matrix.indices]
                entries = slice(visits.starts[run.start], visits.starts[run.stop])
                per_entry[entries] = weights * np.repeat(per_visit[run], np.diff(matrix.indptr))
            sums = terms.by_visit(run, weights, outside[run])
            sums.sum_duplicates()
            self._term_sums.append(sums)
            together += sums.power(2).T @ self.shelf_weights[run]
        cross, squares = terms.squares(per_entry, per_refusal)
        self._cross, self._squares = cross[self.active], squares + terms.penalty
        diagonal = self._squares.diagonal() - together
        slopes = terms.observed - terms.totals(per_entry, per_refusal)
        self.gradient = np.append(self.gradient, slopes - terms.penalty @ self.point.effects)
        self.diagonal = np.append(self.diagonal, np.maximum(diagonal, terms.penalty.diagonal()))

    def _blocks(self, dtype: DTypeLike) -> Iterator[tuple[slice, Any, Any]]:
        for number, (run, matrix) in enumerate(self.visits.blocks(dtype, self.multipliers)):
            yield run, matrix, self._term_sums[number] if self.has_terms else None

    def _by_product(self, per_visit: Floats, multipliers: Floats | None) -> Floats:
        return self.preferences * self.visits.by_product(per_visit, multipliers)[self.active]


def maximise(likelihood: Likelihood, start: Point) -> Point:
    """Return the point of highest likelihood, by Newton's method from `start`.

    Its preferences are 0 exactly for the products with no purchase and no prior.
    """
    point, active, terms = start, np.flatnonzero(start.preferences), likelihood.terms
    for _ in range(_MOST_STEPS):
        changes = step = Information(likelihood, point).newton_step()
        if terms.size:  # At the most, the extremes of the entries and of the levels add up.
            whole, effects = np.zeros(len(point.preferences)), step[len(active) :]
            whole[active] = step[: len(active)]
            logs = whole[terms.visits.shown] + terms.logs(effects) if terms.vary_by_entry else whole
            levels = terms.levels(effects)
            changes = np.append(whole, [logs.min() + np.min(levels), logs.max() + np.max(levels)])
        reach = max(changes.max(), 0) - min(changes.min(), 0)
        safe = _moved(point, step * safe_length(reach))
        if reach < (_TOLERANCE_WITH_TERMS if terms.size else _TOLERANCE):
            return safe
        if terms.size and reach > 0.1:
            # One outlying feature can make the safe step very short.
            bold = _moved(point, step * min(1, _BOLD_STEP / np.abs(step).max()))
            point = max(safe, bold, key=likelihood.value)
        else:
            point = safe
    if names := terms.names:
        raise InputError(
            f"The fit of {likelihood.visits.name} did not settle, as its features foretell nearly "
            f"every purchase. Leave out some of {listed(names)}, or use a longer log."
        )
    raise RunError(
        f"The fit of {likelihood.visits.name} did not settle in {_MOST_STEPS} steps. "
        "The log may have too few visits without a purchase to scale the preferences."
    )


def _moved(point: Point, step: Floats) -> Point:
    preferences, active = point.preferences.copy(), np.flatnonzero(point.preferences)
    preferences[active] *= np.exp(step[: len(active)])
    return Point(preferences, point.effects + step[len(active) :])


class Uncertainty(NamedTuple):
    """H⁻¹ is `root` times its transpose, exactly or as a sample of draws.

    For single entries, diag(`own`²) plus `coupled` times its transpose is far closer to it than
    such a sample is.
    """

    root: Floats
    own: Floats
    coupled: Floats
    is_exact: bool


def uncertainty(information: Information) -> Uncertainty:
    """Return the covariance of θ and η: exactly, or from draws where products are many."""
    if len(information.active) > MOST_INVERTED:
        return _sampled(information)
    root = _inverted(information.dense())
    return Uncertainty(root, np.zeros(len(root)), root, is_exact=True)


def _inverted(matrix: Floats) -> Floats:
    """Return `inverse_root`: in single precision, if that saves time and keeps four digits."""
    if len(matrix) > _MOST_IN_DOUBLE:
        single = matrix.astype(np.float32)
        single -= 1e-12 * matrix.diagonal().min()  # Zeros would fill with slow subnormal numbers.
        with contextlib.suppress(np.linalg.LinAlgError):
            root = inverse_root(single)
            # With H scaled to a unit diagonal, no eigenvalue of H⁻¹ exceeds its trace.
            if matrix.diagonal() @ np.einsum("ij,ij->i", root, root) < _LARGEST_TRACE:
                return root
    return inverse_root(matrix)


def _sampled(information: Information) -> Uncertainty:
    """Estimate the errors from draws, in a few passes over the log and without forming H.

    Scale H to I − S, with a unit diagonal. Then x = (I − S)^(−1/2) z is a draw, and
    Var x_i = 1 + E (S x)_i². Only the second term, which is usually small, has sampling error.
    """
    scale = information.diagonal[:, None] ** -0.5
    # Single precision halves the time, unless the diagonal is a small difference of large terms.
    is_stable = not information.has_terms and (
        (information.expected_purchases < 1e3 * information.diagonal).all()
    )
    precision = np.float32 if is_stable else np.float64

    def scaled(vectors: Floats) -> Floats:
        return scale * information.times((scale * vectors).astype(precision))

    low, high = _spectrum(information)
    middle, radius = (high + low) / 2, (high - low) / 2
    decay = radius / (middle + math.sqrt(low * high))
    degree = max(1, math.ceil(math.log(_POLYNOMIAL_ERROR) / math.log(decay)))
    series = np.polynomial.Chebyshev.interpolate(lambda x: (middle - radius * x) ** -0.5, degree)

    previous = np.random.default_rng(0).standard_normal((len(scale), _SAMPLED_DRAWS))
    current = (middle * previous - scaled(previous)) / radius
    draws = series.coef[0] * previous + series.coef[1] * current
    for term in series.coef[2:]:
        previous, current = current, 2 * (middle * current - scaled(current)) / radius - previous
        draws += term * current
    draws /= math.sqrt(_SAMPLED_DRAWS)
    return Uncertainty(scale * draws, scale[:, 0], scale * (draws - scaled(draws)), False)


def _spectrum(information: Information) -> tuple[float, float]:
    """Return bounds on the eigenvalues of I − S."""
    if information.has_terms:
        start = np.random.default_rng(0).standard_normal(len(information.diagonal))
        ends = eigsh(
            information.scaled(), 2, which="BE", v0=start, tol=0.2, return_eigenvectors=False
        )
        low, high = 0.8 * ends.min(), 1.2 * ends.max()
    else:  # By Gershgorin's theorem.
        radius = max(np.max(1 - information.row_sums / information.diagonal), _POLYNOMIAL_ERROR)
        low, high = 1 - radius, 1 + radius
    return max(float(low), _LEAST_EIGENVALUE), float(high)
