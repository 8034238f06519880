"""Learners: they keep counts, form preferences from them, and choose an assortment."""

from banditpylib_risk.learners.paper import RiskAwareTS, RiskAwareUCB
from banditpylib_risk.learners.posterior import PosteriorTS

__all__ = ["PosteriorTS", "RiskAwareTS", "RiskAwareUCB"]
