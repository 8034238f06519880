"""A night's work: from the advice to the next day's plan.

This is Thompson sampling in batches. The plan holds the best shelf under each of some plausible
models, so a shelf is shown about as often as it is likely to be the best.
"""

import math
import os
from collections import Counter
from os import PathLike

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.files import check_writable
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import option, percent
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import HOLDOUT
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import plausible_shelves, shelf_of
from banditpylib_risk.retail.advice.stock import spares_for
from banditpylib_risk.retail.advice.store import Store, most_shown
from banditpylib_risk.retail.measuring.arms import Measured
from banditpylib_risk.retail.plan.plan import PLAN, PagePlan, Plan, checked_holdout
from banditpylib_risk.retail.rules import Spares

DRAWS = 20
SPARES = 100

# Visitors come back, so the arms' sizes vary by more than a coin's tosses would.
_SURPRISING, _NOTABLE = 5.0, 0.05  # Standard deviations, and a share of the smaller arm.


def make_plan(
    store: Store, holdout: float, seed: int | None, previous: Plan | str | PathLike[str] | None
) -> Plan:
    """Return the next plan. A page with no advice keeps its last plan, or else today's shelf."""
    holdout = checked_holdout(holdout)
    random = np.random.default_rng(None if seed is None else checks.seed(seed))
    if isinstance(previous, str | PathLike):
        previous = Plan.load(previous)
    elif previous is None:
        previous = Plan(random.bytes(12).hex(), 0, holdout, None, {})
    elif not isinstance(previous, Plan):
        raise InputError(f"previous is {previous!r}; expected a Plan, or the path of one.")
    keys = {*previous.pages, *store.found}
    if len({(page is None, segment is None) for page, segment in keys}) > 1:
        raise InputError(
            "The previous plan was made with other columns for pages and segments, so its holdout "
            "cannot go on. Give the same columns, or start a new plan under another name."
        )
    if store.measured is not None:
        _check_sizes(store.measured, previous)
    pages = {
        key: PagePlan(today, [(1.0, today)], Spares([], []))
        for failure in store.failed.values()
        for key, today in failure.shelves.items()
    } | previous.pages
    for key, found in store.found.items():
        today = previous.pages[key].holdout if key in previous.pages else _todays(found)
        pages[key] = _page_plan(found, today, random)
    since = previous.holdout_since
    if holdout != previous.holdout:
        warn(
            f"The holdout changes from {percent(previous.holdout)} to {percent(holdout)}, which "
            f"moves some visitors to the other arm. {option('holdout', previous.holdout)} keeps it."
        )
        since = store.last_day
    return Plan(previous.salt, previous.edition + 1, holdout, since, pages)


def previous_plan(path: str, holdout: float) -> Plan | None:
    """Return the plan at a path, if any. Refuse what would stop the next from being put there."""
    checked_holdout(holdout)
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"{option('plan')} is {path}, but there is no folder {folder}.")
    check_writable(folder)
    return Plan.load(path) if os.path.exists(path) else None


def _todays(found: Recommendation) -> list[str]:
    if found.current_ids:
        return found.current_ids
    if found.log is None:
        raise InputError(f"A plan's holdout needs today's shelf: give {option('current')}.")
    return most_shown(found.log, found.options.control)


def _page_plan(found: Recommendation, holdout: list[str], random: np.random.Generator) -> PagePlan:
    shop = found.shop
    with collecting():  # The advice has said what the fit assumes.
        drawn = plausible_shelves(shop, found.rules, found.card_limit, found.reward, DRAWS, random)
    times = Counter(tuple(found.in_display_order(shelf_of(shop, places))) for places in drawn)
    shelves = [(count / len(drawn), list(ids)) for ids, count in times.most_common()]
    shown = [*holdout, *(id_ for ids in times for id_ in ids)]
    return PagePlan(holdout, shelves, spares_for(found, shown, SPARES))


def _check_sizes(measured: Measured, plan: Plan) -> None:
    """Warn where the arms are not as large as the plan made them: in all, or on the last day."""
    if set(measured.visits) != {PLAN, HOLDOUT}:
        return
    since, share = plan.holdout_since, plan.holdout
    days = [day.visits for day in measured.by_day if not since or (day.date or "") > since]
    for counts, when in (days, "in the test"), (days[-1:], "on the last day"):
        held, total = sum(day[HOLDOUT] for day in counts), sum(sum(day.values()) for day in counts)
        by_chance = _SURPRISING * math.sqrt(total * share * (1 - share))
        if abs(held - share * total) > max(by_chance, _NOTABLE * total * min(share, 1 - share)):
            warn(
                f"The log is broken: {percent(held / total)} of the visits {when} are in the "
                f"holdout, where the plan's share is {percent(share)}. Visits of one arm may be "
                "lost, cached or mislabelled. Do not trust the measured gain until that is mended."
            )
            return
