"""The environment that learners play against."""

from banditpylib_risk.bandits.from_host import (
    as_ours as as_ours,
    audit_best_value as audit_best_value,
)
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit

__all__ = ["RiskAwareMNLBandit"]
