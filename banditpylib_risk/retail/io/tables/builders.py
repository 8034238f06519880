"""Old places of two names."""

from banditpylib_risk.retail.io.tables.frames import (  # SHIM
    MANY_LABELS as MANY_LABELS,
    SAMPLED_FIRST as SAMPLED_FIRST,
)
