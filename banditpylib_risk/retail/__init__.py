"""A seller's own catalogue and log: what to show, what that gains, and how to serve it."""

from banditpylib_risk.retail.advice.fit import fit_preferences
from banditpylib_risk.retail.advice.pages import advise as advise
from banditpylib_risk.retail.advice.period import over_period as over_period
from banditpylib_risk.retail.advice.question import Question as Question
from banditpylib_risk.retail.answer import Advice, StoreAdvice
from banditpylib_risk.retail.asking import recommend, recommend_store
from banditpylib_risk.retail.example import write_example as write_example
from banditpylib_risk.retail.market import Market as Market, load_market as load_market
from banditpylib_risk.retail.plan.plan import Plan, checked_holdout as checked_holdout
from banditpylib_risk.retail.policy.policy import AssortmentPolicy
from banditpylib_risk.retail.report.folder import check_folder as check_folder

__all__ = [
    "Advice",
    "AssortmentPolicy",
    "Plan",
    "StoreAdvice",
    "fit_preferences",
    "recommend",
    "recommend_store",
]
