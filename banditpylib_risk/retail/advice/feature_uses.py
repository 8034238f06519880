"""Which file each named feature comes from, and what became of it."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import amount, counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation import PER_PRODUCT, Fit, Flaw
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables import folded, quoted

FeatureUse = Literal["pooled", "unused", "at_catalog_value", "at_log_mean", "left_out"]
"""A catalogue's feature is pooled on, or unused. Advice is given at one of two values of a log's.

One of either kind with a flaw is left out.
"""


def uses(catalog: Catalog, log: Log | None, names: Sequence[str]) -> dict[str, FeatureUse]:
    """Find each feature in the log, or else in the catalogue."""
    found: dict[str, FeatureUse] = {}
    for name in names:
        if log is not None and name in log.features:
            found[name] = "at_log_mean"
        elif name in catalog.attributes:
            found[name] = "pooled"
        else:
            titles = [*catalog.titles, *([] if log is None else log.titles)]
            near = difflib.get_close_matches(name, titles, 1)
            files = catalog.name + ("" if log is None else f" or {log.visits.name}")
            hint = f"Did you mean {near[0]}?" if near else f"There are {listed(titles, 20)}."
            raise InputError(
                f"{option('features')} names {quoted(name)}, which is no column of {files}. {hint}"
            )
    return found


def of_catalog(features: Mapping[str, FeatureUse]) -> list[str]:
    """Return the features that describe products."""
    return [name for name, use in features.items() if use == "pooled"]


def without_pooling(features: Mapping[str, FeatureUse]) -> dict[str, FeatureUse]:
    """Return every feature's use where estimates are not pooled."""
    return {name: "unused" if use == "pooled" else use for name, use in features.items()}


def by_row(values: NDArray[Any], rows: Ints, size: int) -> NDArray[Any]:
    """Move each of the catalogue's values to its row, if it has one. Other rows are missing."""
    moved = np.full(size, None if values.dtype == object else np.nan, values.dtype)
    moved[rows[rows >= 0]] = values[rows >= 0]
    return moved


def values_today(catalog: Catalog, log: Log, logged: Ints) -> dict[str, Floats]:
    """Return the catalogue's values of the log's features, by their keys and the log's products."""
    today = {}
    for name, keys in log.features.items():
        if name not in catalog.attributes:
            continue
        if keys != [name]:
            texts = catalog.texts[name]
            for key in keys:
                level = folded(key.removeprefix(f"{name}="))
                marks = [np.nan if text is None else folded(text) == level for text in texts]
                today[key] = np.array(marks, float)
        elif catalog.attributes[name].dtype != object:
            today[name] = catalog.attributes[name]
        elif np.nanstd(log.visits.features[name]) > 0:
            raise InputError(
                f"The feature {quoted(name)} has numbers in {log.visits.name}, and text in "
                f"{catalog.name}. Write it alike in both, or rename the catalogue's column."
            )
    return {key: by_row(values, logged, len(log.visits.products)) for key, values in today.items()}


def after_fit(
    features: Mapping[str, FeatureUse],
    log: Log,
    fit: Fit,
    today: Mapping[str, Floats],
    catalog: Catalog,
) -> dict[str, FeatureUse]:
    """Warn of what is wrong with the log's features, and return every feature's use."""
    found = dict(features)
    for name, keys in log.features.items():
        flaws = [flaw for flaw in fit.flaws if flaw.feature in keys]
        used = [key for key in keys if key in fit.coefficients]
        if not used and name in catalog.attributes and {f.cause for f in flaws} == {PER_PRODUCT}:
            found[name] = "pooled"
            warn(
                f"{log.visits.name}: the feature {quoted(name)} is constant for each product, so "
                "it has no coefficient. It serves as a feature of the catalogue."
            )
            continue
        for flaw in flaws:
            remedy = " As a column of the catalogue, it would inform the pooled estimate."
            warn(f"{log.visits.name}: {flaw}{remedy * (flaw.cause == PER_PRODUCT)}")
        if not used:
            found[name] = "left_out"
            continue
        if used[0] in today and not np.isnan(today[used[0]]).all():
            found[name] = "at_catalog_value"
        values = log.visits.features[used[0]]
        if gaps := np.isnan(values).sum():
            warn(
                f"{log.visits.name}: the feature {quoted(name)} is missing for {gaps:,} of the "
                f"{len(values):,} products shown. There, the product's mean stands in."
            )
        if name in today:
            _warn_if_far(name, today[name], values, catalog)
    return found


def after_pooling(features: Mapping[str, FeatureUse], flaws: list[Flaw]) -> dict[str, FeatureUse]:
    """Warn of what is wrong with the catalogue's features, and return every feature's use."""
    found = dict(features)
    for flaw in flaws:
        warn(f"Among the products that the log showed: {flaw}")
        if flaw.is_left_out:
            found[flaw.feature] = "left_out"
    return found


def _warn_if_far(name: str, today: Floats, logged: Floats, catalog: Catalog) -> None:
    low, high = np.nanmin(logged), np.nanmax(logged)
    margin = (high - low) / 4
    if far := ((today < low - margin) | (today > high + margin)).sum():
        warn(
            f"{catalog.name} has {counted(far, 'product')} whose {quoted(name)} lies far outside "
            f"the log's range, {amount(low)} to {amount(high)}, so the advice for them is a "
            "guess. Check that both files use the same unit."
        )
