"""SHIM"""

from banditpylib_risk._support.wording import printable as printable  # SHIM
