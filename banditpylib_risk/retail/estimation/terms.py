"""What varies from visit to visit: a row's features z, its position p and its period d.

Together they multiply a product's preference by m = exp(γ·z) w_p s_d. The effects η are γ, ln w
and ln s, in that order. Features are measured from each product's own mean, and ln w and ln s
from their mean over the purchases, which keeps η nearly independent of the preferences.

s_d counts as 1 / s_d on buying nothing. That is the same model, and it takes one number for each
visit where the other would take one for each entry.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import Flaw, Span, collinear, emptiness, is_numbering
from banditpylib_risk.retail.estimation.matrices import indicators
from banditpylib_risk.retail.estimation.visits import Visits, compact, ranked

MOST_POSITIONS = 1000
PER_PRODUCT = "is constant for each product in the log, and collinear with the products themselves"
_BLOCK = 1 << 15  # Entries whose features fit in the processor's cache.
# Priors too wide to move an effect that the log can tell. They keep the others finite.
_FEATURE_SD, _LEVEL_SD = 10.0, 3.0
_UNLINKED_SD = 0.25  # Of the mean of levels that share no product with the others.


@dataclass(frozen=True)
class Terms:
    """`scores[f]` is the feature `names[f]` less `means[f]` of the product, over `spreads[f]`."""

    visits: Visits
    names: list[str]
    scores: Floats
    means: Floats
    spreads: Floats
    positions: Codes | None = None  # For each entry of `shown`, numbered without gaps.
    periods: Codes | None = None  # For each visit, likewise.

    @cached_property
    def of_positions(self) -> slice:
        """Where ln w stands in η."""
        count = 0 if self.positions is None else int(self.positions.max()) + 1
        return slice(len(self.names), len(self.names) + count)

    @cached_property
    def of_periods(self) -> slice:
        """Where ln s stands in η."""
        count = 0 if self.periods is None else int(self.periods.max()) + 1
        return slice(self.of_positions.stop, self.of_positions.stop + count)

    @property
    def vary_by_entry(self) -> bool:
        """Whether there are features or positions."""
        return self.of_positions.stop > 0

    @property
    def size(self) -> int:
        return self.of_periods.stop

    def sale_means(self, effects: Floats) -> tuple[Floats, Floats]:
        """Return each product's mean scores over the sales that γ expects, and each feature's gap.

        The gap is ln E exp(γz): how far a preference at the mean z falls short of its average.
        """
        visits, coefficients = self.visits, effects[: len(self.names)]
        weights = np.exp(self.feature_logs(effects).clip(-50, 50))
        sums = np.array([visits.by_product(visits.counts, weights * row) for row in self.scores])
        factors = (
            np.exp((x * row).clip(-50, 50))
            for x, row in zip(coefficients, self.scores, strict=True)
        )
        totals = np.array([visits.by_product(visits.counts, each).sum() for each in factors])
        gaps = np.log(totals / (visits.counts @ np.diff(visits.starts)))
        return sums / visits.by_product(visits.counts, weights).clip(1e-300), gaps

    def measured_from(self, origins: Floats) -> "Terms":
        """Return these terms with each product's features measured from other scores."""
        means = self.means + origins * self.spreads[:, None]
        return replace(self, scores=self.scores - origins[:, self.visits.shown], means=means)

    def feature_logs(self, effects: Floats) -> Floats:
        """Return γ·z for each entry of `shown`."""
        if not self.names:
            return np.zeros(len(self.visits.shown))
        # Unlike @, this makes no copy in double precision of scores that are `compact`.
        return np.einsum("f,fe->e", effects[: len(self.names)], self.scores)

    def logs(self, effects: Floats) -> Floats:
        """Return γ·z + ln w_p for each entry of `shown`."""
        logs = self.feature_logs(effects)
        if self.positions is not None:
            logs += effects[self.of_positions][self.positions]
        return logs

    def levels(self, effects: Floats) -> Any:
        """Return ln s_d for each visit, or 0 for all."""
        return 0.0 if self.periods is None else effects[self.of_periods][self.periods]

    def rows(self, entries: Ints, visits: Ints) -> Any:
        """Return the sparse derivatives of ln m by η for some entries, which are in `visits`."""
        parts = [sparse.csr_array(self.scores[:, entries].T)]
        if self.positions is not None:
            parts.append(indicators(self.positions[entries], _length(self.of_positions)))
        if self.periods is not None:
            parts.append(indicators(self.periods[visits], _length(self.of_periods)))
        return sparse.hstack(parts, format="csr")

    def totals(self, per_entry: Floats, per_refusal: Floats) -> Floats:
        """Return Σ weight × derivative by η, over the entries and each visit's buying nothing."""
        parts: list[Any] = [np.einsum("fe,e->f", self.scores, per_entry)]
        if self.positions is not None:
            parts.append(np.bincount(self.positions, per_entry))
        if self.periods is not None:
            parts.append(-np.bincount(self.periods, per_refusal))
        return np.concatenate(parts)

    def squares(self, per_entry: Floats, per_refusal: Floats) -> tuple[Any, Floats]:
        """Return the like sums of two derivatives: by product and η (sparse), and by η twice."""
        shown, products = self.visits.shown, len(self.visits.products)
        features, squares = np.zeros((products, len(self.names))), np.zeros((self.size, self.size))
        own, size = slice(len(self.names)), max(_BLOCK, products)
        for block in (slice(start, start + size) for start in range(0, len(shown), size)):
            weighted, codes = self.scores[:, block] * per_entry[block], shown[block].astype(np.intp)
            squares[own, own] += weighted @ self.scores[:, block].T
            for f, row in enumerate(weighted):
                features[:, f] += np.bincount(codes, row, products)
                if self.positions is not None:
                    sums = np.bincount(self.positions[block], row, _length(self.of_positions))
                    squares[f, self.of_positions] += sums
        squares[self.of_positions, own] = squares[own, self.of_positions].T
        levels = np.arange(len(self.names), self.size)
        squares[levels, levels] = np.abs(self.totals(per_entry, per_refusal)[levels])
        shape = products, self.size - len(self.names)
        places = sparse.csr_array(shape)
        if self.positions is not None:
            places = sparse.csr_array((per_entry, (shown, self.positions)), shape)
        return sparse.hstack([sparse.csr_array(features), places], format="csr"), squares

    def by_visit(self, run: slice, per_entry: Floats, per_refusal: Floats) -> Any:
        """Return the like sums for each of a run of visits. The weights are that run's alone."""
        starts = self.visits.starts[run.start : run.stop + 1]
        entries, starts, visits = slice(starts[0], starts[-1]), starts - starts[0], len(starts) - 1
        sums = np.add.reduceat(self.scores[:, entries] * per_entry, starts[:-1], axis=1)
        features = np.arange(len(sums), dtype=np.int32)
        steps = np.arange(visits + 1, dtype=np.int32)
        dense = sums.T.ravel(), np.tile(features, visits), len(sums) * steps
        parts = [sparse.csr_array(dense, (visits, len(sums)))]
        if self.positions is not None:
            placed = per_entry, self.positions[entries], starts
            parts.append(sparse.csr_array(placed, (visits, _length(self.of_positions))))
        if self.periods is not None:
            placed = -per_refusal, self.periods[run], steps
            parts.append(sparse.csr_array(placed, (visits, _length(self.of_periods))))
        return sparse.hstack(parts, format="csr")

    @cached_property
    def observed(self) -> Floats:
        """`totals` of what the visitors did."""
        visits = self.visits
        return self.totals(visits.sales(), visits.counts - visits.buyers())

    @cached_property
    def linked(self) -> tuple[Codes, Codes]:
        """The `linked_sets` of the positions, and of the periods."""
        visits, nothing = self.visits, np.empty(0, np.int32)
        return (
            nothing if self.positions is None else linked_sets(visits, self.positions),
            nothing if self.periods is None else linked_sets(visits, visits.by_entry(self.periods)),
        )

    @cached_property
    def penalty(self) -> Floats:
        """The precision of η's prior, which also holds the means of ln w and of ln s at 0."""
        visits, spreads = self.visits, np.full(self.size, _LEVEL_SD)
        doubts = [visits.doubts.get(name, np.inf) for name in self.names] * self.spreads
        spreads[: len(self.names)] = np.minimum(doubts, _FEATURE_SD)
        penalty = np.diag(spreads**-2)
        sales = self.observed.copy()
        if self.periods is not None:  # `observed` has minus the refusals.
            sales[self.of_periods] += np.bincount(self.periods, visits.counts)
        for part, sets in zip((self.of_positions, self.of_periods), self.linked, strict=True):
            if not len(sets):
                continue
            penalty[part, part] += np.outer(sales[part], sales[part]) / sales[part].sum()
            shares = sales[part] / np.bincount(sets, sales[part]).clip(1e-300)[sets]
            together = sets[:, None] == sets
            penalty[part, part] += together * np.outer(shares, shares) / _UNLINKED_SD**2
        return penalty


