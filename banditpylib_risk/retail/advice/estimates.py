"""A catalogue joined with the preferences from its log: for a page, and for each segment."""

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import Curve, Logit
from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.features import Features, by_row, overrated, values_today
from banditpylib_risk.retail.advice.fit import (
    NEVER_BOUGHT,
    NEVER_SHOWN,
    notes_of,
    warn_of_assumptions,
)
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.estimation.check import check_fit
from banditpylib_risk.retail.estimation.curve import FittedCurve, Shape, total_for, with_odds_times
from banditpylib_risk.retail.estimation.curve_fit import fit_curve
from banditpylib_risk.retail.estimation.fit import Fit, fit_visits
from banditpylib_risk.retail.estimation.matrices import one_thread
from banditpylib_risk.retail.estimation.model import Estimates
from banditpylib_risk.retail.estimation.pooled import Pool, Segment, fit_segments, pool
from banditpylib_risk.retail.estimation.visits import Visits
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.products import near_matches
from banditpylib_risk.retail.results import Demand, FitCheck

FROM_CATALOG = "never shown: preference taken from the catalogue"
NOT_GIVEN = "no preference given: taken as 0"
UNSHOWN_BUT_POOLED = "never shown: estimated from products like it"
UNSOLD_BUT_POOLED = "never bought: estimated from products like it and from its visits"
_POOR_FIT = 0.01  # A p-value.
_ONCE_POOLED = {NEVER_SHOWN: UNSHOWN_BUT_POOLED, NEVER_BOUGHT: UNSOLD_BUT_POOLED}


class Models(NamedTuple):
    """Ways in which customers may choose, a row for each, among the products in the columns."""

    preferences: Floats
    shapes: Floats | None  # The fields of each one's `Shape`, or None for the logit.
    position_weights: Floats | None

    def one(self, row: int, columns: Ints | slice = slice(None)) -> Curve:
        """Return a model for a solver, with the products numbered from 1."""
        preferences = np.append(1.0, self.preferences[row, columns])
        weights = None if self.position_weights is None else self.position_weights[row]
        if self.shapes is None:
            return Logit(preferences, weights)
        return Shape(*self.shapes[row]).curve(preferences, weights)

    def only(self, rows: Ints | slice) -> "Models":
        return Models(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]

    def chances(self, shelf: Ints) -> Floats:
        """Return each model's chance of no purchase, and then of each of a shelf's columns."""
        weights = self.preferences[:, shelf]
        if self.position_weights is not None:
            weights *= self.position_weights.take(range(len(shelf)), axis=1, mode="clip")
        totals = weights.sum(axis=1, keepdims=True)
        shape = Shape(1, 1, 0) if self.shapes is None else Shape(*self.shapes.T[..., None])
        rates = shape.purchase(totals)
        return np.hstack([1 - rates, rates * weights / totals.clip(1e-300)])

    def for_segment(self, segment: Segment, ratios: Floats) -> "Models":
        """Return a page's models for one segment, whose tastes differ by `ratios`.

        All preferences also move, so that the usual shelf sells at the segment's level.
        """
        (preferences, shapes, weights), level = self, segment.odds
        if shapes is not None:
            share, likeness, rate = shapes.T[..., None]
            own_share, own_rate = (with_odds_times(each, segment.odds) for each in (share, rate))
            shapes = np.hstack([own_share.clip(max=1), likeness, own_rate])
            level = total_for(own_rate, own_share, likeness) / total_for(rate, share, likeness)
        if weights is not None:
            weights = weights * np.arange(1, weights.shape[1] + 1) ** segment.slope
        return Models(preferences * ratios * level, shapes, weights)


