"""A log's preferences under the prior that its products share."""

from dataclasses import dataclass, replace

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.estimation.estimates import Errors, Estimates, position_weights
from banditpylib_risk.estimation.features import Columns, Design, Flaw, code_features
from banditpylib_risk.estimation.fit import Fit
from banditpylib_risk.estimation.likelihood import Information, maximise
from banditpylib_risk.estimation.pooling import Gamma, SharedPrior, fit_prior
from banditpylib_risk.estimation.uncertainty import uncertainty

_MOST_ROUNDS = 4
_SETTLED = 0.02  # The typical relative change in the exposures.
# A shop singles out its best products, so the rest look more alike than products are, and a gamma
# prior has a thin upper tail. Draws therefore count the prior's evidence at this share.
_TRUST = 0.5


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


def pool(fit: Fit, profits: Floats, features: Columns) -> tuple[Estimates, list[Flaw]]:
    """Return the posterior means, and the features' flaws. The log must have a purchase.

    `profits` and `features` run over the log's products, and then any others to be estimated.
    """
    assert fit.model is not None
    likelihood, point, setting, _ = fit.model
    logged, others = len(fit.purchases), len(profits) - len(fit.purchases)

    def for_all(figures: Floats, fill: float = 0) -> Floats:
        return np.pad(figures, (0, others), constant_values=fill)

    design = _design(profits, for_all(fit.times_shown), features)
    purchases, exposures = for_all(fit.purchases), for_all(setting.exposures(likelihood, point))
    prior = None
    for _ in range(_MOST_ROUNDS):  # The exposures depend a little on the preferences.
        prior = fit_prior(design, purchases, exposures, prior)
        priors = prior.of(design, purchases, exposures)
        posterior = priors.given(purchases, exposures)
        likelihood = replace(likelihood, prior=Gamma(*(part[:logged] for part in priors)))
        point = maximise(likelihood, point._replace(preferences=posterior.means[:logged]))
        before, exposures = exposures, for_all(setting.exposures(likelihood, point))
        if np.abs(exposures - before).sum() < _SETTLED * exposures.sum():
            break
    assert prior is not None
    variation = _PriorDoubt(prior, priors, design.matrix, purchases, exposures)

    errors = Errors.of(likelihood, point, setting, uncertainty(Information(likelihood, point)))
    factors = for_all(setting.factors(likelihood, point), setting.factor(likelihood, point)[0])
    preferences = np.append(point.preferences, priors.means[logged:]) * factors
    shapes = np.append(errors.standard() ** -2.0, priors.shapes[logged:])
    errors = errors._replace(rows=np.append(errors.rows, np.full(others, -1)))
    marginals, weights = Gamma(shapes, shapes / preferences), position_weights(likelihood, point)
    return Estimates(preferences, weights, marginals, errors, variation), design.flaws


def _design(profits: Floats, times_shown: Floats, features: Columns) -> Design:
    """Add two features that every shop has: the logarithms of profit and of exposure.

    Shops show most what they know to sell. A product that was never shown counts as shown as often
    as is usual, since the shop knows nothing against it.
    """
    shown = times_shown > 0
    named = code_features(features, len(profits), shown)
    exposure = np.log(np.where(shown, times_shown, np.median(times_shown[shown])))
    profit = np.log(np.where(profits > 0, profits, np.nan))
    return named.with_logarithms({"profit": profit, "exposure": exposure}, shown)
