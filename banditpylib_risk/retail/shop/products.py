"""SHIM."""

from banditpylib_risk.retail.products import (  # SHIM
    Products as Products,
)
