"""SHIM."""

from banditpylib_risk.retail.products import (  # SHIM
    ids_in_stock as ids_in_stock,
)
