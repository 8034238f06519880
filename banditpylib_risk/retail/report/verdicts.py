"""What a recommendation's figures mean, in sentences."""

from banditpylib_risk._support.wording import amount, counted, listed, percent
from banditpylib_risk.retail.advice.gain import Gain
from banditpylib_risk.retail.advice.recommendation import Recommendation


def on_switching(recommendation: Recommendation) -> str:
    """Answer "should I switch, and what do I gain?", if today's shelf was given."""
    if (gain := recommendation.gain) is None:
        return ""
    best, current = recommendation.best, recommendation.shelves["current"]
    if best.products == current.products:
        return "Keep today's shelf: it is the recommended one."
    faults = _faults_of_today(recommendation)
    if gain.lower == gain.upper == 0:
        change = _signed(best.mean - current.mean)
        same = "The criterion is the same for both shelves."
        return " ".join([f"{same} Switching is worth {change} in the mean.", *faults])
    worth = _signed(gain.estimate)
    if gain.base is not None:
        worth = f"{gain.estimate / gain.base:+.1%} ({worth} per customer)"
    worth = f"Switching is worth {worth} in the criterion"
    if gain.owes_to_luck:
        worth += f" at face value. Allowing for luck, expect {_bound(gain, gain.expected)}"
    if gain.lower < gain.upper:
        worth += (
            f", with a {gain.level:.0%} interval of {_bound(gain, gain.lower)} to "
            f"{_bound(gain, gain.upper)}. The chance of a gain is {_chance(gain.chance)}"
        )
    if gain.is_unclear:
        words = [f"The log cannot tell the two shelves apart. {worth}."]
        if ids := [recommendation.shop.catalog.ids[product] for product in gain.worth_testing]:
            words.append(f"Most worth testing: {listed(ids)}.")
    elif gain.estimate < 0:
        words = [f"Today's shelf scores better. {worth}."]
    elif recommendation.fits_poorly:
        words = [f"Test before you switch, as the model fits the log poorly. {worth}."]
    else:
        words = [f"The recommended shelf is better than today's. {worth}."]
    return " ".join(words + faults)


def on_the_price(recommendation: Recommendation) -> str:
    """Set the recommended shelf against the one with the best mean, and against today's."""
    best, richest = recommendation.best, recommendation.shelves["best_mean"]
    reward, period = recommendation.reward, recommendation.period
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
    if (current := recommendation.shelves.get("current")) is not None:
        value, mean = best.score(reward) - current.score(reward), best.mean - current.mean
        words.append(
            f"Against today's shelf: {_signed(value)} in the criterion, "
            f"{_signed(mean)} in the mean."
        )
    if period is not None:
        words.append(
            f"The criterion is per customer; over {period.customers:,} customers it comes to "
            f"{amount(best.score(reward) * period.customers)}."
        )
    return " ".join(words)


def on_swings(recommendation: Recommendation) -> str:
    """Give the bad period that the shop really has, or say why the log cannot."""
    period, fit = recommendation.period, recommendation.shop.fit
    if period is None or fit is None:
        return ""
    if (real := period.with_swings) is None:
        needs = "dates" if fit.demand is None else "five periods or more, with all their visits"
        return (
            "That takes traffic and demand to be fixed, so real bad periods are worse. To measure "
            f"their swings, the log needs {needs}."
        )
    unit = "day" if real.days == 1 else f"period of {counted(real.days, 'day')}"
    return (
        f"In the log, traffic swings by {real.traffic_sd:.0%} from one {unit} to another, and "
        f"demand by {real.demand_sd:.0%} (standard deviations). With those swings, a bad {unit} "
        f"comes to {amount(real.values['recommended'] * period.customers)}."
    )


def _faults_of_today(recommendation: Recommendation) -> list[str]:
    """Say why today's shelf could not have been the recommended one."""
    catalog, products = recommendation.shop.catalog, recommendation.shelves["current"].products
    faults, offered = [], set(recommendation.problem.places.tolist())
    if broken := recommendation.broken:
        faults.append(f"Today's shelf breaks {counted(len(broken), 'rule')}: {listed(broken)}.")
    if len(products) > (recommendation.card_limit or len(products)):
        faults.append(f"It has {len(products)} products, which is over the card limit.")
    if gone := [catalog.ids[i] for i in products if not catalog.available[i]]:
        faults.append(f"It is scored as if {listed(gone)} were in stock.")
    assert recommendation.gain is not None
    losses = [catalog.ids[i] for i in products if catalog.profits[i] <= 0 and i not in offered]
    if losses and recommendation.gain.estimate < 0:
        faults.append(f"It sells {listed(losses)} at no profit, which only a pin allows.")
    return faults


def _signed(change: float) -> str:
    return "+" * (change > 0) + amount(change)


def _bound(gain: Gain, change: float) -> str:
    return _signed(change) if gain.base is None else f"{change / gain.base:+.1%}"


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
