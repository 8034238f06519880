"""Find the best assortment from a catalogue and a log of visits.

  recommend --catalog=products.csv --log=visits.csv

It estimates each product's preference from the log, and forecasts what switching from today's
shelf is worth. If the log has pages it does so for a whole store, and with
--plan it writes what to serve tomorrow. To try it on a made-up shop, start with
--write_example=shop.
"""

import csv
import io
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from absl import flags

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import printable
from banditpylib_risk.cli import criterion_flags
from banditpylib_risk.cli.number_flags import NumberParser
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.advice.store import advise
from banditpylib_risk.retail.answer import Advice, StoreAdvice
from banditpylib_risk.retail.example import write_example
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.plan.making import previous_plan, shares_of
from banditpylib_risk.retail.report.files import check_folder

_FORMATS: dict[str, Callable[[Advice | StoreAdvice], str]] = {
    "table": lambda advice: f"{advice}\n",
    "json": lambda advice: advice.to_json(),
    "csv": lambda advice: advice.to_csv(for_terminal=sys.stdout.isatty()),
}
_COMMON = {
    "catalog": "Your products, as CSV, TSV, xlsx, Parquet or JSON Lines: product and profit, or "
    "price and cost; optionally available, and preference in place of a log.",
    "log": "What was shown and bought: visit, product and chosen (1 or 0) on a row for each "
    "product shown; or shown (a|b|c), chosen and optionally count on a row for each visit; or a "
    "row for each event, or a column for each product.",
    "card_limit": "The most products to show. (default: as many as the log's shelves have)",
    "current": "Today's products, separated by commas, to compare with. With --page_column, write "
    "shoes=a|b,tents=c|d. (default: the shelf that the log has lately shown most)",
    "output_dir": "A folder for report.html, the figures, the full tables and instance.json.",
    "format": "What to print: table, json or csv.",
    "write_example": "Copy an example shop and an example store into this folder.",
}
_FORECAST = {
    "candidate": "A shelf of your own to forecast beside ours, written as --current is.",
    "days": "Count the profit over so many days, with the units in stock. (default: 14, if "
    "a recommended product would not last them)",
    "visitors_per_day": "The traffic. (default: that of the log's last four weeks)",
    "features": "Columns of either file that bear on demand, such as brand, separated by commas. "
    "log(NAME) takes a logarithm. The log's price and promotion count unless this is empty.",
    "model": "curve lets only some visitors be in the market. logit is the plain logit by maximum "
    "likelihood, to compare with other tools. auto is the curve, given a log. (default: auto)",
}
_RULES = {
    "include": "Products that are always on show, separated by commas.",
    "exclude": "Products that are never on show, separated by commas.",
    "at_most": "A limit by a column of the catalogue: brand:2 for each brand, or category=tea:1 "
    "for one category. It can be repeated.",
    "at_least": "A minimum, written as --at_most is. It can be repeated.",
    "space": "The most that the sizes on show may add up to.",
    "size_column": "The catalogue's column of sizes. (default: size)",
}
_STORE = {
    "page_column": "The log's column of pages, each with a shelf of its own. A column of this name "
    "in the catalogue says which pages may show a product. (default: page)",
    "segment_column": "The log's column of kinds of visitor, such as devices, each with its shelf.",
    "processes": "The most pages to work on at once. (default: one for each core)",
}
_PLAN = {
    "plan": "Write tomorrow's plan to this file. An existing one passes on its holdout.",
    "holdout": "With --plan, the share of visitors who go on seeing today's shelf. (default: the "
    "existing plan's, or 0.1)",
    "arm_column": "The log's column that says which arm of a test a visit was in. "
    "(default: arm or variant)",
    "visitor_column": "The log's column of ids that stay with a person. (default: visitor_id, "
    "user_id or the like)",
    "control": "The test's baseline. (default: holdout, control or the like)",
}
_CATALOG = {
    "product_column": "The column of product ids, in either file. (default: product)",
    "profit_column": "The column of profit per sale. (default: profit)",
    "price_column": "The column of prices. (default: price)",
    "cost_column": "The column of costs. (default: cost)",
    "preference_column": "The column of preferences. (default: preference)",
    "available_column": "The column that marks stock. (default: available)",
    "catalog_sheet": "The sheet, where several in the workbook could be it.",
    "decimal": "point or comma: the decimal mark, where a number such as 1,234 leaves it open.",
    "encoding": "Both files' encoding, if it is not UTF-8, UTF-16 or Windows-1252.",
}
_LOG = {
    "log_product_column": "The column of product ids, if --product_column is not it.",
    "visit_column": "The column of visit ids, or several separated by commas. (default: visit)",
    "shown_column": "The column of products shown. (default: shown)",
    "chosen_column": "The column of what was bought. (default: chosen)",
    "count_column": "The column of how many visits a row stands for. (default: count)",
    "event_column": "For a log of events: the column that says view, cart or purchase. "
    "(default: event)",
    "date_column": "The column of dates. (default: date)",
    "position_column": "The column of where each product stood, or that of the products to take "
    "their order. Empty turns positions off. (default: position, or else the order, if it matters)",
    "promotion_column": "The column of discounts, or of what was promoted. (default: promotion)",
    "date_order": "dmy, mdy or ymd: the order in dates such as 03/04/2024 that leave it open.",
    "log_sheet": "The sheet, where several in the workbook could be it.",
    "shown_separator": "What stands between the products in the shown column. (default: |)",
    "baskets": "For a visit with several purchases: refuse the log, split the visit into one for "
    "each purchase, or drop it. (default: split, unless visit ids seem to be reused)",
    "no_purchase_labels": "What the log writes for no purchase, separated by commas. "
    "(default: none)",
    "no_purchase_share": "For a log of purchases alone: the share of all visits that bought "
    "nothing, such as 0.97.",
    "purchase_events": "For a log of events: the purchases, if they have unusual names, separated "
    "by commas.",
    "chosen_codes": "For a log with a column for each product: what choices 1, 2, 3 stand for, "
    "separated by commas.",
}
_PARSERS: dict[str, flags.ArgumentParser[Any]] = {
    "format": flags.EnumParser(list(_FORMATS)),
    **dict.fromkeys(("card_limit", "days", "visitors_per_day", "processes"), NumberParser()),
    **dict.fromkeys(("space", "holdout", "no_purchase_share"), flags.FloatParser()),
    **dict.fromkeys(("current", "candidate", "features"), flags.ListParser()),
    **dict.fromkeys(("no_purchase_labels", "purchase_events", "chosen_codes"), flags.ListParser()),
}
_REPEATED = "include", "exclude", "at_most", "at_least"
_DEFAULTS = {"format": "table"}


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags, in the order of --help."""

    def add(heading: str, texts: dict[str, str]) -> None:
        for name, text in texts.items():
            if name in _REPEATED:
                flags.DEFINE_multi_string(name, None, text, flag_values, module_name=heading)
            else:
                parser, default = _PARSERS.get(name, flags.ArgumentParser()), _DEFAULTS.get(name)
                flags.DEFINE(parser, name, default, text, flag_values, module_name=heading)

    add("Common flags", _COMMON)
    usual = "a bad day where the traffic is known, and otherwise mean; cvar if --alpha is given"
    criterion_flags.define(flag_values, notes={"criterion": usual})
    add("Shelf rules", _RULES)
    add("The forecast", _FORECAST)
    add("A whole store", _STORE)
    add("The plan, and the measured gain", _PLAN)
    add("Reading the catalogue", _CATALOG)
    add("Reading the log", _LOG)


def run(flag_values: flags.FlagValues) -> None:
    """Print the advice, and write its files and its plan if those are asked for."""
    if flag_values.write_example is not None:
        if flag_values.catalog is not None:
            raise InputError("--write_example only copies files. Run it without --catalog.")
        print(
            "Wrote {} and {}.\nWrote {} and {}.".format(*write_example(flag_values.write_example))
        )
        return
    options, folder = _options(flag_values), flag_values.output_dir
    catalog, log, path = flag_values.catalog, flag_values.log, flag_values.plan
    if folder is not None:
        check_folder(folder, [catalog, log])
    if path == "" or (path is None and flag_values["holdout"].present):
        raise InputError("A plan needs the name of its file, as in --plan=plan.json.")
    previous = previous_plan(path, flag_values.holdout) if path else None

    def check_money(read: Catalog) -> None:  # A parameter in units of money has no default.
        if (read.profits > 0).any():
            criterion_flags.load(flag_values, profits=read.profits, per_customer=True)

    named = {name: _shelves(flag_values, name) for name in ("current", "candidate")}
    store = advise(
        options,
        catalog,
        log,
        named,
        as_store=None,
        check=check_money,
        shares=shares_of(previous),
    )
    advice = StoreAdvice(store) if store.first.options.is_for_a_store else Advice(store)
    plan = advice.plan(flag_values.holdout, previous=previous) if path else None
    if flag_values.format != "table" and isinstance(advice, Advice) and advice.explanation:
        with store.noting():
            warn(advice.explanation)
    if flag_values.format == "csv" and isinstance(sys.stdout, io.TextIOWrapper):
        # An escape would name no product.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:  # The files come first, since a reader such as `head` may end the command.
        if folder is not None:
            advice.save(folder)
        if plan:  # Last, so that a night that fails leaves yesterday's.
            plan.save(path)
    finally:
        print(_FORMATS[flag_values.format](advice), end="", flush=True)
    if folder is not None:
        print(f"Wrote the report, figures and tables to {printable(folder)}.", file=sys.stderr)
    if plan:
        print(f"Wrote plan {plan.edition} to {printable(path)}.", file=sys.stderr)


def _options(flag_values: flags.FlagValues) -> AdviceOptions:
    """Return what the flags ask. Refuse those that are for a file that is not given."""
    is_given = criterion_flags.is_given(flag_values)
    reward = criterion_flags.load(flag_values, per_customer=True) if is_given else None
    of_log = [*_LOG, "page_column", "segment_column", "arm_column", "visitor_column", "control"]
    for file, dependents in ("catalog", ["log", *_CATALOG, *_RULES]), ("log", of_log):
        if flag_values[file].value == "":
            raise InputError(f"--{file} is empty; expected the path of a file.")
        for name in dependents:
            if flag_values[name].present and not flag_values[file].present:
                raise InputError(f"--{name} needs --{file}=FILE.")
    if flag_values.catalog is None:
        raise InputError(
            "Name your product list with --catalog=FILE, and your visits with --log=FILE. "
            "--write_example=shop gives files to try, and --help lists the flags."
        )
    names = [each.name for each in fields(AdviceOptions) if each.name in flag_values]
    given = {name: flag_values[name].value for name in names}
    for name in "include", "exclude":
        lines = [line for text in given[name] or () for line in text.splitlines()]
        given[name] = [id_ for ids in csv.reader(lines, skipinitialspace=True) for id_ in ids]
    return AdviceOptions.of(reward=reward, **given)


def _shelves(flag_values: flags.FlagValues, name: str) -> Any:
    """Return a list of ids, or with pages, a list for each page."""
    entries = flag_values[name].value
    if entries is None or not flag_values.page_column:
        return entries
    if not all("=" in entry for entry in entries):
        raise InputError(f"With pages, --{name} names each one's ids, as in shoes=a|b,tents=c|d.")
    pairs = (entry.partition("=") for entry in entries)
    return {page: ids.split(flag_values.shown_separator or "|") for page, _, ids in pairs}
