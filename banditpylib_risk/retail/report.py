"""A recommendation for people to read."""

import textwrap
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from banditpylib_risk._wording import amount, counted, listed, percent
from banditpylib_risk.retail.fit import NEVER_BOUGHT, NEVER_SHOWN
from banditpylib_risk.retail.recommendation import Recommendation
from banditpylib_risk.retail.shelves import Shelf

TITLES = {"recommended": "Recommended", "best_mean": "Best mean", "current": "Current"}

_WIDTH = 88
_CONTENDER_SHARE = 0.05
_MOST_CONTENDERS = 10
_MOST_NAMED = 20


def as_table(recommendation: Recommendation) -> str:
    """Return the answer, the comparison, the products and what was assumed."""
    parts = [
        _heading(recommendation),
        _paragraph(recommendation.flat_explanation() or ""),
        _comparison(recommendation),
        _paragraph(" ".join(_verdicts(recommendation))),
        _products(recommendation),
        "\n".join(map(_paragraph, _notes(recommendation))),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def products_of_interest(recommendation: Recommendation) -> list[int]:
    """Return the recommended products, those of the other shelves, and then close contenders."""
    products = [each for shelf in recommendation.shelves.values() for each in shelf.products]
    shares = recommendation.stays_in
    if shares is not None:
        others = np.setdiff1d(np.flatnonzero(shares >= _CONTENDER_SHARE), products)
        products += others[np.argsort(-shares[others], kind="stable")][:_MOST_CONTENDERS].tolist()
    return list(dict.fromkeys(products))


def _heading(recommendation: Recommendation) -> str:
    limit = recommendation.card_limit
    size = "" if limit is None else f" of at most {counted(limit, 'product')}"
    best = "Best assortment" if recommendation.exact else "Best assortment found"
    ids = listed(recommendation.ids(recommendation.best), _MOST_NAMED)
    return f"{best}{size} by {recommendation.reward.label}:\n  {ids}"


def _comparison(recommendation: Recommendation) -> str:
    reward, period = recommendation.reward, recommendation.period
    figures: dict[str, Callable[[Shelf], str]] = {
        f"Criterion, {reward.criterion}": lambda shelf: amount(shelf.score(reward)),
        "Expected profit per customer": lambda shelf: amount(shelf.mean),
        "Spread (standard deviation)": lambda shelf: amount(shelf.spread),
    }
    if period is not None:
        figures["Spread of a period's average"] = lambda shelf: amount(
            shelf.spread / period.customers**0.5
        )
    figures["Chance of no purchase"] = lambda shelf: percent(shelf.no_purchase)
    shelves = recommendation.shelves
    rows = [[name, *map(figure, shelves.values())] for name, figure in figures.items()]
    if period is not None:
        rows.insert(1, ["Criterion, simulated", *map(amount, period.simulated_values.values())])
    return _aligned([["", *map(TITLES.__getitem__, shelves)], *rows])


def _verdicts(recommendation: Recommendation) -> list[str]:
    best, richest = recommendation.best, recommendation.shelves["best_mean"]
    reward, period = recommendation.reward, recommendation.period
    cost = richest.mean - best.mean
    if cost <= 1e-12 * richest.mean:
        verdicts = ["The recommended assortment also has the best mean."]
    else:
        is_safer = best.spread < richest.spread or best.no_purchase < richest.no_purchase
        verdicts = [
            f"The price of {'safety' if is_safer else 'this criterion'}: {amount(cost)} of "
            f"expected profit per customer ({percent(cost / richest.mean)}), for a gain of "
            f"{amount(best.score(reward) - richest.score(reward))} in the criterion."
        ]
    if (current := recommendation.shelves.get("current")) is not None:
        changes = best.score(reward) - current.score(reward), best.mean - current.mean
        value, mean = ("+" * (change > 0) + amount(change) for change in changes)
        verdicts.append(f"Against today's shelf: {value} in the criterion, {mean} in the mean.")
    if period is not None:
        verdicts.append(
            f"The criterion is per customer; over {period.customers:,} customers it comes to "
            f"{amount(best.score(reward) * period.customers)}."
        )
    return verdicts


def _products(recommendation: Recommendation) -> str:
    shop, shares = recommendation.shop, recommendation.stays_in
    members = [set(shelf.products) for shelf in recommendation.shelves.values()]
    titles = ["Product", "Profit", "Preference", *map(TITLES.__getitem__, recommendation.shelves)]
    rows = [titles + ["Stays in"] * (shares is not None)]
    for product in products_of_interest(recommendation):
        rows.append(
            [
                shop.catalog.ids[product],
                f"{shop.catalog.profits[product]:,.10g}",
                amount(shop.preferences[product]),
                *("yes" if product in shelf else "-" for shelf in members),
                *([] if shares is None else [f"{shares[product]:.0%}"]),
            ]
        )
    return _aligned(rows)


def _notes(recommendation: Recommendation) -> list[str]:
    shop = recommendation.shop
    if shop.fit is None:
        notes = ["The preferences are the catalogue's, and are taken as certain."]
    else:
        notes = [
            "Stays in: the share of plausible preferences, given "
            f"{counted(shop.fit.visits.counts.sum(), 'visit')} with "
            f"{counted(shop.fit.purchases.sum(), 'purchase')}, under which the product is in "
            "the best assortment."
        ]
    groups: dict[str, list[str]] = {}
    for id_, note, available in zip(
        shop.catalog.ids, shop.notes, shop.catalog.available, strict=True
    ):
        if note:
            left_out = ", so not recommended" * (note in (NEVER_SHOWN, NEVER_BOUGHT))
            groups.setdefault(note + left_out, []).append(id_)
        if not available:
            groups.setdefault("out of stock, so not recommended", []).append(id_)
    for note, ids in sorted(groups.items()):
        count = counted(len(ids), "product")
        notes.append(f"{note.capitalize()} ({count}): {listed(ids, _MOST_NAMED)}.")
    return notes


def _paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return columns of text: the first flush left, the others flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        others = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + gaps[0], *others]))
    return "\n".join(lines)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
