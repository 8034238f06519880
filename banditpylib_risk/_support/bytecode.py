"""SHIM"""

from banditpylib_risk._support.fingerprints import (
    ATTRIBUTE_READS as ATTRIBUTE_READS,  # SHIM
    names_in as names_in,  # SHIM
    reads_keywords as reads_keywords,  # SHIM
)
