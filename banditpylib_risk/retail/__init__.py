"""A seller's own catalogue and log: read them, fit preferences, and recommend an assortment."""

from banditpylib_risk.retail.fit import fit_preferences
from banditpylib_risk.retail.policy import AssortmentPolicy

__all__ = ["AssortmentPolicy", "fit_preferences"]
