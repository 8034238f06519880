"""SHIM"""

from banditpylib_risk._support.wording import (
    check_keywords as check_keywords,  # SHIM
    option as option,  # SHIM
    spelled_by as spelled_by,  # SHIM
)
