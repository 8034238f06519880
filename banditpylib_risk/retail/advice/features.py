"""The columns that bear on demand: the values to advise at, and what became of each."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import Flaw
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.model import RECENT_DAYS
from banditpylib_risk.retail.estimation.terms import PER_PRODUCT
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.columns import PRICE, PRICE_TITLES, PROMOTION_TITLES, titles_for
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.offers import promotions_in, ranges_of
from banditpylib_risk.retail.io.tables.cells import folded, quoted
from banditpylib_risk.retail.io.tables.headers import places_of

_SAME_PRICE, _BARGAIN = 0.03, 0.1  # In ln price.
_OFFER_TITLES = (*PRICE_TITLES, *PROMOTION_TITLES)

FeatureUse = Literal[
    "pooled", "unused", "at_catalog_value", "at_log_mean", "at_regular_value", "left_out"
]
"""A catalogue's feature is pooled on, or unused. Advice is given at one of three values of a log's.

One of either kind with a flaw is left out.
"""


class Features:
    """Finds each named feature in the log, or else in the catalogue. `uses` follows the fit."""

    def __init__(self, catalog: Catalog, log: Log | None, names: Sequence[str]) -> None:
        self._catalog = catalog
        self.uses: dict[str, FeatureUse] = {}
        for name in names:
            if log is not None and name in log.feature_keys:
                self.uses[name] = "at_log_mean"
            elif name in catalog.attributes:
                self.uses[name] = "unused" if log is None else "pooled"
            else:
                titles = [*catalog.titles, *([] if log is None else log.titles)]
                near = difflib.get_close_matches(name, titles, 1)
                files = catalog.name + ("" if log is None else f" or {log.name}")
                hint = f"Did you mean {near[0]}?" if near else f"There are {listed(titles, 20)}."
                raise InputError(
                    f"{option('features')} names {quoted(name)}, which is no column of {files}. "
                    f"{hint}"
                )
        self.uses |= dict.fromkeys(log.doubts if log else (), "at_regular_value")

    @property
    def pooled(self) -> dict[str, NDArray[Any]]:
        """The catalogue's columns that describe products."""
        columns = self._catalog.attributes
        return {name: columns[name] for name, use in self.uses.items() if use == "pooled"}

    def after_fit(self, log: Log, fit: Fit, today: Mapping[str, Floats]) -> None:
        """Note what the fit made of the log's features, and warn of what is wrong with them."""
        catalog, uses = self._catalog, self.uses
        for name, keys in log.feature_keys.items():
            flaws = [flaw for flaw in fit.flaws if flaw.feature in keys]
            used = [key for key in keys if key in fit.coefficients]
            if name in log.doubts:  # Its prior holds whatever the log cannot tell.
                if not used:
                    del uses[name]
                elif not np.isnan(_catalog_offers(name, catalog)).all():
                    uses[name] = "at_catalog_value"
                continue
            if (
                not used
                and name in catalog.attributes
                and {f.cause for f in flaws} == {PER_PRODUCT}
            ):
                uses[name] = "pooled"
                warn(
                    f"{log.name}: the feature {quoted(name)} is constant for each product, so "
                    "it has no coefficient. It serves as a feature of the catalogue."
                )
                continue
            for flaw in flaws:
                remedy = " As a column of the catalogue, it would inform the pooled estimate."
                warn(f"{log.name}: {flaw}{remedy * (flaw.cause == PER_PRODUCT)}")
            if not used:
                uses[name] = "left_out"
                continue
            if used[0] in today and not np.isnan(today[used[0]]).all():
                uses[name] = "at_catalog_value"
            values = log.features[used[0]]
            if gaps := np.isnan(values).sum():
                warn(
                    f"{log.name}: the feature {quoted(name)} is missing for {gaps:,} of the "
                    f"{len(values):,} products shown. There, the product's mean stands in."
                )

    def after_pooling(self, flaws: list[Flaw]) -> None:
        """Do the same for the catalogue's features."""
        for flaw in flaws:
            warn(f"Among the products that the log showed: {flaw}")
            if flaw.is_left_out:
                self.uses[flaw.feature] = "left_out"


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


def overrated(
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
