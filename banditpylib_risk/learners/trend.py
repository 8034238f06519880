"""Moved."""

from banditpylib_risk.learners.regression import Trend as Trend, fit_trend as fit_trend  # SHIM
