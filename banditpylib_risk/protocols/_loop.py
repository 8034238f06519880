"""The compiled loop over customers. It calls the kernels that the stepwise interface calls."""

from typing import NamedTuple

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry
from banditpylib_risk._random import Stream
from banditpylib_risk.arms._customers import accumulate, choose
from banditpylib_risk.bandits._regret import shortfall
from banditpylib_risk.learners._counts import Counts, record, transfer
from banditpylib_risk.learners._rules import SOLVE, Beliefs, form_preferences
from banditpylib_risk.rewards._formulas import Formula, score
from banditpylib_risk.solvers._dispatch import solve
from banditpylib_risk.solvers._workspace import Workspace, adopt, place_alone, same_shelf


class Shop(NamedTuple):
    """The bandit's side of a trial, indexed by rank."""

    formula: Formula
    best_value: float
    preferences: Floats
    stream: Stream
    shelf: Ints
    cumulative: Floats
    seen: Floats  # How often each outcome has occurred since the last checkpoint.


class Seller(NamedTuple):
    """The learner's side of a trial."""

    beliefs: Beliefs
    stream: Stream
    work: Workspace
    batch_size: int
    withheld: Counts  # Feedback that waits for the end of its batch.


class Progress(NamedTuple):
    """Where a trial stands between two calls."""

    served: int = 0
    regret: float = 0.0
    episode_is_over: bool = True


@entry
def serve_until(
    shop: Shop, seller: Seller, progress: Progress, goal: int
) -> tuple[int, float, bool]:
    """Serve customers until `goal` have been served in all, and return the new progress.

    That is a plain tuple: numba crashes if it builds a named one while Ctrl-C is pending.
    """
    served, regret, episode_is_over = progress
    work, beliefs, batched = seller.work, seller.beliefs, seller.batch_size > 1
    size, gap = 0, 0.0
    while served < goal:
        if episode_is_over:
            alone = form_preferences(beliefs, seller.stream, work.preferences)
            if alone == SOLVE:
                solve(work)
            else:
                work.size[0] = place_alone(work, work.shelf, alone)
        if not same_shelf(work.shelf, work.size[0], shop.shelf, size):
            size = work.size[0]
            adopt(work.shelf, shop.shelf, size)
            accumulate(shop.preferences, shop.shelf, size + 1, shop.cumulative)
            value = score(shop.formula, work.profits, shop.preferences, shop.shelf, size + 1)
            gap = shortfall(shop.best_value, value)
        episode_is_over = False
        while served < goal and not episode_is_over:
            position = choose(shop.cumulative, size + 1, shop.stream)
            chosen = shop.shelf[position]
            shop.seen[chosen] += 1.0
            served += 1
            regret += gap
            if batched:
                record(seller.withheld, shop.shelf, size, chosen)
                if served % seller.batch_size == 0:
                    transfer(seller.withheld, beliefs.counts)
                episode_is_over = True
            else:
                record(beliefs.counts, shop.shelf, size, chosen)
                episode_is_over = position == size
    return served, regret, episode_is_over
