"""Rules that no assortment can keep."""

from collections.abc import Sequence

import numpy as np

from banditpylib_risk._support.options import option
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers.constraint import Constraint
from banditpylib_risk.solvers.linear_constraints import CARD_LIMIT, PIN, LinearConstraints, Rule

_MOST_NAMED = 50


def check_possible(constraints: LinearConstraints, card_limit: int) -> None:
    """Refuse rules that contradict each other."""
    if constraints and not _Judge(constraints, card_limit).allows_all():
        raise conflict(constraints, card_limit)


def conflict(constraints: LinearConstraints, card_limit: int) -> InputError:
    """The error for impossible rules. Without any one of those that it names, the rest can hold."""
    judge = _Judge(constraints, card_limit)
    suspects, size = judge.rules, len(judge.rules)
    while size > 1:  # Halving the runs that are left out keeps the tries few.
        size, start = (size + 1) // 2, 0
        while start < len(suspects):
            rest = suspects[:start] + suspects[start + size :]
            if judge.allows(rest):
                start += size
            else:
                suspects = rest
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
        for demand in sorted(demands, key=lambda rule: rule.kind != PIN):
            (kept if judge.allows([*kept, demand]) else short).append(demand)
    return constraints.without(*short), short


class _Judge:
    """Tells whether some of the rules can hold. The card limit counts as one."""

    def __init__(self, constraints: LinearConstraints, card_limit: int) -> None:
        self._products, self._card_limit = constraints.product_num, card_limit
        self._ranking = Ranking(np.r_[0.0, np.arange(self._products, 0, -1)])
        limit = Rule(CARD_LIMIT, option("card_limit", card_limit), np.zeros(0, np.int64))
        self.rules = [limit, *constraints.rules]

    def allows(self, rules: Sequence[Rule]) -> bool:
        is_limited = any(rule.kind == CARD_LIMIT for rule in rules)
        limit = self._card_limit if is_limited else self._products
        return Constraint(rules, self._ranking, limit, insists=True).find_shelf()

    def allows_all(self) -> bool:
        return self.allows(self.rules)
