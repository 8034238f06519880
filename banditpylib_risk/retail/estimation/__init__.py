"""From arrays of visits to preferences and their uncertainty. This package is internal.

`fit` fits the logit to `visits`, by way of `terms`, `likelihood` and `model`. `pooled` adds a prior
that products share, `curve_fit` fits the `curve` on top of either, and `check` tests the result.
`slots` learns the positions' weights for the policy.
"""

# isort: skip_file
from banditpylib_risk.retail.estimation.check import Check as Check  # SHIM
from banditpylib_risk.retail.estimation.check import check_fit as check_fit  # SHIM
from banditpylib_risk.retail.estimation.curve import FittedCurve as FittedCurve  # SHIM
from banditpylib_risk.retail.estimation.curve import Shape as Shape  # SHIM
from banditpylib_risk.retail.estimation.curve_fit import fit_curve as fit_curve  # SHIM
from banditpylib_risk.retail.estimation.model import FEWEST_SALES as FEWEST_SALES  # SHIM
from banditpylib_risk.retail.estimation.model import RECENT_DAYS as RECENT_DAYS  # SHIM
from banditpylib_risk.retail.estimation.model import Demand as Demand  # SHIM
from banditpylib_risk.retail.estimation.model import Draws as Draws  # SHIM
from banditpylib_risk.retail.estimation.model import Estimates as Estimates  # SHIM
from banditpylib_risk.retail.estimation.model import logged_days as logged_days  # SHIM
from banditpylib_risk.retail.estimation.fit import Fit as Fit  # SHIM
from banditpylib_risk.retail.estimation.fit import fit_visits as fit_visits  # SHIM
from banditpylib_risk.retail.estimation.pooled import OwnSales as OwnSales  # SHIM
from banditpylib_risk.retail.estimation.pooled import Pool as Pool  # SHIM
from banditpylib_risk.retail.estimation.pooled import Segment as Segment  # SHIM
from banditpylib_risk.retail.estimation.pooled import fit_segments as fit_segments  # SHIM
from banditpylib_risk.retail.estimation.pooled import pool as pool  # SHIM
from banditpylib_risk.retail.estimation.slots import SLOT_STARTS as SLOT_STARTS  # SHIM
from banditpylib_risk.retail.estimation.slots import fit_slot_weights as fit_slot_weights  # SHIM
from banditpylib_risk.retail.estimation.slots import slots_of as slots_of  # SHIM
from banditpylib_risk.retail.estimation.terms import PER_PRODUCT as PER_PRODUCT  # SHIM
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE as NO_PURCHASE  # SHIM
from banditpylib_risk.retail.estimation.visits import Visits as Visits  # SHIM
from banditpylib_risk.learners.features import Columns as Columns  # SHIM
from banditpylib_risk.learners.features import Design as Design  # SHIM
from banditpylib_risk.learners.features import Flaw as Flaw  # SHIM
from banditpylib_risk.learners.features import code_features as code_features  # SHIM
from banditpylib_risk.learners.features import feature_columns as feature_columns  # SHIM
from banditpylib_risk.learners.regression import Gamma as Gamma  # SHIM
from banditpylib_risk.learners.regression import SharedPrior as SharedPrior  # SHIM
from banditpylib_risk.learners.regression import fit_prior as fit_prior  # SHIM
