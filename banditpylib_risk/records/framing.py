"""SHIM"""

from banditpylib_risk.records.trial_file import frame as frame  # SHIM
