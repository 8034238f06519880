"""What a recommendation's figures mean and what they rest on, in sentences."""

import math
from collections.abc import Iterator, Mapping

from banditpylib_risk._support.wording import (
    amount,
    counted,
    listed,
    option,
    p_value,
    percent,
    signed,
)
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.fit import NEVER_BOUGHT, NEVER_SHOWN
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.store import Store
from banditpylib_risk.retail.estimation.model import RECENT_DAYS
from banditpylib_risk.retail.results import Interval, Model
from banditpylib_risk.rewards import ValueAtRiskReward

MOST_NAMED = 20
TITLES = {
    "recommended": "Recommended",
    "best_mean": "Best mean",
    "current": "Current",
    "candidate": "Candidate",
}

_PERIODS = {1: "day", 7: "week", RECENT_DAYS: "four weeks"}
_USES = {
    "at_catalog_value": "Advice is for the catalogue's value of {}, where it has one.",
    "at_regular_value": "The log's {} is allowed for. Advice is for the regular price, with no "
    "promotion.",
    "at_log_mean": "Advice is for each product's mean in the log of {}.",
    "left_out": "Left out of the estimates: {}.",
}


def on_total(store: Store) -> str:
    """Say what all of a store's shelves gain together."""
    if (total := store.gain) is None:
        return ""
    daily = "" if total.per_day is None else f" That is {signed(total.per_day)} a day."
    return (
        f"Forecast{', while stock lasts' * bool(store.over_days)}: switching every shelf is worth "
        f"{worth_of(total, 'visit')} in expected profit, {interval_of(total)}.{daily}"
    )


def on_total_stock(store: Store) -> str:
    """Give a store's profit over the days that were asked for."""
    if (over := store.over_days) is None:
        return ""
    profit, today = over["profit"], over["current_profit"]
    return (
        f"Over {counted(over['days'], 'day')} with the units in stock, the forecast is "
        f"{amount(profit)} against {amount(today)} for today's shelves: {signed(profit - today)}."
    )


def aim_of(found: Recommendation) -> str:
    """Say in a manager's words what a shelf is chosen for."""
    if found.period is not None:
        return f"the profit in a bad {found.period_name}"
    return "the average profit" if found.criterion == "mean" else "your own measure of risk"


def on_defaults(found: Recommendation) -> str:
    """Say what was taken for the parts of the question that the user left open."""
    words = []
    if found.options.leaves_criterion_open:
        why = "the traffic is not known"
        if found.period is not None:
            why = "no criterion was named. The criterion mean asks for the best average instead"
        elif found.visitors_per_day is not None:
            why = "a day's sales are too few or too uneven to tell a bad day's profit"
        words.append(f"The shelf is chosen for {aim_of(found)}, as {why}.")
    if found.current:
        words.append(f"Today's shelf is {listed(found.current_ids, MOST_NAMED)}.")
    else:
        words.append(f"{option('current')} names today's shelf, to forecast the gain.")
    return " ".join(words)


def on_switching(found: Recommendation) -> str:
    """Answer "should I switch, and what do I gain?", if today's shelf was given."""
    if (gain := found.gain) is None:
        return ""
    if found.is_unchanged:
        return verdict_of(found)
    faults = faults_of_today(found)
    if gain.lower == gain.upper == 0:
        change = signed(found.best.mean - found.shelves["current"].mean)
        return " ".join([verdict_of(found), f"Switching is worth {change} in the mean.", *faults])
    worth = f"Switching is worth {worth_of(gain, 'customer')} in the criterion"
    if gain.lower < gain.upper:
        worth += f", {interval_of(gain)}. The chance of a gain is {_chance(gain.chance)}"
    testing = [f"Most worth testing: {listed(gain.worth_testing)}."] * bool(gain.worth_testing)
    words = [verdict_of(found), f"{worth}. This is a forecast.", *testing, on_testing(found)]
    return " ".join(filter(None, words + faults))


