"""Playing trials, on this machine's cores or on a cluster."""

from banditpylib_risk.protocols.caveats import check_learner as check_learner, prepare as prepare
from banditpylib_risk.protocols.protocol import RiskAwareProtocol
from banditpylib_risk.protocols.trial import TrialPlan as TrialPlan, load_kernels as load_kernels

__all__ = ["RiskAwareProtocol"]
