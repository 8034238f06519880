"""A log's fit in the shop's own ids: what had to be assumed, and what became of each feature."""

import difflib
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import Flaw
from banditpylib_risk.retail.estimation.fit import Fit, fit_visits
from banditpylib_risk.retail.estimation.model import FEWEST_SALES, RECENT_DAYS
from banditpylib_risk.retail.estimation.terms import PER_PRODUCT
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.columns import PRICE, PRICE_TITLES, PROMOTION_TITLES, titles_for
from banditpylib_risk.retail.io.log import Log, read_log
from banditpylib_risk.retail.io.offers import promotions_in, ranges_of
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables.cells import folded, quoted
from banditpylib_risk.retail.io.tables.headers import places_of

NEVER_SHOWN = "never shown: preference taken as 0"
NEVER_BOUGHT = "never bought: preference taken as 0"
NEVER_REFUSED = "never shown without a sale: one visit that bought nothing is assumed"
_SAME_PRICE, _BARGAIN = 0.03, 0.1  # In ln price.
_OFFER_TITLES = (*PRICE_TITLES, *PROMOTION_TITLES)

FeatureUse = Literal[
    "pooled", "unused", "at_catalog_value", "at_log_mean", "at_regular_value", "left_out"
]
"""A catalogue's feature is pooled on, or unused. Advice is given at one of three values of a log's.

One of either kind with a flaw is left out.
"""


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


def feature_uses(catalog: Catalog, log: Log | None, names: Sequence[str]) -> dict[str, FeatureUse]:
    """Find each feature in the log, or else in the catalogue."""
    found: dict[str, FeatureUse] = {}
    for name in names:
        if log is not None and name in log.feature_keys:
            found[name] = "at_log_mean"
        elif name in catalog.attributes:
            found[name] = "pooled"
        else:
            titles = [*catalog.titles, *([] if log is None else log.titles)]
            near = difflib.get_close_matches(name, titles, 1)
            files = catalog.name + ("" if log is None else f" or {log.name}")
            hint = f"Did you mean {near[0]}?" if near else f"There are {listed(titles, 20)}."
            raise InputError(
                f"{option('features')} names {quoted(name)}, which is no column of {files}. {hint}"
            )
    return found | dict.fromkeys(() if log is None else log.doubts, "at_regular_value")


def pooled_features(features: Mapping[str, FeatureUse]) -> list[str]:
    """Return the features that describe products."""
    return [name for name, use in features.items() if use == "pooled"]


def by_row(values: NDArray[Any], rows: Ints, size: int) -> NDArray[Any]:
    """Move each of the catalogue's values to its row, if it has one. Other rows are missing."""
    moved = np.full(size, None if values.dtype == object else np.nan, values.dtype)
    moved[rows[rows >= 0]] = values[rows >= 0]
    return moved


def values_today(catalog: Catalog, log: Log, logged: Ints) -> dict[str, Floats]:
    """Return the catalogue's values of the log's features, by their keys and the log's products."""
    today, offers = {}, {}
    for name, keys in log.feature_keys.items():
        if name in log.doubts:
            given = by_row(_catalog_offers(name, catalog), logged, len(log.products))
            offers[name] = offer_today(name, log, given, catalog.name)
        if name in log.doubts or name not in catalog.attributes:
            continue
        if keys != [name]:
            texts = catalog.texts[name]
            for key in keys:
                level = folded(key.removeprefix(f"{name}="))
                marks = [np.nan if text is None else folded(text) == level for text in texts]
                today[key] = np.array(marks, float)
        elif catalog.attributes[name].dtype != object:
            today[name] = catalog.attributes[name]
        elif np.nanstd(log.features[name]) > 0:
            raise InputError(
                f"The feature {quoted(name)} has numbers in {log.name}, and text in "
                f"{catalog.name}. Write it alike in both, or rename the catalogue's column."
            )
    return offers | {key: by_row(each, logged, len(log.products)) for key, each in today.items()}


def _catalog_offers(name: str, catalog: Catalog) -> Floats:
    """Return each product's ln price or its promotion, or NaN where the catalogue does not say."""
    if name == PRICE:
        return np.log(np.where(catalog.prices > 0, catalog.prices, np.nan))
    columns = list(catalog.unused.values())
    places = places_of(list(catalog.unused), PROMOTION_TITLES)
    return promotions_in(columns[places[0]]) if places else np.full(len(catalog.ids), np.nan)


