"""Warnings of what a recommendation rests on."""

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed, p_value
from banditpylib_risk.retail.advice.estimates import UNSHOWN_BUT_POOLED, Shop
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.advice.traffic import separate_groups
from banditpylib_risk.retail.estimation import Check

_POOR_FIT = 0.01  # A p-value.
_FEW_PURCHASES = 5


def is_poor(check: Check | None) -> bool:
    """Whether a model's check has failed."""
    return check is not None and check.p_value < _POOR_FIT


def warn_of_poor_fit(check: Check | None) -> None:
    if check is not None and is_poor(check):
        warn(
            f"The model fits the log poorly (p {p_value(check.p_value)}): sales are off by about "
            f"{check.misfit:.0%} more than chance explains. Customers may be of several kinds, "
            "some products may be close substitutes, or prices, positions or demand may have "
            "changed unrecorded. Figures for a shelf unlike those in the log are then guesses, and "
            "a gain is less sure than its interval says. Try the new shelf on part of your traffic "
            "first."
        )


def outsiders(shop: Shop, shelves: dict[str, Shelf], *, has_pages: bool) -> list[int]:
    """Warn of shelves in groups that share no product. Return the advice from outside today's."""
    if shop.fit is None or len(shop.fit.visits.shown) == len(shop.fit.visits.counts):
        return []  # Products that are shown one at a time never meet, even on one page.
    groups = np.append(separate_groups(shop.fit.visits), -1)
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


def warn_of_thin_evidence(shop: Shop, shelves: dict[str, Shelf]) -> None:
    ids, best = shop.catalog.ids, shelves["recommended"].products
    for name, title in [("current", "Today's shelf"), ("recommended", "The recommendation")]:
        products = shelves[name].products if name in shelves else ()
        if unsold := [ids[product] for product in products if shop.estimates[product] == 0]:
            warn(f"{title} is scored as if nobody bought {listed(unsold)}: the preference is 0.")
    if shop.fit is None:
        return
    purchases = np.where(shop.logged >= 0, shop.fit.purchases[shop.logged], np.inf)
    thin = [ids[i] for i in best if 0 < purchases[i] < _FEW_PURCHASES]
    if thin and shop.method == "likelihood":
        warn(
            f"The recommendation has {counted(len(thin), 'product')} with fewer than "
            f"{_FEW_PURCHASES} purchases in the log, which may be luck: {listed(thin)}. "
            f"{option('estimate', 'pooled')} allows for luck."
        )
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
