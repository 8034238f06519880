"""Learners: they keep counts, form preferences from them, and choose an assortment."""

from banditpylib_risk._host import Actions, Context, Feedback
from banditpylib_risk.learners.base import Learner
from banditpylib_risk.learners.custom import CustomLearner
from banditpylib_risk.learners.episodic import (
    Driver as Driver,
    EpisodicLearner as EpisodicLearner,
    needs_fixed_profits as needs_fixed_profits,
)
from banditpylib_risk.learners.linear import LinearTS, LinearUCB
from banditpylib_risk.learners.low_switch import LowSwitchUCB
from banditpylib_risk.learners.paper import PaperLearner as PaperLearner, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.learners.pooled import FeatureTS, PooledTS
from banditpylib_risk.learners.pooled_model import (
    PooledModel as PooledModel,
    check_pool_size as check_pool_size,
    checked_half_life as checked_half_life,
    next_fit_after as next_fit_after,
    warn_of_flaws as warn_of_flaws,
)
from banditpylib_risk.learners.posterior import PosteriorTS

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
