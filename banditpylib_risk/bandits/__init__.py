"""The environment that learners play against."""

from banditpylib_risk._choice import Kinds, Rankings
from banditpylib_risk._support.arrays import MAX_DIMENSION as MAX_DIMENSION
from banditpylib_risk.bandits.customers import (
    Customers,
    clipped_normal_customers as clipped_normal_customers,
)
from banditpylib_risk.bandits.from_host import (
    as_ours as as_ours,
    audit_best_value as audit_best_value,
)
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit

__all__ = ["Customers", "Kinds", "Rankings", "RiskAwareMNLBandit"]
