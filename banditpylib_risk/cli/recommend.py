"""Find the best assortment from a catalogue and a log of visits.

  recommend --catalog=products.csv --log=visits.csv --criterion=cvar --alpha=0.5 --card_limit=4

It fits each product's preference to the log, and sets the best assortment beside the one with
the highest expected profit. To try it on a made-up shop, start with --write_example=shop.
"""

import sys

from absl import flags

from banditpylib_risk import _checks
from banditpylib_risk._notices import warn
from banditpylib_risk.cli import criterion_flags, shop_flags
from banditpylib_risk.cli.number_flags import define_count
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail import exports, report
from banditpylib_risk.retail.catalog import Catalog
from banditpylib_risk.retail.example import write_example
from banditpylib_risk.retail.recommendation import current_products, recommend

_FORMATS = {"table": report.as_table, "json": exports.as_json, "csv": exports.as_csv}


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    criterion_flags.define(flag_values)
    define_count(flag_values, "card_limit", None, "The most products to show. (default: no limit)")
    flags.DEFINE_list(
        "current", None, "Today's products, separated by commas, to compare with.", flag_values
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
    shop_flags.define(flag_values)


def run(flag_values: flags.FlagValues) -> None:
    """Print a recommendation, and write its files if a folder is given."""
    if flag_values.write_example is not None:
        if flag_values.catalog is not None:
            raise InputError("--write_example only copies files. Run it without --catalog.")
        print("Wrote {} and {}.".format(*write_example(flag_values.write_example)))
        return
    # A mistake in these should not wait for a long log to be read.
    reward = criterion_flags.load(flag_values)
    _checks.card_limit(flag_values.card_limit, 1)
    folder = flag_values.output_dir
    if folder is not None:
        exports.check_folder(folder, [flag_values.catalog, flag_values.log])

    def check(catalog: Catalog) -> None:
        if (catalog.profits > 0).any():
            criterion_flags.load(flag_values, profits=catalog.profits)
        if flag_values.current is not None:
            current_products(catalog, flag_values.current)

    shop = shop_flags.load(flag_values, check=check)
    if shop is None:
        raise InputError(
            "Name your product list with --catalog=FILE, and your visits with --log=FILE. "
            "--write_example=shop gives two files to try, and --help lists the flags."
        )
    recommendation = recommend(shop, reward, flag_values.card_limit, flag_values.current)
    if flag_values.format != "table" and (explanation := recommendation.flat_explanation()):
        warn(explanation)
    print(_FORMATS[flag_values.format](recommendation), end="", flush=True)
    if folder is not None:
        exports.write_folder(recommendation, folder)
        print(f"Wrote the figures and tables to {folder}.", file=sys.stderr)
