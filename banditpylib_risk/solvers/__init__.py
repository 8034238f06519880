"""The best assortment at given preferences, under any criterion and shelf rules."""

from banditpylib_risk.solvers.rules import Group, ShelfRules
from banditpylib_risk.solvers.solver import Solution, best_assortment

# isort: split
from banditpylib_risk.solvers.feasibility import (
    check_possible as check_possible,  # SHIM
    without_impossible_demands as without_impossible_demands,  # SHIM
)
from banditpylib_risk.solvers.rules import (
    LinearConstraints as LinearConstraints,  # SHIM
    Rule as Rule,  # SHIM
    checked_revenues as checked_revenues,  # SHIM
    constraints_by_ids as constraints_by_ids,  # SHIM
    constraints_for as constraints_for,  # SHIM
)
from banditpylib_risk.solvers.search import BestShelf as BestShelf  # SHIM
from banditpylib_risk.solvers.solver import (
    Repricer as Repricer,  # SHIM
    Solver as Solver,  # SHIM
    explain_flat as explain_flat,  # SHIM
)

__all__ = ["Group", "ShelfRules", "Solution", "best_assortment"]
