"""The pooled model of a live shop, and its start from a log."""

import copy
import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk._kernels import pooled, pooled_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.learners.features import Design, feature_columns
from banditpylib_risk.learners.pooled_model import PooledModel, next_fit_after
from banditpylib_risk.retail.advice.features import offer_today
from banditpylib_risk.retail.advice.fit import warn_of_assumptions
from banditpylib_risk.retail.advice.today import without_stray_dates
from banditpylib_risk.retail.estimation.fit import Fit, fit_visits
from banditpylib_risk.retail.estimation.pooled import Pool, pool
from banditpylib_risk.retail.estimation.slots import fit_slot_weights, slots_of
from banditpylib_risk.retail.estimation.visits import Visits
from banditpylib_risk.retail.io.log import Log, read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.policy.state import AUTO, ONCE, Memory, State, Statistics
from banditpylib_risk.retail.products import matched

_FEW_REMOVED = 200  # So many removed products inform the trend, or as many as are on sale.
_FEW_MISSES = 10.0
_VAGUE_SHAPE = 1.0
_HOPEFUL_LEVEL = 0.99
_PRIOR_SHARE = 0.5  # Of the advice's prior, kept as counts. The policy's own prior adds the rest.
_MOST_ROUNDS, _TOLERANCE = 12, 1e-3
_LEAST_WEIGHT = 1e-6  # The fit cannot tell a fainter purchase from none.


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
        forgets = bool(self.stats.memory.fixed_half_life)
        self.model = PooledModel(self.stats.counts, forgets=forgets)
        self.slot_weights = np.ones(len(self.stats.slot_purchases))
        self.due_at, self._faded_at = 0.0, self.stats.faded_at
        self._drawing: tuple[Ints, Floats, Closure] | None = None
        prior = self.model.belief.prior
        if fit is not None:
            prior.summary[:], prior.density[:] = fit.summary, fit.density
            prior.centres[:] = prior.summary[pooled_counts.MEAN]
            prior.centres[: len(fit.centres)] = fit.centres
            self.due_at = fit.due_at
            self._set_weights(fit.slot_weights)

    @property
    def is_ordered(self) -> bool:
        """Whether positions count: as the user says, or as the visits have shown."""
        return self.stats.memory.positions is True or bool((self.slot_weights != 1).any())

    @property
    def _has_trend(self) -> bool:
        return bool(self._products.is_text) or self.stats.memory.uses_profit

    @property
    def fit(self) -> FittedPrior:
        prior = self.model.belief.prior
        centres = prior.centres[: len(self._products) if self._has_trend else 0]
        return FittedPrior(prior.summary, prior.density, centres, self.slot_weights, self.due_at)

    def reconsider(self, place: int) -> None:
        """Have a product's prior found anew, as it has just come on sale."""
        prior = self.model.belief.prior
        common = prior.summary[pooled_counts.MEAN]
        prior.centres[place] = np.nan if self._has_trend else common

    def prepare(self, places: Ints) -> None:
        """Do what must be done in Python before kernels draw for these products."""
        stats, wait = self.stats, self.due_at - self.stats.visits
        has_forgotten = stats.memory.half_life == AUTO and wait > stats.counts.seen[-1] + 1
        if wait <= 0 or has_forgotten:
            self._refit()
        elif self._faded_at != self.stats.faded_at:
            self.model.outdate()
        self._faded_at = self.stats.faded_at
        belief = self.model.belief
        if np.isnan(belief.prior.centres[places]).any():
            self._place_newcomers()
        if self.is_ordered:
            stale = places[belief.counts.seen[places] != belief.posteriors.seen_then[places]]
            self._weigh(stale)

    def quantiles(self, level: float, places: Ints) -> Floats:
        self.prepare(places)
        return self.model.quantiles(level, places)

    def draw(self, stream: Stream, places: Ints) -> Floats:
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
        resolution = self.model.belief.prior.centres[places] * pooled.bin_edges()[1]
        lower[(lower < resolution) & (self.stats.counts.purchases[places] == 0)] = 0.0
        return lower, self.quantiles((1 + level) / 2, places)

    def hopes(self, places: Ints) -> Floats:
        """Return high preferences, which also allow for the prior's scale being too low."""
        bought, left = self.stats.counts.purchases.sum() + 1, self.stats.counts.misses[-1] + 1
        share = special.betaincinv(bought, left, _HOPEFUL_LEVEL)
        return float(share / (1 - share) * left / bought) * self.quantiles(_HOPEFUL_LEVEL, places)

    def _refit(self) -> None:
        stats, half_life = self.stats, self.stats.memory.fixed_half_life
        if stats.memory.positions:
            self._fit_positions()
        self.model.refit(*self._design())
        self.due_at = next_fit_after(stats.visits, half_life)
        if stats.memory.half_life == AUTO:  # By the visits that are remembered.
            remembered = stats.counts.seen[-1]
            self.due_at = stats.visits + next_fit_after(remembered) - remembered

    def _fit_positions(self) -> None:
        self._use_pairs(False)
        belief, tried = self.model.belief, np.flatnonzero(self.stats.counts.seen[:-1])
        belief.mean_weights[:] = 1.0
        pooled_counts.summarise(belief.counts, belief.mean_weights, belief.prior.summary)
        purchases, exposures, _ = self.model.evidence(tried)
        mean = belief.prior.summary[pooled_counts.MEAN]
        exposures = np.where(exposures > 0, exposures, purchases / mean)  # Nobody has left yet.
        placed = self.stats.placed_shares(tried)
        weights = fit_slot_weights(
            (placed * exposures)[:, None] * self._slot_shares(tried),
            placed * purchases,
            self.stats.slot_purchases,
            np.full(len(tried), mean),
            _VAGUE_SHAPE,
            if_evident=self.stats.memory.positions == AUTO,
        )
        self._set_weights(weights)
        if self.is_ordered:
            self._weigh(tried)

    def _set_weights(self, weights: Floats) -> None:
        self.slot_weights = weights
        self._use_pairs(not self.is_ordered)

    def _use_pairs(self, are_used: bool) -> None:
        """Pairs compare products in unlike positions, so they serve only while those are alike."""
        counts = self.stats.counts
        counts = counts if are_used else counts._replace(pairs=np.zeros((0, 0)))
        self.model.belief, self._drawing = self.model.belief._replace(counts=counts), None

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
            if self.is_ordered:
                self._weigh(places)
            prior.centres[places[new[places]]] = self.model.trend(design, places).means[new[places]]
        self.model.outdate(np.flatnonzero(new))

    def _design(self) -> tuple[Design | None, Ints | None]:
        """Code the products on sale, and the removed ones of which most is known."""
        products = self._products
        if not self._has_trend:
            return None, None
        seen, selling = self.stats.counts.seen[:-1], np.flatnonzero(products.available)
        removed = np.flatnonzero(~products.available & (seen > 0))
        best_known = np.argsort(-seen[removed], kind="stable")[: max(_FEW_REMOVED, len(selling))]
        places = np.union1d(selling, removed[best_known])
        design, profits = products.design(places), products.profits[places]
        if self.stats.memory.uses_profit and len(np.unique(profits[profits > 0])) > 1:
            logarithms = {"profit": np.log(np.where(profits > 0, profits, np.nan))}
            design = design.with_logarithms(logarithms, np.ones(len(places), bool))
        return design, places


