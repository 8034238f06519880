"""Handing shelf rules to the kernel, finding a shelf that keeps them, and saying why none does."""

import contextlib
import math
import time
from collections.abc import Sequence

import numpy as np

from banditpylib_risk._kernels import solving
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.rules import Forest, Rows, Rules, new_forest
from banditpylib_risk._kernels.workspace import SIZE, Workspace, new_workspace
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers.program import TIME_LIMIT, Program
from banditpylib_risk.solvers.rules import (
    CARD_LIMIT,
    EXCLUSION,
    MAXIMUM,
    PIN,
    LinearConstraints,
    Rule,
)

_MOST_NAMED = 50
_SECONDS_TO_EXPLAIN = 10.0


def workspace_under(
    rules: Sequence[Rule],
    ranking: Ranking,
    card_limit: int,
    *,
    insists: bool,
    time_limit: float = TIME_LIMIT,
) -> tuple[Workspace, Program] | None:
    """A workspace whose incumbent is a small allowed shelf, and its program. None if none is."""
    products = len(ranking.ranks) - 1
    ranked = [_by_rank(rule, ranking) for rule in _merged(rules)]
    forest, inside, outside = _grow_forest(ranked, products, card_limit)
    whole = Rule(MAXIMUM, "", np.arange(products), least=1, most=card_limit)
    rows = _as_rows([*outside, *inside, whole], products)
    work, row_of_sizes = new_workspace(None, card_limit, ranking.profits), None
    work.terms[:-1], work.state[SIZE] = -1.0, 0
    for row, rule in enumerate(outside):
        if rule.weights is not None:
            work.terms[rule.members] -= rule.weights
            row_of_sizes = row
    program = Program(rows, work.terms, row_of_sizes, time_limit)
    constraint = Rules(
        forest=forest,
        rows=rows,
        multipliers=np.zeros(len(outside)),
        priced_terms=np.empty(products),
        best=program.best,
        best_size=program.best_size,
        target=program.target,
        program=Closure(program),
        insists=insists,
    )
    work = work._replace(constraint=constraint)
    return (work, program) if solving.take_best(work)() else None


def _by_rank(rule: Rule, ranking: Ranking) -> Rule:
    """What never fits gets a modest size, since a huge one would drown the others' digits."""
    members, sizes = ranking.ranks[rule.members], rule.weights
    if sizes is not None:
        sizes = np.where(sizes > rule.most, 2 * rule.most or 1.0, sizes)
    return rule._replace(members=members, weights=sizes)


def _merged(rules: Sequence[Rule]) -> list[Rule]:
    """All pins in one row, all exclusions in another, and one row for each set of members."""
    merged: dict[bytes | None, Rule] = {}
    pins, exclusions = ([rule for rule in rules if rule.kind == kind] for kind in (PIN, EXCLUSION))
    for rule in rules:
        if rule.kind not in (PIN, EXCLUSION):
            key = rule.members.tobytes() if rule.weights is None else None
            old = merged.get(key, rule)
            merged[key] = rule._replace(
                least=max(old.least, rule.least), most=min(old.most, rule.most)
            )
    return [
        Rule(PIN, "", _union(pins), least=len(pins)),
        Rule(EXCLUSION, "", _union(exclusions), most=0),
        *merged.values(),
    ]


def _union(rules: Sequence[Rule]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *(rule.members for rule in rules)])


