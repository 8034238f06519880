"""Linear constraints as kernels see them."""

import math
from collections.abc import Sequence

import numpy as np

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._kernels import Closure, workspace
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.solvers.linear_constraints import EXCLUSION, MAXIMUM, PIN, Rule
from banditpylib_risk.solvers.program import TIME_LIMIT, Program


class Constraint:
    """A workspace under rules, whose incumbent is an allowed shelf once `find_shelf` says so."""

    def __init__(
        self, rules: Sequence[Rule], ranking: Ranking, card_limit: int, *, insists: bool
    ) -> None:
        products = len(ranking.ranks) - 1
        whole = Rule(MAXIMUM, "", np.arange(products), 1, card_limit)
        rows = [_by_rank(rule, ranking) for rule in _merged(rules)]
        forest, inside, outside = _grow_forest(rows, products, card_limit)
        matrix = _as_rows([*outside, *inside, whole], products)
        exchange = kernels.Exchange(
            np.zeros(products + 1, np.int64), np.zeros(1, np.int64), np.zeros(1)
        )
        self.work = workspace.new_workspace(None, card_limit, ranking.profits)
        sized = (row for row, rule in enumerate(outside) if rule.weights is not None)
        self.program = Program(matrix, self.work.terms, exchange, next(sized, None))
        multipliers, program = np.zeros(len(outside)), Closure(self.program)
        constraint = kernels.Rules(
            forest, matrix, multipliers, np.empty(products), exchange, program, insists
        )
        self.work = self.work._replace(constraint=constraint)
        self.is_forest = not outside
        self._bulk = np.ones(products)
        for rule in outside:
            if rule.weights is not None:
                self._bulk[rule.members] += rule.weights

    def find_shelf(self, time_limit: float = TIME_LIMIT) -> bool:
        """Look for any allowed shelf, a small one first."""
        self.program.allow(time_limit)
        self.work.terms[:-1] = -self._bulk
        self.work.state[workspace.SIZE] = 0
        return bool(kernels.solving.take_best(self.work)())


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
) -> tuple[kernels.Forest, list[Rule], list[Rule]]:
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
    limits = (np.array(each, np.int64) for each in (parents, least, most, sizes))
    return kernels.new_forest(pins.members, nodes, *limits), inside, outside


def _as_rows(rules: Sequence[Rule], products: int) -> kernels.Rows:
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
    return kernels.Rows(starts, rows[order], weights, least, most, np.zeros(len(rules)))


def _scale(rule: Rule) -> float:
    """A power of two, which changes no digit, that brings a row's weights near 1."""
    typical = 0.0 if rule.weights is None else float(np.minimum(rule.weights, rule.most).mean())
    return 2.0 ** round(math.log2(typical)) if typical > 0 else 1.0
