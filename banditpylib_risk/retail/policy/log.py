"""A log's visits as a policy's counts."""

import hashlib
from dataclasses import replace

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.estimation import Visits, fit_visits, slots_of
from banditpylib_risk.retail.advice.fit import warn_of_assumptions
from banditpylib_risk.retail.policy.beliefs import Beliefs
from banditpylib_risk.retail.policy.state import ONCE, State
from banditpylib_risk.retail.policy.statistics import Memory, Statistics
from banditpylib_risk.retail.readers.log import read_visits
from banditpylib_risk.retail.readers.options import ReadingOptions
from banditpylib_risk.retail.shop.ids import matched

_PURCHASES_TO_TRUST = 10
_LEAST_WEIGHT = 1e-6  # The fit cannot tell a fainter purchase from none.


def take_log(state: State, log: object, options: ReadingOptions) -> None:
    """Fill a blank state. Logged products that it lacks are added, but not put on sale."""
    products, memory = state.products, state.stats.memory
    options = replace(options, in_order=memory.positions)
    options = options if memory.half_life else options.without_dates()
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
    preferences = _count(state.stats, places, visits, options.no_purchase_share)
    if not memory.positions and not products.is_text:
        # Where the log can speak for itself, undo the few percent that the prior would add.
        known = state.stats.counts.purchases[places] >= _PURCHASES_TO_TRUST
        for _ in range(3):
            medians = Beliefs(state).quantiles(0.5, places[known])
            state.stats.counts.misses[places[known]] *= medians / preferences[known]
    # Processes that each start from the same log must not each add it to their file.
    content = hashlib.sha256(repr(logged).encode())
    for part in visits.starts, visits.shown, visits.chosen, visits.counts:
        content.update(part.astype("<f8").tobytes())
    state.version = {int.from_bytes(content.digest()[:8], "little"): ONCE}


def _count(stats: Statistics, places: Ints, visits: Visits, unlogged: float | None) -> Floats:
    """Fill the stats, and return the fitted preferences. `unlogged` is the share left out."""
    logged_share = 1 - (unlogged or 0.0)
    weights = _weights(visits, stats.memory, 1 / logged_share)
    weighted = replace(visits, counts=weights, features={}, days=None)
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
    return fit.preferences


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
