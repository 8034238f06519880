"""The base class of learners."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import read_only
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits.messages import read_context, read_stock
from banditpylib_risk.rewards import label_of
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import check_reward, priced_copy
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.feasibility import check_possible
from banditpylib_risk.solvers.rules import LinearConstraints, checked_revenues


class Learner(_host.MNLBanditLearner, ABC):
    """A seller who learns, with all that a protocol asks for but `actions` and `update`.

    Subclass it for an idea that `CustomLearner` cannot express. It then plays in Python.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      name: the learner's name in records. The default is its class's.
      rules: the shelf rules. A subclass finds them in `rulebook`, and must keep to them.

    >>> from banditpylib_risk import MeanReward
    >>> class Dearest(Learner):
    ...     def actions(self, context=None):
    ...         return self.show([self.revenues.argmax()], times=100)
    ...     def update(self, feedback):
    ...         pass
    >>> Dearest([0, 4, 2], MeanReward()).actions().arm_pulls[0].arm.set.id[:]
    [1]
    """

    supports_batches = False
    """Whether it learns correctly from feedback that comes many customers later."""

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        *,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        # The host's constructor is skipped: it refuses one product, and no card limit.
        self._r, self._constraints = checked_revenues(revenues, rules)
        self._card_limit = checks.card_limit(card_limit, len(self._r) - 1)
        self._learner_name = checks.name(name, self._name())
        check_reward(reward, self._r)
        check_possible(self._constraints, self._card_limit)
        self._reward = priced_copy(reward, self._r)

    def reset(self) -> None:
        """Forget everything, before a trial. `np.random` has just been seeded for it."""

    @abstractmethod
    def actions(self, context: _host.Context | None = None) -> _host.Actions:
        """What to show next, as `show` makes it. A message with no pull ends the trial."""

    @abstractmethod
    def update(self, feedback: _host.Feedback) -> None:
        """Learn from `feedback.arm_feedbacks`, one for each pull.

        Each has the assortment in `arm.set.id`, and each customer's choice, or 0, in
        `customer_feedbacks`.
        """

    @staticmethod
    def show(products: Iterable[int], times: int = 1) -> _host.Actions:
        """The message that shows these products to the next `times` customers."""
        actions = _host.Actions()
        ids = sorted(checks.whole("a product id", product) for product in products)
        actions.arm_pulls.add(times=checks.whole("times", times, least=0)).arm.set.id.extend(ids)
        return actions

    @staticmethod
    def answer(products: Iterable[int]) -> _host.Goal:
        """The goal `IdentifyBestArm` with this answer, which a learner that stops has as `goal`.

        Its regret is then the best value less the answer's. Tables count the answers that fall
        short by at most the learner's attribute `tolerance`, or by nothing if it has none.
        """
        return _host.IdentifyBestArm(Learner.show(products).arm_pulls[0].arm)

    def read(self, context: _host.Context | None) -> tuple[Floats | None, Floats | None]:
        """A customer's features and profits, by product id. Each is None if they bring none.

        From then on, `revenues` and `reward` have this customer's profits.
        """
        features, revenues = read_context(context, len(self._r))
        if revenues is not None:
            self._read_revenues = revenues.copy()
            self._reward.set_revenues(revenues.copy())
        return features, revenues

    def read_stock(self, context: _host.Context | None) -> Floats | None:
        """In a season, the units left by product id, with the customers to come in entry 0."""
        return read_stock(context, len(self._r))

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
        rules = {"rules": self._constraints.digest} if self._constraints else {}
        return {"criterion": label_of(self._reward), **rules, **self._options()}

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
        """The profits, read-only. Where they vary, those of the last customer that it `read`."""
        return read_only(vars(self).get("_read_revenues", self._r))

    @property
    def product_num(self) -> int:
        """The number of products."""
        return len(self._r) - 1

    @property
    def card_limit(self) -> int:
        """The most products on show."""
        return self._card_limit

    @property
    def rulebook(self) -> LinearConstraints:
        """The shelf rules, in a form to hand to `best_assortment`. False if there are none."""
        return self._constraints

    @property
    def reward(self) -> Reward:
        """The criterion that this learner maximises, with the profits set."""
        return self._reward

    @property
    def use_local_search(self) -> bool:
        """Whether its assortments come from a local search."""
        return False

    @property
    def random_neighbors(self) -> int:
        """Always 0: our local search draws nothing."""
        return 0
