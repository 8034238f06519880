"""SHIM"""

from banditpylib_risk._support.files import (
    encoding_of as encoding_of,  # SHIM
    read_text as read_text,  # SHIM
)