def offer_today(name: str, log: Log, given: Floats, source: str = "") -> Floats:
    """Return the offers that a `source` has given, and else the regular price and no promotion."""
    values = log.features[name]
    if name != PRICE:
        return np.nan_to_num(given).clip(min(values.min(), 0), max(values.max(), 0))
    lows, highs = ranges_of(log, values)
    regular = highs
    if log.days is not None:
        days = log.by_entry(log.days.astype(float))
        is_recent = days > ranges_of(log, days)[1][log.shown] - RECENT_DAYS
        regular = ranges_of(log, values, is_recent)[1]
    known = ~np.isnan(given - regular)
    gaps = (given - given.clip(lows, highs))[known]
    if abs(np.sign(gaps) @ (np.abs(gaps) > _SAME_PRICE)) > max(0.75 * len(gaps), 1):
        shift = np.median((given - regular)[known])
        warn(
            f"Prices in {source} are about {np.exp(shift):.3g} times those in {log.name}, "
            "which is taken for another unit or for tax. If they have all changed, add "
            f"{option('features', [PRICE])}."
        )
        given -= shift
    return np.where(known, given, regular)


def uses_after_fit(
    features: Mapping[str, FeatureUse],
    log: Log,
    fit: Fit,
    today: Mapping[str, Floats],
    catalog: Catalog,
) -> dict[str, FeatureUse]:
    """Warn of what is wrong with the log's features, and return every feature's use."""
    found = dict(features)
    for name, keys in log.feature_keys.items():
        flaws = [flaw for flaw in fit.flaws if flaw.feature in keys]
        used = [key for key in keys if key in fit.coefficients]
        if name in log.doubts:  # Its prior holds whatever the log cannot tell.
            if not used:
                del found[name]
            elif not np.isnan(_catalog_offers(name, catalog)).all():
                found[name] = "at_catalog_value"
            continue
        if not used and name in catalog.attributes and {f.cause for f in flaws} == {PER_PRODUCT}:
            found[name] = "pooled"
            warn(
                f"{log.name}: the feature {quoted(name)} is constant for each product, so "
                "it has no coefficient. It serves as a feature of the catalogue."
            )
            continue
        for flaw in flaws:
            remedy = " As a column of the catalogue, it would inform the pooled estimate."
            warn(f"{log.name}: {flaw}{remedy * (flaw.cause == PER_PRODUCT)}")
        if not used:
            found[name] = "left_out"
            continue
        if used[0] in today and not np.isnan(today[used[0]]).all():
            found[name] = "at_catalog_value"
        values = log.features[used[0]]
        if gaps := np.isnan(values).sum():
            warn(
                f"{log.name}: the feature {quoted(name)} is missing for {gaps:,} of the "
                f"{len(values):,} products shown. There, the product's mean stands in."
            )
    return found


def uses_after_pooling(
    features: Mapping[str, FeatureUse], flaws: list[Flaw]
) -> dict[str, FeatureUse]:
    """Warn of what is wrong with the catalogue's features, and return every feature's use."""
    found = dict(features)
    for flaw in flaws:
        warn(f"Among the products that the log showed: {flaw}")
        if flaw.is_left_out:
            found[flaw.feature] = "left_out"
    return found


def flattered(
    catalog: Catalog, log: Log, fit: Fit, today: Mapping[str, Floats], logged: Ints
) -> dict[str, Mask]:
    """Return, by the cause, the products whose estimates the log cannot vouch for."""
    found = {}
    if not any(places_of(titles_for(key), _OFFER_TITLES) for key in fit.coefficients):
        paid = log.paid.reindex(catalog.ids)
        regular = pd.Series(_catalog_offers(PRICE, catalog), catalog.ids).fillna(paid["highest"])
        if len(discounts := (regular - paid["mean"]).dropna()):
            cause = "it sold at a discount, and the log cannot show how it sells at today's price"
            found[cause] = np.isin(
                catalog.ids, discounts.index[discounts > discounts.median() + _BARGAIN]
            )
    if log.positions is not None and fit.position_weights is None:
        places = ranges_of(log, log.positions.astype(float))[0]
        cause = "it always stood in a good position, whose worth the log cannot show"
        found[cause] = np.append(places < np.nanmean(places), False)[logged]
    for name in (today.keys() & fit.coefficients.keys()) - log.doubts.keys():
        low, high = np.nanmin(log.features[name]), np.nanmax(log.features[name])
        is_far = np.abs(today[name] - (low + high) / 2) > 0.75 * (high - low)
        cause = f"its {quoted(name)} lies far outside the log's range, perhaps in another unit"
        found[cause] = np.append(is_far, False)[logged]
    return found
