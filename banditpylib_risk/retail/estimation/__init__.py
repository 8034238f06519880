"""From arrays of visits to preferences and their uncertainty. This layer is internal.

Importing it loads neither SciPy nor pandas, as the learners import it too.
"""

from banditpylib_risk.learners.features import (
    Columns as Columns,
    Design as Design,
    Flaw as Flaw,
    code_features as code_features,
    feature_columns as feature_columns,
)
from banditpylib_risk.learners.regression import (
    Gamma as Gamma,
    SharedPrior as SharedPrior,
    fit_prior as fit_prior,
)
from banditpylib_risk.learners.trend import Trend as Trend, fit_trend as fit_trend
from banditpylib_risk.retail.estimation.check import Check as Check, check_fit as check_fit
from banditpylib_risk.retail.estimation.curve import (
    FittedCurve as FittedCurve,
    Shape as Shape,
    fit_curve as fit_curve,
)
from banditpylib_risk.retail.estimation.demand import (
    FEWEST_SALES as FEWEST_SALES,
    RECENT_DAYS as RECENT_DAYS,
    Days as Days,
    Demand as Demand,
    logged_days as logged_days,
)
from banditpylib_risk.retail.estimation.estimates import Draws as Draws, Estimates as Estimates
from banditpylib_risk.retail.estimation.fit import Fit as Fit, fit_visits as fit_visits
from banditpylib_risk.retail.estimation.pooled import (
    OwnSales as OwnSales,
    Pool as Pool,
    pool as pool,
)
from banditpylib_risk.retail.estimation.segments import (
    Segment as Segment,
    fit_segments as fit_segments,
)
from banditpylib_risk.retail.estimation.slots import (
    SLOT_STARTS as SLOT_STARTS,
    fit_slot_weights as fit_slot_weights,
    slots_of as slots_of,
)
from banditpylib_risk.retail.estimation.terms import PER_PRODUCT as PER_PRODUCT
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE as NO_PURCHASE, Visits as Visits
