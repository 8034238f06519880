"""The environment that learners play against."""

from banditpylib_risk._choice import Kinds, Rankings
from banditpylib_risk._support.arrays import MAX_DIMENSION as MAX_DIMENSION  # SHIM
from banditpylib_risk.bandits.customers import (
    Customers,
    clipped_normal_customers as clipped_normal_customers,  # SHIM
)
from banditpylib_risk.bandits.mnl_bandit import (
    RiskAwareMNLBandit,
    as_ours as as_ours,  # SHIM
    audit_best_value as audit_best_value,  # SHIM
)

__all__ = ["Customers", "Kinds", "Rankings", "RiskAwareMNLBandit"]
