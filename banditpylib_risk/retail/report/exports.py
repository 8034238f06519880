"""A recommendation for programs and spreadsheets: JSON and CSV."""

import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.analysis import csv_text
from banditpylib_risk.retail.advice.caveats import is_poor
from banditpylib_risk.retail.advice.frontier import Frontier
from banditpylib_risk.retail.advice.gain import Gain
from banditpylib_risk.retail.advice.measured import Measured
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.advice.store import Total
from banditpylib_risk.retail.estimation import Check
from banditpylib_risk.retail.report.verdicts import on_ties

Row = dict[str, Any]

_SHELF_FIGURES = ("value", "expected_profit", "profit_sd", "no_purchase_probability")


def content_of(recommendation: Recommendation) -> dict[str, Any]:
    """Return everything, in the types of JSON."""
    return {key: part(recommendation) for key, part in PARTS.items()}


def as_json(content: Row) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def tables(recommendation: Recommendation, frontier: Frontier) -> dict[str, str]:
    """Return the CSV files, by name."""
    columns = [frontier.parameter, *_SHELF_FIGURES, "assortment"]
    points = (_joined(row).values() for row in frontier_rows(recommendation, frontier))
    return {
        "comparison.csv": csv_of(comparison_rows(recommendation)),
        "preferences.csv": csv_of(product_rows(recommendation)),
        "frontier.csv": csv_text(columns, points),
    }


def csv_of(rows: list[Row], *, for_terminal: bool = False) -> str:
    """Return rows as CSV. `for_terminal` escapes control characters."""
    cells: Iterable[Iterable[Any]] = (_joined(row).values() for row in rows)
    if for_terminal:
        cells = ([printable(x) if isinstance(x, str) else x for x in row] for row in cells)
    return csv_text(list(rows[0]), cells)


def interval(gain: Gain | Total | Measured) -> Row:
    """Return the keys that every kind of gain has."""
    return {
        **{key: getattr(gain, key) for key in ("estimate", "lower", "upper", "level")},
        "relative": gain.estimate / gain.base if gain.base and gain.base > 0 else None,
    }


def measured(test: Measured | None) -> Row | None:
    """Return what a test of two arms has shown."""
    if test is None:
        return None
    keys = {key: getattr(test, key) for key in ("arm", "control", "visits", "values")}
    return {**interval(test), **keys, "by_day": [day._asdict() for day in test.by_day]}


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


def _gain(recommendation: Recommendation, gain: Gain | None) -> Row | None:
    if gain is None:
        return None
    ids = [recommendation.shop.catalog.ids[i] for i in gain.worth_testing]
    return {
        **interval(gain),
        "chance": gain.chance,
        "expected": gain.expected,
        "worth_testing": ids,
    }


def _candidate(found: Recommendation) -> Row | None:
    if (shelf := _shelf(found, "candidate")) is None:
        return None
    return shelf | {
        key: _gain(found, found.gain_between("candidate", other, found.reward))
        for key, other in [("gain", "current"), ("against_recommended", "recommended")]
    }


def _model(recommendation: Recommendation) -> Row:
    shop = recommendation.shop
    return {
        "name": shop.model_name,
        "in_market": shop.shape.market_share if shop.shape else 1.0,
        "in_market_range": list(shop.curve.market_range) if shop.curve else None,
        "likeness": shop.shape.likeness if shop.shape else 1.0,
        "shelf_noise": shop.curve.shelf_noise if shop.curve else 0.0,
        "diverted": recommendation.diverted,
        "fit_check": _check(shop.check),
    }


def _over_days(recommendation: Recommendation) -> Row | None:
    if (over := recommendation.over_days) is None:
        return None
    return over._asdict() | {"steps": [step._asdict() for step in over.steps]}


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


def _check(check: Check | None) -> Row | None:
    if check is None:
        return None
    keys = "p_value", "statistic", "degrees_of_freedom", "cells", "misfit"
    return {**{key: getattr(check, key) for key in keys}, "is_poor": is_poor(check)}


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
    "card_limit": lambda found: found.question.card_limit,
    "assortment": lambda found: found.ids(found.best),
    "display_order": lambda found: found.display_order,
    "value": lambda found: found.choice.value,
    "expected_profit": lambda found: found.best.mean,
    "profit_sd": lambda found: found.best.spread,
    "no_purchase_probability": lambda found: found.best.no_purchase,
    "exact": lambda found: found.choice.exact,
    "flat": lambda found: found.choice.flat,
    "least_alpha": lambda found: found.least_alpha,
    "explanation": lambda found: on_ties(found),
    "best_mean": lambda found: _shelf(found, "best_mean"),
    "current": lambda found: _shelf(found, "current"),
    "gain": lambda found: _gain(found, found.gain),
    "action": lambda found: found.action,
    "test": lambda found: found.test and found.test._asdict(),
    "measured": lambda found: measured(found.measured),
    "candidate": _candidate,
    "visitors_per_day": lambda found: found.visitors_per_day,
    "days_of_stock": lambda found: found.days_of_stock,
    "over_days": _over_days,
    "period": _period,
    "rules": _rules,
    "cost_of_rules": lambda found: found.rule_costs and found.rule_costs.total,
    "estimate": lambda found: found.shop.method,
    "features": lambda found: dict(found.shop.features),
    "coefficients": _coefficients,
    "position_weights": _position_weights,
    "demand": _demand,
    "fit_check": lambda found: _check(found.fit_check),
    "model": _model,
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
    return {key: "|".join(x) if isinstance(x, list) else x for key, x in row.items()}


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
