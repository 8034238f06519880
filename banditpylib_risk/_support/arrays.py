"""Small jobs on arrays, and the matrices of features that users hand in."""

from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError

MAX_DIMENSION, _MAX_CELLS = 1000, 10**7
MAX_FEATURE = 1e30  # BanditPyLib's contexts hold 32-bit floats.


def read_only(array: Floats) -> Floats:
    """A copy that refuses an edit, which would otherwise be lost without a word."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def sums_by(groups: Any, figures: Any, size: int = 0) -> Floats:
    """The sum of the figures in each group. NumPy's types take these for whole numbers."""
    return np.bincount(groups, figures, size).astype(float, copy=False)


def feature_matrix(features: Any, entries: int) -> Floats:
    """Return a row of numbers for each of an instance's entries, with zeros in row 0."""
    try:
        matrix = np.array(features, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"features is not a matrix of numbers: {error}. Encode text first, as by "
            "pandas.get_dummies, or use FeatureTS, which takes it as it is."
        ) from None
    if matrix.ndim != 2 or len(matrix) != entries:
        raise InputError(
            f"features has shape {matrix.shape}; expected {entries:,} rows of numbers: row 0, for "
            "buying nothing, and one for each product."
        )
    if not 1 <= matrix.shape[1] <= min(MAX_DIMENSION, _MAX_CELLS // (entries - 1)):
        raise InputError(
            f"features has {matrix.shape[1]:,} columns; expected from 1 to {MAX_DIMENSION:,}, and "
            f"at most {_MAX_CELLS:,} numbers in all."
        )
    matrix[0] = 0.0
    if not (is_valid := abs(matrix) <= MAX_FEATURE).all():
        row, column = np.argwhere(~is_valid)[0]
        raise InputError(
            f"features[{row}, {column}] is {matrix[row, column]:g}; expected a finite number, of "
            f"at most {MAX_FEATURE:g} either way."
        )
    return matrix
