"""Fisher scoring for the curve, with shelf noise.

A showing's likelihood has two parts: which product each buyer picked, by the shares v_i / V, and
how many bought. The log odds of that are a level, plus the period's, plus a rise that is linear in
ln V between knots. The parameters are ln v, the positions' ln w, the levels and the rises.
Preferences are relative, with ln V = 0 on the average shelf. The features' coefficients are the
logit's, as they show in the shares, on which both models agree.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation import noise, uncertainty
from banditpylib_risk.retail.estimation.demand import recent_shares
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.noise import Residuals
from banditpylib_risk.retail.estimation.pooled import OwnSales, Pool
from banditpylib_risk.retail.estimation.shapes import Shapes, log_odds, with_odds_times
from banditpylib_risk.retail.estimation.showings import showings_of
from banditpylib_risk.retail.estimation.terms import indicators

_MOST_JOINT = 500  # Products past the bestsellers move together, and then each on its own.
_KNOTS, _MARGIN = 32, 1.5  # The margin is in ln V, beyond the logged shelves.
_MOST_STEPS, _LONGEST_STEP = 30, 1.0
_SETTLED = 0.15  # The largest last step, in standard errors.
_POSITION_SD = 0.5  # Around the logit's weights.
_FIRST_SWING, _LEAST_SWING, _LEVEL_SD = 0.3, 0.05, 3.0
# Demand drifts, and so do shelves. Taken as independent, periods would link the two by chance.
_PERSISTENCE = 0.99
_OFF_LEVEL = 0.02  # In log odds, before the shapes are laid anew.
_FIRST_NOISE, _PROBES = 0.2, 16


class Forecast(NamedTuple):
    """What the parameters expect of the log.

    `preferences` and `shares` run over the entries, and the rest over the showings. A showing's
    ln V lies `fractions` of the way from the knot `knots` to the next.
    """

    preferences: Floats
    shares: Floats
    rates: Floats
    slopes: Floats
    knots: Ints
    fractions: Floats


class _Weighed(NamedTuple):
    """The log, with each count at the weight that its noise leaves it.

    `excess` is each entry's sales less its `shares` of the buyers. `surplus` is each showing's
    buyers less those expected, and `precisions` are of its log odds.
    """

    purchases: Floats
    shares: Floats
    excess: Floats
    buyers: Floats
    surplus: Floats
    precisions: Floats


class CurveFit:
    """The fit, after `run`."""

    def __init__(self, fit: Fit, prior: Pool | OwnSales) -> None:
        assert fit.model is not None
        likelihood, point, setting, _ = fit.model
        terms, self._prior, self._given = likelihood.terms, prior, setting.no_purchase_share
        rate = (fit.purchases.sum() + 0.5) / (fit.visits.counts.sum() + 1)
        self.log, self.showing = showings_of(fit.model, rate)
        self._recent = np.ones(1) if terms.periods is None else recent_shares(likelihood)
        has_positions = terms.positions is not None
        self._usual_positions = point.effects[terms.of_positions] if has_positions else np.zeros(1)

        size = len(fit.purchases)
        self.columns = np.minimum((-fit.purchases).argsort(kind="stable").argsort(), _MOST_JOINT)
        sizes = min(size, _MOST_JOINT + 1), len(self._usual_positions), 1, len(self._recent), _KNOTS
        parts = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.of_products, self.of_positions, self.of_level, self.of_periods, self.of_rises = parts
        self._design = indicators(self.columns[self.log.products], self.of_rises.stop)
        if has_positions:
            self._design += indicators(self.log.positions + sizes[0], self.of_rises.stop)

        exposures = setting.exposures(likelihood, point) / setting.shifts(point)
        self.logs = np.log(
            (fit.purchases + 1) / (exposures + exposures.sum() / fit.purchases.sum())
        )
        self.effects = np.zeros(self.of_rises.stop)
        self.effects[self.of_positions] = self._usual_positions
        totals = np.log(self.log.total(self._preferences()))
        middle = np.average(totals, weights=self.log.visits)
        self.logs -= middle
        knots = np.linspace(totals.min() - _MARGIN, totals.max() + _MARGIN, _KNOTS) - middle
        self.shapes = Shapes(rate if self._given is None else 1 - self._given, knots)
        self.effects[self.of_rises] = self.shapes.rises.mean(axis=0)
        self.shelf_noise, self._swing = _FIRST_NOISE, _FIRST_SWING
        steps = np.eye(len(self._recent)) - _PERSISTENCE * np.eye(len(self._recent), k=-1)
        steps[0] *= (1 - _PERSISTENCE**2) ** 0.5
        self._stiffness = steps.T @ steps  # The levels' precision, where a step's sd is 1.

    @property
    def level(self) -> float:
        """Today's log odds of a purchase on the average shelf, less those of `shapes.rate`."""
        periods = np.exp(self.effects[self.of_periods])
        return float(self.effects[self.of_level][0] + np.log(self._recent @ periods))

    def run(self) -> None:
        """Take steps until the parameters and the noise have settled."""
        for _ in range(_MOST_STEPS):
            before = self.shelf_noise
            if self._step() < _SETTLED and abs(self.shelf_noise - before) < 0.01:
                break

    def forecast(self) -> Forecast:
        preferences = self._preferences()
        totals = self.log.total(preferences)
        rises, slopes, knots, fractions = self._rise(totals)
        levels = self.effects[self.of_level] + self.effects[self.of_periods][self.log.periods]
        rates = with_odds_times(self.shapes.rate, np.exp(levels + rises)).clip(1e-12, 1 - 1e-12)
        shares = preferences / totals[self.log.owners]
        return Forecast(preferences, shares, rates, slopes, knots, fractions)

    def residuals(self, now: Forecast) -> tuple[Residuals, Residuals]:
        """Return those of the repeated shelves' odds, and of their members' shares."""
        log, repeats = self.log, self.log.repeats
        sold = Residuals.of(*map(repeats.by_shelf, (log.buyers, log.visits * now.rates)))
        unsold = log.visits - log.buyers, log.visits * (1 - now.rates)
        left = Residuals.of(*map(repeats.by_shelf, unsold))
        precisions = repeats.by_shelf(self._precisions(now))
        shares = map(repeats.by_member, (log.sales, log.buyers[log.owners] * now.shares))
        return Residuals(sold.gaps - left.gaps, precisions), Residuals.of(*shares)

    def spreads(self, now: Forecast) -> tuple[Floats, Floats]:
        """Return the noise at τ = 1 of the repeated shelves' odds, and of their members' shares."""
        log, repeats, level = self.log, self.log.repeats, self.level
        usual = repeats.by_member(now.preferences * log.visits[log.owners])
        usual = usual / repeats.by_shelf(log.visits)[repeats.owners]

        def purchase(totals: Floats) -> Floats:
            return with_odds_times(self.shapes.rate, np.exp(level + self._rise(totals)[0]))

        return noise.spreads(usual, repeats.owners, purchase)

    def _preferences(self) -> Floats:
        weights = np.exp(self.effects[self.of_positions])[self.log.positions]
        return np.exp(self.logs)[self.log.products] * weights * self.log.multipliers

    def _rise(self, totals: Floats) -> tuple[Floats, Floats, Ints, Floats]:
        knots, rises = self.shapes.knots, self.effects[self.of_rises]
        places = (np.log(totals) - knots[0]) / (gap := knots[1] - knots[0])
        below = places.astype(np.int64).clip(0, _KNOTS - 2)
        steps = np.diff(rises)[below]
        return rises[below] + steps * (places - below), steps / gap, below, places - below

    def _precisions(self, now: Forecast) -> Floats:
        """Of each showing's log odds. Purchases alone say nothing of those."""
        return self.log.visits * now.rates * (1 - now.rates) * (self._given is None)

    def _by_product(self, per_entry: Floats) -> Floats:
        return sums_by(self.log.products, per_entry, len(self.logs))

    def _by_showing(self, per_entry: Floats) -> Any:
        summing = indicators(self.log.owners, len(self.log.visits))
        summing.data = per_entry
        return summing.T.tocsr() @ self._design

    def _weighed(self, now: Forecast, kept: Floats, trust: Floats) -> _Weighed:
        """Count each repeated shelf's members at the shares `kept`, and its odds at `trust`."""
        log, repeats = self.log, self.log.repeats
        of_showings, of_entries = np.ones(len(log.visits)), np.ones(len(log.sales))
        of_showings[repeats.showings] = trust[repeats.shelves]
        of_entries[repeats.entries] = kept[repeats.members]
        sales, shares = of_entries * log.sales, of_entries * now.shares
        shares /= log.total(shares)[log.owners]
        buyers = log.total(sales)
        surplus = (log.buyers - log.visits * now.rates) * (self._given is None)
        return _Weighed(
            *(self._by_product(sales), shares, sales - buyers[log.owners] * shares, buyers),
            *(of_showings * surplus, of_showings * self._precisions(now)),
        )

    def _step(self) -> float:
        """Move all parameters once. Return the largest move, in standard errors."""
        now, owners = self.forecast(), self.log.owners
        (odds, shares), (of_odds, of_shares) = self.residuals(now), self.spreads(now)
        kept = noise.weights(self.shelf_noise * of_shares, shares.precisions - 1)
        seen = self._weighed(now, kept, noise.weights(self.shelf_noise * of_odds, odds.precisions))

        # The products' own terms, and the prior that their counts give.
        v = np.exp(self.logs)
        slopes = self._by_product(seen.excess + now.shares * (now.slopes * seen.surplus)[owners])
        prior = self._prior.refit(seen.purchases, (seen.purchases - slopes).clip(0) / v)
        pulls = prior.rates[: len(v)] * v
        pushes = prior.shapes[: len(v)] - pulls
        pushes -= pulls * pushes.sum() / pulls.sum()  # The prior's own scale is free.
        self.own = pulls + self._by_product(seen.buyers[owners] * seen.shares * (1 - seen.shares))
        self.own += self._by_product((seen.precisions * now.slopes**2)[owners] * now.shares**2)

        step = self._joint_step(now, seen, pulls, pushes)
        apart = (slopes + pushes) / self.own * (is_apart := self.columns == _MOST_JOINT)
        apart -= is_apart * (apart @ self.own) / max(is_apart @ self.own, 1e-300)
        moves = step[self.of_products][self.columns] + apart
        self.logs += moves.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.effects += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.level_error = (seen.precisions.sum() + _LEVEL_SD**-2) ** -0.5 * (self._given is None)
        self.shelf_noise = self._noise(now, seen, kept, of_shares)
        self._keep_level(now)
        levels = slice(self.of_level.start, self.of_rises.start)
        others = np.abs(step[levels]) / np.sqrt(self.covariance.diagonal()[levels])
        return max(np.abs(moves * self.own**0.5).max(), others.max())

    def _joint_step(self, now: Forecast, seen: _Weighed, pulls: Floats, pushes: Floats) -> Floats:
        information = self._information_in_shares(seen)
        by_totals = self._by_showing(now.shares)
        by_odds = self._odds_design(now, by_totals)
        information += ((by_odds.T * seen.precisions) @ by_odds).toarray()
        gradient = self._design.T @ seen.excess + by_odds.T @ seen.surplus
        # A stiff spring holds the average ln V, which the levels would otherwise undo.
        mass = seen.precisions + 1e-9 * self.log.visits
        spring = by_totals.T @ mass / mass.sum()
        information += np.outer(spring, spring) * 100 * (1 + seen.buyers.sum())
        self._add_priors(information, gradient, pulls, pushes)
        rest = slice(self.of_rises.start)
        self.root = uncertainty.inverse_root(information[rest, rest])
        if self._prior.shrinks:
            gradient[self.of_rises] -= self._flattery(now, seen.precisions, by_totals, by_odds)
        return self._solve(information, gradient)

    def _information_in_shares(self, seen: _Weighed) -> Floats:
        by_shares, expected = (
            self._by_showing(seen.shares),
            seen.buyers[self.log.owners] * seen.shares,
        )
        own = (self._design.T * expected) @ self._design
        return (own - (by_shares.T * seen.buyers) @ by_shares).toarray()

    def _noise(self, now: Forecast, seen: _Weighed, kept: Floats, spreads: Floats) -> float:
        """Return τ, by how far the repeated shelves' shares stray."""
        log, repeats = self.log, self.log.repeats
        counted = repeats.by_member(log.buyers[log.owners] * now.shares).clip(1e-9)
        weighed = repeats.by_member(seen.buyers[log.owners] * seen.shares).clip(1e-9)
        left = 1 - weighed / sums_by(repeats.owners, weighed)[repeats.owners]
        return noise.noise_level(
            (repeats.by_member(seen.excess) / kept) ** 2 / counted,
            counted * spreads**2,
            left * (1 - weighed * left / self.own[repeats.products]).clip(0),
        )

    def _odds_design(self, now: Forecast, by_totals: Any) -> Any:
        """Return the derivatives of each showing's log odds by all parameters."""
        from scipy import sparse

        ones, knots = np.ones(len(now.rates)), now.knots + self.of_rises.start
        columns = self.of_level.start + 0 * knots, self.of_periods.start + self.log.periods
        cells = np.column_stack([ones, ones, 1 - now.fractions, now.fractions]).ravel()
        places = np.column_stack([*columns, knots, knots + 1]).ravel()
        starts, shape = 4 * np.arange(len(ones) + 1), (len(ones), self.of_rises.stop)
        return by_totals * now.slopes[:, None] + sparse.csr_array((cells, places, starts), shape)

    def _flattery(self, now: Forecast, precisions: Floats, by_totals: Any, by_odds: Any) -> Floats:
        """Return the slope of ½ ln det H by the rises, as in Laplace's approximation.

        Shrunken preferences lean towards their own shelves' luck, so purchases seem to follow them
        more steeply than they do. Without this, any thin log would look like the logit's.
        """
        mix = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.root), _PROBES))
        probes = np.pad(self.root @ mix, [(0, _KNOTS), (0, 0)])
        leverages = sum((by_totals @ probe) * (by_odds @ probe) for probe in probes.T) / _PROBES
        apart = (self.columns == _MOST_JOINT) / self.own
        leverages += now.slopes * self.log.total(now.shares**2 * apart[self.log.products])
        by_slope = sums_by(now.knots, precisions * leverages, _KNOTS - 1)
        return -np.diff(by_slope, prepend=0, append=0) / np.diff(self.shapes.knots[:2])

    def _add_priors(
        self, information: Floats, gradient: Floats, pulls: Floats, pushes: Floats
    ) -> None:
        ridge, centre = np.zeros(len(gradient)), np.zeros(len(gradient))
        ridge[self.of_positions] = _POSITION_SD**-2
        centre[self.of_positions] = self._usual_positions
        ridge[self.of_level] = _LEVEL_SD**-2
        periods = self._stiffness * (self._swing**-2 if len(self._recent) > 1 else 1e12)
        information[self.of_periods, self.of_periods] += periods
        gradient[self.of_periods] -= periods @ self.effects[self.of_periods]
        gradient -= ridge * (self.effects - centre)
        gradient[self.of_products] += sums_by(self.columns, pushes)
        ridge[self.of_products] = pulls = sums_by(self.columns, pulls)
        information += np.diag(ridge + 1e-9 * information.diagonal())
        information[self.of_products, self.of_products] -= np.outer(pulls, pulls) / pulls.sum()

    def _solve(self, information: Floats, gradient: Floats) -> Floats:
        """Weigh the shapes with all else free, and return the step to the mean of them."""
        rest, rises = slice(self.of_rises.start), self.of_rises
        self.covariance = self.root @ self.root.T
        self.response = -self.covariance @ information[rest, rises]  # Of the rest to the rises.
        self.chances = self.shapes.posterior(
            self.effects[rises],
            gradient[rises] + self.response.T @ gradient[rest],
            information[rises, rises] + information[rises, rest] @ self.response,
        )
        change = self.chances @ self.shapes.rises - self.effects[rises]
        step = np.append(self.covariance @ gradient[rest] + self.response @ change, change)
        # The periods' spread, by MacKay's rule.
        levels = (self.effects + step)[self.of_periods]
        doubt = np.vdot(self._stiffness, self.covariance[self.of_periods, self.of_periods])
        known = max(len(levels) - doubt / self._swing**2, 0)
        squares = float(levels @ self._stiffness @ levels) + _LEAST_SWING**2
        self._swing = (squares / (known + 1)) ** 0.5
        return step

    def _keep_level(self, now: Forecast) -> None:
        """Honour a given no-purchase share, and keep the shapes at today's purchase rate."""
        if self._given is not None:
            rate = self.log.buyers.sum() / (self.log.buyers @ (1 / now.rates))
            self.effects[self.of_level] += log_odds(1 - self._given) - log_odds(rate)
        if abs(level := self.level) > _OFF_LEVEL:
            self.shapes = Shapes(
                with_odds_times(self.shapes.rate, np.exp(level)), self.shapes.knots
            )
            self.effects[self.of_level] -= level
