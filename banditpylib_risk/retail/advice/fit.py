"""A log's fit in the shop's own ids, and what had to be assumed."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.estimation.fit import Fit, fit_visits
from banditpylib_risk.retail.estimation.model import FEWEST_SALES
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions

NEVER_SHOWN = "never shown: preference taken as 0"
NEVER_BOUGHT = "never bought: preference taken as 0"
NEVER_REFUSED = "never shown without a sale: one visit that bought nothing is assumed"


def fit_preferences(log: pd.DataFrame | str | PathLike[str], **options: Any) -> pd.DataFrame:
    """Fit each product's preference to a log, by maximum likelihood.

    A visit that shows the set S buys i with probability v_i / (1 + Σ_{j∈S} v_j).

    Args:
      log: a data frame, or the path of a CSV, TSV or xlsx file. It has either a row for each
        product shown (`visit`, `product`, `chosen` as 1 or 0), or a row for each visit (`shown`
        as `a|b|c` or a list, `chosen` as an id or empty). `count` may repeat a visit.
      **options: how to read it, as in `recommend`: `product_column="sku"` and the like for your
        titles, `no_purchase_labels`, `no_purchase_share`, `baskets` and `shown_separator`.

    Returns:
      A row for each product, in the order of the ids, which keep their type: `product`, `visits`
      that showed it, `purchases`, `preference`, `log_preference_se` (the standard error of the
      preference's logarithm, NaN without a purchase), and a `note` of anything assumed.

    >>> log = pd.DataFrame({"shown": "tea", "chosen": ["tea", None], "count": [20, 80]})
    >>> fit_preferences(log)["preference"].round(4).tolist()
    [0.25]
    """
    reading = ReadingOptions.of(**options).only_named()
    fit = fit_visits(read_log(log, reading), reading.no_purchase_share)
    warn_of_assumptions(fit)
    frame = pd.DataFrame(
        {
            "product": fit.visits.products,
            "visits": fit.times_shown.astype(np.int64),
            "purchases": fit.purchases.astype(np.int64),
            "preference": fit.preferences,
            "log_preference_se": fit.errors,
            "note": notes_of(fit),
        }
    )
    if pd.api.types.is_numeric_dtype(frame["product"]):  # 2 belongs before 10.
        return frame.sort_values("product", ignore_index=True)
    return frame


def notes_of(fit: Fit) -> list[str]:
    """Return what was assumed of each product, if anything."""
    unsold = np.where(fit.times_shown > 0, NEVER_BOUGHT, NEVER_SHOWN)
    return np.where(fit.unbounded, NEVER_REFUSED, np.where(fit.purchases > 0, "", unsold)).tolist()


def warn_of_assumptions(fit: Fit) -> None:
    """Say where the log alone could not settle the fit."""
    visits = fit.visits
    if ids := [visits.products[i] for i in np.flatnonzero(fit.unbounded)]:
        warn(
            f"{visits.name} sets no upper limit on the preference of {counted(len(ids), 'product')}"
            f", never shown without a sale: {listed(ids)}. For each, one more visit is assumed "
            "that showed it alone and bought nothing."
        )
    if not fit.is_ranked:
        warn(
            f"{visits.name}: purchases alone cannot rank all products against each other, as some "
            "never met, or never lost. Where they cannot, shelves are taken to sell equally often."
        )
    if visits.positions is not None and fit.model is not None and fit.position_weights is None:
        warn(
            f"{visits.name}: no product that sold was ever in two positions, so the log cannot "
            "tell a good position from a good product. Positions are left out, and each "
            "preference includes the worth of the position that the product had."
        )
    if not fit.are_positions_linked:
        warn(
            f"{visits.name}: some positions share no product with the others, so their weights "
            "cannot be told from the appeal of the products in them. They are taken as average."
        )
    if (demand := fit.demand) is None or demand.recent_sales is None or visits.days is None:
        return
    if demand.recent_sales < FEWEST_SALES:
        warn(
            f"{visits.name}: advice is for the demand of the four weeks up to {visits.days.max()}, "
            f"which have only {counted(demand.recent_sales, 'sale')}, so all its figures are "
            "rough. Check that this last date is right."
        )
