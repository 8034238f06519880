"""The two ways to play a learner against a bandit, behind one interface."""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk import _host, learners
from banditpylib_risk._checks import Floats
from banditpylib_risk._overrides import behaves_as
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners._counts import Counts
from banditpylib_risk.protocols._loop import Progress, Seller, Shop, serve_until

_STRIDE = 2**22  # Customers times products in one call, so that Ctrl-C is seen between calls.


class Checkpoint(NamedTuple):
    """A trial's standing."""

    rounds: int
    customers: int
    regret: float
    choices: Floats
    """How often each product id was chosen since the last checkpoint."""


def why_stepwise(shop: RiskAwareMNLBandit | None, learner: Any) -> str | None:
    """Why kernels cannot play this pair, or None if they can."""
    if not any(behaves_as(learner, getattr(learners, name)) for name in learners.__all__):
        return f"{type(learner).__name__} has behaviour of its own"
    if shop is None or not behaves_as(shop, RiskAwareMNLBandit):
        return "the bandit has behaviour of its own"
    if shop._formula is None or not learner._solver.compiled:
        return "the criterion has no kernel"
    if not np.array_equal(shop._r, learner._r):
        return "its profits are not the bandit's"
    return None


class CompiledGame:
    """Plays inside kernels, on the state of a bandit and a learner that were just reset."""

    def __init__(self, bandit: RiskAwareMNLBandit, learner: Any, batch_size: int) -> None:
        assert bandit._formula is not None
        outcomes, places = bandit.product_num + 1, learner.card_limit + 1
        self._ranks = bandit._ranking.ranks
        self._shop = Shop(
            formula=bandit._formula,
            best_value=bandit.best_value,
            preferences=bandit._ranked_preferences,
            stream=bandit._stream,
            shelf=np.zeros(places, np.int64),
            cumulative=np.empty(places),
            seen=np.zeros(outcomes),
        )
        withheld = Counts(*map(np.zeros_like, learner._beliefs.counts))
        self._seller = Seller(
            learner._beliefs, learner._stream, learner._solver.work, batch_size, withheld
        )
        self._progress = Progress()

    def play_to_round(self, rounds: float, horizon: float) -> bool:
        """Stop before the given round and return True, or at the horizon and return False."""
        goal, stride = int(min(rounds, horizon)), max(1, _STRIDE // len(self._ranks))
        while self._progress.served < goal:
            step = min(goal, self._progress.served + stride)
            self._progress = Progress(*serve_until(self._shop, self._seller, self._progress, step))
        return rounds < horizon

    def checkpoint(self) -> Checkpoint:
        """Report, and start counting choices anew."""
        choices = self._shop.seen[self._ranks]
        self._shop.seen[:] = 0.0
        served = self._progress.served
        return Checkpoint(served, served, self._progress.regret, choices)


class StepwiseGame:
    """Plays any pair through BanditPyLib's interface, with its meaning of a round."""

    def __init__(self, bandit: Any, learner: Any, batch_size: int, outcomes: int) -> None:
        self._bandit, self._learner, self._batch_size = bandit, learner, batch_size
        self._rounds = self._customers = self._answered = 0
        self._choices = np.zeros(outcomes)
        self._actions: _host.Actions | None = None
        self._withheld: list[_host.Feedback] = []

    def play_to_round(self, rounds: float, horizon: float) -> bool:
        """Stop before the given round and return True, or at the end and return False."""
        while self._customers < horizon:
            if self._actions is None:
                self._actions = self._learner.actions(self._bandit.context)
            if not self._actions.arm_pulls:
                break
            if self._rounds == rounds:
                return True
            self._play_round(self._actions)
            self._actions = None
        return False

    def checkpoint(self) -> Checkpoint:
        """Report, and start counting choices anew."""
        choices, self._choices = self._choices, np.zeros_like(self._choices)
        regret = float(self._bandit.regret(self._learner.goal))
        return Checkpoint(self._rounds, self._customers, regret, choices)

    def _play_round(self, actions: _host.Actions) -> None:
        feedback = self._bandit.feed(actions)
        self._rounds += 1
        self._customers += sum(pull.times for pull in actions.arm_pulls)
        if len(self._choices):
            for answer in feedback.arm_feedbacks:
                for choice in answer.customer_feedbacks:
                    self._choices[choice] += 1
        self._withheld.append(feedback)
        if self._batch_size == 1 or self._customers - self._answered >= self._batch_size:
            # One message a round, as learners written for the host read only the first answer.
            for message in self._withheld:
                self._learner.update(message)
            self._withheld.clear()
            self._answered = self._customers
