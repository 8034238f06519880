"""A log as the counts at which a policy's estimates are the advice's.

Counts save, merge and fade like any others, so the policy needs no second prior.
"""

import hashlib
from dataclasses import replace

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.advice.estimates import FEWEST_POOLED
from banditpylib_risk.retail.advice.fit import warn_of_assumptions
from banditpylib_risk.retail.estimation import (
    Fit,
    Pool,
    Visits,
    feature_columns,
    fit_visits,
    pool,
    slots_of,
)
from banditpylib_risk.retail.io.log import read_visits
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.policy.beliefs import Beliefs
from banditpylib_risk.retail.policy.state import ONCE, State
from banditpylib_risk.retail.policy.statistics import Memory, Statistics
from banditpylib_risk.retail.shop.ids import matched

_PRIOR_SHARE = 0.5  # Of the advice's prior, kept as counts. The policy's own prior adds the rest.
_MOST_ROUNDS, _TOLERANCE = 12, 1e-3
_LEAST_WEIGHT = 1e-6  # The fit cannot tell a fainter purchase from none.


def take_log(state: State, log: object, options: ReadingOptions) -> None:
    """Fill a blank state. Logged products that it lacks are added, but not put on sale."""
    products, memory = state.products, state.stats.memory
    options = replace(options, in_order=memory.positions)
    visits = read_visits(log, options, [str(product) for product in products.ids])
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
    fit = _count(state.stats, places, visits, options.no_purchase_share)
    if fit.model is not None:
        _start_at(state, *_advised(state, places, fit))
    # Processes that each start from the same log must not each add it to their file.
    content = hashlib.sha256(repr(logged).encode())
    for part in visits.starts, visits.shown, visits.chosen, visits.counts:
        content.update(part.astype("<f8").tobytes())
    state.version = {int.from_bytes(content.digest()[:8], "little"): ONCE}


def _advised(state: State, logged: Ints, fit: Fit) -> tuple[Ints, Floats, Floats]:
    """Return places, the advice's estimates there, and how many purchases its prior is worth."""
    products = state.products
    if np.count_nonzero(fit.times_shown) < FEWEST_POOLED and not products.is_text:
        sold = fit.purchases >= 1
        return logged[sold], fit.preferences[sold], np.zeros(sold.sum())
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
        sales = stats.slot_misses[places] * estimates[:, None]
        sales *= stats.slot_purchases / np.maximum(sales.sum(axis=0), _LEAST_WEIGHT)
        stats.slot_purchases += added / np.maximum(sales.sum(axis=1), _LEAST_WEIGHT) @ sales
    purchases[places] += added
    misses[places] = np.maximum(misses[places], purchases[places] / estimates)
    for _ in range(_MOST_ROUNDS):
        seen[places] = purchases[places] + misses[places] / leaving
        seen[-1] = seen[:-1].sum() / shelf_size
        misses[-1] = max(seen[-1] - purchases.sum(), 0.0)
        errors = np.log(Beliefs(state).quantiles(0.5, places) / estimates)
        if np.abs(errors).max(initial=0) < _TOLERANCE:
            break
        misses[places] *= np.exp(errors).clip(0.5, 2)


def _count(stats: Statistics, places: Ints, visits: Visits, unlogged: float | None) -> Fit:
    """Fill the statistics, and return the log's fit. `unlogged` is the share left out."""
    logged_share = 1 - (unlogged or 0.0)
    weights = _weights(visits, stats.memory, 1 / logged_share)
    days = None if stats.memory.half_life else visits.days  # Fading stands in for their levels.
    weighted = replace(visits, counts=weights, features={}, days=days)
    fit, (purchases, misses, seen, _) = fit_visits(weighted, unlogged), stats.counts
    warn_of_assumptions(fit)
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
        pulls = fit.preferences[visits.shown]
        if fit.position_weights is not None:
            pulls *= fit.position_weights[np.unique(visits.positions, return_inverse=True)[1]]
        totals = np.add.reduceat(pulls, visits.starts[:-1]) + (unlogged is None)
        leaving = weights / np.maximum(totals, _LEAST_WEIGHT)
        misses[places] = visits.by_product(leaving)  # Unlike the fit's, these leave out positions.
        cells, sold = (places[visits.shown], slots), np.repeat(visits.chosen, sizes) == visits.shown
        np.add.at(stats.slot_misses, cells, np.repeat(leaving, sizes))
        np.add.at(stats.slot_seen, cells, np.repeat(weights, sizes))
        np.add.at(stats.slot_purchases, slots[sold], np.repeat(weights, sizes)[sold])
    return fit


def _weights(visits: Visits, memory: Memory, per_logged: float) -> Floats:
    """Return the rows' counts, faded. A day's visits are of one age; without days, a row's are."""
    if not memory.half_life:
        return visits.counts
    times = np.arange(len(visits.counts)) if visits.days is None else visits.days
    moments = np.unique(times, return_inverse=True)[1]
    sizes = np.bincount(moments, visits.counts) * per_logged
    later = sizes[::-1].cumsum()[::-1] - sizes
    weights = memory.left_after(later) * memory.mean_weight(sizes)
    return visits.counts * np.maximum(weights, _LEAST_WEIGHT)[moments]
