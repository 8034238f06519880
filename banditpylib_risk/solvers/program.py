"""The best shelf for given terms as a 0-1 program, for rules that the greedy method cannot keep."""

import functools
import math
import time
from typing import Any

import numpy as np

from banditpylib_risk._kernels.rules import Rows
from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers import highs

TIME_LIMIT = 60.0
_LARGEST_COST = 1e6  # HiGHS stops at an absolute gap of 1e-6.
_WIDEST_RANGE = 1e3
_BASE, _DIGITS = 2**10, 5
_WORTH_REDUCING, _WORTH_PRESOLVING = 50, 1000  # The least products, and the most.


class Program:
    """Called by the kernel, it improves the shelf `best`, and returns 1 if no better is left.

    `best`, `best_size` and `target` are shared with the kernel, whose `Rules` describe them.
    """

    def __init__(self, rows: Rows, terms: Floats, row_of_sizes: int | None, seconds: float) -> None:
        self._rows, self._terms, self._row_of_sizes = rows, terms, row_of_sizes
        self.best, self.best_size = np.zeros(len(terms), np.int64), np.zeros(1, np.int64)
        self.target, self._has_overfilled = np.zeros(1), False
        self.allow(seconds)

    def allow(self, seconds: float) -> None:
        """Give the calls that follow this much time in all."""
        self._seconds, self._seconds_left = seconds, seconds

    def __call__(self) -> float:
        start, terms = time.monotonic(), self._terms[:-1]
        self._deadline = start + self._seconds_left
        try:
            return float(self._improve(terms) if self.best_size[0] else self._find_any(terms))
        finally:
            self._seconds_left -= time.monotonic() - start

    @functools.cached_property
    def _matrix(self) -> Any:
        from scipy import sparse  # SciPy takes longer to load than most solves take.

        rows = self._rows
        shape = len(rows.least), len(rows.starts) - 1
        return sparse.csc_array((rows.weights, rows.rows, rows.starts), shape)

    def _find_any(self, terms: Floats) -> bool:
        nothing = np.zeros(len(terms), bool)
        shown, proven = self._solve(np.zeros(len(terms)), nothing, ~nothing)
        if shown is not None:
            self._keep(shown)
        elif not proven:
            raise InputError(
                f"No assortment that keeps the rules was found in {self._seconds:g} s, nor was it "
                "proved that there is none. Loosen the groups that overlap, or the space."
            )
        return True

    def _improve(self, terms: Floats) -> bool:
        if self._seconds_left <= 0:
            return False
        certain, free = self._reduce(terms)
        costs = terms
        while free is not None:
            shown, proven = self._solve(costs, certain, free)
            if shown is None:
                return proven
            if terms[shown].sum() > terms[self.best[: self.best_size[0]]].sum():
                self._keep(shown)
            # A huge term that the rules bar would drown the others' differences.
            widest = _WIDEST_RANGE * max(np.abs(terms[shown]).max(), abs(self.target[0]))
            if not proven or not 0 < _WIDEST_RANGE * widest < np.abs(costs[free]).max(initial=0):
                return proven
            costs = terms.clip(-widest, widest)
        return True

    def _reduce(self, terms: Floats) -> tuple[Mask, Mask | None]:
        """Use the linear program's prices to tell what a shelf must do to exceed the target.

        Return the products that it must have, and those left open, or None if no shelf can.
        """
        nothing, rows, scale = np.zeros(len(terms), bool), self._rows, np.abs(terms).max()
        if len(terms) < _WORTH_REDUCING or scale == 0:
            return nothing, ~nothing
        found = self._minimise(-terms / scale, self._matrix, rows.least, rows.most, whole=False)
        if found.status != highs.OPTIMAL or found.prices is None:
            return nothing, ~nothing
        limits = np.where(found.prices < 0, rows.most, rows.least)
        prices = np.where(np.isfinite(limits), -scale * found.prices, 0.0)
        net, rents = terms - prices @ self._matrix, prices * np.nan_to_num(limits)
        rounding = 1e-13 * (np.abs(rents).sum() + net[net > 0].sum())
        gap = rents.sum() + net[net > 0].sum() + rounding - self.target[0]
        return net > gap, np.abs(net) <= gap if gap > 0 else None

    def _solve(self, costs: Floats, certain: Mask, free: Mask) -> tuple[Mask | None, bool]:
        """Return the best shelf found, if any, and whether the search was complete."""
        from scipy import sparse

        if not free.any():
            return certain if self._keeps_rows(certain) else None, True
        used = self._matrix @ certain.astype(float)
        least, most = self._rows.least - used, self._rows.most - used
        matrix = self._matrix[:, np.flatnonzero(free)]
        costs = -costs[free] / (np.abs(costs[free]).max() or 1.0) * _LARGEST_COST
        is_refined = False
        while True:
            if self._has_overfilled and self._row_of_sizes is not None and not is_refined:
                matrix, least, most = _in_digits(matrix, least, most, self._row_of_sizes)
                is_refined = True
            found = self._minimise(costs, matrix, least, most, whole=True)
            if found.values is None:
                return None, found.status == highs.INFEASIBLE
            shown, taken = certain.copy(), found.values[: len(costs)] > 0.5
            shown[free] = taken
            if self._keeps_rows(shown):
                return shown, found.status == highs.OPTIMAL
            # It fits only within HiGHS's tolerance. Bar it, and be precise from now on.
            self._has_overfilled = True
            barred = np.pad(2.0 * taken - 1, (0, matrix.shape[1] - len(taken)))
            matrix = sparse.vstack([matrix, barred[None]])
            least, most = np.r_[least, -math.inf], np.r_[most, taken.sum() - 1]

    def _minimise(
        self, costs: Floats, matrix: Any, least: Floats, most: Floats, *, whole: bool
    ) -> highs.Answer:
        presolve = "on" if whole and len(costs) <= _WORTH_PRESOLVING else "off"
        seconds = max(self._deadline - time.monotonic(), 1e-3)
        options = {"time_limit": seconds, "presolve": presolve, "mip_rel_gap": 0.0}
        return highs.minimise(costs, matrix, least, most, whole=whole, **options)

    def _keeps_rows(self, shown: Mask) -> bool:
        used = self._matrix @ shown.astype(float)
        return bool(((self._rows.least <= used) & (used <= self._rows.most)).all())

    def _keep(self, shown: Mask) -> None:
        shelf = np.r_[np.flatnonzero(shown), len(shown)]
        self.best[: len(shelf)], self.best_size[0] = shelf, len(shelf) - 1


def _in_digits(matrix: Any, least: Floats, most: Floats, row: int) -> tuple[Any, Floats, Floats]:
    """Put long addition in the place of a row's upper limit: a row for each digit, and carries.

    HiGHS lets a row exceed its limit by a millionth, so six sizes of 0.1666667 would fit in 1.
    Small whole numbers leave it no such room. Sizes are rounded down, which bars no shelf.
    """
    from scipy import sparse

    numbers = np.r_[matrix.tocsr()[[row]].toarray()[0], max(most[row], 0.0)]
    whole = np.ldexp(numbers, -math.frexp(numbers.max())[1]) * _BASE**_DIGITS
    digits = whole.astype(np.int64) // _BASE ** np.arange(_DIGITS)[:, None] % _BASE
    carries = np.eye(_DIGITS, _DIGITS - 1, -1) - _BASE * np.eye(_DIGITS, _DIGITS - 1)
    others = np.flatnonzero(np.arange(len(most)) != row)
    blocks = [[matrix.tocsr()[others], None], [digits[:, :-1].astype(float), carries]]
    lows = np.r_[least[others], np.full(_DIGITS, -math.inf)]
    return sparse.bmat(blocks), lows, np.r_[most[others], digits[:, -1]]