def take_log(state: State, log: object, options: ReadingOptions) -> None:
    """Fill a blank state. Logged products that it lacks are added, but not put on sale.

    The log becomes the counts at which the policy's estimates are the advice's. Counts are saved,
    synced and faded like any others, so the policy needs no second prior.
    """
    products, memory = state.products, state.stats.memory
    known = [str(product) for product in products.ids]
    visits = without_stray_dates(read_log(log, options, known, positions=bool(memory.positions)))
    if not memory.positions:
        visits = replace(visits, positions=None)
    logged = matched(visits.products, products.ids)
    if unpriced := [product for product in logged if product not in products.places]:
        warn(
            f"The log has {counted(len(unpriced), 'product')} with no entry in profits, which "
            f"will not be shown: {listed([repr(product) for product in unpriced])}."
        )
        products.extend(unpriced)
        state.make_room()
    places = np.array([products.places[product] for product in logged], np.int64)
    fit = _fitted(state, places, visits, options.no_purchase_share)
    warn_of_assumptions(fit)
    if fit.model is not None:
        _start_at(state, *_advised(state, places, fit))
    # Processes that each start from the same log must not each add it to their file.
    content = hashlib.sha256(repr(logged).encode())
    for part in visits.starts, visits.shown, visits.chosen, visits.counts:
        content.update(part.astype("<f8").tobytes())
    state.version = {int.from_bytes(content.digest()[:8], "little"): ONCE}


def _fitted(state: State, places: Ints, visits: Log, unlogged: float | None) -> Fit:
    """Fill the statistics, and again if those show that positions matter or tastes have changed."""
    memory, blank = state.stats.memory, copy.deepcopy(state.stats)
    weights = _weights(visits, memory, 1 / (1 - (unlogged or 0)))
    is_ordered = memory.positions is True
    fit = _count(state.stats, places, visits, weights, unlogged, is_ordered)
    beliefs, left = Beliefs(state), np.ones(1)
    beliefs.prepare(places)
    if memory.half_life == AUTO:
        if beliefs.is_ordered:
            blank.drift.slot_weights[:] = beliefs.slot_weights
        left = blank.drift.take_log(visits, places, fit.preferences).clip(_LEAST_WEIGHT)
        state.stats.drift = blank.drift
    if beliefs.is_ordered == is_ordered and left.min() == 1:
        return fit
    state.stats = blank
    return _count(blank, places, visits, weights * left, unlogged, beliefs.is_ordered)


def _advised(state: State, logged: Ints, fit: Fit) -> tuple[Ints, Floats, Floats]:
    """Return places, the advice's estimates there, and how many purchases its prior is worth."""
    products = state.products
    places = np.append(logged, np.setdiff1d(products.in_stock(None), logged))
    features = feature_columns([products.features[place] for place in places])
    estimates = pool(fit, Pool(fit, products.profits[places], features))
    worth = estimates.marginals.shapes - state.stats.counts.purchases[places]
    return places, estimates.preferences, worth.clip(0)


