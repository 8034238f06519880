"""How customers choose: for a shelf in display order, the chance of each outcome.

This layer is internal. Users reach `Kinds` and `Rankings` through `bandits`.
"""

from banditpylib_risk._choice.base import ChoiceModel as ChoiceModel, shelf_scorer as shelf_scorer
from banditpylib_risk._choice.kinds import Kinds as Kinds
from banditpylib_risk._choice.logit import (
    Curve as Curve,
    Logit as Logit,
    probabilities_under as probabilities_under,
)
from banditpylib_risk._choice.rankings import Rankings as Rankings
from banditpylib_risk._kernels import purchase_chance as purchase_chance
