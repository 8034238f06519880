"""A catalogue joined with the preferences from its log: for a page, and for each segment."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from banditpylib_risk._choice import Curve, Logit
from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.fit import (
    NEVER_BOUGHT,
    NEVER_SHOWN,
    FeatureUse,
    by_row,
    feature_uses,
    flattered,
    notes_of,
    pooled_features,
    uses_after_fit,
    uses_after_pooling,
    values_today,
    warn_of_assumptions,
)
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.estimation.check import Check, check_fit
from banditpylib_risk.retail.estimation.curve import FittedCurve, Shape
from banditpylib_risk.retail.estimation.curve_fit import fit_curve
from banditpylib_risk.retail.estimation.fit import Fit, fit_visits
from banditpylib_risk.retail.estimation.model import Estimates
from banditpylib_risk.retail.estimation.pooled import Pool, Segment, fit_segments, pool
from banditpylib_risk.retail.estimation.visits import Visits
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.products import near_matches

FROM_CATALOG = "never shown: preference taken from the catalogue"
NOT_GIVEN = "no preference given: taken as 0"
UNSHOWN_BUT_POOLED = "never shown: estimated from products like it"
UNSOLD_BUT_POOLED = "never bought: estimated from products like it and from its visits"


@dataclass(frozen=True)
class Shop:
    """A catalogue with what is known of its customers. Arrays run over the whole catalogue.

    `preferences` are those of highest likelihood, and `estimates` those that advice rests on:
    pooled ones, but for the plain logit. Intervals always come from the pooled `posterior`.
    """

    catalog: Catalog
    preferences: Floats
    estimates: Floats
    notes: list[str]
    logged: Ints  # Each product's place in the fit, or -1 if the log never showed it.
    rows: Ints  # Its place in `posterior`, or -1 if its estimate is taken as certain.
    spare_rows: Ints  # The same, also for the products that only the prior knows.
    fit: Fit | None = None
    posterior: Estimates | None = None
    features: Mapping[str, FeatureUse] = field(default_factory=dict)
    curve: FittedCurve | None = None
    flattered: Mapping[str, Mask] = field(default_factory=dict)  # By the cause.

    @functools.cached_property
    def check(self) -> Check | None:
        """The check of the model in force against the log."""
        if self.fit is None:
            return None
        return check_fit(self.fit, self.curve)

    @property
    def method(self) -> str:
        if self.posterior is None:
            return "catalog"
        return "likelihood" if self.curve is None else "pooled"

    @property
    def model_name(self) -> str:
        return "logit" if self.curve is None else "curve"

    @property
    def shape(self) -> Shape | None:
        return self.curve.shape if self.curve else None

    @property
    def is_known(self) -> Mask:
        """Which products have a preference, be it 0."""
        return (self.rows >= 0) | ~np.isnan(_given(self.catalog))

    @property
    def sellable(self) -> Ints:
        """The places of the products that can be sold."""
        return np.flatnonzero((self.catalog.profits > 0) & self.catalog.available & self.is_known)

    @property
    def position_weights(self) -> Floats | None:
        source = self.fit if self.curve is None else self.posterior
        return None if source is None else source.position_weights

    @functools.cached_property
    def tried(self) -> list[Ints]:
        """The places on each shelf whose own sales weigh on its forecast."""
        if self.curve is None or self.fit is None:
            return []
        places = _places_in_catalog(self.logged, len(self.fit.purchases))
        return [places[list(shelf)] for shelf in self.curve.well_tried]

    def model(self, products: Ints) -> Curve:
        """Return how customers choose among some places, as products 1, 2 and so on."""
        return _model(self.shape, np.append(1.0, self.estimates[products]), self.position_weights)

    def plausible(self, products: Ints, count: int) -> list[Curve]:
        """Return an even `count` of other such models that the log allows."""
        return list(map(_model, *self._drawn(products, count)))

    def _drawn(self, products: Ints, count: int) -> tuple[list[Any], Floats, Any]:
        """Return a shape, a row of preferences and the positions' weights for each model."""
        preferences = np.tile(np.append(1.0, self.estimates[products]), (count, 1))
        shapes: list[Any] = [None] * count
        rows, weights = self.rows[products], None
        if self.posterior is not None:
            drawn, weights = self.posterior.plausible(rows[rows >= 0], count)
            preferences[:, 1:][:, rows >= 0] = drawn.T
        if self.curve is not None:
            shapes, factors = self.curve.plausible(rows, count)
            preferences[:, 1:] *= factors.T
        return shapes, preferences, [None] * count if weights is None else weights.T

    def chances(
        self, products: Ints, drawn: Floats | None = None, random: np.random.Generator | None = None
    ) -> Floats:
        """Return a row of a shelf's chances, or the `drawn` rows, after its own noise."""
        model = self.model(products)
        fitted = model.probabilities(range(1, len(products) + 1))
        drawn = fitted[None] if drawn is None else drawn
        if self.curve is None:
            return drawn
        preferences = self.estimates[products] * model.weights_of_positions(len(products))
        return self.curve.with_noise(self.logged[products], preferences, fitted, drawn, random)

    def pooled(self, products: Ints) -> "Shop":
        """Return the shop with pooled estimates for all of `products`, shown or not."""
        if self.posterior is None or self.is_known[products].all():
            return self
        rows, estimates = self.rows.copy(), self.estimates.copy()
        rows[products] = self.spare_rows[products]
        estimates[rows >= 0] = self.posterior.preferences[rows[rows >= 0]]
        return replace(self, rows=rows, estimates=estimates)


