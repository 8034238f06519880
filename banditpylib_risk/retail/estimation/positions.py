"""Whether a product's position bears on its sales."""

import numpy as np
from scipy import sparse

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk.retail.estimation.curve import noise_weights
from banditpylib_risk.retail.estimation.matrices import gram, indicators
from banditpylib_risk.retail.estimation.slots import SLOT_STARTS, position_covariance, slots_of
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits, ranks_by_sales

_SHELF_SD = 0.15  # By how much real people's shares of any one shelf stray from the logit's.
_MOST_JOINT, _MOST_ENTRIES, _ROUNDS = 500, 500_000, 39
_FAINT = 0.1  # Purchases, which keep each preference above 0.


def position_evidence(visits: Visits) -> float:
    """Return the logarithm of the Bayes factor for an effect of positions, against none.

    It comes from the score and the information at no effect, with each product's preference free.
    Only what buyers picked counts, so neither the curve nor the day's demand can pass for a
    position. Nor can one shelf's noise, which limits that shelf's weight.
    """
    assert visits.positions is not None
    sizes = np.diff(visits.starts)
    buyers = np.flatnonzero((visits.chosen != NO_PURCHASE) & (sizes > 1))
    buyers = np.random.default_rng(0).permutation(buyers)
    buyers = np.sort(buyers[sizes[buyers].cumsum() <= _MOST_ENTRIES])
    if not len(buyers):
        return 0.0
    entries, owners = visits.entries_of(buyers), np.repeat(np.arange(len(buyers)), sizes[buyers])
    products, slots = visits.shown[entries], slots_of(visits.positions[entries].astype(np.int64))
    shelves = np.unique(visits.shelf_keys(visits.positions)[buyers], return_inverse=True)[1]
    counts = visits.counts[buyers]
    counts = counts * noise_weights(_SHELF_SD, sums_by(shelves, counts)[shelves] / sizes[buyers])
    sales = counts[owners] * (products == visits.chosen[buyers][owners])
    purchases = sums_by(products, sales) + _FAINT

    preferences = np.ones(len(purchases))
    starts = np.append(0, sizes[buyers].cumsum())
    shown = sparse.csr_array((np.ones(len(owners)), products, starts))
    for _ in range(_ROUNDS):  # Hunter's (2004) iteration. The score makes up for the rest.
        preferences = purchases / (shown.T @ (counts / (shown @ preferences)) + _FAINT)
    shares = preferences[products] / (shown @ preferences)[owners]

    columns = ranks_by_sales(purchases, _MOST_JOINT)
    own, rest = slice(len(SLOT_STARTS)), slice(len(SLOT_STARTS), None)
    width = len(SLOT_STARTS) + columns.max() + 1
    design = indicators(slots, width) + indicators(len(SLOT_STARTS) + columns[products], width)
    by_buyer = sparse.csr_array((shares, np.arange(len(owners)), starts)) @ design
    expected = counts[owners] * shares
    whole = gram([(design, expected)], width) - gram([(by_buyer, counts)], width)
    scores = design.T @ (sales - expected)
    absorbed = np.linalg.solve(
        whole[rest, rest] + _FAINT * np.eye(columns.max() + 1), whole[rest, own]
    )
    score = scores[own] - absorbed.T @ scores[rest]
    information = whole[own, own] - whole[own, rest] @ absorbed
    prior = position_covariance(np.log1p(SLOT_STARTS))
    narrowing = np.eye(len(prior)) + prior @ information
    fitted = score @ np.linalg.solve(narrowing, prior @ score)
    return float(fitted - np.linalg.slogdet(narrowing)[1]) / 2
