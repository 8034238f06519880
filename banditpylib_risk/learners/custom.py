"""A learner that a user writes as one or two plain functions."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels.beliefs import ContextualRule, Counts, OwnRule, Visit, no_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._kernels.stock import copy_and_call
from banditpylib_risk._support import checks, user_functions
from banditpylib_risk._support.arrays import Ranking, feature_matrix
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.signatures import BoundFunction, Role, check_taken
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.contextual import ContextualLearner
from banditpylib_risk.learners.episodic import stop_message
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints

_ON_REQUEST = ("t", "revenues", "horizon", "card_limit", "stock")
_RULE = Role(
    "rule", ("counts", "random", "preferences"), ("features", *_ON_REQUEST), ("preferences",)
)
_UPDATE = Role("update", ("features", "shown", "chosen"), ("random", *_ON_REQUEST), ())


class CustomLearner(ContextualLearner):
    """Shows the best assortment at the preferences that your `rule` forms, in compiled code.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      rule: fills `preferences[1:]` at the start of each episode, with numbers from 0 to infinity.
        It names what else it needs. `counts.purchases[i]` counts the purchases of product i, and
        `counts.misses[i]` the customers who saw it and bought nothing. `counts.misses[0]` counts
        finished episodes. `random` is a NumPy Generator, seeded for the trial, and `t` the next
        customer's index, from 0. There are also `revenues`, `horizon`, `card_limit` and the
        parameters. In a season `stock[i]` is the units left, and `stock[0]` the customers to come.
        A rule that takes `features`, a row for each product id, is called for each customer. One
        that numba cannot compile runs in Python, with a warning.
      update: is then told of each visit, with the ids that were `shown`, and the id that was
        `chosen`, or 0. It can name what a rule can, but for `counts` and `preferences`.
      horizon: the customers in a trial, for a rule that asks. An experiment gives it.
      features: what such a rule sees of customers who bring no features of their own.
      parameters: numbers or arrays, by the keyword under which `rule` or `update` takes them. Each
        trial gets its own copy of an array, so the two can keep their state there.
      name: the learner's name in records. The default is the rule's.
      rules: the `ShelfRules` that every assortment keeps to.

    A rule without features can play in batches. It is then called for each customer, on the counts
    that have arrived.

    >>> from banditpylib_risk import MeanReward
    >>> def greedy(counts, random, preferences):
    ...     for i in range(1, len(preferences)):
    ...         preferences[i] = (counts.purchases[i] + 1) / (counts.misses[i] + 1)
    >>> learner = CustomLearner([0, 1, 2], MeanReward(), 1, rule=greedy)
    >>> learner.name, learner.actions().arm_pulls[0].arm.set.id[:]
    ('greedy', [2])
    """

    supports_batches = True
    sees_customers = False

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        rule: Callable[..., None],
        update: Callable[..., None] | None = None,
        horizon: int | None = None,
        features: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._parameters = user_functions.checked_parameters(parameters)
        self._bound = [BoundFunction(_RULE, rule, self._parameters)]
        if update is not None:
            self._bound.append(BoundFunction(_UPDATE, update, self._parameters))
        check_taken(self._parameters, self._bound)
        rule_name, asked = self._bound[0].name, self._bound[0].ours
        if "preferences" not in asked:
            raise InputError(f"{rule_name} does not take preferences, which a rule must fill.")
        if "features" in asked:
            self.sees_customers, self.supports_batches = True, False
        elif update is not None:
            raise InputError(
                f"update is for a rule that takes features, and {rule_name} does not; expected "
                "rule(counts, random, preferences, features)."
            )
        self._horizon = 0
        if any("horizon" in bound.ours for bound in self._bound):
            if horizon is None:
                raise InputError(f"{rule_name} needs the horizon. Give CustomLearner horizon=.")
            self._horizon = checks.horizon(horizon)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        if self.sees_customers and features is not None:
            self._features = feature_matrix(features, len(self._r))
        probes = self._closures(self._offered(0), _new_visit(np.ones((1, 1))))
        for bound, probe in zip(self._bound, probes, strict=True):
            user_functions.warn_if_slow(bound.given, obstacle := probe.obstacle())
            self.runs_in_python |= obstacle is not None

    @property
    def rule(self) -> Callable[..., None]:
        """The function that it was made with."""
        return self._bound[0].given

    @property
    def update_rule(self) -> Callable[..., None] | None:
        """The function that was given as `update`."""
        return self._bound[1].given if len(self._bound) > 1 else None

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters, as they are at the start of a trial."""
        return copy.deepcopy(self._parameters)

    def _name(self) -> str:
        name = self._bound[0].name
        return name if name.isidentifier() else type(self).__name__

    def _options(self) -> dict[str, Any]:
        numbers = {name: value for name, value in self._parameters.items() if np.ndim(value) == 0}
        horizon = {"horizon": self._horizon} if self._horizon else {}
        return {"rule": self._bound[0].name, "parameters": numbers, **horizon}

    def _offered(self, seed: Any) -> dict[str, Any]:
        """What the user's functions can name, at the start of a trial. Arrays are by product id."""
        return {
            "counts": no_counts(len(self._r)),
            "random": np.random.Generator(np.random.SFC64(seed)),
            "preferences": np.append(1.0, np.full(self.product_num, np.nan)),
            "t": np.full(1, -1),
            "revenues": self._r.copy(),
            "horizon": self._horizon,
            "card_limit": self._card_limit,
            "stock": np.empty(len(self._r)),
        }

    def _closures(self, offered: dict[str, Any], visit: Visit) -> list[UserClosure]:
        """The rule and any `update`, which share one copy of the parameters."""
        values, parameters = offered | visit._asdict(), self.parameters
        return [
            UserClosure(bound, values, parameters, size=size)
            for bound, size in zip(self._bound, (None, visit.size), strict=False)
        ]

    def _new_belief(self, ranking: Ranking) -> OwnRule | ContextualRule:
        features = self._latest_features if self.sees_customers else np.ones((1, 1))
        offered, visit = self._offered(self._stream.tolist()), _new_visit(features)
        rule, *update = (
            copy_and_call(self._left, offered["stock"], each) if "stock" in bound.ours else each
            for bound, each in zip(self._bound, self._closures(offered, visit), strict=True)
        )
        counts, preferences = offered["counts"], offered["preferences"]
        own = OwnRule(
            counts=no_counts(len(self._r)),
            products=ranking.products,
            profits=self._latest_profits,
            t=offered["t"],
            their_counts=counts,
            their_revenues=offered["revenues"],
            their_preferences=preferences,
            rule=rule,
            complain=Closure(_complain, (self.name, counts, preferences, self.sees_customers)),
        )
        if not self.sees_customers:
            return own
        told = update[0] if update else Closure(None)
        return ContextualRule(own.counts, own, features, visit, bool(update), told)


def _new_visit(features: Floats) -> Visit:
    return Visit(features.copy(), *(np.zeros(size, np.int64) for size in (len(features), 1, 1)))


def _complain(name: str, counts: Counts, preferences: Floats, by_customer: bool) -> None:
    product = 1 + int(np.argmin(preferences[1:] >= 0))
    cause = (
        f"its rule left preferences[{product}] at {preferences[product]:g}; expected a number ≥ 0."
    )
    if np.isnan(preferences[product]):
        cause += (
            " NaN comes from 0/0, as for a product with no misses yet, or from leaving an entry "
            "unwritten: the ids run from 1 to len(preferences) - 1."
        )
    raise InputError(stop_message(name, counts, by_customer, cause))
