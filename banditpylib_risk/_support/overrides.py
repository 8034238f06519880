"""SHIM"""

from banditpylib_risk._support.user_functions import behaves_as as behaves_as  # SHIM