def _grow_forest(
    rows: Sequence[Rule], products: int, card_limit: int
) -> tuple[Forest, list[Rule], list[Rule]]:
    """Take in the largest groups first. Return the rows that it holds, and the others."""
    pins, exclusions, *others = rows
    is_pinned, is_free = np.zeros(products, bool), np.ones(products, bool)
    is_pinned[pins.members] = True
    is_free[pins.members] = is_free[exclusions.members] = False
    for rule in others:  # No room is left in these for any more than the pins.
        weights = np.ones(len(rule.members)) if rule.weights is None else rule.weights
        is_free[rule.members[weights > rule.most - weights @ is_pinned[rule.members]]] = False
    nodes, inside, outside = np.zeros(products, np.int64), [pins, exclusions], []
    parents, least, most, sizes = [0], [0], [card_limit - len(pins.members)], [products]
    for rule in sorted(others, key=lambda rule: -is_free[rule.members].sum()):
        free = rule.members[is_free[rule.members]]
        if rule.weights is not None or (nodes[free] != nodes[free[:1]]).any():
            outside.append(rule)
            continue
        inside.append(rule)
        if len(free):
            pinned = int(is_pinned[rule.members].sum())
            parents.append(nodes[free[0]])
            least.append(int(max(rule.least - pinned, 0)))
            most.append(int(min(rule.most - pinned, len(free))))
            sizes.append(len(free))
            nodes[free] = len(parents) - 1
    nodes[~is_free] = len(parents)
    return new_forest(pins.members, nodes, parents, least, most, sizes), inside, outside


def _as_rows(rules: Sequence[Rule], products: int) -> Rows:
    scales = np.array([_scale(rule) for rule in rules])
    ranks = _union(rules)
    rows = np.repeat(np.arange(len(rules)), [len(rule.members) for rule in rules])
    weights: Floats = np.concatenate(
        [np.ones(len(rule.members)) if rule.weights is None else rule.weights for rule in rules]
    )
    order = np.argsort(ranks, kind="stable")
    starts = np.r_[0, np.bincount(ranks, minlength=products).cumsum()]
    least = np.array([rule.least or -math.inf for rule in rules]) / scales
    most = np.array([rule.most for rule in rules], float) / scales
    weights = (weights / scales[rows])[order]
    return Rows(starts, rows[order], weights, least, most, np.zeros(len(rules)))


def _scale(rule: Rule) -> float:
    """A power of two, which changes no digit, that brings a row's weights near 1."""
    typical = 0.0 if rule.weights is None else float(np.minimum(rule.weights, rule.most).mean())
    return 2.0 ** round(math.log2(typical)) if typical > 0 else 1.0


def check_possible(constraints: LinearConstraints, card_limit: int) -> None:
    """Refuse rules that contradict each other."""
    if constraints and not _can_hold(constraints.rules, constraints.product_num, card_limit):
        raise conflict(constraints, card_limit)


def conflict(constraints: LinearConstraints, card_limit: int) -> InputError:
    """The error for impossible rules. Without any one of those that it names, the rest can hold.

    That is not ensured where they are too many to name, or it would take long to find out.
    """
    products, deadline = constraints.product_num, time.monotonic() + _SECONDS_TO_EXPLAIN
    limit = Rule(CARD_LIMIT, option("card_limit", card_limit), np.zeros(0, np.int64))
    suspects = [limit, *constraints.rules]

    def leaves_conflict(rest: list[Rule]) -> bool:
        most = card_limit if any(rule is limit for rule in rest) else products
        seconds = deadline - time.monotonic()
        with contextlib.suppress(InputError):  # An integer program has run out of time.
            return seconds > 0 and not _can_hold(rest, products, most, seconds)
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
    rules, products = constraints.without(*short).rules, constraints.product_num
    if not _can_hold(rules, products, card_limit):
        kept = [rule for rule in rules if not rule.is_demand]
        demands = (rule for rule in rules if rule.is_demand)
        runs = [sorted(demands, key=lambda rule: rule.kind != PIN)]
        while runs:
            if _can_hold(kept + (run := runs.pop()), products, card_limit):
                kept += run
            elif len(run) > 1:
                runs += run[len(run) // 2 :], run[: len(run) // 2]
            else:
                short += run
    return constraints.without(*short), short


def _can_hold(
    rules: Sequence[Rule], products: int, card_limit: int, seconds: float = TIME_LIMIT
) -> bool:
    ranking = Ranking(np.r_[0.0, np.arange(products, 0, -1)])
    return workspace_under(rules, ranking, card_limit, insists=True, time_limit=seconds) is not None
