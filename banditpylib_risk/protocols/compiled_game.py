"""Playing inside kernels."""

import math
from collections.abc import Sequence

import numpy as np

from banditpylib_risk._kernels import Closure, loop
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import Driver, EpisodicLearner
from banditpylib_risk.protocols.game import Checkpoint, Ending, late_start
from banditpylib_risk.rewards import ScoreError


class CompiledGame:
    """A `Game` in which a round is one customer."""

    def __init__(
        self,
        bandit: RiskAwareMNLBandit,
        learner: EpisodicLearner,
        ranking: Ranking,
        horizon: int,
        batch_size: int,
    ) -> None:
        self._ranking, self._horizon = ranking, horizon
        self._bandit, self._driver = bandit.as_kernel(), Driver(learner, *bandit.customer_arrays())
        self._progress = loop.new_progress()
        self._batches = loop.new_batches(batch_size, horizon, learner.card_limit)
        self._serve = self._bind()
        self._late_start, self._early_best = int(late_start(horizon)), 0
        self._early_regret = 0.0
        self._games, self._shared = [self], np.zeros(2, np.int64)  # The goal, and whose turn it is.

    def lead(self, others: Sequence["CompiledGame"]) -> None:
        """Play these games along with this one. Their bandits must share its customers."""
        self._games += others
        serves, counters = zip(
            *((game._serve, game._progress.counters) for game in self._games), strict=True
        )
        self._serve = loop.serve_in_turns(serves, counters, self._shared)

    def load(self) -> None:
        """Compile or load its kernels."""
        self._serve.load()

    def play_until(self, *, customers: float = math.inf, rounds: float = math.inf) -> bool:
        """Stop after so many customers and return True, or at the horizon and return False."""
        counters, goal = self._progress.counters, int(min(customers, rounds, self._horizon))
        try:
            if counters[loop.SERVED] < self._late_start <= goal:
                self._serve_until(self._late_start)
                for game in self._games:
                    game._early_best = int(game._progress.counters[loop.SERVED_BEST])
                    game._early_regret = float(game._progress.regret[0])
            self._serve_until(goal)
        except ScoreError as error:
            raise self._games[self._shared[1]]._driver.stopped_by(error) from None
        return goal < self._horizon

    def checkpoint(self) -> Checkpoint:
        """Report, and start counting choices anew."""
        choices = self._bandit.choices.copy()
        self._bandit.choices.fill(0.0)
        served = int(self._progress.counters[loop.SERVED])
        return Checkpoint(served, served, float(self._progress.regret[0]), choices)

    def ending(self) -> Ending:
        """Report on the whole trial."""
        counters, bandit = self._progress.counters.tolist(), self._bandit
        assortment = self._ranking.assortment(bandit.shelf[: bandit.size[0] + 1])
        late_best = counters[loop.SERVED_BEST] - self._early_best
        switches, counts = counters[loop.SWITCHES], self._driver.counts
        return Ending(switches, late_best, self._early_regret, assortment, counts)

    def _bind(self) -> Closure:
        return loop.serve(self._bandit, self._driver.state, self._batches, self._progress)

    def _serve_until(self, goal: int) -> None:
        self._progress.counters[loop.GOAL] = self._shared[0] = goal
        while (reason := self._serve()) != loop.DONE:
            if reason == loop.PAUSED:
                self._games[self._shared[1]]._driver.pause()
            elif reason == loop.OUT_OF_ROOM:
                log = self._batches.log
                self._batches = self._batches._replace(log=np.resize(log, 2 * len(log)))
                self._serve = self._bind()
