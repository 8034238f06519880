"""The best assortment at given preferences, under any criterion and shelf rules."""

from banditpylib_risk.solvers.rules import Group, ShelfRules
from banditpylib_risk.solvers.solver import Solution, best_assortment

__all__ = ["Group", "ShelfRules", "Solution", "best_assortment"]
