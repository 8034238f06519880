"""Products' features, as people have them, coded as the columns of a matrix."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.checks import MAX_MAGNITUDE, Floats, Ints, Mask
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError

Columns = dict[str, NDArray[Any]]
"""Each feature by name: floats with NaN where missing, or else objects, text with None."""

MOST_CATEGORIES = 500
MOST_CELLS = 100_000_000  # Of products times columns.

_FEWEST_FOR_AN_ID = 20  # Fewer distinct whole numbers may well be sizes or prices.
_LONG_TAIL = 2.0  # A skewness.
_NOTHING_NEW = 1e-8  # The share of a column's variance that other columns leave unexplained.


class Flaw(NamedTuple):
    """What is wrong with a feature. `cause` follows its name in a sentence."""

    feature: str
    cause: str
    is_left_out: bool = True
    is_harmless: bool = False  # The feature has nothing to add, so nothing is lost.

    def __str__(self) -> str:
        outcome = ", so it is left out" * self.is_left_out
        return f"The feature {self.feature!r} {self.cause}{outcome}."


class _Categories(NamedTuple):
    """An indicator for each category, less its share, so that an unknown one is the average."""

    places: dict[str | None, int]
    shares: Floats

    @classmethod
    def of(cls, values: NDArray[Any]) -> "_Categories":
        sizes = Counter(values)
        kept = sorted(sizes, key=lambda value: (-sizes[value], value or ""))[:MOST_CATEGORIES]
        counts = np.array([sizes[value] for value in kept])
        return cls({value: place for place, value in enumerate(kept)}, counts / counts.sum())

    @property
    def width(self) -> int:
        return len(self.shares)

    def block(self, values: NDArray[Any]) -> Floats:
        texts = values if values.dtype == object else map(_as_text, values.tolist())
        codes = np.array([self.places.get(text, -1) for text in texts], int)[:, None]
        return ((codes == np.arange(self.width)) - self.shares) * (codes >= 0)


class _Numbers(NamedTuple):
    """Standard scores, kept near the known range, and an indicator if some were missing."""

    knee: float | None  # Past this, the scale is logarithmic.
    mean: float
    spread: float
    bounds: tuple[float, float]
    width: int

    @classmethod
    def of(cls, values: Floats) -> "_Numbers":
        known, knee = values[~np.isnan(values)], None
        # Counts such as reviews have a long tail, whose few products would set the slope alone.
        if known.min() >= 0 and (((known - known.mean()) / known.std()) ** 3).mean() > _LONG_TAIL:
            knee = float(np.median(known[known > 0]))
            known = np.arcsinh(known / knee)
        mean, spread = float(known.mean()), float(known.std())
        bounds = known.min() - spread, known.max() + spread
        return cls(knee, mean, spread, bounds, 1 + (len(known) < len(values)))

    def block(self, values: Floats) -> Floats:
        scaled = values if self.knee is None else np.arcsinh(values / self.knee)
        scores = np.nan_to_num((scaled.clip(*self.bounds) - self.mean) / self.spread)
        return np.column_stack([scores, np.isnan(values)][: self.width])


class Design(NamedTuple):
    """A row for each product, and no intercept, with the coding that made them."""

    matrix: Floats
    codings: dict[str, _Categories | _Numbers]
    flaws: list[Flaw]

    @property
    def names(self) -> list[str]:
        """The features that are used."""
        return list(self.codings)

    @property
    def owners(self) -> Ints:
        """For each column, its feature's place in `names`."""
        widths = np.array([coding.width for coding in self.codings.values()], int)
        return np.repeat(np.arange(len(widths)), widths)

    def applied_to(self, columns: Columns, products: int) -> "Design":
        """Code other products in the same way. A feature that they lack is missing."""
        blocks = [np.empty((products, 0))]
        for name, coding in self.codings.items():
            values = columns.get(name, np.full(products, np.nan))
            if isinstance(coding, _Numbers) and values.dtype == object:
                raise InputError(f"The feature {name!r} holds text, where others have numbers.")
            blocks.append(coding.block(values))
        return self._replace(matrix=np.hstack(blocks))

    def with_logarithms(self, columns: Columns, among: Mask) -> "Design":
        """Add logarithms of our own, as they are: however skewed or far out, they hold."""
        codings, blocks = dict(self.codings), [self.matrix]
        for name, values in columns.items():
            known = values[among & ~np.isnan(values)]
            if len(known):
                # Where the values hardly differ, a standard score would blow up their noise.
                spread, width = max(float(known.std()), 0.5), 1 + (len(known) < among.sum())
                coding = _Numbers(None, float(known.mean()), spread, (-np.inf, np.inf), width)
                codings[f"\0{name}"] = coding  # No name of a user's is like this.
                blocks.append(coding.block(values))
        return Design(np.hstack(blocks), codings, self.flaws)


def feature_columns(features: Any) -> Columns:
    """Take a data frame, a dict of columns, a matrix, or a dict (or None) for each product."""
    if hasattr(features, "columns") and hasattr(features, "isna"):
        cells = features.astype(object).where(~features.isna(), None)
        named = [(name, cells.iloc[:, j].tolist()) for j, name in enumerate(features.columns)]
    elif isinstance(features, Mapping):
        named = list(features.items())
    elif _is_list(features) and all(row is None or isinstance(row, Mapping) for row in features):
        names = dict.fromkeys(name for row in features for name in row or ())
        named = [(name, [(row or {}).get(name) for row in features]) for name in names]
    elif _is_list(features) and all(map(_is_list, features)) and len(set(map(len, features))) == 1:
        named = [(f"column {j}", column) for j, column in enumerate(zip(*features, strict=True))]
    else:
        raise InputError(
            "features must be a data frame, a matrix with rows of one length, or a dict from "
            "name to value for each product."
        )
    columns = {str(name): _column(str(name), values) for name, values in named}
    if len(columns) < len(named):
        [(name, _)] = Counter(str(name) for name, _ in named).most_common(1)
        raise InputError(f"features has two columns named {name!r}. Give each its own name.")
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("features has columns of unequal length; expected one value per product.")
    return columns


