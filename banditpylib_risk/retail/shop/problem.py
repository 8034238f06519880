"""SHIM."""

from banditpylib_risk.retail.rules import (  # SHIM
    Problem as Problem,
    given_limit as given_limit,
)
