"""The advice as a terminal prints it: for one page, and for a whole store."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from tabulate import tabulate

from banditpylib_risk._support.wording import amount, counted, listed, percent, printable
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.store import Store, name_of
from banditpylib_risk.retail.measuring.results import Measured
from banditpylib_risk.retail.report import sentences
from banditpylib_risk.retail.report.measured import measured_rows, on_measured
from banditpylib_risk.retail.report.sentences import TITLES

_WIDTH = 88
_CONTENDER_SHARE = 0.05
_MOST_CONTENDERS = 10
_MOST_RULES = 15


def store_text(store: Store) -> str:
    """Return the store's gain, then a row and a shelf for each page and segment."""
    is_daily, has_stock = store.first.visitors_per_day is not None, store.over_days is not None
    titles = ["Page", "Visits a day" if is_daily else "Visits", "By", "Gain", "90% interval"]
    titles += ["Mean, with stock"] * has_stock + ["Action"]
    lines, shelves = [titles], []
    for key, found in store.found.items():
        assert found.gain is not None
        by = found.criterion if found.period is None else f"bad {found.period_name}"
        row = [name_of(key), f"{found.traffic:,.0f}", by, *sentences.cells_of(found.gain)]
        if real := found.stock_gain:
            row.append(sentences.change_in(real, real.estimate))
        lines.append([*row, str(found.action)])
        notes = filter(None, [sentences.on_testing(found), found.shortage])
        shelf = f"{name_of(key)}: {', '.join(found.display_order)}. {' '.join(notes)}"
        shelves.append(_paragraph(shelf.rstrip(), indent="  "))
    parts = [
        *_measured(store.measured),
        _paragraph(sentences.on_total(store)),
        _paragraph(sentences.on_total_stock(store)),
        _paragraph(sentences.on_splitting(store)),
        f"The forecast gain of each shelf, by its criterion:\n{_aligned(lines)}",
        "The shelves, in display order:\n" + "\n".join(shelves),
        *(_paragraph(f"No advice for {page}: {each.cause}") for page, each in store.failed.items()),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def page_text(store: Store) -> str:
    """Return the answer, the comparison, the products and what was assumed."""
    found = store.first
    parts = [
        *_measured(store.measured),
        _heading(found),
        _paragraph(sentences.on_defaults(found)),
        _paragraph(sentences.on_switching(found)),
        _paragraph(sentences.on_stock(found)),
        _paragraph(sentences.on_candidate(found)),
        _paragraph(sentences.on_ties(found) or ""),
        _comparison(found),
        _paragraph(sentences.on_the_price(found)),
        _paragraph(sentences.on_swings(found)),
        _rules(found),
        _products(found),
        _coefficients(found),
        "\n".join(map(_paragraph, sentences.notes(found))),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def products_of_interest(found: Recommendation) -> list[int]:
    """Return the recommended products, those of the other shelves, and then close contenders."""
    places, shelves = found.shop.catalog.places, found.shelves.values()
    products = [places[id_] for shelf in shelves for id_ in found.in_display_order(shelf)]
    shares = found.stays_in.shares
    others = np.setdiff1d(np.flatnonzero(shares >= _CONTENDER_SHARE), products)
    products += others[np.argsort(-shares[others], kind="stable")][:_MOST_CONTENDERS].tolist()
    return list(dict.fromkeys(products))


def _measured(measured: Measured | None) -> list[str]:
    rows = measured_rows(measured)
    return [_paragraph(on_measured(measured)), _aligned(rows) if rows else ""]


def _heading(found: Recommendation) -> str:
    limit = found.card_limit
    size = "" if limit is None else f" of at most {counted(limit, 'product')}"
    best = "Best assortment" if found.choice.exact else "Best assortment found"
    ids = listed(found.display_order, sentences.MOST_NAMED)
    rules = ", under your rules" * bool(found.rules.written)
    title = f"{best}{size} by {printable(found.label)}{rules}"
    if found.shop.position_weights is not None:
        return f"{title}, in display order:\n  {printable(ids)}"
    hint = "\nShow them in that order, which is by what each earns."
    return f"{title}:\n  {printable(ids)}" + hint * (len(found.best.products) > 1)


def _comparison(found: Recommendation) -> str:
    period, columns = found.period, []
    for name, shelf in found.compared.items():
        figures = {f"Criterion, {found.criterion}": shelf.score(found.reward)}
        if period and not period.with_swings:
            figures["Criterion, simulated"] = period.simulated_values[name]
        figures["Expected profit per customer"] = shelf.mean
        figures["Spread (standard deviation)"] = shelf.spread
        if period:
            real, by_luck = period.with_swings, shelf.spread / period.customers**0.5
            figures["Spread of a period's average"] = real.spreads[name] if real else by_luck
        columns.append([TITLES[name], *map(amount, figures.values()), percent(shelf.no_purchase)])
    return _aligned(list(zip(["", *figures, "Chance of no purchase"], *columns, strict=True)))


def _rules(found: Recommendation) -> str:
    if (costs := found.rule_costs) is None:
        return ""
    broken, value = set(found.broken), found.choice.value
    labels = sorted(costs.each, key=lambda label: (-(costs.each[label] or 0), label not in broken))
    has_current = "current" in found.shelves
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
    return f"{_aligned(rows)}\n\n{_paragraph(words)}"


def _products(found: Recommendation) -> str:
    shop, products = found.shop, products_of_interest(found)
    columns = [
        ["Product", *(shop.catalog.ids[product] for product in products)],
        ["Profit", *(f"{profit:,.10g}" for profit in shop.catalog.profits[products])],
        ["Estimate" if shop.posterior else "Preference", *map(amount, shop.estimates[products])],
    ]
    mark = "yes" if shop.position_weights is None else "#{}"
    for name, shelf in found.compared.items():
        marks = {product: mark.format(n) for n, product in enumerate(shelf.products, 1)}
        columns.append([TITLES[name], *(marks.get(product, "-") for product in products)])
    if found.stays_in.draws:
        shares = np.nan_to_num(found.stays_in.shares[products])
        columns.append(["Stays in", *(f"{share:.0%}" for share in shares)])
    return _aligned(list(zip(*columns, strict=True)))


def _coefficients(found: Recommendation) -> str:
    if (fit := found.shop.fit) is None or not fit.coefficients:
        return ""
    rows = [["Feature", "Coefficient", "Standard error", "Preference for one more"]]
    for name, (estimate, se) in fit.coefficients.items():
        factor = f"×{amount(np.exp(estimate))}" if abs(estimate) < 20 else "-"
        rows.append([name, amount(estimate), amount(se), factor])
    return _aligned(rows)


def _paragraph(text: str, indent: str = "") -> str:
    """Return text as lines that fit a terminal."""
    whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(
        printable(text), _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, **whole
    )


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return columns of text: the first flush left, the others flush right."""
    cells = [list(map(printable, row)) for row in rows]
    sides = ["left", *["right"] * (len(rows[0]) - 1)]
    return tabulate(cells, tablefmt="plain", colalign=sides, disable_numparse=True)
