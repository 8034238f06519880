"""SHIM"""

from banditpylib_risk._support.files import slug as slug  # SHIM