class Shop:
    """A catalogue with what is known of its customers. Arrays run over the whole catalogue.

    It warns of each product that is left out. Those that are `on_show` today or `pinned` are
    pooled even if the log never showed them.

    Attributes:
      preferences: those of highest likelihood.
      estimates: those that advice rests on: pooled ones, but for the plain logit.
      posterior: the pooled estimates, from which intervals always come.
      logged: each product's place in the `fit`, or -1 if the log never showed it.
      rows: its place in `posterior`, or -1 if its estimate is taken as certain.
      check: that of the model in force against the log.
      tried: the places on each shelf whose own sales weigh on its forecast.
      overrated: by the cause, the products whose estimates the log cannot vouch for.
    """

    fit: Fit | None = None
    posterior: Estimates | None = None
    curve: FittedCurve | None = None
    check: FitCheck | None = None
    method = "catalog"
    _segment: Segment | None = None

    def __init__(
        self,
        catalog: Catalog,
        log: Log | None,
        options: AdviceOptions,
        on_show: Iterable[str],
        pinned: Iterable[str],
    ) -> None:
        self.catalog, self.features = catalog, Features(catalog, log, options.features)
        self.logged = self.rows = np.full(len(catalog.ids), -1)
        self.tried: list[Ints] = []
        self.overrated: dict[str, Mask] = {}
        if log is None:
            estimates = self._take_given(options)
        else:
            with one_thread():
                estimates = self._fit_to(log, options, _marked(catalog, {*on_show, *pinned}))
        self._settle(estimates)
        _warn_left_out(catalog, np.isnan(catalog.profits), "with no profit figure")
        is_unwanted = (catalog.profits <= 0) & ~_marked(catalog, pinned)
        _warn_left_out(catalog, is_unwanted, "with a profit ≤ 0")
        if not (estimates[self.sellable] > 0).any():
            raise _nothing_to_sell(catalog, estimates, self.fit)

    @property
    def is_known(self) -> Mask:
        """Which products have a preference, be it 0."""
        return (self.rows >= 0) | ~np.isnan(_given(self.catalog))

    @property
    def sellable(self) -> Ints:
        """The places of the products that can be sold."""
        return np.flatnonzero((self.catalog.profits > 0) & self.catalog.available & self.is_known)

    @property
    def errors(self) -> Floats:
        """The standard error of the logarithm of each of `preferences`, or NaN."""
        return np.append(self.fit.errors if self.fit else [], np.nan)[self.logged]

    @property
    def demand(self) -> Demand | None:
        """What the log's dates show."""
        if (fit := self.fit) is None or fit.demand is None or fit.visits.days is None:
            return None
        return Demand(
            half_life=self.curve.drift.half_life if self.curve and self.curve.drift else None,
            is_levelled=fit.demand.period_days is not None,
            first_day=str(fit.visits.days.min()),
            last_day=str(fit.visits.days.max()),
            **fit.demand._asdict(),
        )

    def model(self, products: Ints) -> Curve:
        """Return how customers choose among some places, as products 1, 2 and so on."""
        return self._fitted.one(0, products)

    def plausible(self, products: Ints, count: int) -> Models:
        """Return an even `count` of other such models that the log allows."""
        preferences = np.tile(self._of_page[products], (count, 1))
        rows, shapes, weights = self.rows[products], None, None
        if self.posterior is not None:
            drawn, weights = self.posterior.plausible(rows[rows >= 0], count)
            preferences[:, rows >= 0] = drawn.T
        if self.curve is not None:
            curves, factors = self.curve.plausible(rows, count)
            preferences, shapes = preferences * factors.T, np.array(curves)
        models = Models(preferences, shapes, None if weights is None else weights.T)
        if self._segment is None:
            return models
        sizes, rates = (part[products] for part in self._segment.ratios)
        ratios = np.random.default_rng(2).gamma(sizes, 1 / rates, preferences.shape)
        return models.for_segment(self._segment, ratios)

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
        shop, rows = copy.copy(self), self.rows.copy()
        shop.rows, rows[products] = rows, self._spare_rows[products]
        shop._settle(np.where(rows >= 0, self.posterior.preferences[rows], self._of_page))
        return shop

    def by_segment(self, log: Log) -> dict[str, "Shop"]:
        """Return a shop for each segment in this page's log."""
        (labels, codes), rows = log.groups["segment"], _inverse(self.logged, len(log.products))
        segments = fit_segments(log, codes, rows, self.catalog.profits, self.features.pooled)
        shops = {}
        for code, segment in segments.items():
            shop = shops[labels[code]] = copy.copy(self)
            shop._segment = segment
            shop._settle(self._of_page)
        return shops

    def _settle(self, of_page: Floats) -> None:
        """Take the estimates for all of the page's visitors, and find this shop's model."""
        source = self.fit if self.curve is None else self.posterior
        weights = source.position_weights if source else None
        shapes = np.array([self.curve.shape]) if self.curve else None
        fitted = Models(of_page[None], shapes, None if weights is None else weights[None])
        if self._segment is not None:
            fitted = fitted.for_segment(self._segment, self._segment.ratios.means)
        self._of_page, self._fitted, self.estimates = of_page, fitted, fitted.preferences[0]
        self.position_weights = self.model(np.zeros(0, int)).position_weights

    def _take_given(self, options: AdviceOptions) -> Floats:
        catalog = self.catalog
        if catalog.preferences is None:
            raise InputError(
                f"{catalog.name} has no preference column, so the preferences must come from a log "
                f"of visits. Add {option('log', 'FILE')}, or name the column with "
                f"{option('preference_column', 'NAME')}."
            )
        if names := options.features:
            warn(f"Only estimates from a log use the catalogue's features: {listed(names)}.")
        given = _against_no_purchase(catalog, catalog.preferences, options)
        _warn_left_out(catalog, np.isnan(given), "with no preference")
        self.notes = [NOT_GIVEN if np.isnan(each) else "" for each in given]
        self.preferences = np.nan_to_num(given)
        return self.preferences

    def _fit_to(self, log: Log, options: AdviceOptions, is_needed: Mask) -> Floats:
        catalog, given = self.catalog, _given(self.catalog)
        logged = self.logged = _places_in_log(catalog, log)
        today = values_today(catalog, log, logged)
        fit = self.fit = fit_visits(log, options.no_purchase_share, today)
        warn_of_assumptions(fit)
        self.features.after_fit(log, fit, today)
        if not np.isnan(given[logged >= 0]).all():
            warn(f"The log's fit replaces the preferences in {catalog.name}, where it has one.")
        assumed = notes_of(fit)
        self.notes = [
            assumed[place] if place >= 0 else NEVER_SHOWN if np.isnan(own) else FROM_CATALOG
            for place, own in zip(logged, given, strict=True)
        ]
        estimates = self.preferences = np.where(
            logged >= 0, fit.preferences[logged], np.nan_to_num(given)
        )
        self.overrated = overrated(catalog, log, fit, today, logged)
        if fit.model is not None:
            estimates = self._pool(fit, is_needed, is_curve=options.model != "logit")
        if check := check_fit(fit, self.curve):
            self.check = FitCheck(**check._asdict(), is_poor=bool(check.p_value < _POOR_FIT))
        return estimates

    def _pool(self, fit: Fit, is_needed: Mask, *, is_curve: bool) -> Floats:
        """Return the estimates of the model. A preference from the catalogue is the logit's."""
        catalog, logged, shown = self.catalog, self.logged, fit.times_shown
        is_unknown = (logged < 0) & np.isnan(_given(catalog)) & ~np.isnan(catalog.profits)
        # The products that only the prior knows come after the log's.
        rows = self._spare_rows = np.where(is_unknown, len(shown) + is_unknown.cumsum() - 1, logged)
        size = len(shown) + int(is_unknown.sum())
        columns = {name: by_row(each, rows, size) for name, each in self.features.pooled.items()}
        prior = Pool(fit, by_row(catalog.profits, rows, size), columns, foresight=is_curve)
        self.features.after_pooling(prior.design.flaws)
        if is_curve:
            self.curve = fit_curve(fit, prior)
            self.method, self.posterior = "pooled", self.curve.estimates
            total = shown @ self.posterior.preferences[: len(shown)]
            scale = float(total / (shown @ fit.preferences))
            places = _inverse(logged, len(shown))
            self.tried = [places[list(shelf)] for shelf in self.curve.well_tried]
        else:
            self.method, self.posterior, scale = "likelihood", pool(fit, prior), 1.0

        # With no feature to know it by, a product that was never shown is not recommended.
        self.rows = np.where(is_needed | bool(self.features.pooled), rows, logged)
        # The plain logit is for comparing with other tools, so it keeps its maximum likelihood.
        is_pooled = (self.rows >= 0) & (is_curve | (logged < 0))
        for place in np.flatnonzero(is_pooled):
            self.notes[place] = _ONCE_POOLED.get(self.notes[place], self.notes[place])
        return np.where(is_pooled, self.posterior.preferences[self.rows], scale * self.preferences)


def _given(catalog: Catalog) -> Floats:
    return np.full(len(catalog.ids), np.nan) if catalog.preferences is None else catalog.preferences


def _marked(catalog: Catalog, ids: Iterable[str]) -> Mask:
    return np.isin(range(len(catalog.ids)), [catalog.places.get(id_, -1) for id_ in ids])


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


def _inverse(logged: Ints, size: int) -> Ints:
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
