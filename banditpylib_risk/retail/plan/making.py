"""A night's work: from the advice to the next day's plan.

This is Thompson sampling in batches. The plan holds the best shelf under each of some plausible
models, so a shelf is shown about as often as it is likely to be the best.
"""

import os
from dataclasses import replace
from os import PathLike

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.files import check_writable
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import listed, option, percent
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import plausible_bests, shelf_of
from banditpylib_risk.retail.advice.stock import spares_for
from banditpylib_risk.retail.advice.store import Key, Store, name_of
from banditpylib_risk.retail.advice.today import WEEK, most_shown
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.measuring.checks import Shares
from banditpylib_risk.retail.plan.plan import PLAN, PagePlan, Plan, checked_holdout
from banditpylib_risk.retail.products import as_known
from banditpylib_risk.retail.rules import Spares

DRAWS, _AMONG = 20, 200
SPARES = 100
FIRST_HOLDOUT = 0.1
BRAKE = 0.8  # The share of the plan's arm that a proved loss sends back to the holdout's shelf.


def make_plan(
    store: Store,
    holdout: float | None,
    seed: int | None,
    previous: Plan | str | PathLike[str] | None,
) -> Plan:
    """Return the next plan. A page with no advice keeps its last plan, or else today's shelf."""
    random = np.random.default_rng(None if seed is None else checks.seed(seed))
    is_successor = previous is not None
    if isinstance(previous, str | PathLike):
        previous = Plan.load(previous)
    elif previous is None:
        previous = _blank(random)
    elif not isinstance(previous, Plan):
        raise InputError(f"previous is {previous!r}; expected a Plan, or the path of one.")
    holdout = previous.holdout if holdout is None else checked_holdout(holdout)
    _check_same_shop(previous, store)
    store.measure(shares_of(previous))
    pages = _braked(_pages(store, previous, random), store, previous)
    since = previous.holdout_since
    if previous.pages and holdout != previous.holdout:
        warn(
            f"The holdout changes from {percent(previous.holdout)} to {percent(holdout)}, which "
            "moves some visitors to the other arm."
        )
        since = store.last_day
    pages = _without_excluded(pages, store)
    return Plan(previous.salt, previous.edition + 1, holdout, since, pages, is_successor)


def previous_plan(path: str, holdout: float | None) -> Plan:
    """Return the plan at a path, or a blank. Refuse what would stop the next from being saved."""
    if holdout is not None:
        checked_holdout(holdout)
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"{option('plan')} is {path}, but there is no folder {folder}.")
    check_writable(folder)
    return Plan.load(path) if os.path.exists(path) else _blank(np.random.default_rng())


def shares_of(plan: Plan | None) -> Shares | None:
    """Return what the sizes of a test's arms are checked against, if a plan has been served."""
    return plan.holdout_share if plan and plan.pages else None


def _blank(random: np.random.Generator) -> Plan:
    return Plan(random.bytes(12).hex(), 0, FIRST_HOLDOUT, None, {})


def _check_same_shop(previous: Plan, store: Store) -> None:
    """Refuse a plan whose holdout, or most of whose products, tonight's files do not have."""
    keys = {*previous.pages, *store.found}
    if len({(page is None, segment is None) for page, segment in keys}) > 1:
        raise InputError(
            "The previous plan was made with other columns for pages and segments, so its holdout "
            f"cannot go on. Give the same columns, with {option('page_column', '')} if it had "
            "none, or start a new plan under another name."
        )
    known = store.known or set(store.first.shop.catalog.ids)  # One page, taken out of a store.
    shared = [previous.pages[own] for key in store.found if (own := previous.key_of(*key))]
    pages = shared or list(previous.pages.values())  # Pages that have closed say nothing.
    ids = {id_ for page in pages for id_ in page.ids}
    held = {id_ for page in pages for id_ in page.holdout}
    strangers = {id_ for id_ in ids if as_known(id_, known) not in known}
    if 2 * len(strangers) > len(ids) or (held and held <= strangers):
        raise InputError(
            f"The previous plan shows {listed(sorted(strangers))}, which neither the catalogue nor "
            "the log has. It seems to be another shop's, so its holdout cannot go on. Start a new "
            "plan under another name."
        )


