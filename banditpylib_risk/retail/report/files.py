"""The advice for spreadsheets and experiments, and the folder that `output_dir` names."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from banditpylib_risk._support.files import (
    check_writable,
    name_from_file,
    replacing,
    writable_folder,
)
from banditpylib_risk._support.wording import option, printable
from banditpylib_risk.analysis import style
from banditpylib_risk.analysis.formats import csv_text
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instance_files import instance_text
from banditpylib_risk.experiments.instances import Instance
from banditpylib_risk.retail.advice.recommendation import Frontier, Recommendation
from banditpylib_risk.retail.advice.shelves import problem_of
from banditpylib_risk.retail.advice.store import Store
from banditpylib_risk.retail.rules import renamed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_SHELF = "value", "expected_profit", "profit_sd", "no_purchase_probability", "assortment"
_FIGURES = "profit_distribution", "frontier", "fit_check"
_TABLES = "comparison.csv", "preferences.csv", "frontier.csv", "shelves.csv"
FILES = (
    "report.html",
    "recommendation.json",
    "instance.json",
    *_TABLES,
    *(f"{name}.{ending}" for name in _FIGURES for ending in ("png", "pdf")),
)


def check_folder(folder: str | os.PathLike[str], inputs: Iterable[object]) -> None:
    """Refuse, before any work, a folder that cannot be written or where an input would be lost."""
    check_writable(folder)
    for source in (each for each in inputs if isinstance(each, str | os.PathLike)):
        for target in (Path(folder, name) for name in FILES):
            if target.exists() and os.path.exists(source) and target.samefile(source):
                raise InputError(
                    f"The results in {folder} would replace {source}. "
                    f"Choose another {option('output_dir')}."
                )


def figure_files(figures: Mapping[str, "Figure"]) -> dict[str, bytes]:
    """Return the content of each figure's files, by name."""
    with tempfile.TemporaryDirectory() as folder:
        for name, figure in figures.items():
            style.save(figure, Path(folder, name))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def write_folder(
    folder: str | os.PathLike[str], texts: Mapping[str, str], drawn: Mapping[str, bytes]
) -> None:
    """Write all these files or none, and remove an earlier call's, which would pass for new."""
    path = writable_folder(folder)
    # Excel takes a CSV file for Windows-1252 unless it starts with a byte-order mark.
    contents = {
        name: text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")
        for name, text in texts.items()
    } | dict(drawn)
    earlier = _written_before(path)
    with contextlib.ExitStack() as stack:  # No file takes its place until the disk has them all.
        for name, content in contents.items():
            file = stack.enter_context(replacing(path / name))
            file.write(content)
            file.flush()
    for name in earlier - contents.keys():
        (path / name).unlink(missing_ok=True)


def _written_before(path: Path) -> set[str]:
    """Go by the earlier call's JSON: a file that only has one of our names is the user's."""
    try:
        is_store = "pages" in json.loads((path / "recommendation.json").read_bytes())
    except (OSError, ValueError, TypeError):
        return set()
    return {name for name in FILES if (name == "shelves.csv") == is_store}


def comparison_table(found: Recommendation) -> pd.DataFrame:
    """Return a row for each shelf that is compared."""
    rows = [{"shelf": name, **found.figures(shelf)} for name, shelf in found.shelves.items()]
    return pd.DataFrame(rows, columns=["shelf", *_OF_A_SHELF])


def frontier_table(found: Recommendation, frontier: Frontier) -> pd.DataFrame:
    """Return a row for each value of the parameter."""
    rows = [
        {frontier.parameter: setting, **found.figures(shelf), "value": value}
        for setting, shelf, value in frontier.points
    ]
    return pd.DataFrame(rows, columns=[frontier.parameter, *_OF_A_SHELF])


def store_table(store: Store) -> pd.DataFrame:
    """Return a row for each page and segment."""
    return pd.DataFrame(
        {
            "page": page,
            "segment": segment,
            "action": found.action,
            "visitors_per_day": found.visitors_per_day,
            "value": found.choice.value,
            "current_value": found.shelves["current"].score(found.reward),
            "gain": gain.estimate,
            "lower": gain.lower,
            "upper": gain.upper,
            "relative": gain.relative,
            "days_of_stock": min(found.days_of_stock.values(), default=None),
            "relative_with_stock": found.stock_gain and found.stock_gain.relative,
            "display_order": found.display_order,
            "current": found.current_ids,
        }
        for (page, segment), found in store.found.items()
        if (gain := found.gain)  # Each page has a shelf today.
    )


def instance_file(found: Recommendation) -> str:
    """Return the shop as an instance for learners to be tried on, with its rules and features.

    It has the products that can be shown, at the plain logit's maximum-likelihood preferences.
    """
    shop, catalog = found.shop, found.shop.catalog
    problem = problem_of(found.rules, None, shop.is_known)
    ids = [catalog.ids[place] for place in problem.places]
    rules = renamed(found.rules.written, {id_: number for number, id_ in enumerate(ids, 1)})
    features = {
        name: [None, *catalog.attributes[name][problem.places]]
        for name in found.options.features
        if name in catalog.attributes  # The others are the log's, and change from visit to visit.
    }
    preferences = np.append(1.0, shop.preferences[problem.places])
    name = name_from_file(catalog.name)
    return instance_text(
        Instance(name, preferences, problem.revenues, features or None, rules=rules or None), ids
    )


def product_table(found: Recommendation) -> pd.DataFrame:
    """Return a row for each product of the catalogue."""
    shop, catalog, fit = found.shop, found.shop.catalog, found.shop.fit
    places = np.arange(len(catalog.ids))
    table = pd.DataFrame(
        {
            "product": catalog.ids,
            "profit": catalog.profits,
            "preference": shop.preferences,
            "available": 1 * catalog.available,
            **{name: 1 * np.isin(places, each.products) for name, each in found.shelves.items()},
            "stays_in": found.stays_in.shares,
            "visits": fit and np.append(fit.times_shown, 0).astype(int)[shop.logged],
            "purchases": fit and np.append(fit.purchases, 0).astype(int)[shop.logged],
            "log_preference_se": shop.errors,
            "note": shop.notes,
            "estimate": shop.estimates,
        }
    )
    if shop.position_weights is not None:
        positions = {place: n for n, place in enumerate(found.best.products, 1)}
        table["display_position"] = pd.Series(positions, dtype="Int64")
    return table


def csv_of(table: pd.DataFrame, *, for_terminal: bool = False) -> str:
    """Return a table as CSV, with lists as a|b. `for_terminal` escapes control characters."""

    def cell(value: object) -> object:
        value = "|".join(value) if isinstance(value, list) else value
        return printable(value) if for_terminal and isinstance(value, str) else value

    return csv_text(list(table), (map(cell, row) for row in table.to_dict("split")["data"]))