def code_features(columns: Columns, products: int, among: Mask | None = None) -> Design:
    """Code numbers as standard scores and categories as indicators, and find their flaws.

    Scales, categories and flaws are those `among` the products with evidence, by default all.
    A missing value counts as the average, with an indicator of its own. A category that none of
    those products has counts as average too, and a number is kept near their range.
    """
    among = np.ones(products, bool) if among is None else among
    codings: dict[str, _Categories | _Numbers] = {}
    flaws, span = [], Span()
    for name, column in columns.items():
        values = column[among]
        is_text = values.dtype == object
        missing = np.equal(values, np.array(None)) if is_text else np.isnan(values)
        flaw = _flaw(name, values[~missing], len(values))
        if flaw is None or not flaw.is_left_out:
            coding = _Categories.of(values) if is_text else _Numbers.of(values)
            _check_size(name, products, span.width + coding.width)
            block = coding.block(values)
            twins = span.add(name, block - block.mean(axis=0))
            # Among few products, any columns explain any other.
            if twins and span.rank < len(values) - 1:
                flaw = collinear(name, twins)
            else:
                codings[name] = coding
        flaws += [flaw] if flaw else []
    return Design(np.empty((0, 0)), codings, flaws).applied_to(columns, products)


class Span:
    """Finds the features that are linear functions of earlier ones."""

    def __init__(self) -> None:
        self._blocks: list[Floats] = []
        self._names: list[str] = []
        self._gram = np.empty((0, 0))

    @property
    def width(self) -> int:
        return len(self._gram)

    @property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self._gram, hermitian=True)) if self.width else 0

    def add(self, name: str, block: Floats) -> list[str]:
        """Take in centred columns. If they add nothing, return the features that explain them."""
        own = block.T @ block
        cross = np.vstack([np.empty((0, len(own))), *(each.T @ block for each in self._blocks)])
        if self.width:
            weights = np.linalg.pinv(self._gram, 1e-10, hermitian=True) @ cross
            if own.trace() - (weights * cross).sum() <= _NOTHING_NEW * own.trace():
                used = np.abs(weights).max(axis=1) > 1e-4 * np.abs(weights).max()
                return list(dict.fromkeys(self._names[j] for j in np.flatnonzero(used)))
        self._blocks.append(block)
        self._names += [name] * len(own)
        self._gram = np.block([[self._gram, cross], [cross.T, own]])
        return []


def collinear(name: str, others: Sequence[str]) -> Flaw:
    """Return the flaw of a feature that others determine."""
    return Flaw(name, f"is collinear with {listed(list(map(repr, others)))}", is_harmless=True)


def emptiness(name: str, known: NDArray[Any], total: int) -> Flaw | None:
    """Return the flaw of a feature whose `known` values, of `total`, are too few or all alike."""
    if 2 * len(known) < total or not len(known):
        return Flaw(name, f"is mostly missing, with {len(known):,} of {total:,} values")
    return Flaw(name, "is constant", is_harmless=True) if (known == known[0]).all() else None


def is_numbering(values: Floats) -> bool:
    """Tell whether numbers look like ids: whole, all different, and in a run or very long."""
    if len(values) < _FEWEST_FOR_AN_ID or (values != np.floor(values)).any():
        return False
    is_run_or_long = np.ptp(values) < 2 * len(values) or values.min() >= 1e7
    return bool(is_run_or_long and len(np.unique(values)) == len(values))


def _flaw(name: str, known: NDArray[Any], total: int) -> Flaw | None:
    if flaw := emptiness(name, known, total):
        return flaw
    if known.dtype != object:
        cause = "looks like an id, with a whole number for each product, but is used as a quantity"
        return Flaw(name, cause, False) if is_numbering(known) else None
    sizes = np.array(list(Counter(known).values()))
    if (sizes == 1).sum() > 0.9 * len(known):
        return Flaw(name, f"is an id in effect, with {len(sizes):,} values for {total:,} products")
    if len(sizes) > MOST_CATEGORIES:
        cause = f"has {len(sizes):,} values, of which the {MOST_CATEGORIES} most common are used"
        return Flaw(name, cause, False)
    return None


def _check_size(name: str, products: int, width: int) -> None:
    if products * width > MOST_CELLS:
        raise InputError(
            f"With the feature {name!r}, there are {width:,} numbers and categories for each of "
            f"{products:,} products; the limit is {MOST_CELLS:,} in all. Use broader categories."
        )


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _column(name: str, values: Iterable[Any]) -> NDArray[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The feature {name!r} is {values!r}; expected a value for each product.")
    cells = [_cell(name, value) for value in values]
    if not any(isinstance(cell, str) for cell in cells):
        return np.array(cells, float)
    return np.array(list(map(_as_text, cells)), object)


def _as_text(cell: float | str | None) -> str | None:
    if isinstance(cell, float):
        return None if math.isnan(cell) else f"{cell:.15g}"
    return cell


def _cell(name: str, value: object) -> float | str | None:
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        if abs(float(value)) > MAX_MAGNITUDE:
            raise InputError(
                f"The feature {name!r} holds {value}; expected numbers within ±{MAX_MAGNITUDE:g}."
            )
        return None if math.isnan(value) else float(value)
    if isinstance(value, str):
        return value.strip() or None
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    raise InputError(f"The feature {name!r} holds {value!r}; expected a number, text or None.")
