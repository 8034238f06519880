"""The best assortment at given preferences."""

from banditpylib_risk.solvers.flatness import (
    explain_flat as explain_flat,
    least_no_purchase_share as least_no_purchase_share,
)
from banditpylib_risk.solvers.solver import Solution, Solver as Solver, best_assortment

__all__ = ["Solution", "best_assortment"]
