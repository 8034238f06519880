"""The best assortment at given preferences."""

from banditpylib_risk.solvers.conflicts import (
    check_possible as check_possible,
    without_impossible_demands as without_impossible_demands,
)
from banditpylib_risk.solvers.flatness import (
    explain_flat as explain_flat,
    least_no_purchase_share as least_no_purchase_share,
)
from banditpylib_risk.solvers.linear_constraints import (
    LinearConstraints as LinearConstraints,
    Rule as Rule,
    checked_revenues as checked_revenues,
    constraints_by_ids as constraints_by_ids,
    constraints_for as constraints_for,
)
from banditpylib_risk.solvers.repricing import Repricer as Repricer
from banditpylib_risk.solvers.search import BestShelf as BestShelf
from banditpylib_risk.solvers.shelf_rules import Group, ShelfRules
from banditpylib_risk.solvers.solver import Solution, Solver as Solver, best_assortment

__all__ = ["Group", "ShelfRules", "Solution", "best_assortment"]
