"""What switching from today's shelf is worth, how sure the log makes us, and what that rests on."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from banditpylib_risk._support.checks import Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option, p_value
from banditpylib_risk.retail.advice.estimates import UNSHOWN_BUT_POOLED, Shop
from banditpylib_risk.retail.advice.shelves import Shelf, plausible_values
from banditpylib_risk.retail.estimation.visits import Visits
from banditpylib_risk.retail.results import LEVEL, Gain
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in

_MOST_DRAWS, _FEWEST_DRAWS = 2000, 200
_MOST_WORK = 1_000_000  # Draws times products.
_MOST_TO_TEST = 3
_ROUNDING = 1e-12
# These are amounts of money that count from 0, so a share of one has a meaning.
_IN_MONEY = (
    "mean",
    "var",
    "cvar",
    "mean_cvar",
    "entropy",
    "mean_variance",
    "period_var",
    "period_cvar",
)


def gain_of(shop: Shop, reward: Reward, new: Shelf, current: Shelf) -> Gain:
    """Score both shelves on each of many plausible sets of preferences.

    The new shelf was picked for its high estimates, and only pooled draws do not overrate it.
    """
    products = np.unique([*new.products, *current.products])
    count = 2 * int(np.clip(_MOST_WORK / len(products), _FEWEST_DRAWS, _MOST_DRAWS) / 2)
    models = shop.plausible(products, 2 if shop.posterior is None else count)

    # A shelf has the same noise in whatever order.
    after, before = (
        plausible_values(shop, reward, shelf, products, models, sorted(shelf.products))
        for shelf in (new, current)
    )
    today = current.score(reward)
    gains = np.append(new.score(reward) - today, after - before)
    # Rounding is neither a gain nor a doubt, and it differs between processors.
    rounding = _ROUNDING * max(abs(today), abs(gains[0]))
    gains[np.abs(gains) <= rounding] = 0
    gains[np.abs(gains - gains[0]) <= rounding] = gains[0]
    estimate, gains = float(gains[0]), gains[1:]
    lower, upper = np.quantile(gains, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    lower, upper = min(lower, estimate), max(upper, estimate)
    built_in = as_built_in(reward)
    has_base = built_in is not None and built_in.criterion in _IN_MONEY and today > 0
    gain = Gain(
        estimate=estimate,
        lower=lower,
        upper=upper,
        chance=float(np.mean(gains > 0)),
        base=today if has_base else None,
        worth_testing=[],
    )
    if not gain.is_unclear:
        return gain
    # The variance of the gain that would go if one product's preference were known.
    drawn = np.transpose(
        [models.one(i).nearest_logit(len(products))[1:] for i in range(len(gains))]
    )
    centred = drawn - drawn.mean(axis=1, keepdims=True)
    doubts = (centred @ (gains - gains.mean())) ** 2 / (centred**2).sum(axis=1).clip(1e-300)
    doubts[shop.rows[products] < 0] = 0
    most = np.argsort(-doubts, kind="stable")[:_MOST_TO_TEST]
    doubtful = products[most[doubts[most] > doubts.max() / 10]]
    return replace(gain, worth_testing=[shop.catalog.ids[place] for place in doubtful])


def check_evidence(shop: Shop, shelves: dict[str, Shelf], *, has_pages: bool) -> list[str]:
    """Warn where it is thin. Return the advised ids that the log cannot compare with today's."""
    ids, best = shop.catalog.ids, shelves["recommended"].products
    todays = shelves["current"].products if "current" in shelves else ()
    for title, products in ("Today's shelf", todays), ("The recommendation", best):
        if unsold := [ids[product] for product in products if shop.estimates[product] == 0]:
            warn(f"{title} is scored as if nobody bought {listed(unsold)}: the preference is 0.")
    if unshown := [ids[i] for i in best if shop.notes[i] == UNSHOWN_BUT_POOLED]:
        warn(
            f"The recommendation has {counted(len(unshown), 'product')} that the log never showed, "
            f"known only by products like them: {listed(unshown)}."
        )
    longest = max(len(shelf.products) for shelf in shelves.values())
    if shop.position_weights is not None and longest > len(shop.position_weights):
        warn(
            f"The log has {counted(len(shop.position_weights), 'position')}, and a shelf here has "
            f"{longest}. The further ones are taken to be as good as the log's last."
        )
    outsiders = [ids[i] for i in _from_other_groups(shop, shelves, has_pages)]
    for cause, is_overrated in shop.overrated.items():
        if new := [ids[i] for i in best if is_overrated[i] and i not in todays]:
            warn(f"Test {listed(new)} before you rely on the forecast: {cause}.")
            outsiders += new
    if (check := shop.check) and check.is_poor:
        warn(
            f"The model fits the log poorly (p {p_value(check.p_value)}): sales are off by about "
            f"{check.misfit:.0%} more than chance explains. Customers may be of several kinds, "
            "some products may be close substitutes, or prices, positions or demand may have "
            "changed unrecorded. Figures for a shelf unlike those in the log are then guesses, and "
            "a gain is less sure than its interval says. Try the new shelf on part of your traffic "
            "first."
        )
    return list(dict.fromkeys(outsiders))


def _from_other_groups(shop: Shop, shelves: dict[str, Shelf], has_pages: bool) -> list[int]:
    """Warn of shelves in groups that share no product. Return the advice from outside today's."""
    if shop.fit is None or len(shop.fit.visits.shown) == len(shop.fit.visits.counts):
        return []  # Products that are shown one at a time never meet, even on one page.
    groups = np.append(_separate_groups(shop.fit.visits), -1)
    if (count := len(np.unique(groups)) - 1) < 2:
        return []
    fix = f" If they are different pages, name their column with {option('page_column', 'NAME')}."
    warn(
        f"The shelves in {shop.fit.visits.name} fall into {count:,} groups that share no product, "
        "so the log cannot tell a better product from keener visitors." + fix * (not has_pages)
    )
    if "current" not in shelves:
        return []
    todays = {-1, *groups[shop.logged[list(shelves["current"].products)]]}
    return [i for i in shelves["recommended"].products if groups[shop.logged[i]] not in todays]


def _separate_groups(visits: Visits) -> Ints:
    """Number the shown products so that those joined by a chain of shelves share a number.

    A product that no visit showed gets -1.
    """
    products, nodes = len(visits.products), len(visits.products) + len(visits.counts)
    starts = np.append(np.zeros(products, visits.starts.dtype), visits.starts)
    edges = np.ones(len(visits.shown)), visits.shown, starts
    _, groups = sparse.csgraph.connected_components(sparse.csr_matrix(edges, (nodes, nodes)))
    is_shown: Mask = np.bincount(visits.shown, minlength=products) > 0
    return np.where(is_shown, groups[:products], -1)
