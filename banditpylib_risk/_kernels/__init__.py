"""All compiled code. This layer is internal, and promises users nothing.

The trial loop is written once, over three families of named tuples: criteria, constraints and
beliefs. Each family's operations are declared once, and chosen by the tuple's class.
"""

from banditpylib_risk._kernels import (
    pooled as shared_prior,  # SHIM
    pooled_counts as forgetting,  # SHIM
    search as scoring,  # SHIM
)
from banditpylib_risk._kernels.beliefs import (
    AnchoredBounds as AnchoredBounds,  # SHIM
    ContextualRule as ContextualRule,  # SHIM
    CorrelatedDraws as CorrelatedDraws,  # SHIM
    Counts as Counts,  # SHIM
    OwnRule as OwnRule,  # SHIM
    Posteriors as Posteriors,  # SHIM
    Visit as Visit,  # SHIM
    new_upper_bounds as new_upper_bounds,  # SHIM
    no_counts as no_counts,  # SHIM
)
from banditpylib_risk._kernels.choice import purchase_chance as purchase_chance  # SHIM
from banditpylib_risk._kernels.linear import new_gaussian as new_gaussian  # SHIM
from banditpylib_risk._kernels.loop import (
    draw_choices as draw_choices,  # SHIM
    gap_to_best as gap_to_best,  # SHIM
)
from banditpylib_risk._kernels.machinery.closures import Closure as Closure  # SHIM
from banditpylib_risk._kernels.machinery.user_code import UserClosure as UserClosure  # SHIM
from banditpylib_risk._kernels.streams import (
    Seeded as Seeded,  # SHIM
    Stream as Stream,  # SHIM
    new_stream as new_stream,  # SHIM
    stream_from_numpy as stream_from_numpy,  # SHIM
)
