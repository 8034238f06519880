"""A catalogue joined with the preferences from its log."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.choice import Logit
from banditpylib_risk.errors import InputError
from banditpylib_risk.estimation import Check, Estimates, Fit, Visits, check_fit, fit_visits, pool
from banditpylib_risk.retail.advice import feature_uses
from banditpylib_risk.retail.advice.feature_uses import FeatureUse
from banditpylib_risk.retail.advice.fit import (
    NEVER_BOUGHT,
    NEVER_SHOWN,
    notes_of,
    warn_of_assumptions,
)
from banditpylib_risk.retail.readers.catalog import Catalog
from banditpylib_risk.retail.readers.log import Log, read_log
from banditpylib_risk.retail.readers.log_forms import no_purchase_words
from banditpylib_risk.retail.readers.options import ReadingOptions
from banditpylib_risk.retail.shop.ids import near_matches
from banditpylib_risk.tables import cell_text, folded

FROM_CATALOG = "never shown: preference taken from the catalogue"
NOT_GIVEN = "no preference given: taken as 0"
UNSHOWN_BUT_POOLED = "never shown: estimated from products like it"
UNSOLD_BUT_POOLED = "never bought: estimated from products like it and from its visits"

ESTIMATES = ("auto", "pooled", "likelihood")
MODELS = ("auto", "logit", "curve")
FEWEST_POOLED = 30


@dataclass(frozen=True)
class Shop:
    """A catalogue with what is known of its customers. Arrays run over the whole catalogue.

    `preferences` are those of highest likelihood, and `estimates` those that advice rests on, by
    `method`.
    """

    catalog: Catalog
    preferences: Floats
    estimates: Floats
    notes: list[str]
    logged: Ints  # Each product's place in the fit, or -1 if the log never showed it.
    rows: Ints  # Its place in `posterior`, or -1 if its estimate is taken as certain.
    method: str = "catalog"
    fit: Fit | None = None
    posterior: Estimates | None = None
    log_columns: Mapping[str, str] | None = None
    features: Mapping[str, FeatureUse] = field(default_factory=dict)
    model_name: str = "logit"
    in_market: float = 1.0
    likeness: float = 1.0
    shelf_noise: float = 0.0

    @property
    def check(self) -> Check | None:
        """The check of the model in force against the log."""
        return None if self.fit is None else check_fit(self.fit)

    def diverted(self, shelf: Any) -> float:
        """Return the share of a new product's sales that would come from a shelf's others."""
        return 1 - shelf.no_purchase

    @property
    def is_known(self) -> Mask:
        """Which products have a preference, be it 0."""
        given = self.catalog.preferences
        return (self.rows >= 0) | (False if given is None else ~np.isnan(given))

    @property
    def sellable(self) -> Ints:
        """The places of the products that can be sold."""
        return np.flatnonzero((self.catalog.profits > 0) & self.catalog.available & self.is_known)

    @property
    def position_weights(self) -> Floats | None:
        return None if self.posterior is None else self.posterior.position_weights

    def model(self, products: Ints) -> Logit:
        """Return how customers choose among some places, as products 1, 2 and so on."""
        return Logit(np.append(1.0, self.estimates[products]), self.position_weights)

    def plausible(self, products: Ints, count: int) -> list[Logit]:
        """Return an even `count` of other such models that the log allows."""
        if self.posterior is None:
            return [self.model(products)] * count
        preferences = np.tile(np.append(1.0, self.estimates[products]), (count, 1))
        rows = self.rows[products]
        drawn, weights = self.posterior.plausible(rows[rows >= 0], count)
        preferences[:, 1:][:, rows >= 0] = drawn.T
        return list(map(Logit, preferences, [None] * count if weights is None else weights.T))

    def exploring(self, products: Ints) -> "Shop":
        """Return the shop with pooled estimates for all of `products`, shown or not."""
        if self.fit is None or self.fit.model is None:
            return self
        with collecting():
            return _pooled(self, self.fit, products.tolist())

    def allowing_for_luck(self, products: Ints) -> "Shop":
        """Return the shop with pooled estimates, also for those of `products` never shown."""
        if self.method != "likelihood" or self.fit is None or self.fit.model is None:
            return self
        return _pooled(self, self.fit, products.tolist())


def shop_of(
    catalog: Catalog,
    log: object,
    options: ReadingOptions,
    estimate: str,
    on_show: Collection[int] = (),
    pinned: Collection[int] = (),
) -> Shop:
    """Read a log, if there is one, and fit the logit."""
    if log is not None:
        check_labels(catalog, options)
    read = None if log is None else read_log(log, options, catalog.ids)
    return fitted_shop(catalog, read, options, estimate, "logit", on_show, pinned)


def segment_shops(
    catalog: Catalog, log: Log, logs: Mapping[str, Log], *rest: Any, **named: Any
) -> dict[str | None, Shop]:
    """Return a shop for each segment's log, and under None the one for the whole log."""
    return dict.fromkeys([None, *logs], fitted_shop(catalog, log, *rest, **named))