def _pages(store: Store, previous: Plan, random: np.random.Generator) -> dict[Key, PagePlan]:
    """Return a plan for each page and segment of tonight or before, under its first spelling."""
    pages: dict[Key, PagePlan] = {}
    for key, found in sorted(store.found.items(), key=lambda pair: -pair[1].traffic):
        own = previous.key_of(*key)
        today = previous.pages[own].holdout if own else store.named.get(key) or _usual(found)
        pages[own or key] = _page_plan(found, today, random)
    for key, page in previous.pages.items():
        pages.setdefault(key, page)
    for failure in store.failed.values():
        for key, usual in failure.shelves.items():
            today = store.named.get(key, usual)
            unchanged = PagePlan(today, [(1.0, today)], Spares([], []))
            pages.setdefault(previous.key_of(*key) or key, unchanged)
    return dict(sorted(pages.items(), key=lambda pair: folded(pair[0][0])))


def _braked(pages: dict[Key, PagePlan], store: Store, previous: Plan) -> dict[Key, PagePlan]:
    """Send most visitors back to the holdout's shelf where the test has proved a loss.

    They stay in the plan's arm, so the arms keep their sizes and their visitors. A test that gets
    no verdict lifts no brake.
    """
    pages, losing = dict(pages), []
    logged = [*store.found, *(key for failure in store.failed.values() for key in failure.shelves)]
    spelled = {previous.key_of(*key): key[0] for key in logged}
    for key, page in pages.items():
        measured = store.measured
        if measured is None or (measured.arm != PLAN and not previous.pages):
            continue
        was_braked = key in previous.pages and _is_braked(previous.pages[key])
        own = measured if key[0] is None else measured.of_page(spelled.get(key, key[0]))
        if own is None or own.verdict is None:
            is_losing = was_braked
        else:  # A page may share in a loss that only the whole store's visits can prove.
            is_losing = own.verdict == "loss" or (measured.verdict == "loss" and own.estimate < 0)
        if is_losing:
            losing.append(key[0] or "the shop")
            if not _is_braked(page):
                rest = [((1 - BRAKE) * share, shown) for share, shown in page.shelves]
                pages[key] = replace(page, shelves=_merged([(BRAKE, page.holdout), *rest]))
    if losing:
        warn(
            f"The test has proved a loss for {listed(list(dict.fromkeys(losing)), 12)}. So the "
            f"next plan sends at least {percent(BRAKE)} of the visitors there back to the "
            "holdout's shelf, and tries other shelves on the rest."
        )
    return pages


def _is_braked(page: PagePlan) -> bool:
    return any(share >= BRAKE and shown == page.holdout for share, shown in page.shelves)


def _without_excluded(pages: dict[Key, PagePlan], store: Store) -> dict[Key, PagePlan]:
    """Treat the excluded products as sold out for good, on every shelf."""
    options, pages, changed = store.first.options, dict(pages), []
    excluded = list(map(cell_text, (options.rules or options).exclude))
    for key, page in pages.items():
        ids, spares = page.ids, page.spares
        left = ids - {as_known(id_, ids) for id_ in excluded}
        if left != ids:
            pages[key] = PagePlan(
                spares.refilled(page.holdout, left),
                _merged([(share, spares.refilled(shown, left)) for share, shown in page.shelves]),
                Spares([id_ for id_ in spares.ids if id_ in left], spares.limits),
            )
            changed += [name_of(key) or "the shop"] * (pages[key].holdout != page.holdout)
    if changed:
        warn(
            f"The holdout's shelf for {listed(changed, 12)} has an excluded product, which it no "
            "longer shows. From now on, the gain is measured against the shelf without it."
        )
    return pages


def _merged(shelves: list[tuple[float, list[str]]]) -> list[tuple[float, list[str]]]:
    """Return each shelf once, with the largest share first."""
    shares: dict[tuple[str, ...], float] = {}
    for share, shown in shelves:
        shares[tuple(shown)] = shares.get(tuple(shown), 0.0) + share
    ranked = sorted(shares, key=lambda shown: -shares[shown])
    return [(round(shares[shown], 12), list(shown)) for shown in ranked]


def _usual(found: Recommendation) -> list[str]:
    if found.log is None:
        raise InputError(f"A plan's holdout needs today's shelf: give {option('current')}.")
    return most_shown(found.log, found.options.control, WEEK)


def _page_plan(found: Recommendation, holdout: list[str], random: np.random.Generator) -> PagePlan:
    problem = found.rules.problem(found.rules.places, found.card_limit)
    shop = found.shop.pooled(problem.places)
    models = shop.plausible(problem.places, _AMONG).only(random.integers(_AMONG, size=DRAWS))
    with collecting():  # The advice has said what the fit assumes.
        drawn = plausible_bests(shop, problem, found.reward, models, random)
    shelves = [found.in_display_order(shelf_of(found.shop, places)) for places in drawn]
    spares = spares_for(found, set(holdout).union(*shelves), SPARES)
    return PagePlan(holdout, _merged([(1 / len(drawn), shown) for shown in shelves]), spares)
