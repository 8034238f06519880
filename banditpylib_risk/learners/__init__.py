"""Learners: they keep counts, form preferences from them, and choose an assortment."""

from banditpylib_risk.learners.paper import RiskAwareTS, RiskAwareUCB
from banditpylib_risk.learners.pooled import PooledTS
from banditpylib_risk.learners.posterior import PosteriorTS

__all__ = ["PooledTS", "PosteriorTS", "RiskAwareTS", "RiskAwareUCB"]
