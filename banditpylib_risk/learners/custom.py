"""A learner that a user writes as one plain function."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._support import user_functions
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels import Closure, Counts, OwnRule, UserClosure, no_counts
from banditpylib_risk.learners.episodic import EpisodicLearner, stop_message
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import LinearConstraints, ShelfRules

_CALL = "function(counts, random, preferences, {parameters}); return 0.0"


class CustomLearner(EpisodicLearner):
    """Shows the best assortment at the preferences that your `rule` forms, in compiled code.

    Args:
      rule: `rule(counts, random, preferences, **parameters)` fills `preferences[1:]` at the start
        of each episode, with numbers from 0 to infinity. `counts.purchases[i]` counts the
        purchases of product i, and `counts.misses[i]` the customers who saw it and bought nothing.
        `counts.misses[0]` counts finished episodes. `random` is a NumPy Generator, seeded for the
        trial. A rule that numba cannot compile runs in Python, with a warning.
      parameters: numbers or arrays, by the keyword under which `rule` takes them. Each trial gets
        its own copy of an array, so the rule can keep its state there.
      name: the learner's name in records. The default is the rule's.

    In batches, the rule is called for each customer, on the counts that have arrived.
    """

    supports_batches = True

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
        parameters: Mapping[str, Any] | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._parameters = user_functions.checked_parameters(parameters)
        arguments = ("counts", "random", "preferences")
        self._rule = user_functions.checked_function("rule", rule, arguments, self._parameters)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        user_functions.warn_if_slow(rule, self._closure(no_counts(1), 0, np.ones(1)).obstacle())

    @property
    def rule(self) -> Callable[..., None]:
        """The function that it was made with."""
        return self._rule

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the rule's parameters, as they are at the start of a trial."""
        return copy.deepcopy(self._parameters)

    def _name(self) -> str:
        name = user_functions.name_of(self._rule)
        return name if name.isidentifier() else type(self).__name__

    def _options(self) -> dict[str, Any]:
        numbers = {name: value for name, value in self._parameters.items() if np.ndim(value) == 0}
        return {"rule": user_functions.name_of(self._rule), "parameters": numbers}

    def _closure(self, counts: Counts, seed: Any, preferences: Floats) -> UserClosure:
        random = np.random.Generator(np.random.SFC64(seed))
        given = {"counts": counts, "random": random, "preferences": preferences}
        return UserClosure(self._rule, _CALL, given, self.parameters)

    def _new_belief(self, ranking: Ranking) -> OwnRule:
        outcomes = len(ranking.products)
        counts, preferences = no_counts(outcomes), np.full(outcomes, np.nan)
        preferences[0] = 1.0
        rule = self._closure(counts, self._stream.tolist(), preferences)
        complaint = Closure(_complain, (self.name, counts, preferences))
        return OwnRule(no_counts(outcomes), ranking.products, counts, preferences, rule, complaint)


def _complain(name: str, counts: Counts, preferences: Floats) -> None:
    product = 1 + int(np.argmin(preferences[1:] >= 0))
    cause = (
        f"its rule left preferences[{product}] at {preferences[product]:g}; expected a number ≥ 0."
    )
    if np.isnan(preferences[product]):
        cause += (
            " NaN comes from 0/0, as for a product with no misses yet, or from not writing into "
            "the array: use preferences[1:] = ..., and return nothing."
        )
    raise InputError(stop_message(name, counts.misses[0], cause))
