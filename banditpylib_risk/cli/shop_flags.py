"""--catalog, --log and the flags that say how to read them, for every command that takes a shop."""

from typing import Any

from absl import flags

from banditpylib_risk.errors import InputError

_CATALOG_COLUMNS = {
    "profit": "The catalogue's column of profit per sale.",
    "price": "The catalogue's column of prices.",
    "cost": "The catalogue's column of costs.",
    "preference": "The catalogue's column of preferences.",
    "available": "The catalogue's column that marks stock.",
}
_LOG_COLUMNS = {
    "visit": "The log's column of visit ids, or several with commas between them.",
    "shown": "The log's column of products shown.",
    "chosen": "The log's column of what was bought.",
    "count": "The log's column of how many visits a row stands for.",
    "event": "For a log of events: the column that says view, cart or purchase.",
    "date": "The log's column of dates.",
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
    "position_column": "The log's column of where each product stood. Name the column of the "
    "products themselves to take their order.",
    "page_column": "The log's column of pages, each with a shelf of its own. A column of this name "
    "in the catalogue says which pages may show a product.",
    "segment_column": "The log's column of kinds of visitor, such as devices, each with its shelf.",
    "arm_column": "The log's column that says which arm of a test a visit was in.",
    "date_order": "dmy, mdy or ymd: the order in dates such as 03/04/2024 that leave it open.",
    "log_sheet": "The log's sheet, where several in the workbook could be it.",
    "shown_separator": "What stands between the products in the shown column. (default: |)",
    "baskets": "For a visit with several purchases: refuse the log, split the visit into one for "
    "each purchase, or drop it. (default: refuse)",
}
_LOG_LISTS = {
    "no_purchase_labels": "What the log writes for no purchase. (default: none)",
    "purchase_events": "For a log of events: the purchases, if they have unusual names.",
    "chosen_codes": "For a log with a column for each product: what choices 1, 2, 3 stand for.",
}
_FEATURES = (
    "Columns of either file that bear on demand, such as brand or the price shown. log(price) "
    "takes a column's logarithm."
)


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    files = {
        "catalog": "Your products, as CSV, TSV, xlsx, Parquet or JSON Lines: product and profit, "
        "or price and cost; optionally available, and preference in place of a log.",
        "log": "What was shown and bought: visit, product and chosen (1 or 0) on a row for each "
        "product shown; or shown (a|b|c), chosen and optionally count on a row for each visit; "
        "or a row for each event, or a column for each product.",
    }
    for name, text in (files | _CATALOG_FLAGS | _LOG_FLAGS).items():
        flags.DEFINE_string(name, None, text, flag_values)
    for name, text in (_LOG_LISTS | {"features": _FEATURES}).items():
        flags.DEFINE_list(name, None, f"{text} Several have commas between them.", flag_values)
    flags.DEFINE_float(
        "no_purchase_share",
        None,
        "For a log of purchases alone: the share of all visits that bought nothing, such as 0.97.",
        flag_values=flag_values,
    )


def keywords(flag_values: flags.FlagValues) -> dict[str, Any]:
    """Return the flags that say how to read the files, if given, for `ReadingOptions.of`."""
    of_log = [*_LOG_FLAGS, *_LOG_LISTS, "no_purchase_share"]
    names = ["features", *_CATALOG_FLAGS, *of_log]
    _require(flag_values, "catalog", ["log", *names])
    _require(flag_values, "log", of_log)
    return {name: flag_values[name].value for name in names if flag_values[name].value is not None}


def _require(flag_values: flags.FlagValues, file_flag: str, dependents: list[str]) -> None:
    if flag_values[file_flag].value == "":
        raise InputError(f"--{file_flag} is empty; expected the path of a file.")
    if flag_values[file_flag].value is None:
        for name in dependents:
            if flag_values[name].value is not None:
                raise InputError(f"--{name} needs --{file_flag}=FILE.")