def fitted_shop(
    catalog: Catalog,
    log: Log | None,
    options: ReadingOptions,
    estimate: str,
    model: str = "auto",
    on_show: Collection[int] = (),
    pinned: Collection[int] = (),
) -> Shop:
    """Estimate a catalogue's preferences, and warn of each product that is left out.

    Products that are `on_show` today or `pinned` are pooled even if the log never showed them.
    """
    if log is None:
        shop = _without_log(catalog, options)
    else:
        shop = _with_log(catalog, log, options, estimate, [*on_show, *pinned])
    is_pinned = np.isin(np.arange(len(catalog.ids)), list(pinned))
    _warn_left_out(catalog, np.isnan(catalog.profits), "with no profit figure")
    _warn_left_out(catalog, (catalog.profits <= 0) & ~is_pinned, "with a profit ≤ 0")
    if not (shop.estimates[shop.sellable] > 0).any():
        raise _nothing_to_sell(catalog, shop.estimates, shop.fit)
    return shop


def _without_log(catalog: Catalog, options: ReadingOptions) -> Shop:
    if catalog.preferences is None:
        raise InputError(
            f"{catalog.name} has no preference column, so the preferences must come from a log "
            f"of visits. Add {option('log', 'FILE')}, or name the column with "
            f"{option('preference_column', 'NAME')}."
        )
    features = feature_uses.without_pooling(feature_uses.uses(catalog, None, options.features))
    given = _against_no_purchase(catalog, catalog.preferences, options)
    notes = [NOT_GIVEN if np.isnan(each) else "" for each in given]
    _warn_left_out(catalog, np.isnan(given), "with no preference")
    given, nowhere = np.nan_to_num(given), np.full(len(given), -1)
    return Shop(catalog, given, given, notes, nowhere, nowhere, features=features)


def _with_log(
    catalog: Catalog, log: Log, options: ReadingOptions, estimate: str, needed: list[int]
) -> Shop:
    features = feature_uses.uses(catalog, log, options.features)
    logged = _places_in_log(catalog, log.visits)
    at = feature_uses.values_today(catalog, log, logged)
    fit = fit_visits(log.visits, options.no_purchase_share, at)
    warn_of_assumptions(fit)
    features = feature_uses.after_fit(features, log, fit, at, catalog)

    given = _given(catalog)
    if not np.isnan(given[logged >= 0]).all():
        warn(f"The log's fit replaces the preferences in {catalog.name}, where it has one.")
    assumed = notes_of(fit)
    notes = [
        assumed[place] if place >= 0 else NEVER_SHOWN if np.isnan(own) else FROM_CATALOG
        for place, own in zip(logged, given, strict=True)
    ]
    preferences = np.where(logged >= 0, fit.preferences[logged], np.nan_to_num(given))
    shop = Shop(
        *(catalog, preferences, preferences, notes, logged, logged),
        *("likelihood", fit, fit.estimates, log.columns, features),
    )
    if estimate == "auto":
        is_large = np.count_nonzero(fit.times_shown) >= FEWEST_POOLED
        estimate = "pooled" if is_large or feature_uses.of_catalog(features) else "likelihood"
    if estimate == "pooled" and fit.model is not None:
        return _pooled(shop, fit, needed)
    return replace(shop, features=feature_uses.without_pooling(features))


