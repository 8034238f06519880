"""The two ways to play a learner against a bandit: inside kernels, and by messages.

A game takes players that were just reset. Either kind has `play_until`, `checkpoint` and `ending`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk import _host
from banditpylib_risk._kernels import loop
from banditpylib_risk._kernels.beliefs import Counts, no_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.user_functions import behaves_as
from banditpylib_risk.bandits.customers import Customers
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.base import Learner
from banditpylib_risk.learners.episodic import Driver, EpisodicLearner, Stop
from banditpylib_risk.rewards.own import ScoreError

_MOST_EMPTY_ROUNDS = 100_000


class Checkpoint(NamedTuple):
    """A trial's standing."""

    rounds: int
    customers: int
    regret: float
    choices: Floats
    """How often each outcome was chosen since the last checkpoint, in rank order."""


class Ending(NamedTuple):
    """Where a trial has led."""

    switches: int
    late_best_customers: int
    """Of the customers after `late_start`, those who saw a best assortment."""
    early_regret: float
    """The regret at `late_start`."""
    assortment: list[int]
    counts: Counts
    """By product id."""


def late_start(horizon: float) -> float:
    """How many customers come before the last tenth."""
    return horizon if horizon == math.inf else horizon - math.ceil(horizon / 10)


def why_stepwise(bandit: RiskAwareMNLBandit | None, learner: Any) -> str | None:
    """Why kernels cannot play this pair, or None if they can."""
    base = next((cls for cls in type(learner).__mro__ if _is_ours(cls)), object)
    if not (issubclass(base, EpisodicLearner) and behaves_as(learner, base)):
        return f"{type(learner).__name__} has behaviour of its own"
    if bandit is None or not behaves_as(bandit, RiskAwareMNLBandit):
        return "the bandit has behaviour of its own"
    if not np.array_equal(bandit.revenues, learner.revenues):
        return "its profits are not the bandit's"
    if not learner.rulebook.covers(bandit.rulebook):
        return "its shelf rules are not the bandit's, so each assortment must be checked"
    return None


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("banditpylib_risk.learners.")


class CompiledGame:
    """A game in which a round is one customer."""

    def __init__(
        self,
        bandit: RiskAwareMNLBandit,
        learner: EpisodicLearner,
        ranking: Ranking,
        horizon: int,
        batch_size: int,
    ) -> None:
        self._ranking, self._horizon = ranking, horizon
        self._bandit = bandit.as_kernel()
        self._driver = Driver(learner, *bandit.customer_arrays(), stock=self._bandit.stock)
        self._progress, self._may_stop = loop.new_progress(), _host.answer_of(learner) is not None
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
        """Stop after so many customers and return True, or else at the end and return False."""
        counters, goal = self._progress.counters, int(min(customers, rounds, self._horizon))
        try:
            if counters[loop.SERVED] < self._late_start <= goal:
                self._serve_until(self._late_start)
                for game in self._games:
                    game._early_best = int(game._progress.counters[loop.SERVED_BEST])
                    game._early_regret = float(game._progress.regret[0])
            self._serve_until(goal)
            if self._may_stop and goal < self._horizon:  # As it is asked in a game by messages.
                self._driver.pause()
        except Stop:
            return False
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
        bandit, learner, batches = self._bandit, self._driver.state, self._batches
        in_batch = Closure(None)  # Without batches nothing calls it, so it need not be compiled.
        if batches.size > 1:
            in_batch = loop.serve_in_batch(bandit, learner.belief, batches, self._progress.counters)
        return loop.serve(bandit, learner, batches, in_batch, self._progress)

    def _serve_until(self, goal: int) -> None:
        self._progress.counters[loop.GOAL] = self._shared[0] = goal
        while (reason := self._serve()) != loop.DONE:
            if reason == loop.PAUSED:
                self._games[self._shared[1]]._driver.pause()
            elif reason == loop.OUT_OF_ROOM:
                log = self._batches.log
                self._batches = self._batches._replace(log=np.resize(log, 2 * len(log)))
                self._serve = self._bind()


class ChoiceCounter:
    """What customers saw and chose, for a bandit whose preferences are known."""

    def __init__(self, bandit: RiskAwareMNLBandit, ranking: Ranking) -> None:
        self._bandit, self._ranks = bandit, ranking.ranks
        self.choices = np.zeros(len(self._ranks))
        self.one_by_one = isinstance(bandit.customers, Customers) or bandit.stock is not None
        """Whether it must hear of each customer before the next arrives."""
        self._counts, self._shown = no_counts(len(self._ranks)), list[int]()
        self._switches = self._late_best = 0
        self._has_served = False

    def add(self, answer: Any, is_late: bool) -> None:
        """Take in one pull's feedback."""
        shown, choices = sorted(set(answer.arm.set.id[:])), answer.customer_feedbacks[:]
        if not choices:
            return
        self._switches += self._has_served and shown != self._shown
        self._shown, self._has_served = shown, True
        if is_late and self._bandit.regret_of(shown) <= 0:
            self._late_best += len(choices)
        for choice in choices:
            self.choices[self._ranks[choice]] += 1
            self._counts.purchases[choice] += choice != 0
        if 0 in choices:
            self._counts.misses[[0, *shown]] += choices.count(0)

    def ending(self, early_regret: float) -> Ending:
        return Ending(self._switches, self._late_best, early_regret, self._shown, self._counts)