def on_testing(found: Recommendation) -> str:
    """Say how long the test that the answer asks for would take."""
    if (test := found.test) is None:
        return ""
    if test.visitors is None:
        return "A test is not worth running: both shelves are forecast the same profit."
    days = "" if test.days is None else f"; that is {counted(test.days, 'day')}"
    size = (
        f"would take {counted(test.visitors, 'visitor')}, half of them on each shelf, to show the "
        f"forecast difference with a chance of {test.power:.0%}{days}."
    )
    return f"A test {size}" if test.is_worth_running else f"A test is not worth running. It {size}"


def on_stock(found: Recommendation) -> str:
    """Give the profit with the units in stock, and when the shelf has to change."""
    if (over := found.over_days) is None:
        return found.shortage
    words = (
        f"Over {counted(over.days, 'day')} with the units in stock, the recommended shelf is "
        f"forecast to earn {amount(over.profit)}"
    )
    if (today := over.current_profit) is not None:
        share = f" ({over.profit / today - 1:+.1%})" if today > 0 else ""
        words += f", against {amount(today)} for today's{share}"
    changes = []
    for before, step in zip(over.steps, over.steps[1:], strict=False):
        gone = [id_ for id_ in before.assortment if id_ not in step.assortment]
        new = [id_ for id_ in step.assortment if id_ not in before.assortment]
        place = f"gives way to {listed(new)}" if new else "sells out"
        changes.append(f"after {step.from_day:.1f} days {listed(gone)} {place}")
    return f"{words}. {'Stock runs short: ' + listed(changes) if changes else 'Nothing sells out'}."


def on_candidate(found: Recommendation) -> str:
    """Set the user's own shelf against today's and the recommended one."""
    words = [
        f"against {title} is forecast at {worth_of(gain, 'customer')} in the criterion, "
        f"{interval_of(gain)}"
        for other, title in [("current", "today's shelf"), ("recommended", "the recommended one")]
        if (gain := found.gain_between("candidate", other, found.reward)) is not None
    ]
    if not words:
        return ""
    broken = found.rules.broken_by(found.shelves["candidate"].products)
    breaks = f" It breaks: {listed(broken)}." if broken else ""
    return f"Your candidate {'; and '.join(words)}.{breaks}"


def on_the_price(found: Recommendation) -> str:
    """Set the recommended shelf against the one with the best mean, and against today's."""
    best, richest = found.best, found.shelves["best_mean"]
    reward, period = found.reward, found.period
    cost = richest.mean - best.mean
    if cost <= 1e-12 * abs(richest.mean):
        words = ["The recommended assortment also has the best mean."]
    else:
        is_safer = best.spread < richest.spread or best.no_purchase < richest.no_purchase
        share = f" ({percent(cost / richest.mean)})" if richest.mean > 0 else ""
        words = [
            f"The price of {'safety' if is_safer else 'this criterion'}: {amount(cost)} of "
            f"expected profit per customer{share}, for a gain of "
            f"{amount(best.score(reward) - richest.score(reward))} in the criterion."
        ]
    if (current := found.shelves.get("current")) is not None:
        value, mean = best.score(reward) - current.score(reward), best.mean - current.mean
        words.append(
            f"Against today's shelf: {signed(value)} in the criterion, {signed(mean)} in the mean."
        )
    if period is not None and found.bad_days:
        words.append(
            f"The criterion is per customer; over {period.customers:,} customers it comes to "
            f"{amount(found.bad_days['recommended'])}."
        )
    return " ".join(words)


def on_swings(found: Recommendation) -> str:
    """Give the bad period that the shop really has, or say why the log cannot."""
    period, fit = found.period, found.shop.fit
    if period is None or fit is None:
        return ""
    if (real := period.with_swings) is None:
        needs = "dates" if fit.demand is None else "five periods or more, with all their visits"
        return (
            "The criterion counts the luck of the sales alone, so it compares shelves but is no "
            f"figure to plan by. To measure how traffic and demand swing, the log needs {needs}."
        )
    unit = "day" if real.days == 1 else f"period of {counted(real.days, 'day')}"
    return (
        f"In the log, traffic swings by {real.traffic_sd:.0%} from one {unit} to another, and "
        f"demand by {real.demand_sd:.0%} (standard deviations). The criterion allows for that, so "
        f"it is the bad {unit} to plan for."
    )


