"""SHIM"""

from banditpylib_risk.protocols.pool import warn_once as warn_once  # SHIM
