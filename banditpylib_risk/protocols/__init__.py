"""Playing trials, on this machine's cores or on a cluster."""

from banditpylib_risk.protocols.caveats import check_learner as check_learner, prepare as prepare
from banditpylib_risk.protocols.protocol import RiskAwareProtocol
from banditpylib_risk.protocols.trial import (
    TrialPlan as TrialPlan,
    can_share as can_share,
    load_kernels as load_kernels,
    play_together as play_together,
)

__all__ = ["RiskAwareProtocol"]
