"""From arrays of visits to preferences and their uncertainty. This layer is internal."""

from banditpylib_risk.estimation.visits import NO_PURCHASE as NO_PURCHASE
from banditpylib_risk.estimation.visits import Visits as Visits
