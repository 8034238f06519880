"""Scoring shelves with a criterion's kernel."""

from typing import Any

import numpy as np

from banditpylib_risk._kernels import solving
from banditpylib_risk._support.checks import Floats, Ints


class Scorer:
    """Scores shelves at `weights`, which its owner may change. All arrays are in rank order."""

    def __init__(self, criterion: Any, profits: Floats, weights: Floats) -> None:
        self.weights = weights
        self.shelf, self.size = np.zeros(len(profits), np.int64), np.zeros(1, np.int64)
        self.closure = solving.score_shelf(criterion, profits, weights, self.shelf, self.size)

    def __call__(self, shelf: Ints) -> float:
        self.shelf[: len(shelf)], self.size[0] = shelf, len(shelf) - 1
        return self.closure()
