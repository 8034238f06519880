"""SHIM"""

from banditpylib_risk._support.wording import (
    check_keywords as check_keywords,  # SHIM
    option as option,  # SHIM
    refusing_unknown_keywords as refusing_unknown_keywords,  # SHIM
    spelled_by as spelled_by,  # SHIM
)
