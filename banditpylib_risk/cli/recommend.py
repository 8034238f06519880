"""Find the best assortment from a catalogue and a log of visits.

  recommend --catalog=products.csv --log=visits.csv --criterion=mean --card_limit=4 --current=a,b

It estimates each product's preference from the log, and forecasts what switching from today's
shelf is worth. With --page_column or --segment_column it does so for a whole store, and with
--plan it writes what to serve tomorrow. To try it on a made-up shop, start with
--write_example=shop.
"""

import os
import sys
from typing import Any

from absl import flags

from banditpylib_risk import retail
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.cli import criterion_flags, rule_flags, shop_flags
from banditpylib_risk.cli.number_flags import define_count
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import check_writable

_FORMATS = {
    "table": lambda advice: f"{advice}\n",
    "json": lambda advice: advice.to_json(),
    "csv": lambda advice: advice.to_csv(for_terminal=sys.stdout.isatty()),
}
_SHELVES = {
    "current": "Today's products, separated by commas, to compare with. For a store, write "
    "shoes=a|b,tents=c|d; a page's default is the shelf most shown on its last day.",
    "candidate": "A shelf of your own to forecast beside ours, written as --current is.",
}
_COUNTS = {
    "card_limit": "The most products to show. (default: no limit)",
    "days": "Count the profit over so many days, with the units in stock.",
    "visitors_per_day": "The traffic. (default: that of the log's last four weeks)",
    "processes": "The most pages to work on at once. (default: one for each core)",
}
_TEXTS = {
    "estimate": "pooled draws a product with few sales towards those like it, and likelihood takes "
    "its own sales alone. auto pools from 30 logged products up, or with the catalogue's "
    "features. (default: auto)",
    "model": "curve lets only some visitors be in the market, and logit all of them. auto takes "
    "the curve where the log has ten or more shelves of two or more products. (default: auto)",
    "control": "With --arm_column, the test's baseline. (default: holdout)",
    "plan": "Write tomorrow's plan to this file. An existing one passes on its holdout.",
    "output_dir": "A folder for report.html, the figures and the full tables.",
    "write_example": "Copy an example shop and an example store into this folder.",
}
_QUESTION = (*_COUNTS, "estimate", "model", "control", "period", "swings")


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    criterion_flags.define(flag_values)
    flags.DEFINE_bool(
        "swings",
        True,
        "With dates, let a period's traffic and demand swing as in the log. --noswings fixes them.",
        flag_values,
    )
    for name, text in _SHELVES.items():
        flags.DEFINE_list(name, None, text, flag_values)
    for name, text in _COUNTS.items():
        define_count(flag_values, name, None, text)
    for name, text in _TEXTS.items():
        flags.DEFINE_string(name, None, text, flag_values)
    flags.DEFINE_float(
        "holdout",
        0.1,
        "With --plan, the share of visitors who go on seeing today's shelf.",
        flag_values=flag_values,
    )
    flags.DEFINE_enum(
        "format", "table", list(_FORMATS), "What to print: table, json or csv.", flag_values
    )
    rule_flags.define(flag_values)
    shop_flags.define(flag_values)


def run(flag_values: flags.FlagValues) -> None:
    """Print the advice, and write its files and its plan if those are asked for."""
    if flag_values.write_example is not None:
        if flag_values.catalog is not None:
            raise InputError("--write_example only copies files. Run it without --catalog.")
        print(
            "Wrote {} and {}.\nWrote {} and {}.".format(
                *retail.write_example(flag_values.write_example)
            )
        )
        return
    reward, folder = criterion_flags.load(flag_values, per_customer=True), flag_values.output_dir
    keywords = shop_flags.keywords(flag_values) | rule_flags.keywords(flag_values)
    if flag_values.catalog is None:
        raise InputError(
            "Name your product list with --catalog=FILE, and your visits with --log=FILE. "
            "--write_example=shop gives files to try, and --help lists the flags."
        )
    keywords |= {name: flag_values[name].value for name in _QUESTION}
    question, files = retail.Question.of(reward, **keywords), [flag_values.catalog, flag_values.log]
    if folder is not None:
        retail.check_folder(folder, files)
    previous = _previous_plan(flag_values)

    def check_money(catalog: Any) -> None:  # A parameter in units of money has no default.
        if (catalog.profits > 0).any():
            criterion_flags.load(flag_values, profits=catalog.profits, per_customer=True)

    shelves = [_shelves(flag_values, name) for name in _SHELVES]
    store = retail.advise(
        question, *files, *shelves, as_store=question.is_for_a_store, check=check_money
    )
    advice = (retail.StoreAdvice if question.is_for_a_store else retail.Advice)(store)
    plan = flag_values.plan and advice.plan(flag_values.holdout, previous=previous)
    if flag_values.format != "table" and (explanation := getattr(advice, "explanation", None)):
        warn(explanation)
    try:  # The files come first, since a reader such as `head` may end the command.
        if folder is not None:
            advice.save(folder)
        if plan:  # Last, so that a night that fails leaves yesterday's.
            plan.save(flag_values.plan)
    finally:
        print(_FORMATS[flag_values.format](advice), end="", flush=True)
    if folder is not None:
        print(f"Wrote the report, figures and tables to {printable(folder)}.", file=sys.stderr)
    if plan:
        print(f"Wrote plan {plan.edition} to {printable(flag_values.plan)}.", file=sys.stderr)


def _previous_plan(flag_values: flags.FlagValues) -> retail.Plan | None:
    """Refuse, before any work, what would stop the plan from being written."""
    if not (path := flag_values.plan):
        if path == "" or flag_values["holdout"].present:
            raise InputError("A plan needs the name of its file, as in --plan=plan.json.")
        return None
    retail.checked_holdout(flag_values.holdout)
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"--plan is {path}, but there is no folder {folder}.")
    check_writable(folder)
    return retail.Plan.load(path) if os.path.exists(path) else None


def _shelves(flag_values: flags.FlagValues, name: str) -> Any:
    """Return a list of ids, or with pages, a list for each page."""
    entries = flag_values[name].value
    if entries is None or flag_values.page_column is None:
        return entries
    if not all("=" in entry for entry in entries):
        raise InputError(f"With pages, --{name} names each one's ids, as in shoes=a|b,tents=c|d.")
    pairs = (entry.partition("=") for entry in entries)
    return {page: ids.split(flag_values.shown_separator or "|") for page, _, ids in pairs}
