"""A seller's own catalogue and log: read them, fit preferences, and recommend an assortment."""

from banditpylib_risk.retail.advice.fit import fit_preferences
from banditpylib_risk.retail.advice.period import over_period as over_period
from banditpylib_risk.retail.advice.question import Question as Question
from banditpylib_risk.retail.advice.recommendation import recommendation_for as recommendation_for
from banditpylib_risk.retail.answer import Advice, recommend
from banditpylib_risk.retail.example import write_example as write_example
from banditpylib_risk.retail.market import Market as Market, load_market as load_market
from banditpylib_risk.retail.policy.policy import AssortmentPolicy
from banditpylib_risk.retail.report.exports import check_folder as check_folder

__all__ = ["Advice", "AssortmentPolicy", "fit_preferences", "recommend"]
