"""Tastes that drift, and the half-life by which a log forgets.

Each product's ln v takes a random walk from week to week. Its old sales then count for less, by a
half-life that is the shorter the more it sells. So a bestseller is judged by its last weeks, and a
product that has not been shown lately keeps its old estimate, with a wider error. The size of the
steps is named by the half-life that it gives to the typical sale.

Weights on whole visits would not do. A shop orders its shelves by past sales, and once those are
forgotten, the products' merit passes for the positions'.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.learners.regression import safe_length
from banditpylib_risk.retail.estimation.slots import slots_of
from banditpylib_risk.retail.estimation.visits import Visits, ranks_by_sales

_WEEK, _LATEST_WEEKS = 7, 12
# The age in weeks at which each span begins. Past the latest weeks, spans grow ever longer.
_SPAN_AGES = np.append(range(_LATEST_WEEKS), np.round(_LATEST_WEEKS * 1.5 ** np.arange(12)))
# The variance of a week's step over that of its sales, and the Kalman filter's half-life in days.
_RATIOS = 0.5 * 4.0 ** np.arange(-4, 8)
_HALF_LIVES = (_WEEK * np.log(2) / (2 * np.arcsinh(_RATIOS**0.5 / 2))).round().astype(int).tolist()
_LEAST_GAIN = 1.0  # In the forecasts' log-likelihood, for a log to forget at all.
_MOST_FOLLOWED = 500  # Products past the bestsellers are taken as steady.
_LARGEST_VARIANCE = 1.0  # Products hardly differ by more, so no drift leaves less known.
_MOST_STEPS, _TOLERANCE = 30, 0.05


class Drift(NamedTuple):
    """`factors[i, s]` is product i's preference in the span s over today's, which is span 0.

    `variances` are what the drift adds to that of each ln v today.
    """

    half_life: int
    factors: Floats
    variances: Floats


class _Walks(NamedTuple):
    """Changes in ln v by product and span, and then the effects of the spans and of the slots.

    `evidence` is the log-likelihood of each span's forecast from those before it, in sum.
    """

    paths: Floats
    effects: Floats
    variances: Floats  # Of today's end of each path.
    evidence: float


def spans_of(visits: Visits) -> Ints:
    """Return each visit's span of weeks, counted back from the last."""
    return _SPAN_AGES.searchsorted(visits.ages() // _WEEK, side="right") - 1


def find_drift(
    products: Codes,
    spans: NDArray[np.int8],
    positions: Codes,
    sales: Floats,
    expected: Floats,
    catalog_size: int,
) -> Drift | None:
    """Return the drift of sales from those that steady tastes expect, if forecasts gain by it.

    The arrays run over the entries of a log's shelves.
    """
    if not (length := int(spans.max()) + 1) > 1:
        return None
    ranks = ranks_by_sales(sums_by(products, sales, catalog_size), _MOST_FOLLOWED)
    slots = slots_of(np.arange(positions.max() + 1)).astype(np.int8)[positions]
    shape = ranks.max() + 1, length, int(slots.max()) + 1
    cells = (ranks[products] * length + spans) * shape[2] + slots
    sold, due = (sums_by(cells, each, np.prod(shape)).reshape(shape) for each in (sales, expected))
    sold, due = sold[:_MOST_FOLLOWED], due[:_MOST_FOLLOWED]
    weekly = sold[:, :_LATEST_WEEKS].sum(axis=2).mean(axis=1) + 1e-9
    typical, ages = np.average(weekly, weights=weekly), _SPAN_AGES[:length]
    # The covariance of a walk around its own mean, which is free whatever the step.
    centring, old = np.eye(length) - 1 / length, slice(_LATEST_WEEKS, None)
    wander = centring @ np.minimum.outer(ages, ages) @ centring

    def tried(step: float, start: _Walks | None) -> _Walks:
        """Fit walks whose weekly step has this variance, with the evidence of the latest weeks."""
        prior = 1 + step * wander
        walks = _likeliest(sold, due, prior, start)
        if length <= _LATEST_WEEKS + 1:  # One older span is about as likely under any step.
            return walks
        older = _likeliest(sold[:, old], due[:, old], prior[old, old], None)
        return walks._replace(evidence=walks.evidence - older.evidence)

    steady = best = walks = tried(0.0, None)
    half_life = None
    for ratio, days in zip(_RATIOS, _HALF_LIVES, strict=True):
        walks = tried(ratio / typical, walks)
        if walks.evidence > best.evidence:
            best, half_life = walks, days
        elif walks.evidence < best.evidence - 1:
            break
    if half_life is None or best.evidence < steady.evidence + _LEAST_GAIN:
        return None
    logs = np.pad(best.paths - best.paths[:, :1], [(0, 1), (0, 0)])
    variances = np.append(best.variances - steady.variances, 0).clip(0, _LARGEST_VARIANCE)
    return Drift(half_life, np.exp(logs[ranks]), variances[ranks])


def _likeliest(sold: Floats, due: Floats, prior: Floats, start: _Walks | None) -> _Walks:
    """Fit Poisson counts by product, span and slot, where each path has the covariance `prior`.

    The slots' effects are fitted anew, since a product that grows in favour moves up the shelf.
    The evidence is by Laplace's approximation.
    """
    size, length, depth = sold.shape
    paths, effects = start[:2] if start else (np.zeros((size, length)), np.zeros(length + depth))

    def logs_of(paths: Floats, effects: Floats) -> Floats:
        return (paths + effects[:length])[:, :, None] + effects[length:]

    for _ in range(_MOST_STEPS):
        logs = logs_of(paths, effects)
        means = due * np.exp(logs)
        # Newton's step is a regression, whose weighted responses these are.
        responses, weights = sold - means + means * logs, means.sum(axis=2)
        cross = np.concatenate([weights[:, :, None] * np.eye(length), means], axis=2)
        narrowing = np.eye(length) + prior @ cross[:, :, :length]
        covariances = np.linalg.inv(narrowing) @ prior
        absorbed, by_span, together = covariances @ cross, responses.sum(axis=2), means.sum(axis=0)
        information = np.diag(1 + np.append(together.sum(axis=1), together.sum(axis=0)))
        information[:length, length:], information[length:, :length] = together, together.T
        information -= np.tensordot(cross, absorbed, ((0, 1), (0, 1)))
        totals = np.append(by_span.sum(axis=0), responses.sum(axis=(0, 1)))
        new_effects = np.linalg.solve(information, totals - np.tensordot(by_span, absorbed))
        left = by_span - cross @ new_effects
        new_paths = (covariances @ left[:, :, None])[:, :, 0]
        reach = np.abs((logs_of(new_paths, new_effects) - logs)[due > 0]).max()
        if reach < _TOLERANCE:
            break
        paths = paths + safe_length(reach) * (new_paths - paths)
        effects = effects + safe_length(reach) * (new_effects - effects)
    logs = logs_of(new_paths, new_effects)
    penalty = np.vdot(new_paths, left - weights * new_paths) + new_effects @ new_effects
    penalty += np.linalg.slogdet(narrowing)[1].sum() + np.linalg.slogdet(information)[1]
    evidence = np.vdot(sold, logs) - np.vdot(due, np.exp(logs)) - penalty / 2
    return _Walks(new_paths, new_effects, covariances[:, 0, 0], float(evidence))
