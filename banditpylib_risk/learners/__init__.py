"""Learners: they keep counts, form preferences from them, and choose an assortment."""

from banditpylib_risk._host import Actions, Context, Feedback
from banditpylib_risk.learners.base import Learner
from banditpylib_risk.learners.contextual import LinearTS, LinearUCB
from banditpylib_risk.learners.custom import CustomLearner
from banditpylib_risk.learners.episodic import (
    Driver as Driver,  # SHIM
    EpisodicLearner as EpisodicLearner,  # SHIM
    needs_fixed_profits as needs_fixed_profits,  # SHIM
)
from banditpylib_risk.learners.paper import (
    LowSwitchUCB,
    PaperLearner as PaperLearner,  # SHIM
    RiskAwareTS,
    RiskAwareUCB,
)
from banditpylib_risk.learners.pooled_model import (
    PooledModel as PooledModel,  # SHIM
    check_pool_size as check_pool_size,  # SHIM
    checked_half_life as checked_half_life,  # SHIM
    next_fit_after as next_fit_after,  # SHIM
    warn_of_flaws as warn_of_flaws,  # SHIM
)
from banditpylib_risk.learners.posterior import FeatureTS, PooledTS, PosteriorTS

__all__ = [
    "Actions",
    "Context",
    "CustomLearner",
    "FeatureTS",
    "Feedback",
    "Learner",
    "LinearTS",
    "LinearUCB",
    "LowSwitchUCB",
    "PooledTS",
    "PosteriorTS",
    "RiskAwareTS",
    "RiskAwareUCB",
]
