"""Playing trials, on this machine's cores or on a cluster."""

from banditpylib_risk.protocols.caveats import (
    check_learner as check_learner,  # SHIM
    prepare as prepare,  # SHIM
)
from banditpylib_risk.protocols.protocol import RiskAwareProtocol
from banditpylib_risk.protocols.trial import (
    TrialPlan as TrialPlan,  # SHIM
    can_share as can_share,  # SHIM
    load_kernels as load_kernels,  # SHIM
    play_together as play_together,  # SHIM
)

__all__ = ["RiskAwareProtocol"]
