"""SHIM."""

from banditpylib_risk.retail.rules import (  # SHIM
    ShopRules as ShopRules,
)
