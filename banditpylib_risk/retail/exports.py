"""A recommendation for programs and spreadsheets: JSON, CSV, and a folder of files."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from banditpylib_risk.analysis import csv_text
from banditpylib_risk.errors import InputError
from banditpylib_risk.records.atomic import check_writable, replacing, writable_folder
from banditpylib_risk.retail import figures
from banditpylib_risk.retail.frontier import Frontier, trace_frontier
from banditpylib_risk.retail.recommendation import Recommendation
from banditpylib_risk.retail.report import products_of_interest
from banditpylib_risk.retail.shelves import Shelf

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

_SHELF_FIGURES = ("value", "expected_profit", "profit_sd", "no_purchase_probability")


def as_json(recommendation: Recommendation) -> str:
    """Return everything as one JSON object."""
    shop, reward, period = recommendation.shop, recommendation.reward, recommendation.period
    shelves = {
        name: {"assortment": recommendation.ids(shelf), **_figures(recommendation, shelf)}
        for name, shelf in recommendation.shelves.items()
    }
    rows = _product_rows(recommendation, range(len(shop.catalog.ids)))

    def by_id(column: str) -> dict[str, Any]:
        return {row["product"]: row[column] for row in rows if row[column] not in (None, "")}

    content = {
        "criterion": reward.criterion,
        "parameters": reward.parameters,
        "card_limit": recommendation.card_limit,
        **shelves["recommended"],
        "exact": recommendation.exact,
        "flat": recommendation.flat,
        "least_alpha": recommendation.least_alpha,
        "explanation": recommendation.flat_explanation(),
        "best_mean": shelves["best_mean"],
        "current": shelves.get("current"),
        "period": None if period is None else period._asdict(),
        "preferences": by_id("preference"),
        "log_preference_se": by_id("log_preference_se"),
        "stays_in": by_id("stays_in"),
        "notes": by_id("note"),
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def as_csv(recommendation: Recommendation) -> str:
    """Return a row for each product that the table shows."""
    return _csv(_product_rows(recommendation, products_of_interest(recommendation)))


def check_folder(folder: str, inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, a folder that cannot be written or where an input would be lost."""
    check_writable(folder)
    for source in filter(None, inputs):
        for target in (Path(folder, name) for name in FILES):
            if target.exists() and os.path.exists(source) and target.samefile(source):
                raise InputError(
                    f"The results in {folder} would replace {source}. Choose another --output_dir."
                )


def write_folder(recommendation: Recommendation, folder: str) -> None:
    """Write `FILES`, replacing those of an earlier call."""
    path = writable_folder(folder)
    frontier = trace_frontier(recommendation)
    everything = range(len(recommendation.shop.catalog.ids))
    comparison = [
        {"shelf": name, **_figures(recommendation, shelf), **_listing(recommendation, shelf)}
        for name, shelf in recommendation.shelves.items()
    ]
    texts = {
        "recommendation.json": as_json(recommendation),
        "comparison.csv": _csv(comparison),
        "preferences.csv": _csv(_product_rows(recommendation, everything)),
        "frontier.csv": _frontier_csv(recommendation, frontier),
    }
    for name, text in texts.items():
        # Excel takes a CSV file for Windows-1252 unless it starts with a byte-order mark.
        encoding = "utf-8" if text.isascii() else "utf-8-sig"
        with replacing(path / name) as file:
            file.write(text.encode(encoding, errors="replace"))
    figures.draw_distribution(recommendation, path / "profit_distribution")
    figures.draw_frontier(recommendation, frontier, path / "frontier")


def _figures(recommendation: Recommendation, shelf: Shelf) -> dict[str, float]:
    values = shelf.score(recommendation.reward), shelf.mean, shelf.spread, shelf.no_purchase
    return dict(zip(_SHELF_FIGURES, values, strict=True))


def _listing(recommendation: Recommendation, shelf: Shelf) -> dict[str, str]:
    return {"assortment": "|".join(recommendation.ids(shelf))}


def _frontier_csv(recommendation: Recommendation, frontier: Frontier) -> str:
    rows = [
        {
            frontier.parameter: setting,
            **_figures(recommendation, shelf),
            "value": value,
            **_listing(recommendation, shelf),
        }.values()
        for setting, shelf, value in frontier.points
    ]
    return csv_text([frontier.parameter, *_SHELF_FIGURES, "assortment"], rows)


def _product_rows(recommendation: Recommendation, products: Iterable[int]) -> list[dict[str, Any]]:
    shop, fit, shares = recommendation.shop, recommendation.shop.fit, recommendation.stays_in
    members = {name: set(shelf.products) for name, shelf in recommendation.shelves.items()}
    sellable = set(shop.sellable.tolist())
    rows = []
    for product in products:
        evidence: dict[str, Any] = dict.fromkeys(
            ("visits", "purchases"), None if fit is None else 0
        )
        evidence["log_preference_se"] = None
        if fit is not None and (place := shop.logged[product]) >= 0:
            evidence["visits"] = int(fit.times_shown[place])
            evidence["purchases"] = int(fit.purchases[place])
            evidence["log_preference_se"] = _number(fit.errors[place])
        share = float(shares[product]) if shares is not None and product in sellable else None
        rows.append(
            {
                "product": shop.catalog.ids[product],
                "profit": _number(shop.catalog.profits[product]),
                "preference": float(shop.preferences[product]),
                "available": int(shop.catalog.available[product]),
                **{name: int(product in shelf) for name, shelf in members.items()},
                "stays_in": share,
                **evidence,
                "note": shop.notes[product],
            }
        )
    return rows


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _csv(rows: list[dict[str, Any]]) -> str:
    return csv_text(list(rows[0]), (row.values() for row in rows))
