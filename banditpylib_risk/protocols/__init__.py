"""Playing trials, on this machine's cores or on a cluster."""

from banditpylib_risk.protocols.protocol import RiskAwareProtocol

__all__ = ["RiskAwareProtocol"]