def _start_at(state: State, places: Ints, estimates: Floats, worth: Floats) -> None:
    """Add purchases for the prior, and find the no-purchases that make these the medians."""
    stats, (purchases, misses, seen, _) = state.stats, state.stats.counts
    leaving = min(misses[:-1].sum() / max((seen - purchases)[:-1].sum(), _LEAST_WEIGHT), 1.0)
    shelf_size, added = seen[:-1].sum() / seen[-1], _PRIOR_SHARE * worth
    if stats.memory.positions:  # Each product's go to the slots in which it would sell.
        beliefs = Beliefs(state)
        beliefs.prepare(places)
        sales = stats.slot_misses[places] * beliefs.slot_weights
        stats.slot_purchases += added / np.maximum(sales.sum(axis=1), _LEAST_WEIGHT) @ sales
    purchases[places] += added
    misses[places] = np.maximum(misses[places], purchases[places] / estimates)
    by_slot = stats.slot_seen[places] / np.maximum(seen[places, None], _LEAST_WEIGHT)
    paces, last = np.ones(len(places)), np.zeros(len(places))
    for _ in range(_MOST_ROUNDS):
        seen[places] = purchases[places] + misses[places] / leaving
        seen[-1] = seen[:-1].sum() / shelf_size
        stats.slot_seen[places] = by_slot * seen[places, None]
        misses[-1] = max(seen[-1] - purchases.sum(), 0.0)
        errors = np.log(Beliefs(state).quantiles(0.5, places) / estimates)
        if np.abs(errors).max(initial=0) < _TOLERANCE:
            break
        paces[errors * last < -(last**2) / 2] /= 2  # The prior moves too, so a step may overshoot.
        misses[places] *= np.exp(paces * (last := errors)).clip(0.5, 2)


def _count(
    stats: Statistics,
    places: Ints,
    visits: Log,
    weights: Floats,
    unlogged: float | None,
    is_ordered: bool,
) -> Fit:
    """Fill the statistics, and return the log's fit. `unlogged` is the share left out."""
    logged_share = 1 - (unlogged or 0.0)
    # Steady fading stands in for the days' levels.
    days = None if stats.memory.fixed_half_life else visits.days
    unknown = np.full(len(places), np.nan)
    regular = {name: offer_today(name, visits, unknown) for name in visits.doubts}
    offers = {name: visits.features[name] for name in regular}
    weighted = replace(visits, counts=weights, features=offers, days=days)
    weighted = weighted if is_ordered else replace(weighted, positions=None)
    fit, (purchases, misses, seen, _) = fit_visits(weighted, unlogged, regular), stats.counts
    # n / v̂ in place of the visits that bought nothing carries over all that the fit knows.
    purchases[places], misses[places] = fit.purchases, fit.exposures
    seen[places] = fit.times_shown + (fit.exposures if unlogged else 0.0)
    seen[-1] = weights.sum() / logged_share
    misses[-1] = max(seen[-1] - fit.purchases.sum(), 0.0)
    stats.times_shown[places] = visits.by_product(visits.counts) + seen[places] - fit.times_shown
    stats.times_bought[places] = visits.purchases()
    stats.visits = stats.faded_at = float(visits.counts.sum() / logged_share)
    if visits.positions is not None:
        sizes, slots = np.diff(visits.starts), slots_of(visits.positions.astype(np.int64))
        offered = fit.preferences[visits.shown]
        if fit.position_weights is not None:
            offered *= fit.position_weights[np.unique(visits.positions, return_inverse=True)[1]]
        totals = np.add.reduceat(offered, visits.starts[:-1]) + (unlogged is None)
        leaving = weights / np.maximum(totals, _LEAST_WEIGHT)
        if is_ordered:  # Unlike the fit's, these leave out positions.
            misses[places] = visits.by_product(leaving)
        cells, sold = (places[visits.shown], slots), np.repeat(visits.chosen, sizes) == visits.shown
        np.add.at(stats.slot_misses, cells, np.repeat(leaving, sizes))
        np.add.at(stats.slot_seen, cells, np.repeat(weights, sizes))
        np.add.at(stats.slot_purchases, slots[sold], np.repeat(weights, sizes)[sold])
    return fit


def _weights(visits: Visits, memory: Memory, per_logged: float) -> Floats:
    """Return the rows' counts, faded. A day's visits are of one age; without days, a row's are."""
    if not memory.fixed_half_life:
        return visits.counts
    times = np.arange(len(visits.counts)) if visits.days is None else visits.days
    moments = np.unique(times, return_inverse=True)[1]
    sizes = np.bincount(moments, visits.counts) * per_logged
    later = sizes[::-1].cumsum()[::-1] - sizes
    weights = memory.left_after(later) * memory.mean_weight(sizes)
    return visits.counts * np.maximum(weights, _LEAST_WEIGHT)[moments]
