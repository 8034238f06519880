"""A recommendation for people to read."""

import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from banditpylib_risk._support.terminal import printable
from banditpylib_risk._support.wording import amount, counted, listed, percent
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.report import notes, verdicts

TITLES = {
    "recommended": "Recommended",
    "best_mean": "Best mean",
    "current": "Current",
    "candidate": "Candidate",
}

_WIDTH = 88
_CONTENDER_SHARE = 0.05
_MOST_CONTENDERS = 10
_MOST_RULES = 15


def as_table(recommendation: Recommendation) -> str:
    """Return the answer, the comparison, the products and what was assumed."""
    parts = [
        paragraph(verdicts.on_measured(recommendation.measured)),
        _heading(recommendation),
        paragraph(verdicts.on_switching(recommendation)),
        paragraph(verdicts.on_stock(recommendation)),
        paragraph(verdicts.on_candidate(recommendation)),
        paragraph(verdicts.on_ties(recommendation) or ""),
        _comparison(recommendation),
        paragraph(verdicts.on_the_price(recommendation)),
        paragraph(verdicts.on_swings(recommendation)),
        _rules(recommendation),
        _products(recommendation),
        _coefficients(recommendation),
        "\n".join(map(paragraph, notes.notes(recommendation))),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def products_of_interest(recommendation: Recommendation) -> list[int]:
    """Return the recommended products, those of the other shelves, and then close contenders."""
    places, shelves = recommendation.shop.catalog.places, recommendation.shelves.values()
    products = [places[id_] for shelf in shelves for id_ in recommendation.in_display_order(shelf)]
    if recommendation.stays_in is not None:
        shares = recommendation.stays_in.shares
        others = np.setdiff1d(np.flatnonzero(shares >= _CONTENDER_SHARE), products)
        products += others[np.argsort(-shares[others], kind="stable")][:_MOST_CONTENDERS].tolist()
    return list(dict.fromkeys(products))


def compared(recommendation: Recommendation) -> dict[str, Shelf]:
    """Return the shelves, less the one with the best mean where that is the recommended one."""
    return {
        name: shelf
        for name, shelf in recommendation.shelves.items()
        if name != "best_mean" or shelf.products != recommendation.best.products
    }


def _heading(recommendation: Recommendation) -> str:
    limit = recommendation.question.card_limit
    size = "" if limit is None else f" of at most {counted(limit, 'product')}"
    best = "Best assortment" if recommendation.choice.exact else "Best assortment found"
    ids = listed(recommendation.display_order, notes.MOST_NAMED)
    rules = ", under your rules" * bool(recommendation.rules.written)
    title = f"{best}{size} by {printable(recommendation.label)}{rules}"
    if recommendation.shop.position_weights is not None:
        return f"{title}, in display order:\n  {printable(ids)}"
    hint = "\nShow them in that order, which is by what each earns."
    return f"{title}:\n  {printable(ids)}" + hint * (len(recommendation.best.products) > 1)


def _comparison(recommendation: Recommendation) -> str:
    reward, period, shelves = recommendation.reward, recommendation.period, compared(recommendation)
    rows: dict[str, list[str]] = {}

    def add(
        title: str, figure: Callable[[str], float], form: Callable[[float], str] = amount
    ) -> None:
        rows[title] = [form(figure(name)) for name in shelves]

    real = period and period.with_swings
    has_swings = bool(real and recommendation.question.swings)
    add(f"Criterion, {recommendation.criterion}", lambda name: shelves[name].score(reward))
    if period and not has_swings:
        add("Criterion, simulated", period.simulated_values.__getitem__)
        if real:
            add("Criterion, with the log's swings", real.values.__getitem__)
    add("Expected profit per customer", lambda name: shelves[name].mean)
    add("Spread (standard deviation)", lambda name: shelves[name].spread)
    if period and not has_swings:
        root = period.customers**0.5
        add("Spread of a period's average", lambda name: shelves[name].spread / root)
    if real:
        title = "Spread of a period's average" if has_swings else "The same, with the log's swings"
        add(title, real.spreads.__getitem__)
    add("Chance of no purchase", lambda name: shelves[name].no_purchase, percent)
    lines = ([title, *cells] for title, cells in rows.items())
    return aligned([["", *map(TITLES.__getitem__, shelves)], *lines])


def _rules(recommendation: Recommendation) -> str:
    if (costs := recommendation.rule_costs) is None:
        return ""
    broken, value = set(recommendation.broken), recommendation.choice.value
    labels = sorted(costs.each, key=lambda label: (-(costs.each[label] or 0), label not in broken))
    has_current = "current" in recommendation.shelves
    rows = [["Rule", "Cost", *["Today's shelf"] * has_current]]
    for label in labels[:_MOST_RULES]:
        cost, today = costs.each[label], "breaks it" if label in broken else "keeps it"
        rows.append([label, "?" if cost is None else amount(cost), *[today] * has_current])
    share = f" ({percent(costs.total / (value + costs.total))})" if value > 0 < costs.total else ""
    words = (
        "Cost: what the criterion would gain without that rule alone. "
        f"All rules together cost {amount(costs.total)}{share}."
    )
    if rest := [costs.each[label] for label in labels[_MOST_RULES:]]:
        most = max(cost or 0 for cost in rest)
        words += f" Not listed: {counted(len(rest), 'rule')}, none costing over {amount(most)}."
    if unknown := list(costs.each.values()).count(None):
        words += f" Time ran out before the cost of {counted(unknown, 'rule')} was worked out."
    return f"{aligned(rows)}\n\n{paragraph(words)}"


def _products(recommendation: Recommendation) -> str:
    shop, stays_in = recommendation.shop, recommendation.stays_in
    is_ordered, is_pooled = shop.position_weights is not None, shop.method == "pooled"
    marks = [
        {product: f"#{n}" if is_ordered else "yes" for n, product in enumerate(shelf.products, 1)}
        for shelf in compared(recommendation).values()
    ]
    titles = ["Product", "Profit", "Estimate" if is_pooled else "Preference"]
    titles += map(TITLES.__getitem__, compared(recommendation))
    rows = [titles + ["Stays in"] * (stays_in is not None)]
    for product in products_of_interest(recommendation):
        rows.append(
            [
                shop.catalog.ids[product],
                f"{shop.catalog.profits[product]:,.10g}",
                amount(shop.estimates[product]),
                *(shelf.get(product, "-") for shelf in marks),
                *([] if stays_in is None else [f"{stays_in.shares[product]:.0%}"]),
            ]
        )
    return aligned(rows)


def _coefficients(recommendation: Recommendation) -> str:
    if (fit := recommendation.shop.fit) is None or not fit.coefficients:
        return ""
    rows = [["Feature", "Coefficient", "Standard error", "Preference for one more"]]
    for name, (estimate, se) in fit.coefficients.items():
        factor = f"×{amount(np.exp(estimate))}" if abs(estimate) < 20 else "-"
        rows.append([name, amount(estimate), amount(se), factor])
    return aligned(rows)


def paragraph(text: str, indent: str = "") -> str:
    """Return text as lines that fit a terminal."""
    whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(
        printable(text), _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, **whole
    )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return columns of text: the first flush left, the others flush right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        others = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + gaps[0], *others]))
    return "\n".join(lines)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
