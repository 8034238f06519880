"""What a recommendation rests on: the method, the columns, and what was assumed."""

from collections.abc import Iterator, Mapping

from banditpylib_risk._support.wording import counted, listed, p_value
from banditpylib_risk.retail.advice.caveats import is_poor
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.fit import NEVER_BOUGHT, NEVER_SHOWN
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.estimation import RECENT_DAYS, Fit

MOST_NAMED = 20

_PERIODS = {1: "day", 7: "week", RECENT_DAYS: "four weeks"}
_USES = {
    "at_catalog_value": "Advice is for the catalogue's value of {}, or where that is empty, for "
    "the product's mean in the log.",
    "at_log_mean": "Advice is for each product's mean in the log of {}.",
    "left_out": "Left out of the estimates: {}.",
}


def notes(recommendation: Recommendation) -> Iterator[str]:
    """Yield a paragraph for each."""
    shop = recommendation.shop
    if shop.fit is None:
        yield "The preferences are the catalogue's, and are taken as certain."
    else:
        yield (
            "Stays in: the share of plausible preferences, given "
            f"{counted(shop.fit.visits.counts.sum(), 'visit')} with "
            f"{counted(shop.fit.purchases.sum(), 'purchase')}, under which the product is in "
            "the best assortment."
        )
        yield _method(shop)
        yield on_the_model(recommendation)
        yield from _allowances(shop, shop.fit)
        if (check := shop.check) is None:
            yield "Check of the model: the log has too few sales on different shelves to test it."
        else:
            verdict = "a poor fit" if is_poor(check) else "no sign of a poor fit"
            yield f"Check of the model: {verdict} (p {p_value(check.p_value)})."
    yield from _assumptions(recommendation)
    yield f"Columns of the catalogue: {_columns(shop.catalog.columns)}."
    if shop.log_columns is not None:
        yield f"Columns of the log: {_columns(shop.log_columns)}."


def on_the_model(recommendation: Recommendation) -> str:
    """Say what the model in force has found."""
    shop = recommendation.shop
    taken = (
        f"A product added to this shelf would take about {recommendation.diverted:.0%} "
        "of its sales from the others."
    )
    if shop.curve is None:
        return f"Model: the logit, in which every visitor might buy. {taken}"
    low, high = shop.curve.market_range
    share = f"about {high:.0%}" if high - low < 0.01 else f"{low:.0%} to {high:.0%}"
    return f"Model: the curve, in which {share} of visitors are in the market. {taken}"


def _method(shop: Shop) -> str:
    if shop.method == "likelihood":
        return "Estimates: maximum likelihood, from each product's own sales."
    through = [
        "profit",
        "exposure",
        *(name for name, use in shop.features.items() if use == "pooled"),
    ]
    return (
        "Estimates: pooled. A product with few sales is drawn towards those like it in "
        f"{', '.join(through[:-1])} and {through[-1]}."
    )


def _allowances(shop: Shop, fit: Fit) -> Iterator[str]:
    for use, sentence in _USES.items():
        if names := [name for name, found in shop.features.items() if found == use]:
            yield sentence.format(listed(names, MOST_NAMED))
    if shop.position_weights is not None:
        weights = listed([f"{weight:.2f}" for weight in shop.position_weights], MOST_NAMED)
        yield f"Positions weigh {weights}. Preferences are for the first."
    if fit.demand is None or fit.visits.days is None:
        return
    if fit.demand.period_days is not None:
        yield (
            f"Demand changed during the log, so each {_PERIODS[fit.demand.period_days]} has its "
            f"own level. Advice is for that of the last four weeks, up to {fit.visits.days.max()}, "
            f"which is {fit.demand.recent_level:.2f} times the log's average."
        )
    elif fit.demand.p_value is None:
        yield "The log cannot test its dates for a change in demand, so it is taken as steady."
    else:
        yield f"The dates show no change in demand (p {p_value(fit.demand.p_value)})."
    if fit.demand.runs > 1:
        yield (
            f"The dates fall into {fit.demand.runs:,} sets that share no product. Demand is taken "
            "to be alike in them, and a change between them would pass for the products' appeal."
        )


def _assumptions(recommendation: Recommendation) -> Iterator[str]:
    shop, shown = recommendation.shop, set(recommendation.best.products)
    groups: dict[str, list[str]] = {}
    for place, (id_, note) in enumerate(zip(shop.catalog.ids, shop.notes, strict=True)):
        if note:
            is_left_out = note in (NEVER_SHOWN, NEVER_BOUGHT) and place not in shown
            groups.setdefault(note + ", so not recommended" * is_left_out, []).append(id_)
        if not shop.catalog.available[place]:
            groups.setdefault("out of stock, so not recommended", []).append(id_)
        if place in shown and shop.catalog.profits[place] <= 0:
            groups.setdefault("pinned, and sold at no profit or at a loss", []).append(id_)
    for note, ids in sorted(groups.items()):
        yield f"{note.capitalize()} ({counted(len(ids), 'product')}): {listed(ids, MOST_NAMED)}."


def _columns(titles: Mapping[str, str]) -> str:
    return ", ".join(
        title if title == role else f"{title!r} as {role}" for role, title in titles.items()
    )
