"""A learner that looks for the best assortment, and stops once it is sure."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._kernels.beliefs import Counts, Posteriors, no_counts
from banditpylib_risk._kernels.top_two import Contest, Turn, hold_contest
from banditpylib_risk._kernels.workspace import SIZE
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner, Stop
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import scorer_of
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Solver

MAX_PRODUCTS = 100_000
MAX_CONFIDENCE = 0.99999  # A stop then takes half a million draws.
_SHORTEST_ROUND, _ROUND_SHARE, _CHALLENGERS = 20, 1 / 30, 3
_DRAWS_AT_ONCE = 100
_DRAWS_PER_DOUBT = 5  # It looks often, so one draw for each 1 − confidence would be too few.


class TopTwoTS(EpisodicLearner):
    """Finds an assortment within `tolerance` of the best with few customers, and then stops.

    Every max(20, t/30) customers it draws preferences as `PosteriorTS` does. The leader is the
    assortment that is within the tolerance of the best under the most draws. It stops when that is
    all of 5 / (1 − confidence) draws. Otherwise the next customers are divided between the leader
    and the best assortments of three draws in which it fell short. This follows top-two Thompson
    sampling (Russo, COLT 2016). Its rate of wrong answers is measured, and not proved.

    Its `goal` is BanditPyLib's `IdentifyBestArm`, and `goal.best_arm.set.id` is its answer so far.
    A bandit's regret for that goal is the best value less the answer's.

    Args:
      revenues: each product's profit, with 0 in entry 0. There may be 100,000 products.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      tolerance: how far the answer may fall short of the best, in the criterion's units. The
        default is 0.5% of the largest profit.
      confidence: the share of answers that should be within the tolerance.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> learner = TopTwoTS(bandit.revenues, bandit.reward, 1)
    >>> while (actions := learner.actions()).arm_pulls:
    ...     learner.update(bandit.feed(actions))
    >>> learner.goal.best_arm.set.id[:], bandit.regret(learner.goal)
    ([2], 0.0)
    """

    supports_batches = True
    _has_episodes = False
    _leader: tuple[int, ...] = ()

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        *,
        tolerance: float | None = None,
        confidence: float = 0.95,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        if self.product_num > MAX_PRODUCTS:
            raise InputError(
                f"There are {self.product_num:,} products; TopTwoTS takes at most {MAX_PRODUCTS:,}."
            )
        usual = 0.005 * float(np.abs(self._r).max())
        self.tolerance = usual if tolerance is None else checks.positive("tolerance", tolerance)
        self.confidence = checks.finite("confidence", confidence)
        if not 0 < self.confidence <= MAX_CONFIDENCE:
            raise InputError(
                f"{option('confidence')} is {self.confidence:g}; expected a share above 0 and "
                f"below 1, such as 0.95, and at most {MAX_CONFIDENCE}."
            )

    @property
    def goal(self) -> _host.Goal:
        """To name the best assortment, with the leader as its answer."""
        return self.answer(self._leader)

    def reset(self) -> None:
        """Forget everything, and start a new random stream."""
        super().reset()
        self._leader = ()

    def _options(self) -> dict[str, Any]:
        return {"tolerance": self.tolerance, "confidence": self.confidence}

    def _new_belief(self, ranking: Ranking) -> Turn:
        self._served, self._is_sure = 0, False
        self._waiting: list[Ints] = []  # The shelves that have yet to be shown in this round.
        self._draws = math.ceil(round(_DRAWS_PER_DOUBT / (1 - self.confidence), 6))
        draws, outcomes = min(self._draws, _DRAWS_AT_ONCE), len(ranking.products)
        self._contest = Contest(
            preferences=np.empty((draws, outcomes)),
            shelves=np.zeros((draws + 1, self._card_limit + 1), np.int64),
            sizes=np.zeros(draws + 1, np.int64),
            values=np.empty((draws + 1, draws)),
        )
        return Turn(no_counts(outcomes), np.zeros(1, np.int64))

    def _bind(self, solver: Solver, belief: Turn) -> None:
        posteriors = Posteriors(belief.counts, Counts(*np.ones((2, len(self._r)))))
        scorer = scorer_of(self._reward, solver.ranking, np.ones(len(self._r)))
        drawing = self._contest, posteriors, self._stream, solver.chooser
        scoring = scorer.weights, scorer.shelf, scorer.size, scorer.closure
        self._hold_contest = hold_contest(*drawing, *scoring)
        self._hold_contest.load()
        self._lead_with(solver.shelf)

    def _pause(self, belief: Turn) -> None:
        """Put up the round's next shelf, or start a round."""
        if belief.customers[0]:
            return
        if not (self._waiting or self._is_sure):
            self._start_round()
        if self._is_sure:
            raise Stop
        shelf, work = self._waiting.pop(0), self._trial_memory.solver.work
        work.shelf[: len(shelf)], work.state[SIZE] = shelf, len(shelf) - 1
        belief.customers[0] = self._turn
        self._served += self._turn

    def _start_round(self) -> None:
        shortfalls = self._shortfalls()
        misses = (shortfalls > self.tolerance).sum(axis=1)
        leader = np.lexsort((shortfalls.sum(axis=1), misses))[0]
        self._lead_with(self._shelf(leader))
        lost, drawn = np.flatnonzero(shortfalls[leader] > self.tolerance), shortfalls.shape[1]
        while not len(lost) and drawn < self._draws:
            lost = np.flatnonzero(self._shortfalls()[-1] > self.tolerance)
            drawn += shortfalls.shape[1]
        self._is_sure = not len(lost)
        self._waiting = [self._shelf(row) for row in (-1, *lost[:_CHALLENGERS])]
        self._leader = tuple(self._trial_memory.solver.ranking.assortment(self._waiting[0]))
        length = max(_SHORTEST_ROUND, self._served * _ROUND_SHARE)
        self._turn = math.ceil(length / len(self._waiting))

    def _shortfalls(self) -> Floats:
        """Draw anew, and return how far each shelf of the contest is from each draw's best."""
        self._hold_contest()
        return self._contest.values.max(axis=0) - self._contest.values

    def _shelf(self, row: int) -> Ints:
        return self._contest.shelves[row, : self._contest.sizes[row] + 1].copy()

    def _lead_with(self, shelf: Ints) -> None:
        self._contest.shelves[-1, : len(shelf)], self._contest.sizes[-1] = shelf, len(shelf) - 1