def find_terms(visits: Visits) -> tuple[Terms, list[Flaw]]:
    """Return the features and positions that the log can measure, and the other features' flaws."""
    shown, size = visits.shown, len(visits.products)
    scores = np.empty((len(visits.features), len(shown)))
    names: list[str] = []
    means, spreads, flaws, span = [], [], [], Span()
    for name, values in visits.features.items():
        known = ~np.isnan(values)
        if flaw := emptiness(name, values[known], len(values)) or _disguised_id(name, visits):
            flaws.append(flaw)
            continue
        row = scores[len(names)]
        row[:] = np.where(known, values, 0)
        times_known = visits.by_product(visits.counts, known)
        with np.errstate(invalid="ignore"):
            mean = visits.by_product(visits.counts, row) / times_known
        np.subtract(row, np.nan_to_num(mean)[shown], out=row, where=known)
        spread = np.sqrt(visits.by_product(visits.counts, row**2).sum() / times_known.sum())
        if spread <= 1e-12 * np.nanmax(np.abs(values)):
            flaws.append(Flaw(name, PER_PRODUCT))
            continue
        row /= spread
        if twins := span.add(name, row[:, None]):
            flaws.append(collinear(name, twins))
            continue
        names.append(name)
        means.append(mean)
        spreads.append(spread)
    table, positions = np.reshape(means, (-1, size)), _positions(visits)
    scores = compact(scores[: len(names)])
    return Terms(visits, names, scores, table, np.array(spreads), positions), flaws