def on_ties(found: Recommendation) -> str | None:
    """Say why the criterion, or its CVaR, cannot choose, and what to ask instead."""
    tied = "Among these tied assortments, the one with the best mean is recommended."
    instead = f"add {option('period', 'N')}"
    if found.is_tail_empty and found.parameters.get("weight"):
        tied = "The mean alone therefore decides."
        instead = f"score cvar with {option('period', 'N')}"
    elif not found.choice.flat:
        return None
    elif found.least_alpha is None or found.choice.value:
        return f"{found.label} is the same for every assortment. {tied}"
    assert found.least_alpha is not None
    name = "VaR" if isinstance(found.built_in, ValueAtRiskReward) else "CVaR"
    # Rounded up, and with enough digits to stay below 1.
    digits = 3 - math.floor(math.log10(max(min(found.least_alpha, 1 - found.least_alpha), 1e-9)))
    least = min(1.0, (math.floor(found.least_alpha * 10**digits) + 1) / 10**digits)
    alpha = found.parameters["alpha"]
    return (
        f"{name} per customer is 0 for every assortment: whatever is shown, at least "
        f"{percent(found.least_alpha)} of visitors buy nothing, so the worst {100 * alpha:g}% "
        f"of outcomes are all 0. The least alpha that tells assortments apart is {least:.12g}. "
        f"{tied} To guard against a bad day instead, {instead}, which scores "
        "the average profit over a day's N customers."
    )


def change_in(gain: Interval, change: float) -> str:
    """Return a change as a share of today's value, where that has a meaning."""
    return f"{change / gain.base:+.1%}" if gain.base and gain.base > 0 else signed(change)


def verdict_of(found: Recommendation) -> str:
    """Give the reason for the action, in a manager's words."""
    if (gain := found.gain) is None:
        return ""
    if found.is_unchanged:
        return "Keep today's shelf: it is the recommended one."
    if found.choice.flat or gain.lower == gain.upper == 0:
        return "The measure that you chose cannot tell shelves apart, so it is no reason to switch."
    if found.is_lost_to_stock:
        return "Keep today's shelf: the gain is clear only while the stock lasts."
    if gain.estimate < 0 and not gain.is_unclear:
        return "Today's shelf scores better."
    if found.costs_unasked:
        return "Keep today's shelf: the recommended one is steadier, but earns less on average."
    if gain.is_unclear:
        return "The log cannot tell the two shelves apart."
    if ids := found.outsiders:
        return (
            f"Test before you switch, as nothing in the log compares {listed(ids)} with today's "
            "products on equal terms."
        )
    if found.unscored:
        return (
            f"Test before you switch, as we do not know what {listed(found.unscored)} earns today."
        )
    if found.test is not None:
        return "Test before you switch, as the log has a pattern of sales that the forecast misses."
    return "The recommended shelf is better than today's."


def faults_of_today(found: Recommendation) -> list[str]:
    """Say why today's shelf could not have been the recommended one."""
    if found.gain is None:
        return []
    catalog, products = found.shop.catalog, found.current
    faults, offered = [], set(found.problem.places.tolist())
    if broken := found.broken:
        faults.append(f"Today's shelf breaks {counted(len(broken), 'rule')}: {listed(broken)}.")
    if len(products) > (found.options.card_limit or len(products)):
        faults.append(f"It has {len(products)} products, more than there is room for.")
    if gone := [catalog.ids[i] for i in products if not catalog.available[i]]:
        faults.append(f"Today's shelf is scored without what is out of stock: {listed(gone)}.")
    losses = [catalog.ids[i] for i in products if catalog.profits[i] <= 0 and i not in offered]
    if losses and found.gain.estimate < 0:
        faults.append(
            f"It sells {listed(losses)} at no profit, which we advise only where you require it."
        )
    return faults


def worth_of(gain: Interval, unit: str) -> str:
    share, change = change_in(gain, gain.estimate), signed(gain.estimate)
    return change if share == change else f"{share} ({change} per {unit})"


def interval_of(gain: Interval) -> str:
    return f"with a {gain.level:.0%} interval of {cells_of(gain)[1]}"


