"""A log's preferences under the prior that its products share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners.features import Columns, code_features
from banditpylib_risk.learners.regression import Gamma, SharedPrior, fit_prior
from banditpylib_risk.retail.estimation.estimates import Errors, Estimates, position_weights
from banditpylib_risk.retail.estimation.fit import Fit, own_marginals
from banditpylib_risk.retail.estimation.likelihood import Information, maximise
from banditpylib_risk.retail.estimation.uncertainty import uncertainty

_MOST_ROUNDS = 4
_SETTLED = 0.02  # The typical relative change in the exposures.
# A shop singles out its best products, so the rest look more alike than products are, and a gamma
# prior has a thin upper tail. Draws therefore count the prior's evidence at this share.
_TRUST = 0.5
_FIRST_DAYS, _UNSEEN = 7, 0.1
_FAINT = 0.02  # Purchases.


@dataclass(frozen=True)
class _PriorDoubt:
    """The `Variation` that comes from not knowing β and k."""

    prior: SharedPrior
    priors: Gamma
    matrix: Floats
    purchases: Floats
    exposures: Floats

    def __call__(
        self, products: Ints, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        usual = Gamma(self.priors.shapes[products], self.priors.rates[products])
        purchases = self.purchases[products, None]
        drawn = self.prior.redrawn(usual, self.matrix[products], count, random)
        drawn = drawn.given(purchases, self.exposures[products, None])
        evidence, means = _TRUST * drawn.shapes + (1 - _TRUST) * purchases, drawn.means
        widths = evidence / (usual.shapes[:, None] + purchases)
        return widths, means / means.mean(axis=1, keepdims=True)


class Pool:
    """The prior that products share. Arrays run over the log's products, and then any others.

    Besides `features` it follows each product's profit and its exposure, as a shop shows most what
    it knows to be good. Later exposure also follows luck in the log itself, so with `foresight`
    a dated log's first week alone counts.
    """

    shrinks = True

    def __init__(
        self, fit: Fit, profits: Floats, features: Columns, *, foresight: bool = False
    ) -> None:
        self._logged, self._others = len(fit.purchases), len(profits) - len(fit.purchases)
        visits, shown = fit.visits, self._for_all(fit.times_shown)
        exposure = np.where(shown > 0, shown, np.median(shown[shown > 0]))
        if foresight and visits.days is not None:
            is_early = visits.days < visits.days[visits.counts > 0].min() + _FIRST_DAYS
            early = self._for_all(visits.by_product(visits.counts * is_early))
            exposure = early + _UNSEEN * early.max()
        logarithms = {"profit": np.where(profits > 0, profits, np.nan), "exposure": exposure}
        self.design = code_features(features, len(profits), shown > 0).with_logarithms(
            {name: np.log(values) for name, values in logarithms.items()}, shown > 0
        )
        self._doubt: _PriorDoubt | None = None

    def refit(self, purchases: Floats, exposures: Floats) -> Gamma:
        """Fit the prior to the logged products' counts, and return it for those."""
        counts = self._for_all(purchases), self._for_all(exposures)
        prior = fit_prior(self.design, *counts, self._doubt.prior if self._doubt else None)
        priors = prior.of(self.design, *counts)
        self._doubt = _PriorDoubt(prior, priors, self.design.matrix, *counts)
        return Gamma(*(part[: self._logged] for part in self._doubt.priors))

    def estimates(
        self, fitted: Floats, factor: float, errors: Errors, weights: Floats | None
    ) -> Estimates:
        """Return the `fitted` preferences and the prior's for the others, times `factor`."""
        assert self._doubt is not None
        priors = self._doubt.priors
        preferences = factor * np.append(fitted, priors.means[self._logged :])
        shapes = np.append(errors.standard() ** -2.0, priors.shapes[self._logged :])
        errors = errors._replace(rows=self._for_all(errors.rows, -1))
        return Estimates(
            preferences, weights, Gamma(shapes, shapes / preferences), errors, self._doubt
        )

    def _for_all(self, figures: Any, fill: int = 0) -> Any:
        return np.pad(figures, (0, self._others), constant_values=fill)


class OwnSales:
    """In place of a `Pool`: a prior so faint that it only keeps each preference finite."""

    shrinks = False

    def __init__(self, fit: Fit) -> None:
        self._is_bought = fit.purchases > 0

    def refit(self, purchases: Floats, exposures: Floats) -> Gamma:
        self._exposures = exposures
        shapes = np.full(len(purchases), _FAINT)
        return Gamma(shapes, shapes * (exposures.sum() + 1e-9) / purchases.sum())

    def estimates(
        self, fitted: Floats, factor: float, errors: Errors, weights: Floats | None
    ) -> Estimates:
        errors = errors._replace(rows=np.where(self._is_bought, errors.rows, -1))
        preferences = factor * fitted * self._is_bought
        marginals = own_marginals(preferences, errors.standard(), self._exposures / factor)
        return Estimates(preferences, weights, marginals, errors)


def pool(fit: Fit, shared: Pool) -> Estimates:
    """Return the logit's posterior means. The log must have a purchase."""
    assert fit.model is not None
    likelihood, point, setting, _ = fit.model
    exposures = setting.exposures(likelihood, point)
    for _ in range(_MOST_ROUNDS):  # The exposures depend a little on the preferences.
        priors = shared.refit(fit.purchases, exposures)
        likelihood = replace(likelihood, prior=priors)
        start = priors.given(fit.purchases, exposures).means
        point = maximise(likelihood, point._replace(preferences=start))
        before, exposures = exposures, setting.exposures(likelihood, point)
        if np.abs(exposures - before).sum() < _SETTLED * exposures.sum():
            break
    errors = Errors.of(likelihood, point, setting, uncertainty(Information(likelihood, point)))
    todays, factor = point.preferences * setting.shifts(point), setting.factor(likelihood, point)[0]
    return shared.estimates(todays, factor, errors, position_weights(likelihood, point))
