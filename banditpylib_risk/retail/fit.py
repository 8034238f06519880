"""Preferences from a log, with what had to be assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse import csgraph

from banditpylib_risk._checks import Floats, Ints, Mask
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.estimation.likelihood import Information, maximise
from banditpylib_risk.estimation.uncertainty import uncertainty
from banditpylib_risk.estimation.visits import NO_PURCHASE, Visits
from banditpylib_risk.retail.log import read_visits
from banditpylib_risk.retail.options import LogOptions

NEVER_SHOWN = "never shown: preference taken as 0"
NEVER_BOUGHT = "never bought: preference taken as 0"
NEVER_REFUSED = "never shown without a sale: one visit that bought nothing is assumed"

_NEGLIGIBLE_ODDS = 1e-6


@dataclass(frozen=True)
class Fit:
    """Arrays over `visits.products`.

    `exposures` are the m_i that agree with the fit: n_i / v_i, which also has a value at n_i = 0.
    `scores` are standard normal draws, a column each, correlated as the errors of ln v_i are.
    """

    visits: Visits
    times_shown: Floats
    purchases: Floats
    preferences: Floats
    errors: Floats
    exposures: Floats
    notes: list[str]
    scores: Floats

    def to_frame(self) -> pd.DataFrame:
        """Return the table that `fit_preferences` describes."""
        frame = pd.DataFrame(
            {
                "product": self.visits.products,
                "visits": self.times_shown.astype(np.int64),
                "purchases": self.purchases.astype(np.int64),
                "preference": self.preferences,
                "log_preference_se": self.errors,
                "note": self.notes,
            }
        )
        if pd.api.types.is_numeric_dtype(frame["product"]):  # 2 belongs before 10.
            return frame.sort_values("product", ignore_index=True)
        return frame

    def plausible_preferences(self, products: Ints) -> Floats:
        """Return preferences that the log allows for products it showed, a column for each draw.

        Each is a gamma variable of shape 1/se² + 1/2. That is the usual normal error after many
        purchases, and Jeffreys' posterior for a rate after few or none.
        """
        bought = self.purchases[products] > 0
        evidence = np.where(bought, self.errors[products] ** -2.0, 0)
        unit = 1 / self.exposures[products]
        unit[bought] = self.preferences[products][bought] / evidence[bought]
        scores = self.scores[products]
        levels = special.ndtr(np.hstack([scores, -scores]).clip(-8, 8))
        return unit[:, None] * special.gammaincinv(evidence[:, None] + 0.5, levels)


def fit_preferences(
    log: pd.DataFrame | str | PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    no_purchase_labels: Sequence[object] = ("none",),
    no_purchase_share: float | None = None,
    baskets: str = "refuse",
    shown_separator: str = "|",
) -> pd.DataFrame:
    """Fit each product's preference to a log, by maximum likelihood.

    A visit that shows the set S buys i with probability v_i / (1 + Σ_{j∈S} v_j).

    Args:
      log: a data frame, or the path of a CSV, TSV or xlsx file. It has either a row for each
        product shown (`visit`, `product`, `chosen` as 1 or 0), or a row for each visit (`shown`
        as `a|b|c` or a list, `chosen` as an id or empty). `count` may repeat a visit.
      columns: your names for those columns, as in `{"product": "sku"}`.
      no_purchase_labels: the ids that stand for buying nothing.
      no_purchase_share: for a log of purchases alone, the share of all visits that bought nothing.
      baskets: what to do with a visit that has several purchases: "refuse" the log, "split" the
        visit into one for each purchase, or "drop" it.
      shown_separator: what stands between the ids in `shown`.

    Returns:
      A row for each product, in the order of the ids, which keep their type: `product`, `visits`
      that showed it, `purchases`, `preference`, `log_preference_se` (the standard error of the
      preference's logarithm, NaN without a purchase), and a `note` of anything assumed.
    """
    options = LogOptions(
        columns=columns or {},
        no_purchase_labels=no_purchase_labels,
        no_purchase_share=no_purchase_share,
        baskets=baskets,
        shown_separator=shown_separator,
    )
    return fit_log(log, options).to_frame()


def fit_log(source: object, options: LogOptions) -> Fit:
    """Read a log and fit it."""
    return fit_visits(read_visits(source, options), options.no_purchase_share)


def fit_visits(visits: Visits, no_purchase_share: float | None = None) -> Fit:
    """Fit a log that has visits without a purchase, or else whose share of them is given."""
    times_shown, purchases = visits.by_product(visits.counts), visits.purchases()
    random = np.random.default_rng(0)
    notes = np.where(purchases > 0, "", np.where(times_shown > 0, NEVER_BOUGHT, NEVER_SHOWN))
    notes = notes.astype(object)
    errors = np.full(len(purchases), np.nan)
    if not purchases.any():
        scores = random.standard_normal((len(purchases), 1))
        zeros = np.zeros(len(purchases))
        return Fit(visits, times_shown, purchases, zeros, errors, times_shown, list(notes), scores)

    if no_purchase_share is None:
        unbounded = _never_refused(visits, purchases)
        notes[unbounded] = NEVER_REFUSED
        preferences, exposures, information = _fit_with_refusals(visits, purchases, unbounded)
        anchor = None
    else:
        preferences, exposures, information, anchor = _fit_to_share(
            visits, purchases, no_purchase_share
        )
    found = uncertainty(information, anchor, random)
    # With one product and a given share, nothing is left to be unsure of.
    errors[information.active] = np.maximum(found.errors, 1e-12)
    scores = random.standard_normal((len(purchases), found.draws.shape[1]))
    scores[information.active] = found.draws / errors[information.active, None]
    return Fit(visits, times_shown, purchases, preferences, errors, exposures, list(notes), scores)


def _never_refused(visits: Visits, purchases: Floats) -> Mask:
    """Find the products whose likelihood rises without end.

    A preference is finite if the product once lost to buying nothing, or to a finite product.
    """
    suspects = (purchases > 0) & (visits.refusals() == 0)
    if not suspects.any():
        return suspects
    finite = np.flatnonzero(~suspects)
    steps = csgraph.dijkstra(visits.losses(suspects).T, indices=finite, min_only=True)
    unbounded = np.isinf(steps[:-1])
    if unbounded.any():
        ids = [visits.products[i] for i in np.flatnonzero(unbounded)]
        warn(
            f"{visits.name} sets no upper limit on the preference of {counted(len(ids), 'product')}"
            f", never shown without a sale: {listed(ids)}. For each, one more visit is assumed "
            "that showed it alone and bought nothing."
        )
    return unbounded


def _fit_with_refusals(
    visits: Visits, purchases: Floats, unbounded: Mask
) -> tuple[Floats, Floats, Information]:
    if unbounded.any():
        added = np.flatnonzero(unbounded).astype(np.int32)
        ones = np.ones_like(added)
        visits = replace(
            visits,
            starts=np.append(visits.starts, visits.starts[-1] + ones.cumsum(dtype=np.int32)),
            shown=np.append(visits.shown, added),
            chosen=np.append(visits.chosen, NO_PURCHASE * ones),
            counts=np.append(visits.counts, ones),
        )
    preferences = maximise(visits, visits.counts, purchases / np.maximum(visits.refusals(), 1))
    exposures = visits.by_product(visits.counts / (1 + visits.by_visit(preferences)))
    return preferences, exposures, Information(visits, visits.counts, preferences)


def _fit_to_share(
    visits: Visits, purchases: Floats, share: float
) -> tuple[Floats, Floats, Information, Floats]:
    """Fit which product a buyer picks, then scale so that `share` of all visits buy nothing.

    With a vanishing weight of lost visits beside each purchase, the usual likelihood becomes
    that of the choice given a purchase. A shelf of total V loses 1 / V visits for each sale.
    """
    odds, total = share / (1 - share), visits.counts.sum()
    bought = purchases > 0
    _, groups = csgraph.connected_components(visits.losses(bought), connection="strong")
    lost = _NEGLIGIBLE_ODDS
    if len(set(groups[:-1][bought])) > 1:
        lost = max(lost, min(odds, bought.sum() / total))
        warn(
            f"{visits.name}: purchases alone cannot rank all products against each other, as some "
            "never met, or never lost. Where they cannot, shelves are taken to sell equally often."
        )
    weights = visits.counts * (1 + lost)
    start = purchases / np.maximum(visits.by_product(visits.counts), 1) / lost
    unscaled = maximise(visits, weights, start)
    shelves = visits.by_visit(unscaled)
    factor = (visits.counts / shelves).sum() / (total * odds)
    exposures = visits.by_product(visits.counts / shelves) / factor
    anchor = (unscaled * visits.by_product(visits.counts / shelves**2))[bought]
    information = Information(visits, weights, unscaled)
    return unscaled * factor, exposures, information, anchor / anchor.sum()
