"""The environment that learners play against."""

from banditpylib_risk._choice import Kinds, Rankings
from banditpylib_risk.bandits.customers import Customers
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit

__all__ = ["Customers", "Kinds", "Rankings", "RiskAwareMNLBandit"]
