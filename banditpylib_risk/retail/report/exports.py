"""A recommendation for programs and spreadsheets: JSON, CSV, and a folder of files."""

import json
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.options import option
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.analysis import csv_text, style
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import check_writable, replacing, writable_folder
from banditpylib_risk.retail.advice.frontier import Frontier
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.report import figures
from banditpylib_risk.retail.report.text import products_of_interest

FILES = (
    "recommendation.json",
    "comparison.csv",
    "preferences.csv",
    "frontier.csv",
    "profit_distribution.png",
    "profit_distribution.pdf",
    "frontier.png",
    "frontier.pdf",
)

CHECK_FILES = ("fit_check.png", "fit_check.pdf")

Row = dict[str, Any]

_SHELF_FIGURES = ("value", "expected_profit", "profit_sd", "no_purchase_probability")


def content_of(recommendation: Recommendation) -> dict[str, Any]:
    """Return everything, in the types of JSON."""
    return {key: part(recommendation) for key, part in PARTS.items()}


def as_json(recommendation: Recommendation) -> str:
    """Return everything as one JSON object."""
    return json.dumps(content_of(recommendation), indent=2, allow_nan=False) + "\n"


def as_csv(recommendation: Recommendation, *, for_terminal: bool = False) -> str:
    """Return a row for each product that the table shows."""
    rows = product_rows(recommendation, products_of_interest(recommendation))
    if for_terminal:
        rows = [row | {"product": printable(row["product"])} for row in rows]
    return _csv(rows)


def check_folder(folder: str | os.PathLike[str], inputs: Iterable[object]) -> None:
    """Refuse, before any work, a folder that cannot be written or where an input would be lost."""
    check_writable(folder)
    for source in (each for each in inputs if isinstance(each, str | os.PathLike)):
        for target in (Path(folder, name) for name in FILES + CHECK_FILES):
            if target.exists() and os.path.exists(source) and target.samefile(source):
                raise InputError(
                    f"The results in {folder} would replace {source}. "
                    f"Choose another {option('output_dir')}."
                )


def write_folder(
    recommendation: Recommendation, frontier: Frontier, folder: str | os.PathLike[str]
) -> None:
    """Write `FILES`, and `CHECK_FILES` if there is a check, in place of an earlier call's."""
    path = writable_folder(folder)
    columns = [frontier.parameter, *_SHELF_FIGURES, "assortment"]
    points = (_joined(row).values() for row in frontier_rows(recommendation, frontier))
    texts = {
        "recommendation.json": as_json(recommendation),
        "comparison.csv": _csv(list(map(_joined, comparison_rows(recommendation)))),
        "preferences.csv": _csv(product_rows(recommendation)),
        "frontier.csv": csv_text(columns, points),
    }
    for name, text in texts.items():
        # Excel takes a CSV file for Windows-1252 unless it starts with a byte-order mark.
        encoding = "utf-8" if text.isascii() else "utf-8-sig"
        with replacing(path / name) as file:
            file.write(text.encode(encoding, errors="replace"))
    for name, figure in figures.draw_all(recommendation, frontier).items():
        style.save(figure, path / name)
    if recommendation.fit_check is None:  # It would pass for this log's.
        for name in CHECK_FILES:
            (path / name).unlink(missing_ok=True)


def comparison_rows(recommendation: Recommendation) -> list[Row]:
    """Return a row for each shelf that is compared."""
    return [
        {"shelf": name, **_figures(recommendation, shelf), "assortment": recommendation.ids(shelf)}
        for name, shelf in recommendation.shelves.items()
    ]


def frontier_rows(recommendation: Recommendation, frontier: Frontier) -> list[Row]:
    """Return a row for each value of the parameter."""
    return [
        {
            frontier.parameter: setting,
            **_figures(recommendation, shelf),
            "value": value,
            "assortment": recommendation.ids(shelf),
        }
        for setting, shelf, value in frontier.points
    ]


def product_rows(
    recommendation: Recommendation, products: Iterable[int] | None = None
) -> list[Row]:
    """Return a row for each of some products, by default the whole catalogue."""
    shop, catalog = recommendation.shop, recommendation.shop.catalog
    places = {
        name: {product: place for place, product in enumerate(shelf.products, 1)}
        for name, shelf in recommendation.shelves.items()
    }
    errors, shares, fit = _errors(recommendation), _shares(recommendation), shop.fit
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


def _figures(recommendation: Recommendation, shelf: Shelf) -> dict[str, float]:
    values = shelf.score(recommendation.reward), shelf.mean, shelf.spread, shelf.no_purchase
    return dict(zip(_SHELF_FIGURES, values, strict=True))


def _shelf(recommendation: Recommendation, name: str) -> Row | None:
    if (shelf := recommendation.shelves.get(name)) is None:
        return None
    return {"assortment": recommendation.ids(shelf), **_figures(recommendation, shelf)}


