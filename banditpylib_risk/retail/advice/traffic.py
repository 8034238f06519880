"""What a log says without a model: how many visit, what they see, and which products never meet."""

import numpy as np
from scipy import sparse

from banditpylib_risk._support.checks import Ints, Mask
from banditpylib_risk.retail.estimation import RECENT_DAYS, Visits
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables import cell_text


def recent_traffic(visits: Visits) -> float:
    """Return the logged visits of a day, over the last four weeks. Without dates, return all."""
    if visits.days is None:
        return float(visits.counts.sum())
    ages = (visits.days.max() - visits.days).astype("timedelta64[D]").astype(int)
    return float(visits.counts[ages < RECENT_DAYS].sum() / min(ages.max() + 1, RECENT_DAYS))


def most_shown(log: Log, control: str) -> list[str]:
    """Return the shelf that was most shown on the last day: in a test, that of its control."""
    visits, arms = log.visits, log.groups.get("arm")
    counts = visits.counts
    if arms is not None and control in (labels := list(arms.levels)):
        is_control = arms.codes == labels.index(control)
        counts = counts * is_control if is_control.any() else counts
    if visits.days is not None:
        counts = counts * (visits.days == visits.days[counts > 0].max())
    order = log.listing if visits.positions is None else visits.positions
    assert order is not None
    _, examples, shelves = np.unique(
        visits.shelf_keys(order), return_index=True, return_inverse=True
    )
    visit = examples[np.bincount(shelves, counts).argmax()]
    entries = np.arange(*visits.starts[visit : visit + 2])
    entries = entries[order[entries].argsort()]
    return [cell_text(visits.products[product]) for product in visits.shown[entries]]


def separate_groups(visits: Visits) -> Ints:
    """Number the shown products so that those joined by a chain of shelves share a number.

    A product that no visit showed gets -1.
    """
    products, nodes = len(visits.products), len(visits.products) + len(visits.counts)
    starts = np.append(np.zeros(products, visits.starts.dtype), visits.starts)
    edges = np.ones(len(visits.shown)), visits.shown, starts
    _, groups = sparse.csgraph.connected_components(sparse.csr_matrix(edges, (nodes, nodes)))
    is_shown: Mask = np.bincount(visits.shown, minlength=products) > 0
    return np.where(is_shown, groups[:products], -1)
