"""The pooled model of a live shop, with its features, positions and half-life."""

from typing import NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._kernels import pooled, pooled_counts, shared_prior
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners import PooledModel, next_fit_after
from banditpylib_risk.retail.estimation import Design, fit_slot_weights
from banditpylib_risk.retail.policy.state import State

_FEW_REMOVED = 200  # So many removed products inform the trend, or as many as are on sale.
_FEW_MISSES = 10.0
_VAGUE_SHAPE = 1.0
_HOPEFUL_LEVEL = 0.99


class FittedPrior(NamedTuple):
    """The latest fit. The counts suffice to fit again, but not to go on with the same draws."""

    summary: Floats
    density: Floats
    centres: Floats
    """Of the first products, where there are features. NaN where one is still to be found."""
    slot_weights: Floats
    due_at: float
    """The count of visits at which to fit again."""


class Beliefs:
    """Posteriors that follow a state's statistics, until it replaces those by larger ones."""

    def __init__(self, state: State, fit: FittedPrior | None = None) -> None:
        self.stats, self._products = state.stats, state.products
        self.model = PooledModel(self.stats.counts, forgets=bool(self.stats.memory.half_life))
        self.slot_weights = np.ones(len(self.stats.slot_purchases))
        self.due_at, self._faded_at = 0.0, self.stats.faded_at
        self._drawing: tuple[Ints, Floats, kernels.Closure] | None = None
        prior = self.model.belief.prior
        if fit is not None:
            prior.summary[:], prior.density[:] = fit.summary, fit.density
            prior.centres[:] = prior.summary[pooled_counts.MEAN]
            prior.centres[: len(fit.centres)] = fit.centres
            self.slot_weights, self.due_at = fit.slot_weights, fit.due_at

    @property
    def fit(self) -> FittedPrior:
        prior = self.model.belief.prior
        centres = prior.centres[: len(self._products) if self._products.is_text else 0]
        return FittedPrior(prior.summary, prior.density, centres, self.slot_weights, self.due_at)

    def reconsider(self, place: int) -> None:
        """Have a product's prior found anew, as it has just come on sale."""
        prior = self.model.belief.prior
        common = prior.summary[pooled_counts.MEAN]
        prior.centres[place] = np.nan if self._products.is_text else common

    def prepare(self, places: Ints) -> None:
        """Do what must be done in Python before kernels draw for these products."""
        belief = self.model.belief
        if self.stats.visits >= self.due_at:
            self._refit()
        elif self._faded_at != self.stats.faded_at:
            self.model.outdate()
        self._faded_at = self.stats.faded_at
        if np.isnan(belief.prior.centres[places]).any():
            self._place_newcomers()
        if self.stats.memory.positions:
            stale = places[belief.counts.seen[places] != belief.posteriors.seen_then[places]]
            self._weigh(stale)

    def quantiles(self, level: float, places: Ints) -> Floats:
        self.prepare(places)
        return self.model.quantiles(level, places)

    def draw(self, stream: kernels.Stream, places: Ints) -> Floats:
        """Return preferences at which to choose the next shelf. They last until the next call."""
        self.prepare(places)
        if self._drawing is None or self._drawing[0] is not places:
            drawn = np.empty(len(places))
            draw = pooled.draw_among(self.model.belief, stream, places, drawn)
            self._drawing = places, drawn, draw
        self._drawing[2]()
        return self._drawing[1]

    def interval(self, level: float, places: Ints) -> tuple[Floats, Floats]:
        lower = self.quantiles((1 - level) / 2, places)
        # The prior's lowest bin cannot tell a tiny preference from none at all.
        resolution = self.model.belief.prior.centres[places] * shared_prior.bin_edges()[1]
        lower[(lower < resolution) & (self.stats.counts.purchases[places] == 0)] = 0.0
        return lower, self.quantiles((1 + level) / 2, places)

    def hopes(self, places: Ints) -> Floats:
        """Return high preferences, which also allow for the prior's scale being too low."""
        bought, left = self.stats.counts.purchases.sum() + 1, self.stats.counts.misses[-1] + 1
        share = special.betaincinv(bought, left, _HOPEFUL_LEVEL)
        return float(share / (1 - share) * left / bought) * self.quantiles(_HOPEFUL_LEVEL, places)

    def _refit(self) -> None:
        stats, half_life = self.stats, self.stats.memory.half_life
        if stats.memory.positions:
            self._fit_positions()
        self.model.refit(*self._design())
        self.due_at = next_fit_after(stats.visits, half_life)

    def _fit_positions(self) -> None:
        belief, tried = self.model.belief, np.flatnonzero(self.stats.counts.seen[:-1])
        belief.mean_weights[:] = 1.0
        pooled_counts.summarise(belief.counts, belief.mean_weights, belief.prior.summary)
        purchases, exposures, _ = self.model.evidence(tried)
        mean = belief.prior.summary[pooled_counts.MEAN]
        exposures = np.where(exposures > 0, exposures, purchases / mean)  # Nobody has left yet.
        self.slot_weights = fit_slot_weights(
            exposures[:, None] * self._slot_shares(tried),
            purchases,
            self.stats.slot_purchases,
            np.full(len(tried), mean),
            _VAGUE_SHAPE,
        )
        self._weigh(tried)

    def _weigh(self, places: Ints) -> None:
        mean_weights = (self._slot_shares(places) * self.slot_weights).sum(axis=1)
        self.model.belief.mean_weights[places] = np.where(mean_weights > 0, mean_weights, 1.0)

    def _slot_shares(self, places: Ints) -> Floats:
        """How each product's exposure is spread over the slots.

        Its no-purchases tell that without bias. While they are few, all its visits stand in.
        """
        seen = self.stats.slot_seen[places]
        totals = np.maximum(seen.sum(axis=1, keepdims=True), pooled_counts.NEGLIGIBLE)
        misses = self.stats.slot_misses[places] + _FEW_MISSES / totals * seen
        return misses / np.maximum(misses.sum(axis=1, keepdims=True), pooled_counts.NEGLIGIBLE)

    def _place_newcomers(self) -> None:
        prior = self.model.belief.prior
        new = np.isnan(prior.centres)
        prior.centres[new] = prior.summary[pooled_counts.MEAN]
        design, places = self._design()
        if design is not None and places is not None and design.names:
            if self.stats.memory.positions:
                self._weigh(places)
            prior.centres[places[new[places]]] = self.model.trend(design, places).means[new[places]]
        self.model.outdate(np.flatnonzero(new))

    def _design(self) -> tuple[Design | None, Ints | None]:
        """Code the products on sale, and the removed ones of which most is known."""
        products = self._products
        if not products.is_text:
            return None, None
        seen, selling = self.stats.counts.seen[:-1], np.flatnonzero(products.available)
        removed = np.flatnonzero(~products.available & (seen > 0))
        best_known = np.argsort(-seen[removed], kind="stable")[: max(_FEW_REMOVED, len(selling))]
        places = np.union1d(selling, removed[best_known])
        return products.design(places), places
