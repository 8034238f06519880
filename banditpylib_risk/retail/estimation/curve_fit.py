"""Fisher scoring for the curve, with shelf noise.

A showing's likelihood has two parts: which product each buyer picked, by the shares v_i / V, and
how many bought. The log odds of that are a level, plus the period's, plus a rise that is linear in
ln V between knots. The parameters are ln v, the positions' ln w, the levels and the rises.
Preferences are relative, with ln V = 0 on the average shelf. The features' coefficients are the
logit's, as they show in the shares, on which both models agree.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.retail.estimation.curve import (
    CurveLattice,
    FittedCurve,
    Residuals,
    Shape,
    log_odds,
    noise_level,
    noise_spreads,
    noise_weights,
    with_odds_times,
)
from banditpylib_risk.retail.estimation.drift import Drift, find_drift, spans_of
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.learned_prior import LearnedPrior
from banditpylib_risk.retail.estimation.likelihood import Point
from banditpylib_risk.retail.estimation.matrices import gram, indicators, inverse_root
from banditpylib_risk.retail.estimation.model import Errors, Estimates, Model, recent_shares
from banditpylib_risk.retail.estimation.pooled import Pool
from banditpylib_risk.retail.estimation.slots import position_covariance
from banditpylib_risk.retail.estimation.visits import compact, ranks_by_sales, runs

_FEWEST_SALES = 3.0  # That a shelf's visits should bring, for its own noise to show.
_MOST_JOINT = 500  # Products past the bestsellers move together, and then each on its own.
_KNOTS, _MARGIN = 32, 1.5  # The margin is in ln V, beyond the logged shelves.
_MOST_STEPS, _LONGEST_STEP = 30, 1.0
_SETTLED = 0.15  # The largest last step, in standard errors.
_SLOPE_SD = 0.8  # Of ln w in ln p. Positions that have shown an effect may have a steep one.
_POSITION_SD = 0.5  # Of all positions together, which only trade against the preferences.
_FIRST_STEP_SD, _LEAST_STEP_SD, _LEVEL_SD = 0.3, 0.05, 3.0
# Demand drifts, and so do shelves. Taken as independent, periods would link the two by chance.
# Each also has a swing of its own, or a weekend would pass for the appeal of its new shelf.
_AUTOCORRELATION = 0.99
_OFF_LEVEL = 0.02  # In log odds, before the shapes are laid anew.
_FIRST_NOISE = 0.2
_PROBES = 16  # For Hutchinson's estimate of the leverages.
_RUN = 1 << 15  # Showings whose derivatives fit in the processor's cache.
_DRAWS = 200  # Of the curves that a log allows.


class _Repeats(NamedTuple):
    """The shelves that had many visits, in whatever order and period.

    Each of `showings` is of the shelf `shelves`. Each of `entries` is in the showing `sources`, and
    of the member `members`.
    A member is the product `products` on the shelf `owners`. Members come shelf by shelf.
    """

    showings: Ints
    shelves: Ints
    entries: Ints
    sources: Ints
    members: Ints
    owners: Ints
    products: Ints

    def by_shelf(self, per_showing: Floats) -> Floats:
        return sums_by(self.shelves, per_showing[self.showings])

    def by_member(self, per_entry: Floats, per_showing: Floats | None = None) -> Floats:
        factors = 1.0 if per_showing is None else per_showing[self.sources]
        return sums_by(self.members, per_entry[self.entries] * factors)

    def slices(self) -> Iterator[slice]:
        """Yield the members of each shelf."""
        ends = np.bincount(self.owners).cumsum().tolist()
        return map(slice, [0, *ends], ends)


class _Showings(NamedTuple):
    """A log with the visits merged that saw one shelf, in one order, in one period and span.

    The fields up to `starts` run over the showings, and the next four over their entries.
    `multipliers` are what the log's features did on average, against today's values of those.
    """

    visits: Floats
    buyers: Floats
    periods: Codes
    spans: Ints
    starts: Codes
    products: Codes
    positions: Codes
    multipliers: Floats
    sales: Floats
    repeats: _Repeats
    size: int  # The number of products.

    def runs(self) -> Iterator[slice]:
        return (slice(start, start + _RUN) for start in range(0, len(self.visits), _RUN))

    def matrix(self, per_entry: Floats) -> Any:
        """Return the figures with a row for each showing and a column for each product."""
        parts = per_entry, self.products, self.starts
        return sparse.csr_array(parts, (len(self.visits), self.size))

    def total(self, per_entry: Floats) -> Floats:
        """Return the sum over each showing's entries."""
        return self.matrix(per_entry) @ np.ones(self.size)

    def by_product(self, per_entry: Floats, per_showing: Floats | None = None) -> Floats:
        """Return the sum over each product's entries, each times its showing's figure if given."""
        factors = np.ones(len(self.visits)) if per_showing is None else per_showing
        return self.matrix(per_entry).T @ factors

    def by_entry(self, per_showing: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(per_showing, np.diff(self.starts))


def _showings_of(model: Model, purchase_rate: float) -> tuple[_Showings, Ints]:
    """Merge a fitted log's visits. Also return the showing of each visit."""
    terms = model.likelihood.terms
    log, size = terms.visits, len(terms.visits.products)
    periods = np.zeros(len(log.counts), np.int32) if terms.periods is None else terms.periods
    spans = spans_of(log)
    keys = log.shelf_keys(terms.positions) + (spans << 32 | periods).astype(np.uint64)
    _, firsts, showing = np.unique(keys, return_index=True, return_inverse=True)
    visits, sizes = sums_by(showing, log.counts), np.diff(log.starts)
    starts = np.append(np.int32(0), sizes[firsts].cumsum(dtype=np.int32))
    # In the order of their products, the entries of a showing's visits line up.
    order = log.order_by(log.shown)
    sample, entry = order[log.entries_of(firsts)], np.empty_like(order)
    entry[order] = runs(starts[showing], sizes)
    products, shelves = log.shown[sample], log.shelf_keys()[firsts]
    multipliers = np.exp(terms.feature_logs(model.point.effects).clip(-50, 50))
    multipliers *= log.by_entry(log.counts / visits[showing].clip(1e-300))
    multipliers = sums_by(entry, multipliers)
    multipliers /= model.shifts[products]
    showings = _Showings(
        visits=visits,
        buyers=sums_by(showing, log.buyers()),
        periods=periods[firsts],
        spans=spans[firsts],
        starts=starts,
        products=products,
        positions=np.zeros(len(sample), np.int32)
        if terms.positions is None
        else terms.positions[sample],
        multipliers=compact(multipliers),
        sales=sums_by(entry, log.sales()),
        repeats=_repeats(shelves, purchase_rate * visits, starts, products),
        size=size,
    )
    return showings, showing


def _repeats(keys: NDArray[np.uint64], sales: Floats, starts: Codes, products: Codes) -> _Repeats:
    shelves = np.unique(keys, return_inverse=True)[1]
    is_kept = sums_by(shelves, sales) >= _FEWEST_SALES
    showings = np.flatnonzero(is_kept[shelves])
    sizes = np.diff(starts)[showings].astype(np.int64)
    entries, sources = runs(starts[showings], sizes), np.repeat(showings, sizes)
    shelves, size = (is_kept.cumsum() - 1)[shelves], products.max() + 1
    cells, members = np.unique(shelves[sources] * size + products[entries], return_inverse=True)
    return _Repeats(showings, shelves[showings], entries, sources, members, *np.divmod(cells, size))


class _Forecast(NamedTuple):
    """What the parameters expect of the log.

    `shares` run over the entries, and the rest over the showings. Their V are the `totals`, and
    ln V lies `fractions` of the way from the knot `knots` to the next.
    """

    totals: Floats
    shares: Floats
    rates: Floats
    slopes: Floats
    knots: Ints
    fractions: Floats


class _Weighted(NamedTuple):
    """The log, with each count at the weight that its noise leaves it.

    `sales` and `shares` run over the entries. `surplus` is each showing's buyers less those
    expected, and `precisions` are of its log odds.
    """

    sales: Floats
    shares: Floats
    buyers: Floats
    surplus: Floats
    precisions: Floats


class _Scoring:
    """The parameters as they move.

    `logs` has each product's ln v. `effects` has the others, at the slices `of_…`. The information
    matrix has those and a column for each bestseller, and `columns` gives each product's.
    """

    def __init__(self, fit: Fit, prior: Pool) -> None:
        assert fit.model is not None
        self._model = model = fit.model
        likelihood, point = model.likelihood, model.point
        terms, self._prior, self._given_share = likelihood.terms, prior, model.no_purchase_share
        rate = (fit.purchases.sum() + 0.5) / (fit.visits.counts.sum() + 1)
        self.log, self.showing = _showings_of(model, rate)
        self.drift: Drift | None = None
        self._recent = np.ones(1) if terms.periods is None else recent_shares(likelihood)
        self._has_positions = terms.positions is not None
        places = point.effects[terms.of_positions] if self._has_positions else np.zeros(1)

        size = len(fit.purchases)
        self.columns = ranks_by_sales(fit.purchases, _MOST_JOINT)
        sizes = min(size, _MOST_JOINT + 1), len(places), 1, len(self._recent), _KNOTS
        parts = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.of_products, self.of_positions, self.of_level, self.of_periods, self.of_rises = parts
        self._to_columns = indicators(self.columns.astype(np.int32), self.of_rises.stop)

        exposures = model.exposures / model.shifts
        self.logs = np.log(
            (fit.purchases + 1) / (exposures + exposures.sum() / fit.purchases.sum())
        )
        self.effects = np.zeros(self.of_rises.stop)
        self.effects[self.of_positions] = places
        totals = np.log(self.log.total(self._preferences()))
        middle = np.average(totals, weights=self.log.visits)
        self.logs -= middle
        knots = np.linspace(totals.min() - _MARGIN, totals.max() + _MARGIN, _KNOTS) - middle
        self.lattice = CurveLattice(
            rate if self._given_share is None else 1 - self._given_share, knots
        )
        self.effects[self.of_rises] = self.lattice.rises.mean(axis=0)
        self.shelf_noise = _FIRST_NOISE
        depths = np.log1p(np.arange(len(places)))
        line, strays = _SLOPE_SD**2 * np.outer(depths, depths), position_covariance(depths, 0)
        self._learned = [(self.of_positions, LearnedPrior(_POSITION_SD**2 + line, strays, 1, 1))]
        order = np.arange(len(self._recent))
        trend = _AUTOCORRELATION ** abs(order[:, None] - order) / (1 - _AUTOCORRELATION**2)
        variances = (_FIRST_STEP_SD**2, _LEAST_STEP_SD**2) if len(order) > 1 else (1e-14, 1e-14)
        self._learned.append((self.of_periods, LearnedPrior(trend, np.eye(len(order)), *variances)))

    @property
    def level(self) -> float:
        """Today's log odds of a purchase on the average shelf, less those of `lattice.rate`."""
        periods = np.exp(self.effects[self.of_periods])
        return float(self.effects[self.of_level][0] + np.log(self._recent @ periods))

    def run(self) -> FittedCurve:
        """Fit steady tastes, and then their drift if the log shows one."""
        self._settle()
        if self._follow_drift():
            self._settle()
        typical, rises = self.lattice.typical(self.chances), self.lattice.rises
        picks = np.searchsorted(self.chances.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        shape, shapes = self._shape(typical), list(map(self._shape, picks))
        # The scoring ends at the mean of the curves' rises. Move to the typical curve's own.
        change = rises[typical] - self.effects[self.of_rises]
        shift = self.response @ change
        self.logs += shift[self.columns]
        self.effects += np.append(shift, change)

        estimates, now = self._estimates(shape), self.forecast()
        responses = np.zeros((len(estimates.preferences) + 1, _KNOTS))
        responses[: len(self.logs)] = self.response[self.columns]
        effects, terms = self._model.point.effects.copy(), self._model.likelihood.terms
        effects[terms.of_positions], effects[terms.of_periods] = self.effects[self.of_positions], 0
        return FittedCurve(
            estimates=estimates,
            shape=shape,
            shelf_noise=self.shelf_noise,
            residuals=self._residuals_by_shelf(now),
            point=Point(shape.total * np.exp(self.logs) / self._model.shifts, effects),
            rates=now.rates[self.showing],
            shapes=shapes,
            changes=rises[picks] - rises[typical],
            responses=responses,
            level_error=self.level_error,
            drift=self.drift,
        )

    def _settle(self) -> None:
        for _ in range(_MOST_STEPS):
            before = self.shelf_noise
            if self._step() < _SETTLED and abs(self.shelf_noise - before) < 0.01:
                break

    def _follow_drift(self) -> bool:
        """Make the preferences today's, with a multiplier for each earlier span, if they drift."""
        log, now = self.log, self.forecast()
        cells, expected = (log.products, log.by_entry(log.spans.astype(np.int8))), now.shares
        expected *= log.by_entry(
            log.visits * now.rates if self._given_share is None else log.buyers
        )
        drift = find_drift(*cells, log.positions, log.sales, expected, len(self.logs))
        if drift is None:
            return False
        factors = drift.factors[cells]
        before, after = (log.by_product(expected * each) + 1e-9 for each in (1, factors))
        self.logs += np.log(before / after)
        self.drift, self.log = drift, log._replace(multipliers=log.multipliers * factors)
        return True

    def _shape(self, index: int) -> Shape:
        """Return a curve of the lattice, at the level that goes with it."""
        lattice = self.lattice
        change = lattice.rises[index] - self.effects[self.of_rises]
        level = self.level + (self.response[self.of_level] @ change)[0]
        share, likeness = lattice.market_shares[index], lattice.likenesses[index]
        return Shape(float(share), float(likeness), lattice.rate).times(np.exp(level))

    def _estimates(self, shape: Shape) -> Estimates:
        """Preferences are for the first position, and share the errors of the features' effects."""
        model, first, root = self._model, self.of_positions.start, self.root
        shared, weights = root[self.of_products], None
        if model.position_weights is not None:
            shared = shared + root[first]
            weights = np.exp(self.effects[self.of_positions] - self.effects[first])
        of_features = model.offsets[:, :0]
        if model.offsets.any():
            of_effects = model.uncertainty.root[np.count_nonzero(model.point.preferences) :]
            of_features = model.offsets @ of_effects[: model.offsets.shape[1]]
        shared = np.pad(shared, [(0, 0), (0, of_features.shape[1])])[self.columns]
        shared[:, len(root) :] = of_features
        is_apart = np.bincount(self.columns)[self.columns] > 1
        errors = Errors(
            rows=np.arange(len(self.logs)),
            own=np.sqrt(is_apart / self.diagonal + (self.drift.variances if self.drift else 0)),
            shared=shared,
            positions=np.pad(
                root[self.of_positions] - root[first], [(0, 0), (0, of_features.shape[1])]
            ),
        )
        scale = shape.total * np.exp(self.effects[first])
        return self._prior.estimates(np.exp(self.logs), scale, errors, weights)

    def _residuals_by_shelf(self, now: _Forecast) -> dict[tuple[int, ...], Residuals]:
        (odds, shares), repeats = self.residuals(now), self.log.repeats
        return {
            tuple(repeats.products[members].tolist()): Residuals(
                np.append(odds.gaps[shelf], shares.gaps[members]),
                np.append(odds.precisions[shelf], shares.precisions[members]),
            )
            for shelf, members in enumerate(repeats.slices())
        }

    def forecast(self) -> _Forecast:
        preferences = self._preferences()
        totals = self.log.total(preferences)
        rises, slopes, knots, fractions = self._rise(totals)
        levels = self.effects[self.of_level] + self.effects[self.of_periods][self.log.periods]
        rates = with_odds_times(self.lattice.rate, np.exp(levels + rises)).clip(1e-12, 1 - 1e-12)
        preferences /= self.log.by_entry(totals)
        return _Forecast(totals, preferences, rates, slopes, knots, fractions)

    def residuals(self, now: _Forecast) -> tuple[Residuals, Residuals]:
        """Return those of the repeated shelves' odds, and of their members' shares."""
        log, repeats = self.log, self.log.repeats
        by_shelf, by_member, visits = repeats.by_shelf, repeats.by_member, log.visits
        sold = Residuals.of(by_shelf(log.buyers), by_shelf(visits * now.rates))
        left = Residuals.of(by_shelf(visits - log.buyers), by_shelf(visits * (1 - now.rates)))
        shares = Residuals.of(by_member(log.sales), by_member(now.shares, log.buyers))
        return Residuals(sold.gaps - left.gaps, by_shelf(self._precisions(now))), shares

    def spreads(self, now: _Forecast) -> tuple[Floats, Floats]:
        """Return the noise at τ = 1 of the repeated shelves' odds, and of their members' shares."""
        log, repeats, level = self.log, self.log.repeats, self.level
        usual = repeats.by_member(now.shares, now.totals * log.visits)
        usual = usual / repeats.by_shelf(log.visits)[repeats.owners]

        def purchase(totals: Floats) -> Floats:
            return with_odds_times(self.lattice.rate, np.exp(level + self._rise(totals)[0]))

        return noise_spreads(usual, repeats.owners, purchase)

    def _preferences(self) -> Floats:
        preferences = np.exp(self.logs)[self.log.products]
        preferences *= self.log.multipliers
        weights = np.exp(self.effects[self.of_positions])
        preferences *= weights[self.log.positions] if self._has_positions else weights
        return preferences

    def _rise(self, totals: Floats) -> tuple[Floats, Floats, Ints, Floats]:
        knots, rises = self.lattice.knots, self.effects[self.of_rises]
        places = (np.log(totals) - knots[0]) / (gap := knots[1] - knots[0])
        below = places.astype(np.int64).clip(0, _KNOTS - 2)
        steps = np.diff(rises)[below]
        return rises[below] + steps * (places - below), steps / gap, below, places - below

    def _precisions(self, now: _Forecast) -> Floats:
        """Of each showing's log odds. Purchases alone say nothing of those."""
        return self.log.visits * now.rates * (1 - now.rates) * (self._given_share is None)

    def _by_parameter(self, per_entry: Floats) -> Floats:
        """Return the sum over the entries of each column's products, and of each position."""
        sums = self.log.by_product(per_entry) @ self._to_columns
        if self._has_positions:
            sums[self.of_positions] = sums_by(self.log.positions, per_entry)
        return sums

    def _by_showing(self, per_entry: Floats) -> Any:
        """Return the same sums with a row for each showing."""
        log = self.log
        sums = log.matrix(per_entry) @ self._to_columns
        if self._has_positions:
            places = log.positions + self.of_positions.start
            sums += sparse.csr_array((per_entry, places, log.starts), sums.shape)
        return sums

    def _weighted(self, now: _Forecast, kept: Floats, kept_odds: Floats) -> _Weighted:
        """Count each repeated shelf's members at the shares `kept`, and its odds at `kept_odds`."""
        log, repeats = self.log, self.log.repeats
        of_showings, sales, shares = np.ones(len(log.visits)), log.sales, now.shares
        if len(repeats.showings):
            of_showings[repeats.showings] = kept_odds[repeats.shelves]
            sales, shares = sales.copy(), shares.copy()
            for figures in sales, shares:
                figures[repeats.entries] *= kept[repeats.members]
            shares /= log.by_entry(log.total(shares))
        buyers = log.total(sales)
        surplus = (log.buyers - log.visits * now.rates) * (self._given_share is None)
        return _Weighted(
            sales, shares, buyers, of_showings * surplus, of_showings * self._precisions(now)
        )

    def _step(self) -> float:
        """Move all parameters once. Return the largest move, in standard errors."""
        now, by_product = self.forecast(), self.log.by_product
        (odds, shares), (of_odds, of_shares) = self.residuals(now), self.spreads(now)
        kept = noise_weights(self.shelf_noise * of_shares, shares.precisions - 1)
        seen = self._weighted(now, kept, noise_weights(self.shelf_noise * of_odds, odds.precisions))

        # The products' own terms, and the prior that their counts give.
        v = np.exp(self.logs)
        purchases, in_shares = by_product(seen.sales), by_product(seen.shares, seen.buyers)
        expected = in_shares - by_product(now.shares, now.slopes * seen.surplus)
        prior, slopes = self._prior.refit(purchases, expected.clip(0) / v), purchases - expected
        # ln prior = k ln v − b v. These are its slope and curvature in ln v, with its scale free.
        curvatures = prior.rates[: len(v)] * v
        prior_slopes = prior.shapes[: len(v)] - curvatures
        prior_slopes -= curvatures * prior_slopes.sum() / curvatures.sum()
        self.diagonal = curvatures + by_product((1 - seen.shares) * seen.shares, seen.buyers)
        self.diagonal += by_product(now.shares**2, seen.precisions * now.slopes**2)

        step = self._joint_step(now, seen, curvatures, prior_slopes)
        apart = (slopes + prior_slopes) / self.diagonal * (is_apart := self.columns == _MOST_JOINT)
        apart -= is_apart * (apart @ self.diagonal) / max(is_apart @ self.diagonal, 1e-300)
        moves = step[self.of_products][self.columns] + apart
        self.logs += moves.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.effects += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.level_error = (seen.precisions.sum() + _LEVEL_SD**-2) ** -0.5 * (
            self._given_share is None
        )
        self.shelf_noise = self._noise(now, seen, kept, of_shares)
        self._keep_level(now)
        levels = slice(self.of_level.start, self.of_rises.start)
        others = np.abs(step[levels]) / np.sqrt(self.covariance.diagonal()[levels])
        return max(np.abs(moves * self.diagonal**0.5).max(), others.max())

    def _joint_step(
        self, now: _Forecast, seen: _Weighted, curvatures: Floats, prior_slopes: Floats
    ) -> Floats:
        by_totals = self._by_showing(now.shares)
        by_shares = by_totals if seen.shares is now.shares else self._by_showing(seen.shares)
        information = self._information_in_shares(seen, by_shares)
        gradient = self._by_parameter(seen.sales) - by_shares.T @ seen.buyers
        for run in self.log.runs():
            by_odds = self._odds_design(now, by_totals, run)
            information += gram([(by_odds, seen.precisions[run])], len(gradient))
            gradient += by_odds.T @ seen.surplus[run]
        # A quadratic penalty fixes the average ln V, which is not identified beside the level.
        weights = seen.precisions + 1e-9 * self.log.visits
        of_average = by_totals.T @ weights / weights.sum()
        information += np.outer(of_average, of_average) * 100 * (1 + seen.buyers.sum())
        self._add_priors(information, gradient, curvatures, prior_slopes)
        rest = slice(self.of_rises.start)
        self.root = inverse_root(information[rest, rest])
        gradient[self.of_rises] -= self._laplace_term(now, seen.precisions, by_totals)
        return self._solve(information, gradient)

    def _information_in_shares(self, seen: _Weighted, by_shares: Any) -> Floats:
        log, products, places = self.log, self.of_products, self.of_positions
        own = np.diag(by_shares.T @ seen.buyers)
        if self._has_positions:
            expected = log.by_entry(seen.buyers) * seen.shares
            shape = own[products, places].shape
            cells = (self.columns * shape[1])[log.products] + log.positions
            own[products, places] = sums_by(cells, expected, shape[0] * shape[1]).reshape(shape)
            own[places, products] = own[products, places].T
        return own - gram([(by_shares, seen.buyers)], len(own))

    def _noise(self, now: _Forecast, seen: _Weighted, kept: Floats, spreads: Floats) -> float:
        """Return τ, by how far the repeated shelves' shares stray."""
        log, repeats = self.log, self.log.repeats
        counted = repeats.by_member(now.shares, log.buyers).clip(1e-9)
        weighed = repeats.by_member(seen.shares, seen.buyers).clip(1e-9)
        left = 1 - weighed / sums_by(repeats.owners, weighed)[repeats.owners]
        return noise_level(
            ((repeats.by_member(seen.sales) - weighed) / kept) ** 2 / counted,
            counted * spreads**2,
            left * (1 - weighed * left / self.diagonal[repeats.products]).clip(0),
        )

    def _odds_design(self, now: _Forecast, by_totals: Any, run: slice) -> Any:
        """Return the derivatives of some showings' log odds by all parameters."""
        fractions, knots = now.fractions[run], now.knots[run] + self.of_rises.start
        columns = self.of_level.start + 0 * knots, self.of_periods.start + self.log.periods[run]
        ones, scaled = np.ones(len(knots)), by_totals[run].copy()
        cells = np.column_stack([ones, ones, 1 - fractions, fractions]).ravel()
        places = np.stack([*columns, knots, knots + 1], axis=1, dtype=np.int32).ravel()
        starts = 4 * np.arange(len(ones) + 1, dtype=np.int32)
        scaled.data *= np.repeat(now.slopes[run], np.diff(scaled.indptr))
        return scaled + sparse.csr_array((cells, places, starts), scaled.shape)

    def _laplace_term(self, now: _Forecast, precisions: Floats, by_totals: Any) -> Floats:
        """Return the slope of ½ ln det H by the rises, as in Laplace's approximation.

        Shrunken preferences lean towards their own shelves' luck, so purchases seem to follow them
        more steeply than they do. Without this, any thin log would look like the logit's.
        """
        mix = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.root), _PROBES))
        probes = np.pad(self.root @ mix, [(0, _KNOTS), (0, 0)])
        apart = (self.columns == _MOST_JOINT) / self.diagonal
        leverages = now.slopes * (self.log.matrix(now.shares**2) @ apart)
        levels = probes[self.of_level] + probes[self.of_periods]
        for run in self.log.runs():
            totals = by_totals[run] @ probes
            odds = now.slopes[run, None] * totals + levels.take(self.log.periods[run], axis=0)
            leverages[run] += np.einsum("ij,ij->i", totals, odds) / _PROBES
        by_slope = sums_by(now.knots, precisions * leverages, _KNOTS - 1)
        return -np.diff(by_slope, prepend=0, append=0) / np.diff(self.lattice.knots[:2])

    def _add_priors(
        self, information: Floats, gradient: Floats, curvatures: Floats, prior_slopes: Floats
    ) -> None:
        learned = [(part, prior.precision) for part, prior in self._learned]
        for part, precision in [(self.of_level, np.eye(1) / _LEVEL_SD**2), *learned]:
            information[part, part] += precision
            gradient[part] -= precision @ self.effects[part]
        ridge = np.zeros(len(gradient))
        gradient[self.of_products] += sums_by(self.columns, prior_slopes)
        ridge[self.of_products] = curvatures = sums_by(self.columns, curvatures)
        information += np.diag(ridge + 1e-9 * information.diagonal())
        information[self.of_products, self.of_products] -= (
            np.outer(curvatures, curvatures) / curvatures.sum()
        )

    def _solve(self, information: Floats, gradient: Floats) -> Floats:
        """Weigh the shapes with all else free, and return the step to the mean of them."""
        rest, rises = slice(self.of_rises.start), self.of_rises
        self.covariance = self.root @ self.root.T
        self.response = -self.covariance @ information[rest, rises]  # Of the rest to the rises.
        self.chances = self.lattice.posterior(
            self.effects[rises],
            gradient[rises] + self.response.T @ gradient[rest],
            information[rises, rises] + information[rises, rest] @ self.response,
        )
        change = self.chances @ self.lattice.rises - self.effects[rises]
        step = np.append(self.covariance @ gradient[rest] + self.response @ change, change)
        for part, prior in self._learned:
            prior.learn((self.effects + step)[part], self.covariance[part, part])
        return step

    def _keep_level(self, now: _Forecast) -> None:
        """Honour a given no-purchase share, and keep the shapes at today's purchase rate."""
        if self._given_share is not None:
            rate = self.log.buyers.sum() / (self.log.buyers @ (1 / now.rates))
            self.effects[self.of_level] += log_odds(1 - self._given_share) - log_odds(rate)
        if abs(level := self.level) > _OFF_LEVEL:
            self.lattice = CurveLattice(
                with_odds_times(self.lattice.rate, np.exp(level)), self.lattice.knots
            )
            self.effects[self.of_level] -= level


def fit_curve(fit: Fit, prior: Pool) -> FittedCurve:
    """Fit the curve to the log of a fitted logit, which must have a purchase."""
    return _Scoring(fit, prior).run()
