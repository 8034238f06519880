"""Thompson sampling for customers who are not one logit."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._choice import Kinds
from banditpylib_risk._kernels import mixture
from banditpylib_risk._kernels.beliefs import no_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.search import enumerated
from banditpylib_risk.solvers.solver import Solver

MAX_PRODUCTS, MAX_KINDS = 2000, 100
MAX_SHELVES = 4000  # By itself it shows under half as many, even at the longest horizon.
_SHORTEST_ROUND, _ROUND_SHARE, _SWEEPS = 10, 0.01, 8
_ROUNDS_PER_KEPT_DRAW, _KEPT_DRAWS = 4, 12
_ROUNDS_PER_PROBE, _PROBE_FACTOR = 16, 2.0


class MixtureTS(EpisodicLearner):
    """Thompson sampling from a mixture of logits, for customers whose tastes differ.

    It believes that some visitors never buy, and that the others are of a few hidden kinds, each
    with a logit of its own. A round of max(10, t/100) customers sees one assortment. That is by
    turns the best for a new draw from the posterior, which Gibbs sweeps over the sales on each
    shelf give, and the best for the average of recent draws. Every 16th round is short, and
    leaves a product out. It needs no customer who buys nothing. It has no regret proof.

    Args:
      revenues: each product's profit, with 0 in entry 0. There may be 2,000 products.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      kinds: how many kinds it allows for, up to 100. The time grows in proportion.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.

    Below, those who like product 1 would otherwise take the dearer 2, so it is best left out.

    >>> from banditpylib_risk import MeanReward, Rankings, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> people = Rankings([[1, 2], [3]])
    >>> bandit = RiskAwareMNLBandit(None, [0, 2, 4, 1], 2, customers=people)
    >>> learner = MixtureTS(bandit.revenues, MeanReward(), 2)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2, 3]
    """

    supports_batches = True
    _has_episodes = False

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        *,
        kinds: int = 12,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        if (products := len(checks.revenues(revenues, checks.EVERY_PRODUCT)) - 1) > MAX_PRODUCTS:
            raise InputError(
                f"There are {products:,} products; MixtureTS takes at most {MAX_PRODUCTS:,}. "
                "Use PooledTS."
            )
        self._kinds = checks.whole("kinds", kinds, most=MAX_KINDS)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)

    def _options(self) -> dict[str, Any]:
        return {"kinds": self._kinds}

    @property
    def use_local_search(self) -> bool:
        """Whether there are too many assortments to try them all for each draw."""
        return not enumerated(self.product_num, self._card_limit, repeated=True)

    def _new_solver(self) -> Solver:
        solver = super()._new_solver()
        if as_built_in(self._reward):  # Its kernels are then loaded before a trial is timed.
            solver.best(Kinds([1.0], np.ones((1, len(self._r)))))
            solver.work.preferences[:] = 1.0
        return solver

    def _new_belief(self, ranking: Ranking) -> mixture.Sales:
        ranks, customers = np.zeros((2, MAX_SHELVES * (self._card_limit + 1)), np.int64)
        sales = mixture.Sales(
            no_counts(len(ranking.products)),
            np.zeros(mixture.DUE + 1, np.int64),
            np.zeros(MAX_SHELVES + 1, np.int64),
            ranks,
            customers,
            Closure(_complain, (self.name, self._card_limit)),
        )
        profits = ranking.profits[:-1]  # A pinned product may earn nothing, or lose.
        lowest = profits[profits > 0].min(initial=checks.MAX_MAGNITUDE)
        self._chain = mixture.new_chain(np.log(profits.clip(lowest)), self._kinds, MAX_SHELVES)
        self._sweep = mixture.sweep(sales, self._chain, self._stream)
        self._sweep.load()
        self._kept_draws = collections.deque[tuple[Floats, Floats]](maxlen=_KEPT_DRAWS)
        self._rounds = 0
        return sales

    def _pause(self, belief: mixture.Sales) -> None:
        """Choose the shelf of the next round, and its length."""
        solver, tally = self._trial_memory.solver, belief.tally
        if len(solver.shelf) == 1:  # No shelf of what is left in stock keeps the rules.
            tally[mixture.DUE] = np.iinfo(np.int64).max
            return
        t, self._rounds = int(tally[[mixture.SERVED, mixture.HEARD]].max()), self._rounds + 1
        length, latest = max(_SHORTEST_ROUND, t * _ROUND_SHARE), self._draw(solver.ranking)
        if self._rounds % _ROUNDS_PER_KEPT_DRAW == 0:
            self._kept_draws.append(latest)
        draws = [latest] if self._rounds % 2 else self._kept_draws or [latest]
        shares, table = map(np.hstack, zip(*draws, strict=True))
        table[1:][self._left[1:] <= 0] = 0.0
        if self._rounds % _ROUNDS_PER_PROBE == 0:
            # No draw expects much of a product that another always beats. Only leaving that
            # other out shows whether it is everyone's second choice.
            shown = solver.ranking.assortment(solver.shelf)
            table[shown[self._rounds // _ROUNDS_PER_PROBE % len(shown)]] = 0.0
            length = min(length, _PROBE_FACTOR * math.sqrt(length))
        model = Kinds._trusting(shares / len(draws), table)
        solver.best(model)
        # The search has used these as scratch, and `reward` reports them.
        solver.work.preferences[:] = model.nearest_logit(self.product_num)[solver.ranking.products]
        tally[mixture.DUE] = t + int(length)

    def _draw(self, ranking: Ranking) -> tuple[Floats, Floats]:
        """Shares, and preferences by product id and kind. The last kind is the browsers."""
        for _ in range(_SWEEPS):
            self._sweep()
        table = np.zeros((len(self._r), self._kinds + 1))
        table[0] = 1.0
        table[ranking.products[:-1], :-1] = self._chain.preferences.reshape(-1, self._kinds)
        return self._chain.shares.copy(), table


def _complain(name: str, card_limit: int) -> None:
    raise InputError(
        f"{name} was told of more shelves than it has room for; expected at most {MAX_SHELVES:,} "
        f"distinct ones, of up to {card_limit:,} products."
    )
