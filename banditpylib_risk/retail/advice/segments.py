"""A shop for each segment of a page: the page's model, and how the segment departs from it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.advice import feature_uses
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.estimation import Check, Segment, Shape, fit_segments
from banditpylib_risk.retail.io.log import Log


def segment_shops(page: Shop, log: Log) -> dict[str, Shop]:
    """Return a shop for each segment in a page's log."""
    catalog, groups = page.catalog, log.groups["segment"]
    rows = np.full(len(log.visits.products), -1)
    rows[page.logged[page.logged >= 0]] = np.flatnonzero(page.logged >= 0)
    features = {name: catalog.attributes[name] for name in feature_uses.of_catalog(page.features)}
    segments = fit_segments(log.visits, groups.codes, rows, catalog.profits, features)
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

    def exploring(self, products: Ints) -> Shop:
        return self.of(self.page.exploring(products), self.segment)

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
