"""A seller's own catalogue and log: what to show, what that gains, and how to serve it."""

from banditpylib_risk.retail.advice.fit import fit_preferences
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.answer import Advice, StoreAdvice, recommend, recommend_store
from banditpylib_risk.retail.io.rankings import read_rankings
from banditpylib_risk.retail.plan.plan import Plan
from banditpylib_risk.retail.policy.policy import AssortmentPolicy

__all__ = [
    "Advice",
    "AdviceOptions",
    "AssortmentPolicy",
    "Plan",
    "StoreAdvice",
    "fit_preferences",
    "read_rankings",
    "recommend",
    "recommend_store",
]