def linked_sets(visits: Visits, levels: Codes) -> Codes:
    """Return the set of each level, given a level for each entry of `shown`.

    A product that sold links the levels at which it was shown. Between two sets, the log cannot
    tell a higher level from better products.
    """
    count, anchors = int(levels.max()) + 1, np.zeros(len(visits.products), np.int32)
    anchors[visits.shown] = levels  # It is enough to link each of them to any one.
    anchors[visits.purchases() == 0] = count
    links = np.zeros((count, count + 1), bool)
    links[levels, anchors[visits.shown]] = True
    return csgraph.connected_components(sparse.csr_array(links[:, :count]), directed=False)[1]


def _positions(visits: Visits) -> Codes | None:
    """Return the positions without gaps, or None if no product that sold ever changed places."""
    if visits.positions is None:
        return None
    present, positions = ranked(visits.positions)
    if len(present) > MOST_POSITIONS:
        raise InputError(
            f"{visits.name} has {len(present):,} different positions; the fit takes "
            f"{MOST_POSITIONS:,}. Check that the right column holds them."
        )
    return positions if len(set(linked_sets(visits, positions))) < len(present) else None


def _disguised_id(name: str, visits: Visits) -> Flaw | None:
    values = visits.features[name]
    firsts = values[visits.starts[:-1]]
    is_per_visit = np.array_equal(visits.by_entry(firsts), values, equal_nan=True)
    numbers = firsts if is_per_visit else values
    if is_numbering(numbers[~np.isnan(numbers)]):
        owner = "visit" if is_per_visit else "row"
        return Flaw(name, f"is an id in effect, with a whole number of its own for each {owner}")
    return None


def _length(part: slice) -> int:
    return part.stop - part.start
