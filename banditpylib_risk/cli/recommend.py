"""Find the best assortment from a catalogue and a log of visits.

  recommend --catalog=products.csv --log=visits.csv --criterion=mean --card_limit=4 --current=a,b

It estimates each product's preference from the log, and says what switching from today's shelf
is worth. To try it on a made-up shop, start with --write_example=shop.
"""

import sys

from absl import flags

from banditpylib_risk import retail
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.cli import criterion_flags, rule_flags, shop_flags
from banditpylib_risk.cli.number_flags import define_count
from banditpylib_risk.errors import InputError

_FORMATS = {
    "table": lambda advice: f"{advice}\n",
    "json": lambda advice: advice.to_json(),
    "csv": lambda advice: advice.to_csv(for_terminal=sys.stdout.isatty()),
}


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    criterion_flags.define(flag_values)
    define_count(flag_values, "card_limit", None, "The most products to show. (default: no limit)")
    flags.DEFINE_list(
        "current", None, "Today's products, separated by commas, to compare with.", flag_values
    )
    flags.DEFINE_string(
        "estimate",
        "auto",
        "pooled draws a product with few sales towards those like it, and likelihood takes its "
        "own sales alone. auto pools from 30 logged products up, or with the catalogue's features.",
        flag_values,
    )
    flags.DEFINE_enum(
        "format", "table", list(_FORMATS), "What to print: table, json or csv.", flag_values
    )
    flags.DEFINE_string(
        "output_dir", None, "A folder for the figures and the full tables.", flag_values
    )
    flags.DEFINE_string(
        "write_example", None, "Copy the example shop's two files into this folder.", flag_values
    )
    rule_flags.define(flag_values)
    shop_flags.define(flag_values)


def run(flag_values: flags.FlagValues) -> None:
    """Print a recommendation, and write its files if a folder is given."""
    if flag_values.write_example is not None:
        if flag_values.catalog is not None:
            raise InputError("--write_example only copies files. Run it without --catalog.")
        print("Wrote {} and {}.".format(*retail.write_example(flag_values.write_example)))
        return
    reward, folder = criterion_flags.load(flag_values), flag_values.output_dir
    keywords = shop_flags.keywords(flag_values) | rule_flags.keywords(flag_values)
    if flag_values.catalog is None:
        raise InputError(
            "Name your product list with --catalog=FILE, and your visits with --log=FILE. "
            "--write_example=shop gives two files to try, and --help lists the flags."
        )
    if folder is not None:
        retail.check_folder(folder, [flag_values.catalog, flag_values.log])
    question = retail.Question.of(
        reward, flag_values.card_limit, estimate=flag_values.estimate, **keywords
    )
    catalog = question.read_catalog(flag_values.catalog)
    if (catalog.profits > 0).any():  # A parameter in units of money has no default.
        criterion_flags.load(flag_values, profits=catalog.profits)
    advice = retail.Advice(
        retail.recommendation_for(question, catalog, flag_values.log, flag_values.current)
    )
    if flag_values.format != "table" and advice.explanation:
        warn(advice.explanation)
    print(_FORMATS[flag_values.format](advice), end="", flush=True)
    if folder is not None:
        advice.save(folder)
        print(f"Wrote the figures and tables to {printable(folder)}.", file=sys.stderr)
