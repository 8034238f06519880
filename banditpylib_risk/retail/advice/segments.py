"""A shop for each segment of a page: the page's model, and how the segment departs from it."""

from dataclasses import dataclass, fields

import numpy as np

from banditpylib_risk.choice import Curve
from banditpylib_risk.estimation.segments import Segment, fit_segments
from banditpylib_risk.retail.advice import feature_uses
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.readers.log import Log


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
    def of(cls, page, segment):
        parts = {each.name: getattr(page, each.name) for each in fields(Shop)}
        parts["estimates"] = page.estimates * segment.ratios.means
        return cls(**parts, page=page, segment=segment)

    @property
    def position_weights(self):
        return self._positions(self.page.position_weights)

    def _positions(self, weights):
        return (
            None
            if weights is None
            else weights * np.arange(1, len(weights) + 1) ** self.segment.slope
        )

    def model(self, products):
        return self._own(self.page.model(products), self.segment.ratios.means[products])

    def plausible(self, products, count):
        shapes, rates = (part[products] for part in self.segment.ratios)
        ratios = np.random.default_rng(1).gamma(shapes, 1 / rates, (count, len(products)))
        return list(map(self._own, self.page.plausible(products, count), ratios))

    def exploring(self, products):
        return self.of(self.page.exploring(products), self.segment)

    def allowing_for_luck(self, products):
        return self.of(self.page.allowing_for_luck(products), self.segment)

    def _own(self, model, ratios):
        return Curve(
            model.preference_params * np.append(1.0, ratios),
            1.0,
            1.0,
            self._positions(model.position_weights),
        )
