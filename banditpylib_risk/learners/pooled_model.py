"""The model behind PooledTS, FeatureTS and the live policy. Kernels draw from it; this fits it."""

import math

import numpy as np

from banditpylib_risk._kernels import pooled, pooled_counts
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import Design
from banditpylib_risk.learners.regression import Trend, fit_trend

MAX_PRODUCTS = 500_000  # Each takes 800 bytes.
_FIT_SPACING = 1.3  # The prior is fitted again when the visits have grown by this factor.
# Around a trusted trend, the prior is mostly the fitted gamma, which needs few counts. The rest
# is the histogram, which allows for products that the features misjudge.
_GAMMA_SHARE = 0.95
_SPREAD_WHILE_FORGETTING = 0.7  # Fading counts bring every product back for another try anyway.
_VISITS_WORTH_A_FIT = 200  # A fit costs as much as dozens of a policy's recommendations.


def check_pool_size(products: int) -> None:
    if products > MAX_PRODUCTS:
        raise InputError(f"There are {products:,} products; a pool takes at most {MAX_PRODUCTS:,}.")


def checked_half_life(half_life: object) -> float | None:
    """Return a number of visits, or None where nothing is forgotten."""
    if half_life is None or (isinstance(half_life, float) and half_life == math.inf):
        return None
    if (visits := checks.positive("half_life", half_life)) < 1:
        raise InputError(f"half_life is {half_life}; expected a number of visits, at least 1.")
    return visits


def next_fit_after(visits: float, half_life: float | None = None) -> float:
    """Return the count of visits at which the prior is due to be fitted again."""
    wait = math.inf
    if half_life:
        step = half_life / pooled_counts.STEPS_IN_A_HALF_LIFE
        wait = max(step, min(half_life / 4, _VISITS_WORTH_A_FIT))
    return min(_FIT_SPACING * visits + 1.0, visits + wait)


def warn_of_flaws(design: Design) -> None:
    """Name the features that say less than the user may think."""
    for flaw in design.flaws:
        if not flaw.is_harmless:
            warn(str(flaw))


class PooledModel:
    """A shared prior and the posteriors under it, over counts that its owner goes on adding to."""

    def __init__(
        self, counts: pooled_counts.PooledCounts, *, staleness: float = 1.0, forgets: bool = False
    ) -> None:
        products = len(counts.seen) - 1
        self.belief = pooled.Pooled(
            counts=counts,
            mean_weights=np.ones(products),
            prior=pooled.new_prior(products),
            posteriors=pooled.new_posteriors(products),
            staleness=staleness,
            spread=_SPREAD_WHILE_FORGETTING if forgets else 1.0,
            next_fit=np.zeros(1),
            everyone=np.arange(products, dtype=np.int64),
        )

    def refit(self, design: Design | None = None, products: Ints | None = None) -> None:
        """Fit the prior to the counts. `design` has a row for each of `products`, or of all."""
        belief, prior = self.belief, self.belief.prior
        pooled_counts.summarise(belief.counts, belief.mean_weights, prior.summary)
        prior.centres[:], trust = prior.summary[pooled_counts.MEAN], 0.0
        if design is not None and design.names:
            products = belief.everyone if products is None else products
            prior.centres[products], shape, trust = self.trend(design, products)
        scratch = np.empty((len(prior.centres) + 2, pooled.PRIOR_BINS))
        pooled.fit_density(belief.counts, belief.mean_weights, prior, scratch)
        if trust:
            from scipy import special

            gamma = np.diff(special.gammainc(shape, shape * pooled.bin_edges()))
            prior.density[:] += trust * _GAMMA_SHARE * (gamma - prior.density)
        belief.next_fit[0] = next_fit_after(belief.counts.seen[-1])
        self.outdate()

    def outdate(self, products: Ints | slice = slice(None)) -> None:
        """Have posteriors updated, after a change that is not one more visit."""
        self.belief.posteriors.seen_then[products] = -1.0

    def trend(self, design: Design, products: Ints) -> Trend:
        """Return what their features lead one to expect of these products, as far as trusted."""
        purchases, exposures, worth = self.evidence(products)
        means, shape, trust = fit_trend(design, worth * purchases, worth * exposures)
        common = self.belief.prior.summary[pooled_counts.MEAN]
        return Trend(trust * means + (1 - trust) * common, shape, trust)

    def evidence(self, products: Ints) -> tuple[Floats, Floats, Floats]:
        """Return purchases, exposures, and the share of a Poisson count's worth that they have.

        It is under 1 as the exposures are estimates too.
        """
        belief, rows = self.belief, np.empty((3, len(products)))
        pooled_counts.evidence_among(belief.counts, belief.prior.summary, products, rows)
        n, m, unit = rows
        exposures = m / unit * belief.mean_weights[products]
        return n, exposures, m / np.maximum(n + m, pooled_counts.NEGLIGIBLE)

    def quantiles(self, level: float, products: Ints) -> Floats:
        """Return one quantile of each of these products' posteriors."""
        preferences = np.empty(len(products))
        pooled.quantiles_among(self.belief, float(level), products, preferences)
        return preferences
