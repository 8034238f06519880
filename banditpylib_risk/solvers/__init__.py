"""The best assortment at given preferences."""

from banditpylib_risk.solvers.solver import Solution, best_assortment

__all__ = ["Solution", "best_assortment"]
