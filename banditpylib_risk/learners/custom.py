"""A learner that a user writes as one or two plain functions."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels.beliefs import ContextualRule, Counts, OwnRule, Visit, no_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._support import user_functions
from banditpylib_risk._support.arrays import Ranking, feature_matrix
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.contextual import ContextualLearner
from banditpylib_risk.learners.episodic import stop_message
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints

_ARGUMENTS = ("counts", "random", "preferences")
_UPDATE = "function(features, shown[: size[0]], int(chosen[0]), {parameters}); return 0.0"


class CustomLearner(ContextualLearner):
    """Shows the best assortment at the preferences that your `rule` forms, in compiled code.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      rule: `rule(counts, random, preferences, **parameters)` fills `preferences[1:]` at the start
        of each episode, with numbers from 0 to infinity. `counts.purchases[i]` counts the
        purchases of product i, and `counts.misses[i]` the customers who saw it and bought nothing.
        `counts.misses[0]` counts finished episodes. `random` is a NumPy Generator, seeded for the
        trial. A rule that numba cannot compile runs in Python, with a warning.
        A rule that also takes `features`, a row for each product id, is called for each customer.
      update: `update(features, shown, chosen, **parameters)` is then told of each visit, with the
        ids that were on show, and the id that was bought, or 0.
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
        features: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._parameters = user_functions.checked_parameters(parameters)
        self._by_name = _taken_by_name(rule, self._parameters)
        if self._by_name:
            self.sees_customers, self.supports_batches = True, False
        self._update, for_rule = update, dict(self._parameters)
        if update is not None:
            for_update = _named(update, self._parameters)
            arguments = ("features", "shown", "chosen")
            user_functions.checked_function("update", update, arguments, for_update)
            # A parameter that neither takes is refused as the rule's.
            unclaimed = {name: each for name, each in for_rule.items() if name not in for_update}
            for_rule = unclaimed | _named(rule, for_rule)
        keywords = dict.fromkeys(self._by_name) | for_rule
        self._rule = user_functions.checked_function("rule", rule, self._by_place, keywords)
        if update is not None and not self.sees_customers:
            raise InputError(
                f"update is for a rule that takes features, and {user_functions.name_of(rule)} "
                "does not; expected rule(counts, random, preferences, features)."
            )
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        if self.sees_customers and features is not None:
            self._features = feature_matrix(features, len(self._r))
        probes = self._closures(no_counts(1), 0, np.ones(1), _new_visit(np.ones((1, 1))))
        for function, probe in zip(filter(None, [rule, update]), probes, strict=False):
            user_functions.warn_if_slow(function, obstacle := probe.obstacle())
            self.runs_in_python |= obstacle is not None

    @property
    def rule(self) -> Callable[..., None]:
        """The function that it was made with."""
        return self._rule

    @property
    def update_rule(self) -> Callable[..., None] | None:
        """The function that was given as `update`."""
        return self._update

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters, as they are at the start of a trial."""
        return copy.deepcopy(self._parameters)

    def _name(self) -> str:
        name = user_functions.name_of(self._rule)
        return name if name.isidentifier() else type(self).__name__

    def _options(self) -> dict[str, Any]:
        numbers = {name: value for name, value in self._parameters.items() if np.ndim(value) == 0}
        return {"rule": user_functions.name_of(self._rule), "parameters": numbers}

    @property
    def _by_place(self) -> tuple[str, ...]:
        return _ARGUMENTS if len(self._by_name) < 2 else ()

    def _closures(
        self, counts: Counts, seed: Any, preferences: Floats, visit: Visit
    ) -> list[UserClosure]:
        """The rule and any `update`, which share one copy of the parameters."""
        random, parameters = np.random.Generator(np.random.SFC64(seed)), self.parameters
        arrays: dict[str, Any] = {"counts": counts, "random": random, "preferences": preferences}
        arrays["features"] = visit.features
        given = {name: arrays[name] for name in (*self._by_place, *self._by_name)}
        arguments = ", ".join([*self._by_place, *(f"{name}={name}" for name in self._by_name)])
        call = f"function({arguments}, {{parameters}}); return 0.0"
        if self._update is None:
            return [UserClosure(self._rule, call, given, parameters)]
        for_rule, for_update = _named(self._rule, parameters), _named(self._update, parameters)
        return [
            UserClosure(self._rule, call, given, for_rule),
            UserClosure(self._update, _UPDATE, visit._asdict(), for_update, size=visit.size),
        ]

    def _new_belief(self, ranking: Ranking) -> OwnRule | ContextualRule:
        outcomes = len(ranking.products)
        counts, preferences = no_counts(outcomes), np.full(outcomes, np.nan)
        preferences[0] = 1.0
        features = self._latest_features if self.sees_customers else np.ones((1, 1))
        visit = _new_visit(features)
        rule, *update = self._closures(counts, self._stream.tolist(), preferences, visit)
        complaint = Closure(_complain, (self.name, counts, preferences, self.sees_customers))
        own = OwnRule(no_counts(outcomes), ranking.products, counts, preferences, rule, complaint)
        if not self.sees_customers:
            return own
        told = update[0] if update else Closure(None)
        return ContextualRule(own.counts, own, features, visit, bool(update), told)


def _taken_by_name(rule: Any, parameters: Mapping[str, Any]) -> tuple[str, ...]:
    """Our arguments that a rule gets by name: none, unless it needs `features` from us.

    Then it is that alone, or all that the rule names, where it names no others.
    """
    try:
        taken = inspect.signature(rule).parameters.values()
    except (TypeError, ValueError):
        return ()
    needed = [
        each.name
        for each in taken
        if each.default is each.empty
        and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        and each.name not in parameters
    ]
    if "features" not in needed:
        return ()
    return tuple(needed) if set(needed) <= {*_ARGUMENTS, "features"} else ("features",)


def _named(function: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: parameters[name] for name in user_functions.taken_by(function, parameters)}


def _new_visit(features: Floats) -> Visit:
    return Visit(features.copy(), *(np.zeros(size, np.int64) for size in (len(features), 1, 1)))


def _complain(name: str, counts: Counts, preferences: Floats, by_customer: bool) -> None:
    product = 1 + int(np.argmin(preferences[1:] >= 0))
    cause = (
        f"its rule left preferences[{product}] at {preferences[product]:g}; expected a number ≥ 0."
    )
    if np.isnan(preferences[product]):
        cause += (
            " NaN comes from 0/0, as for a product with no misses yet, or from not writing into "
            "the array: use preferences[1:] = ..., and return nothing."
        )
    raise InputError(stop_message(name, counts, by_customer, cause))
