"""The advice for spreadsheets and experiments, and the folder that `output_dir` names."""

import contextlib
import json
import math
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from banditpylib_risk._support.checks import Floats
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
from banditpylib_risk.retail.advice.shelves import Shelf, problem_of
from banditpylib_risk.retail.advice.store import Store
from banditpylib_risk.solvers import ShelfRules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_SHELF_FIGURES = "value", "expected_profit", "profit_sd", "no_purchase_probability"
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


def shelf_row(found: Recommendation, shelf: Shelf) -> Row:
    """Return a shelf's criterion, what one customer brings, and its ids."""
    figures = shelf.score(found.reward), shelf.mean, shelf.spread, shelf.no_purchase
    return dict(zip(_SHELF_FIGURES, figures, strict=True), assortment=found.ids(shelf))


def comparison_rows(found: Recommendation) -> list[Row]:
    """Return a row for each shelf that is compared."""
    return [{"shelf": name, **shelf_row(found, shelf)} for name, shelf in found.shelves.items()]


def frontier_rows(found: Recommendation, frontier: Frontier) -> list[Row]:
    """Return a row for each value of the parameter."""
    return [
        {frontier.parameter: setting, **shelf_row(found, shelf), "value": value}
        for setting, shelf, value in frontier.points
    ]


def store_rows(store: Store) -> list[Row]:
    """Return a row for each page and segment."""
    return [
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
    ]


def page_files(found: Recommendation, frontier: Frontier) -> dict[str, str]:
    """Return the CSV files and the instance file, by name."""
    columns = [frontier.parameter, *_SHELF_FIGURES, "assortment"]
    points = (_joined(row).values() for row in frontier_rows(found, frontier))
    return {
        "comparison.csv": csv_of(comparison_rows(found)),
        "preferences.csv": csv_of(product_rows(found)),
        "frontier.csv": csv_text(columns, points),
        "instance.json": instance_file(found),
    }


def instance_file(found: Recommendation) -> str:
    """Return the shop as an instance for learners to be tried on, with its rules and features.

    It has the products that can be shown, at the plain logit's maximum-likelihood preferences.
    """
    shop, catalog, written = found.shop, found.shop.catalog, found.rules.written
    problem = problem_of(found.rules, None, shop.is_known)
    ids = [catalog.ids[place] for place in problem.places]
    numbers = {id_: number for number, id_ in enumerate(ids, 1)}

    def numbered(members: Iterable[str]) -> list[int]:
        return [numbers[id_] for id_ in members if id_ in numbers]

    rules = ShelfRules(
        numbered(written.include),
        numbered(written.exclude),
        [replace(group, members=numbered(group.members)) for group in written.groups],
        written.sizes and {number: written.sizes.get(id_, 0) for id_, number in numbers.items()},
        written.space,
    )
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


def csv_of(rows: list[Row], *, for_terminal: bool = False) -> str:
    """Return rows as CSV. `for_terminal` escapes control characters."""
    cells: Iterable[Iterable[Any]] = (_joined(row).values() for row in rows)
    if for_terminal:
        cells = ([printable(x) if isinstance(x, str) else x for x in row] for row in cells)
    return csv_text(list(rows[0]), cells)


def product_rows(found: Recommendation, products: Iterable[int] | None = None) -> list[Row]:
    """Return a row for each of some products, by default the whole catalogue."""
    shop, catalog = found.shop, found.shop.catalog
    places = {
        name: {product: place for place, product in enumerate(shelf.products, 1)}
        for name, shelf in found.shelves.items()
    }
    errors, shares, fit = errors_of(found), shares_of(found), shop.fit
    rows = []
    for product in range(len(catalog.ids)) if products is None else products:
        counts: Row = dict.fromkeys(("visits", "purchases"), None if fit is None else 0)
        if fit is not None and (place := shop.logged[product]) >= 0:
            counts = {"visits": int(fit.times_shown[place]), "purchases": int(fit.purchases[place])}
        rows.append(
            {
                "product": catalog.ids[product],
                "profit": _number(catalog.profits[product]),
                "preference": float(shop.preferences[product]),
                "available": int(catalog.available[product]),
                **{name: int(product in shelf) for name, shelf in places.items()},
                "stays_in": _number(shares[product]),
                **counts,
                "log_preference_se": _number(errors[product]),
                "note": shop.notes[product],
                "estimate": float(shop.estimates[product]),
            }
        )
        if shop.position_weights is not None:
            rows[-1]["display_position"] = places["recommended"].get(product)
    return rows


def errors_of(found: Recommendation) -> Floats:
    """Return the standard error of the logarithm of each product's preference, or NaN."""
    shop = found.shop
    return np.append([] if shop.fit is None else shop.fit.errors, np.nan)[shop.logged]


def shares_of(found: Recommendation) -> Floats:
    """Return each product's "stays in", or NaN if it is not on offer."""
    shares = np.full(len(found.shop.estimates), np.nan)
    if (stays_in := found.stays_in) is not None:
        offered = np.union1d(found.shop.sellable, found.problem.places)
        shares[offered] = stays_in.shares[offered]
    return shares


def _joined(row: Row) -> Row:
    return {key: "|".join(x) if isinstance(x, list) else x for key, x in row.items()}


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