def _model(shape: Shape | None, preferences: Floats, weights: Floats | None) -> Curve:
    return Logit(preferences, weights) if shape is None else shape.curve(preferences, weights)


def fitted_shop(
    catalog: Catalog,
    log: Log | None,
    options: AdviceOptions,
    on_show: Collection[int],
    pinned: Collection[int],
) -> Shop:
    """Estimate a catalogue's preferences, and warn of each product that is left out.

    Products that are `on_show` today or `pinned` are pooled even if the log never showed them.
    """
    if log is None:
        shop = _without_log(catalog, options)
    else:
        import scipy.linalg  # noqa: F401  It brings a BLAS of its own.

        with threadpool_limits(1):  # The matrices are small, so more threads would only wait.
            shop = _with_log(catalog, log, options, [*on_show, *pinned])
    is_pinned = np.isin(np.arange(len(catalog.ids)), list(pinned))
    _warn_left_out(catalog, np.isnan(catalog.profits), "with no profit figure")
    _warn_left_out(catalog, (catalog.profits <= 0) & ~is_pinned, "with a profit ≤ 0")
    if not (shop.estimates[shop.sellable] > 0).any():
        raise _nothing_to_sell(catalog, shop.estimates, shop.fit)
    return shop


def _without_log(catalog: Catalog, options: AdviceOptions) -> Shop:
    if catalog.preferences is None:
        raise InputError(
            f"{catalog.name} has no preference column, so the preferences must come from a log "
            f"of visits. Add {option('log', 'FILE')}, or name the column with "
            f"{option('preference_column', 'NAME')}."
        )
    if names := list(feature_uses(catalog, None, options.features)):
        warn(f"Only estimates from a log use the catalogue's features: {listed(names)}.")
    given = _against_no_purchase(catalog, catalog.preferences, options)
    notes = [NOT_GIVEN if np.isnan(each) else "" for each in given]
    _warn_left_out(catalog, np.isnan(given), "with no preference")
    features: dict[str, FeatureUse] = dict.fromkeys(names, "unused")
    given, nowhere = np.nan_to_num(given), np.full(len(given), -1)
    return Shop(catalog, given, given, notes, nowhere, nowhere, nowhere, features=features)


def _with_log(catalog: Catalog, log: Log, options: AdviceOptions, needed: list[int]) -> Shop:
    features = feature_uses(catalog, log, options.features)
    logged = _places_in_log(catalog, log)
    at = values_today(catalog, log, logged)
    fit = fit_visits(log, options.no_purchase_share, at)
    warn_of_assumptions(fit)
    features = uses_after_fit(features, log, fit, at, catalog)

    given = _given(catalog)
    if not np.isnan(given[logged >= 0]).all():
        warn(f"The log's fit replaces the preferences in {catalog.name}, where it has one.")
    assumed = notes_of(fit)
    notes = [
        assumed[place] if place >= 0 else NEVER_SHOWN if np.isnan(own) else FROM_CATALOG
        for place, own in zip(logged, given, strict=True)
    ]
    preferences = np.where(logged >= 0, fit.preferences[logged], np.nan_to_num(given))
    nowhere = np.full(len(logged), -1)
    shop = Shop(
        catalog, preferences, preferences, notes, logged, nowhere, nowhere, fit, features=features
    )
    shop = replace(shop, flattered=flattered(catalog, log, fit, at, logged))
    return shop if fit.model is None else _pooled(shop, fit, needed, options.model != "logit")


