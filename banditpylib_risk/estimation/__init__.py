"""From arrays of visits to preferences and their uncertainty. This layer is internal.

Importing it loads neither SciPy nor pandas, as the learners import it too.
"""

from banditpylib_risk.estimation.features import (
    Columns as Columns,
    Design as Design,
    Flaw as Flaw,
    code_features as code_features,
    feature_columns as feature_columns,
)
from banditpylib_risk.estimation.pooling import (
    Gamma as Gamma,
    SharedPrior as SharedPrior,
    fit_prior as fit_prior,
)
from banditpylib_risk.estimation.visits import NO_PURCHASE as NO_PURCHASE, Visits as Visits
