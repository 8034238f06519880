"""--catalog, --log and the flags that say how to read them, for every command that takes a shop."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from absl import flags

from banditpylib_risk.errors import InputError

if TYPE_CHECKING:
    from banditpylib_risk.retail.catalog import Catalog
    from banditpylib_risk.retail.shop import Shop

_CATALOG_COLUMNS = {
    "profit": "The catalogue's column of profit per sale.",
    "price": "The catalogue's column of prices.",
    "cost": "The catalogue's column of costs.",
    "preference": "The catalogue's column of preferences.",
    "available": "The catalogue's column that marks stock.",
}
_LOG_COLUMNS = {
    "visit": "The log's column of visit ids.",
    "shown": "The log's column of products shown.",
    "chosen": "The log's column of what was bought.",
    "count": "The log's column of how many visits a row stands for.",
}
_CATALOG_FLAGS = {
    "product_column": "The column of product ids, in either file. (default: product)",
    **{f"{name}_column": f"{text} (default: {name})" for name, text in _CATALOG_COLUMNS.items()},
    "catalog_sheet": "The catalogue's sheet, where several in the workbook could be it.",
    "decimal": "point or comma: the decimal mark, where a number such as 1,234 leaves it open.",
    "encoding": "The files' encoding, if it is not UTF-8, UTF-16 or Windows-1252.",
}
_LOG_FLAGS = {
    "log_product_column": "The log's column of product ids, if --product_column is not it.",
    **{f"{name}_column": f"{text} (default: {name})" for name, text in _LOG_COLUMNS.items()},
    "log_sheet": "The log's sheet, where several in the workbook could be it.",
    "shown_separator": "What stands between the products in the shown column. (default: |)",
    "baskets": "For a visit with several purchases: refuse the log, split the visit into one for "
    "each purchase, or drop it. (default: refuse)",
}
_LOG_OPTIONS = ("no_purchase_labels", "no_purchase_share", "shown_separator", "baskets")


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    files = {
        "catalog": "Your products, as CSV, TSV or xlsx: product and profit, or price and cost; "
        "optionally available, and preference in place of a log.",
        "log": "What was shown and bought: visit, product and chosen (1 or 0) on a row for each "
        "product shown; or shown (a|b|c), chosen and optionally count on a row for each visit.",
    }
    for name, text in (files | _CATALOG_FLAGS | _LOG_FLAGS).items():
        flags.DEFINE_string(name, None, text, flag_values)
    flags.DEFINE_list(
        "no_purchase_labels",
        None,
        "What the log writes for no purchase, separated by commas. (default: none)",
        flag_values,
    )
    flags.DEFINE_float(
        "no_purchase_share",
        None,
        "For a log of purchases alone: the share of all visits that bought nothing, such as 0.97.",
        flag_values=flag_values,
    )


def load(
    flag_values: flags.FlagValues, *, check: "Callable[[Catalog], None] | None" = None
) -> "Shop | None":
    """Return the shop that the flags name, or None without --catalog. See `load_shop`."""
    log_flags = [*_LOG_FLAGS, *_LOG_OPTIONS]
    _require(flag_values, "catalog", ["log", *_CATALOG_FLAGS, *log_flags])
    if flag_values.catalog is None:
        return None
    _require(flag_values, "log", log_flags)
    # Imported late: a run with no shop has no use for SciPy.
    from banditpylib_risk.retail.options import FileOptions, LogOptions
    from banditpylib_risk.retail.shop import load_shop

    def given(names: dict[str, str]) -> dict:
        values = {key: flag_values[name].value for key, name in names.items()}
        return {key: value for key, value in values.items() if value is not None}

    def columns(names: dict[str, str]) -> dict[str, str]:
        return given({name: f"{name}_column" for name in ("product", *names)})

    shared = given({"decimal": "decimal", "encoding": "encoding"})
    catalog_options = FileOptions(
        columns=columns(_CATALOG_COLUMNS), sheet=flag_values.catalog_sheet, **shared
    )
    log_options = LogOptions(
        columns=columns(_LOG_COLUMNS) | given({"product": "log_product_column"}),
        sheet=flag_values.log_sheet,
        **shared,
        **given({name: name for name in _LOG_OPTIONS}),
    )
    return load_shop(flag_values.catalog, flag_values.log, catalog_options, log_options, check)


def _require(flag_values: flags.FlagValues, file_flag: str, dependents: list[str]) -> None:
    if flag_values[file_flag].value == "":
        raise InputError(f"--{file_flag} is empty; expected the path of a file.")
    if flag_values[file_flag].value is None:
        for name in dependents:
            if flag_values[name].value is not None:
                raise InputError(f"--{name} needs --{file_flag}=FILE.")
