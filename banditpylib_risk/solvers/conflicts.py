"""Rules that no assortment can keep."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np

from banditpylib_risk._support.options import option
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers.constraint import Constraint
from banditpylib_risk.solvers.linear_constraints import CARD_LIMIT, PIN, LinearConstraints, Rule
from banditpylib_risk.solvers.program import TIME_LIMIT

_MOST_NAMED = 50
_SECONDS_TO_EXPLAIN = 10.0


def check_possible(constraints: LinearConstraints, card_limit: int) -> None:
    """Refuse rules that contradict each other."""
    if constraints and not _Judge(constraints, card_limit).allows_all():
        raise conflict(constraints, card_limit)


def conflict(constraints: LinearConstraints, card_limit: int) -> InputError:
    """The error for impossible rules. Without any one of those that it names, the rest can hold.

    That is not ensured where they are too many to name, or it would take long to find out.
    """
    judge = _Judge(constraints, card_limit)
    suspects, deadline = judge.rules, time.monotonic() + _SECONDS_TO_EXPLAIN

    def leaves_conflict(rest: list[Rule]) -> bool:
        with contextlib.suppress(InputError):  # An integer program has run out of time.
            return (left := deadline - time.monotonic()) > 0 and not judge.allows(rest, left)
        return False

    for kind in dict.fromkeys(rule.kind for rule in suspects):
        if leaves_conflict(rest := [rule for rule in suspects if rule.kind != kind]):
            suspects = rest
    size = len(suspects)
    # Halving the runs that are left out keeps the tries few. Each run that stays has a culprit.
    while size > 1 and len(suspects) <= size * _MOST_NAMED:
        size, start = (size + 1) // 2, 0
        while start < len(suspects):
            if leaves_conflict(rest := suspects[:start] + suspects[start + size :]):
                suspects = rest
            else:
                start += size
    labels = [rule.label for rule in suspects]
    more = f"; and {len(labels) - _MOST_NAMED:,} more" if labels[_MOST_NAMED:] else ""
    if not any(rule.is_demand for rule in suspects):
        opening = "The rules leave no product to show"
    else:
        opening = "These rules cannot all hold" if labels[1:] else "This rule cannot hold"
    return InputError(f"{opening}: {'; '.join(labels[:_MOST_NAMED])}{more}.")


def without_impossible_demands(
    constraints: LinearConstraints, card_limit: int
) -> tuple[LinearConstraints, list[Rule]]:
    """Drop each pin or minimum that cannot be met, and return those too. Pins go first."""
    short = [rule for rule in constraints.rules if len(rule.members) < rule.least]
    judge = _Judge(constraints.without(*short), card_limit)
    if not judge.allows_all():
        kept = [rule for rule in judge.rules if not rule.is_demand]
        demands = (rule for rule in judge.rules if rule.is_demand)
        runs = [sorted(demands, key=lambda rule: rule.kind != PIN)]
        while runs:
            if judge.allows(kept + (run := runs.pop())):
                kept += run
            elif len(run) > 1:
                runs += run[len(run) // 2 :], run[: len(run) // 2]
            else:
                short += run
    return constraints.without(*short), short


class _Judge:
    """Tells whether some of the rules can hold. The card limit counts as one."""

    def __init__(self, constraints: LinearConstraints, card_limit: int) -> None:
        self._products, self._card_limit = constraints.product_num, card_limit
        self._ranking = Ranking(np.r_[0.0, np.arange(self._products, 0, -1)])
        limit = Rule(CARD_LIMIT, option("card_limit", card_limit), np.zeros(0, np.int64))
        self.rules = [limit, *constraints.rules]

    def allows(self, rules: Sequence[Rule], time_limit: float = TIME_LIMIT) -> bool:
        is_limited = any(rule.kind == CARD_LIMIT for rule in rules)
        limit = self._card_limit if is_limited else self._products
        return Constraint(rules, self._ranking, limit, insists=True).find_shelf(time_limit)

    def allows_all(self) -> bool:
        return self.allows(self.rules)