def _pooled(shop: Shop, fit: Fit, needed: list[int], is_curve: bool) -> Shop:
    """Give a shop the estimates of its model. A preference from the catalogue is the logit's."""
    catalog, shown = shop.catalog, fit.times_shown
    is_unknown = (shop.logged < 0) & np.isnan(_given(catalog)) & ~np.isnan(catalog.profits)
    spare_rows = np.where(is_unknown, len(shown) + is_unknown.cumsum() - 1, shop.logged)
    size = len(shown) + int(is_unknown.sum())
    columns = {
        name: by_row(catalog.attributes[name], spare_rows, size)
        for name in pooled_features(shop.features)
    }
    prior = Pool(fit, by_row(catalog.profits, spare_rows, size), columns, foresight=is_curve)
    features = uses_after_pooling(shop.features, prior.design.flaws)
    curve = fit_curve(fit, prior) if is_curve else None
    posterior, scale = pool(fit, prior) if curve is None else curve.estimates, 1.0
    if curve is not None:
        scale = float(shown @ posterior.preferences[: len(shown)] / (shown @ fit.preferences))

    # With no feature to know it by, a product that was never shown is not recommended.
    is_wanted = np.isin(np.arange(len(spare_rows)), needed) | bool(pooled_features(features))
    rows = np.where(is_wanted, spare_rows, shop.logged)
    # The plain logit is for comparing with other tools, so it keeps its maximum likelihood.
    is_pooled = (rows >= 0) & (is_curve | (shop.logged < 0))
    renamed = {NEVER_SHOWN: UNSHOWN_BUT_POOLED, NEVER_BOUGHT: UNSOLD_BUT_POOLED}
    notes = [
        renamed.get(note, note) if pooled else note
        for note, pooled in zip(shop.notes, is_pooled, strict=True)
    ]
    return replace(
        shop,
        estimates=np.where(is_pooled, posterior.preferences[rows], scale * shop.preferences),
        notes=notes,
        rows=rows,
        spare_rows=spare_rows,
        posterior=posterior,
        features=features,
        curve=curve,
    )


def _given(catalog: Catalog) -> Floats:
    return np.full(len(catalog.ids), np.nan) if catalog.preferences is None else catalog.preferences


def check_labels(catalog: Catalog, options: AdviceOptions) -> None:
    """Refuse a product whose id, in a log, would mean no purchase. Call it before reading one."""
    words = options.no_purchase_words
    for id_, profit in zip(catalog.ids, catalog.profits, strict=True):
        if profit > 0 and folded(id_) in words:
            raise InputError(
                f"{catalog.name} sells a product {id_!r}, which in the log means no purchase. "
                f"Rename it, or name another label with {option('no_purchase_labels', 'NAME')}."
            )


def _against_no_purchase(catalog: Catalog, preferences: Floats, options: AdviceOptions) -> Floats:
    """Scale preferences such as market shares, whose table has a row for buying nothing."""
    words = options.no_purchase_words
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


def _places_in_catalog(logged: Ints, size: int) -> Ints:
    """Return the catalogue's place of each of the log's `size` products, or -1."""
    places = np.full(size, -1)
    places[logged[logged >= 0]] = np.flatnonzero(logged >= 0)
    return places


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


def segment_shops(page: Shop, log: Log) -> dict[str, Shop]:
    """Return a shop for each segment in a page's log."""
    catalog, groups = page.catalog, log.groups["segment"]
    rows = _places_in_catalog(page.logged, len(log.products))
    features = {name: catalog.attributes[name] for name in pooled_features(page.features)}
    segments = fit_segments(log, groups.codes, rows, catalog.profits, features)
    return {groups.levels[code]: _SegmentShop.of(page, each) for code, each in segments.items()}


@dataclass(frozen=True, kw_only=True)
class _SegmentShop(Shop):
    page: Shop
    segment: Segment

    @classmethod
    def of(cls, page: Shop, segment: Segment) -> "_SegmentShop":
        parts = {each.name: getattr(page, each.name) for each in fields(Shop)}
        parts["estimates"] = page.estimates * segment.ratios.means * _rescaled(page.shape, segment)
        return cls(**parts, page=page, segment=segment)

    @property
    def check(self) -> Check | None:
        return self.page.check

    @property
    def shape(self) -> Shape | None:
        return self.page.shape and self.page.shape.times(self.segment.odds)

    @property
    def position_weights(self) -> Floats | None:
        return self._positions(self.page.position_weights)

    def pooled(self, products: Ints) -> Shop:
        return self.of(self.page.pooled(products), self.segment)

    def _drawn(self, products: Ints, count: int) -> tuple[list[Any], Floats, Any]:
        shapes, preferences, weights = self.page._drawn(products, count)
        sizes, rates = (part[products] for part in self.segment.ratios)
        ratios = np.random.default_rng(2).gamma(sizes, 1 / rates, (count, len(products)))
        preferences[:, 1:] *= ratios * np.array(
            [[_rescaled(each, self.segment)] for each in shapes]
        )
        shapes = [each and each.times(self.segment.odds) for each in shapes]
        return shapes, preferences, list(map(self._positions, weights))

    def _positions(self, weights: Floats | None) -> Floats | None:
        if weights is None:
            return None
        return weights * np.arange(1, len(weights) + 1) ** self.segment.slope


def _rescaled(shape: Shape | None, segment: Segment) -> float:
    """Return the factor on all preferences at which the usual shelf sells at a segment's level."""
    return segment.odds if shape is None else shape.times(segment.odds).total / shape.total