def _pooled(shop: Shop, fit: Fit, needed: list[int]) -> Shop:
    catalog, names = shop.catalog, feature_uses.of_catalog(shop.features)
    unknown = np.flatnonzero(
        (shop.logged < 0) & np.isnan(_given(catalog)) & ~np.isnan(catalog.profits)
    )
    unknown = unknown if names else np.intersect1d(unknown, needed).astype(int)
    rows = shop.logged.copy()
    rows[unknown] = len(fit.purchases) + np.arange(len(unknown))
    size = len(fit.purchases) + len(unknown)
    columns = {name: feature_uses.by_row(catalog.attributes[name], rows, size) for name in names}
    posterior, flaws = pool(fit, feature_uses.by_row(catalog.profits, rows, size), columns)
    features = feature_uses.after_pooling(shop.features, flaws)
    if not feature_uses.of_catalog(features):  # Nothing is left to know them by.
        rows[np.setdiff1d(unknown, needed).astype(int)] = -1
    renamed = {NEVER_SHOWN: UNSHOWN_BUT_POOLED, NEVER_BOUGHT: UNSOLD_BUT_POOLED}
    return replace(
        shop,
        estimates=np.where(rows >= 0, posterior.preferences[rows], shop.preferences),
        notes=[
            renamed.get(note, note) if row >= 0 else note
            for note, row in zip(shop.notes, rows, strict=True)
        ],
        rows=rows,
        method="pooled",
        posterior=posterior,
        features=features,
    )


def _given(catalog: Catalog) -> Floats:
    return np.full(len(catalog.ids), np.nan) if catalog.preferences is None else catalog.preferences


def check_labels(catalog: Catalog, options: ReadingOptions) -> None:
    """Refuse a product whose id, in a log, would mean no purchase. Call it before reading one."""
    words = no_purchase_words(options)
    for id_, profit in zip(catalog.ids, catalog.profits, strict=True):
        if profit > 0 and folded(id_) in words:
            raise InputError(
                f"{catalog.name} sells a product {id_!r}, which in the log means no purchase. "
                f"Rename it, or name another label with {option('no_purchase_labels', 'NAME')}."
            )


def _against_no_purchase(catalog: Catalog, preferences: Floats, options: ReadingOptions) -> Floats:
    """Scale preferences such as market shares, whose table has a row for buying nothing."""
    words = no_purchase_words(options)
    for id_, profit, weight in zip(catalog.ids, catalog.profits, preferences, strict=True):
        if not profit > 0 and weight > 0 and weight != 1 and folded(id_) in words:
            warn(
                f"{catalog.name}: {id_} stands for no purchase, so every preference is divided "
                f"by its {weight:g}."
            )
            return preferences / weight
    return preferences


def _places_in_log(catalog: Catalog, visits: Visits) -> Ints:
    shown = np.flatnonzero(visits.by_product(visits.counts))
    places = {cell_text(visits.products[i]): i for i in shown}
    logged = np.array([places.pop(id_, -1) for id_ in catalog.ids])
    strangers = list(places)
    hint = near_matches(strangers, catalog.ids) if strangers else ""
    if (logged < 0).all():
        raise InputError(
            f"No product in {visits.name} is in {catalog.name}. The log has "
            f"{listed(strangers, 3)}, and the catalogue has {listed(catalog.ids, 3)}.{hint}"
        )
    if strangers:
        warn(
            f"Counted in the fit but left out of the recommendation: "
            f"{counted(len(strangers), 'product')} in {visits.name} but not in "
            f"{catalog.name}: {listed(strangers)}.{hint}"
        )
    return logged


def _warn_left_out(catalog: Catalog, left_out: Mask, reason: str) -> None:
    if left_out.any():
        ids = [catalog.ids[i] for i in np.flatnonzero(left_out)]
        warn(
            f"{catalog.name}: left out of the recommendation {counted(len(ids), 'product')} "
            f"{reason}: {listed(ids)}."
        )


def _nothing_to_sell(catalog: Catalog, preferences: Floats, fit: Fit | None) -> InputError:
    unwanted = "with no preference above 0" if fit is None else f"never bought in {fit.visits.name}"
    causes = {
        "with no profit above 0": ~(catalog.profits > 0),
        "out of stock": ~catalog.available,
        unwanted: ~(preferences > 0),
    }
    found = ", ".join(f"{mask.sum():,} {cause}" for cause, mask in causes.items() if mask.any())
    return InputError(
        f"{catalog.name} has nothing to recommend among its "
        f"{counted(len(catalog.ids), 'product')}: {found}."
    )
