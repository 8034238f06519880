"""What our learners share: episodes, counts and BanditPyLib's stepwise interface."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks, _host
from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._random import Seeded
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners._counts import no_counts, record
from banditpylib_risk.learners._pooling import new_pool
from banditpylib_risk.learners._rules import SOLVE, Beliefs, form_preferences
from banditpylib_risk.rewards import label_of
from banditpylib_risk.rewards.lookup import priced_copy
from banditpylib_risk.solvers.solver import Solver

_MAX_REMEMBERED_ACTIONS = 512


class EpisodicLearner(Seeded, _host.MNLBanditLearner, ABC):
    """Forms preferences ṽ, and shows the best assortment at ṽ until a customer buys nothing."""

    supports_batches: ClassVar[bool] = False
    """Whether it learns correctly from feedback that comes many customers later."""

    _episode_is_over: bool
    _reward_is_behind: bool
    _unanswered: int  # Customers sent off since the last feedback.
    _shown: tuple[int, ...]

    def __init__(
        self, revenues: ArrayLike, reward: Any, card_limit: float | None, name: str | None
    ) -> None:
        # The host's constructor is skipped: it refuses one product, and no card limit.
        self._r = _checks.revenues(revenues)
        self._card_limit = _checks.card_limit(card_limit, len(self._r) - 1)
        self._learner_name = _checks.name(name, self._name())
        self._solver = Solver(reward, self._r, self._card_limit, repeated=True)
        self._reward = priced_copy(reward, self._r)
        self._forget()

    @abstractmethod
    def _rule(self) -> dict[str, Any]:
        """The fields of `Beliefs` that make this learner what it is."""

    def _options(self) -> dict[str, Any]:
        return {}

    def _name(self) -> str:
        return type(self).__name__

    @property
    def name(self) -> str:
        """The learner's name in records."""
        return self._learner_name

    @property
    def settings(self) -> dict[str, Any]:
        """What shapes this learner's behaviour, beside the profits and the card limit."""
        return {"criterion": label_of(self._reward), **self._options()}

    @property
    def running_environment(self) -> type:
        """Our bandit and BanditPyLib's are both of this type."""
        return _host.MNLBandit

    @property
    def goal(self) -> _host.Goal:
        """The least regret."""
        return _host.MaximizeTotalRewards()

    @property
    def revenues(self) -> Floats:
        """A copy of the profits."""
        return self._r.copy()

    @property
    def product_num(self) -> int:
        """The number of products."""
        return len(self._r) - 1

    @property
    def card_limit(self) -> int:
        """The most products on show."""
        return self._card_limit

    @property
    def reward(self) -> Any:
        """The criterion that this learner maximises, set to its latest ṽ."""
        if self._reward_is_behind:  # Only then, as a subclass may set preferences of its own.
            self._reward.set_preference_params(self._solver.preference_params)
            self._reward_is_behind = False
        return self._reward

    @property
    def use_local_search(self) -> bool:
        """Whether the criterion is a user's own, with too many assortments to try them all."""
        return not (self._solver.compiled or self._solver.work.may_enumerate)

    @property
    def random_neighbors(self) -> int:
        """Always 0: our local search looks at every neighbour."""
        return 0

    def reset(self) -> None:
        """Forget everything, and start a new random stream."""
        self._solver = Solver(self._reward, self._r, self._card_limit, repeated=True)
        self._forget()
        self._start_stream()

    def actions(self, context: _host.Context | None = None) -> _host.Actions:
        """The assortment for the next customer. Do not change the message: it is used again."""
        if self._episode_is_over or (self._unanswered and self.supports_batches):
            alone = form_preferences(self._beliefs, self._stream, self._solver.work.preferences)
            if alone == SOLVE:
                self._solver.update_shelf()
            else:
                self._solver.show([self._solver.ranking.products[alone]])
            self._shown, self._actions = self._announce(self._solver.shelf)
            self._episode_is_over, self._reward_is_behind = False, True
        self._unanswered += 1
        return self._actions

    def update(self, feedback: _host.Feedback) -> None:
        """Learn from each customer in `feedback`, at the assortment that it says they saw."""
        visits = [self._read(answer) for answer in feedback.arm_feedbacks[:]]  # Check first.
        ranks, customers = self._solver.ranking.ranks, 0
        for shelf, choices in visits:
            for choice in choices:
                record(self._beliefs.counts, shelf, len(shelf) - 1, ranks[choice])
                self._episode_is_over |= choice == 0
                customers += 1
        if self.supports_batches and not self._unanswered == customers == 1:
            self._episode_is_over = True  # Late feedback says nothing about this episode.
        self._unanswered = 0

    def _forget(self) -> None:
        self._beliefs = Beliefs(
            rule=-1,
            counts=no_counts(len(self._r)),
            card_limit=self._card_limit,
            cap=1.0,
            horizon=0,
            warm_start=np.empty(0, np.int64),
            prior=no_counts(0),
            pool=new_pool(0),
        )._replace(**self._rule())
        self._episode_is_over = self._reward_is_behind = True
        self._unanswered = 0
        self._shown = ()
        self._announced: dict[bytes, tuple[tuple[int, ...], _host.Actions]] = {}

    def _announce(self, shelf: Ints) -> tuple[tuple[int, ...], _host.Actions]:
        key = shelf.tobytes()
        if key not in self._announced:
            if len(self._announced) == _MAX_REMEMBERED_ACTIONS:
                self._announced.clear()
            products = tuple(self._solver.ranking.assortment(shelf))
            actions = _host.Actions()
            actions.arm_pulls.add(times=1).arm.set.id.extend(products)
            self._announced[key] = products, actions
        return self._announced[key]

    def _read(self, answer: Any) -> tuple[Ints, list[int]]:
        shown, choices = tuple(answer.arm.set.id[:]) or self._shown, answer.customer_feedbacks[:]
        if shown and shown == self._shown:
            shelf = self._solver.shelf
        else:
            shelf = self._solver.ranking.shelf(_checks.assortment(shown, self.product_num))
        for choice in choices:
            if choice != 0 and choice not in shown:
                raise InputError(f"A customer chose {choice}, but saw only {sorted(shown)}.")
        return shelf, choices

    def __getstate__(self) -> dict[str, Any]:
        """Leave out messages, which do not pickle on protobuf 3.20."""
        return {**vars(self), "_announced": {}, "_actions": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._shown:
            self._actions = self._announce(self._solver.shelf)[1]
