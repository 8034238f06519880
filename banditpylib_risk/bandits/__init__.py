"""The environment that learners play against."""

from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit

__all__ = ["RiskAwareMNLBandit"]