def cells_of(gain: Interval) -> tuple[str, str]:
    """Return a gain and its interval, for a table."""
    estimate, lower, upper = (change_in(gain, gain[key]) for key in ("estimate", "lower", "upper"))
    return estimate, f"{lower} to {upper}"


def unit_of(visits_per_day: float | None) -> tuple[float, str]:
    """Return the visits that money is given for, and the words for them."""
    return (visits_per_day, "a day") if visits_per_day else (1000, "for every 1,000 visits")


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def on_splitting(store: Store) -> str:
    """Say what a shelf for each segment adds."""
    if (total := store.gain) is None or total.from_splitting is None:
        return ""
    return (
        f"Of that, {change_in(total, total.from_splitting)} comes from splitting: a shelf for "
        "each segment, in place of one shelf for all."
    )


def notes(found: Recommendation) -> Iterator[str]:
    """Yield what the advice rests on: the method, what was assumed, and the columns."""
    shop = found.shop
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
        yield _model(found.model)
        yield from _allowances(shop)
        if (check := shop.check) is None:
            yield "Check of the model: the log has too few sales on different shelves to test it."
        else:
            verdict = "a poor fit" if check.is_poor else "no sign of a poor fit"
            yield f"Check of the model: {verdict} (p {p_value(check.p_value)})."
    yield from _assumptions(found)
    yield f"Columns of the catalogue: {_columns(shop.catalog.columns)}."
    if found.log is not None:
        yield f"Columns of the log: {_columns(found.log.columns)}."


def _model(model: Model) -> str:
    """Say what the model in force has found."""
    who = "every visitor might buy"
    if model.in_market_range:
        low, high = model.in_market_range
        share = f"about {high:.0%}" if high - low < 0.01 else f"{low:.0%} to {high:.0%}"
        who = f"{share} of visitors are in the market"
    return (
        f"Model: the {model.name}, in which {who}. A product added to this shelf would take about "
        f"{model.diverted:.0%} of its sales from the others."
    )


def _method(shop: Shop) -> str:
    if shop.method == "likelihood":
        return "Estimates: maximum likelihood, which takes lucky products at face value."
    through = ["profit", "exposure", *shop.features.pooled]
    return (
        "Estimates: pooled. A product with few sales is drawn towards those like it in "
        f"{', '.join(through[:-1])} and {through[-1]}."
    )


def _allowances(shop: Shop) -> Iterator[str]:
    for use, sentence in _USES.items():
        if names := [name for name, found in shop.features.uses.items() if found == use]:
            yield sentence.format(listed(names, MOST_NAMED))
    if shop.position_weights is not None:
        weights = listed([f"{weight:.2f}" for weight in shop.position_weights], MOST_NAMED)
        yield (
            f"Positions weigh {weights}. Preferences are for the first, and a shelf that you name "
            "is taken in the order given."
        )
    else:
        yield "Positions are not used: the log shows no effect of them, or they are turned off."
    if (demand := shop.demand) is None:
        return
    if demand.half_life is not None:
        yield (
            "Tastes changed during the log, so the advice is for those of its last week. The "
            f"typical sale counts half after {counted(demand.half_life, 'day')}."
        )
    elif shop.curve:
        yield "Old days count in full, since the log shows no change of tastes."
    if demand.period_days is not None:
        yield (
            f"Demand changed during the log, so each {_PERIODS[demand.period_days]} has its "
            f"own level. Advice is for that of the last four weeks, up to {demand.last_day}, "
            f"which is {demand.recent_level:.2f} times the log's average."
        )
    elif demand.p_value is None:
        yield "The log cannot test its dates for a change in demand, so it is taken as steady."
    else:
        yield f"The dates show no change in demand (p {p_value(demand.p_value)})."
    if demand.runs > 1:
        yield (
            f"The dates fall into {demand.runs:,} sets that share no product. Demand is taken "
            "to be alike in them, and a change between them would pass for the products' appeal."
        )


def _assumptions(found: Recommendation) -> Iterator[str]:
    shop, shown = found.shop, set(found.best.products)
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
