"""Learners: they keep counts, form preferences from them, and choose an assortment."""

from banditpylib_risk._host import Actions, Context, Feedback
from banditpylib_risk.learners.base import Learner
from banditpylib_risk.learners.contextual import LinearTS, LinearUCB
from banditpylib_risk.learners.custom import CustomLearner
from banditpylib_risk.learners.mixture import MixtureTS
from banditpylib_risk.learners.paper import LowSwitchUCB, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.learners.posterior import FeatureTS, PooledTS, PosteriorTS
from banditpylib_risk.learners.rationing import StockTS
from banditpylib_risk.learners.top_two import TopTwoTS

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
    "MixtureTS",
    "PooledTS",
    "PosteriorTS",
    "RiskAwareTS",
    "RiskAwareUCB",
    "StockTS",
    "TopTwoTS",
]