def _errors(recommendation: Recommendation) -> Floats:
    shop = recommendation.shop
    return np.append([] if shop.fit is None else shop.fit.errors, np.nan)[shop.logged]


def _shares(recommendation: Recommendation) -> Floats:
    shares = np.full(len(recommendation.shop.estimates), np.nan)
    if (stays_in := recommendation.stays_in) is not None:
        offered = np.union1d(recommendation.shop.sellable, recommendation.problem.places)
        shares[offered] = stays_in.shares[offered]
    return shares


def _by_id(recommendation: Recommendation, values: Iterable[Any]) -> Row:
    pairs = zip(recommendation.shop.catalog.ids, values, strict=True)
    return {id_: value for id_, value in pairs if value == value and value != ""}


def _gain(recommendation: Recommendation) -> Row | None:
    if (gain := recommendation.gain) is None:
        return None
    return {
        **{key: getattr(gain, key) for key in ("estimate", "lower", "upper", "level", "chance")},
        "expected": gain.expected,
        "relative": None if gain.base is None else gain.estimate / gain.base,
        "worth_testing": [recommendation.shop.catalog.ids[i] for i in gain.worth_testing],
    }


def _period(recommendation: Recommendation) -> Row | None:
    if (period := recommendation.period) is None:
        return None
    return period._asdict() | {"with_swings": period.with_swings and period.with_swings._asdict()}


def _coefficients(recommendation: Recommendation) -> Row:
    fit = recommendation.shop.fit
    return {} if fit is None else {name: each._asdict() for name, each in fit.coefficients.items()}


def _position_weights(recommendation: Recommendation) -> list[float] | None:
    weights = recommendation.shop.position_weights
    return None if weights is None else weights.tolist()


def _demand(recommendation: Recommendation) -> Row | None:
    if (fit := recommendation.shop.fit) is None or fit.demand is None or fit.visits.days is None:
        return None
    days = {"first_day": str(fit.visits.days.min()), "last_day": str(fit.visits.days.max())}
    return {"is_levelled": fit.demand.period_days is not None, **fit.demand._asdict(), **days}


def _fit_check(recommendation: Recommendation) -> Row | None:
    if (check := recommendation.fit_check) is None:
        return None
    keys = "p_value", "statistic", "degrees_of_freedom", "cells", "misfit"
    return {**{key: getattr(check, key) for key in keys}, "is_poor": recommendation.fits_poorly}


def _rules(recommendation: Recommendation) -> list[Row]:
    costs, has_current = recommendation.rule_costs, "current" in recommendation.shelves
    broken = set(recommendation.broken)
    return [
        {"rule": label, "cost": cost, "broken_by_current": label in broken if has_current else None}
        for label, cost in ({} if costs is None else costs.each).items()
    ]


def _columns(recommendation: Recommendation) -> Row:
    shop = recommendation.shop
    return {
        "catalog": dict(shop.catalog.columns),
        "log": shop.log_columns and dict(shop.log_columns),
    }


PARTS: dict[str, Callable[[Recommendation], Any]] = {
    "criterion": lambda found: found.criterion,
    "parameters": lambda found: found.parameters,
    "card_limit": lambda found: found.card_limit,
    "assortment": lambda found: found.ids(found.best),
    "value": lambda found: found.choice.value,
    "expected_profit": lambda found: found.best.mean,
    "profit_sd": lambda found: found.best.spread,
    "no_purchase_probability": lambda found: found.best.no_purchase,
    "exact": lambda found: found.choice.exact,
    "flat": lambda found: found.choice.flat,
    "least_alpha": lambda found: found.least_alpha,
    "explanation": lambda found: found.flat_explanation(),
    "best_mean": lambda found: _shelf(found, "best_mean"),
    "current": lambda found: _shelf(found, "current"),
    "gain": _gain,
    "period": _period,
    "rules": _rules,
    "cost_of_rules": lambda found: found.rule_costs and found.rule_costs.total,
    "estimate": lambda found: found.shop.method,
    "features": lambda found: dict(found.shop.features),
    "coefficients": _coefficients,
    "position_weights": _position_weights,
    "demand": _demand,
    "fit_check": _fit_check,
    "columns": _columns,
    "preferences": lambda found: _by_id(found, found.shop.preferences.tolist()),
    "estimates": lambda found: _by_id(found, found.shop.estimates.tolist()),
    "log_preference_se": lambda found: _by_id(found, _errors(found).tolist()),
    "stays_in": lambda found: _by_id(found, _shares(found).tolist()),
    "stays_in_draws": lambda found: found.stays_in and found.stays_in.draws,
    "notes": lambda found: _by_id(found, found.shop.notes),
}
"""How to get each key of the JSON object."""


def _joined(row: Row) -> Row:
    return row | {"assortment": "|".join(row["assortment"])}


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _csv(rows: list[Row]) -> str:
    return csv_text(list(rows[0]), (row.values() for row in rows))
