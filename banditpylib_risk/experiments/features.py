"""An instance's features: a matrix of numbers, or a data frame if they have names or text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import MAX_MAGNITUDE
from banditpylib_risk.errors import InputError


def checked_features(features: Any, entries: int) -> Any:
    """Return a valid copy of features that have a row for each of an instance's entries."""
    if features is None:
        return None
    if _is_clean_matrix(features):  # The usual case, which needs no look at each cell.
        table = features.astype(float)
    else:
        from banditpylib_risk.learners.features import feature_columns  # Most runs never need it.

        columns = feature_columns(features)
        named = hasattr(features, "columns") or isinstance(features, Mapping)
        if named or any(column.dtype == object for column in columns.values()):
            import pandas as pd  # Slow to import.

            table = pd.DataFrame(columns)
        else:
            table = np.array(list(columns.values())).T
    if not table.size:
        raise InputError("features is empty; expected a row of values for each product.")
    if len(table) != entries:
        raise InputError(
            f"features has {len(table):,} rows; expected {entries:,}: row 0, for buying nothing, "
            "and one for each product."
        )
    return table


def _is_clean_matrix(features: Any) -> bool:
    is_matrix = isinstance(features, np.ndarray) and features.ndim == 2
    return is_matrix and features.dtype.kind in "biuf" and not (abs(features) > MAX_MAGNITUDE).any()