class StepwiseGame:
    """A game in which a round is one message, whose pulls may serve many customers.

    A checkpoint, the last tenth or the horizon can begin inside a round. The bandit is then fed in
    parts, and the learner gets one answer for the whole round.
    """

    def __init__(
        self,
        bandit: Any,
        learner: Any,
        counter: ChoiceCounter | None,
        horizon: float,
        batch_size: int,
    ) -> None:
        self._bandit, self._learner, self._counter = bandit, learner, counter
        self._horizon, self._batch_size = horizon, batch_size
        self._rounds = self._customers = self._answered = self._empty_rounds = 0
        self._actions: _host.Actions | None = None
        self._fed = 0  # Of the customers of `_actions`.
        self._parts: dict[int, Any] = {}  # Their answers so far, by pull.
        self._late_start, self._early_regret = late_start(horizon) if counter else 0, 0.0
        self._withheld: list[_host.Feedback] = []
        is_users = isinstance(learner, Learner) and not isinstance(learner, EpisodicLearner)
        self._follows_profits = is_users and not getattr(bandit, "has_fixed_profits", True)

    def play_until(self, *, customers: float = math.inf, rounds: float = math.inf) -> bool:
        """Stop after so many customers or rounds, or else at the end and return False."""
        while self._customers < self._horizon:
            if self._actions is None:
                self._actions = self._ask()
            if not self._actions.arm_pulls:
                break
            if (self._rounds == rounds and not self._fed) or self._customers == customers:
                return True
            stop = self._late_start if self._customers < self._late_start else self._horizon
            if self._counter is not None and self._counter.one_by_one:
                stop = self._customers + 1
            self._play(self._actions, min(customers, stop) - self._customers)
            if self._customers == self._late_start > 0:
                self._early_regret = float(self._bandit.regret(self._learner.goal))
        return False

    def checkpoint(self) -> Checkpoint:
        """Report, and start counting choices anew."""
        choices = np.zeros(0)
        if self._counter is not None:
            choices = self._counter.choices.copy()
            self._counter.choices.fill(0.0)
        regret = float(self._bandit.regret(self._learner.goal))
        return Checkpoint(self._rounds, self._customers, regret, choices)

    def ending(self) -> Ending:
        """Report on the whole trial. Our learners give the counts that have reached them."""
        assert self._counter is not None
        ending = self._counter.ending(self._early_regret)
        ours = isinstance(self._learner, EpisodicLearner) and self._batch_size > 1
        return ending._replace(counts=Driver(self._learner).counts) if ours else ending

    def _ask(self) -> _host.Actions:
        context = self._bandit.context
        if self._follows_profits:
            Learner.read(self._learner, context)
        actions = self._learner.actions(context)
        if not hasattr(actions, "arm_pulls"):
            raise InputError(
                f"{self._learner.name}.actions returned {actions!r}; expected an Actions message, "
                "as Learner.show(products) makes."
            )
        return actions

    def _play(self, actions: _host.Actions, room: float) -> None:
        asked = sum([pull.times for pull in actions.arm_pulls[:]])
        self._empty_rounds = 0 if asked else self._empty_rounds + 1
        if self._empty_rounds == _MOST_EMPTY_ROUNDS:
            raise InputError(f"{self._learner.name} never serves anyone: set a pull's `times`.")
        self._rounds += not self._fed
        if not self._fed and asked <= room:
            self._finish_round(self._feed(actions, asked))
            return
        self._feed_part(actions, int(min(asked, self._fed + room)))
        if self._fed == asked:
            self._finish_round(_host.Feedback(arm_feedbacks=self._parts.values()))

    def _feed(self, actions: _host.Actions, customers: int) -> _host.Feedback:
        feedback = self._bandit.feed(actions)
        self._customers += customers
        if self._counter is not None:
            for answer in feedback.arm_feedbacks[:]:
                self._counter.add(answer, self._customers > self._late_start)
        return feedback

    def _feed_part(self, actions: _host.Actions, goal: int) -> None:
        end = 0
        for index, pull in enumerate(actions.arm_pulls):
            end += pull.times
            if (times := min(end, goal) - self._fed) > 0:
                part = _host.Actions()
                part.arm_pulls.add(arm=pull.arm, times=times)
                for answer in self._feed(part, times).arm_feedbacks:
                    whole = self._parts.setdefault(index, type(answer)(arm=answer.arm))
                    whole.rewards.extend(answer.rewards)
                    whole.customer_feedbacks.extend(answer.customer_feedbacks)
                self._fed += times

    def _finish_round(self, feedback: _host.Feedback) -> None:
        self._actions, self._fed, self._parts = None, 0, {}
        self._withheld.append(feedback)
        if self._batch_size == 1 or self._customers - self._answered >= self._batch_size:
            # One message a round, as learners written for the host read only the first answer.
            for message in self._withheld:
                self._learner.update(message)
            self._withheld.clear()
            self._answered = self._customers
