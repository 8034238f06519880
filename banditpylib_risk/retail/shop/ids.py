"""SHIM."""

from banditpylib_risk.retail.products import (  # SHIM
    ProductId as ProductId,
    as_known as as_known,
    id_list as id_list,
    is_unicode as is_unicode,
    known_ids as known_ids,
    matched as matched,
    near_matches as near_matches,
    storable as storable,
    without_float_tails as without_float_tails,
)
