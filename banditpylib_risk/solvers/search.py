"""The general search under any choice model, with or without display positions."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import ChoiceModel, Kinds, Logit
from banditpylib_risk._kernels import positions, search, solving, workspace
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._support.checks import Ints

# Each pair is for solving once, and again and again.
_MOST_ENUMERATED = 100_000, 5_000
_MOST_MOVES = 10_000, 300
_MOST_ORDERS = 200_000, 5_000  # Scored in one round of moves, where positions matter.
_SCALES = 1.0, 0.25, 4.0, 16.0
_QUICK_ROUNDS, _ROUNDS = 2, 8
_MOST_WORDS = 64  # Of a model's closure.


class BestShelf(NamedTuple):
    """A `Solution` in order: its ids by display position, or else by falling profit."""

    shelf: tuple[int, ...]
    value: float
    exact: bool
    flat: bool


class _Scored(NamedTuple):
    value: float
    tie_break: float
    ranks: tuple[int, ...]  # In display order.


def enumerated(products: int, card_limit: int, repeated: bool, ordered: bool = False) -> int:
    """How many assortments the search tries one by one, or 0 where it climbs instead."""
    return search.count_assortments(products, card_limit, _MOST_ENUMERATED[repeated], ordered)


def new_search(
    work: workspace.Workspace,
    scorer: Closure,
    repeated: bool,
    in_python: bool,
    ordered: bool = False,
) -> search.Search:
    """The search under the logit, with as much effort as the case allows."""
    products, limit, moves = len(work.profits) - 1, work.card_limit, _MOST_MOVES[repeated]
    assortments = enumerated(products, limit, repeated, ordered)
    if ordered:
        moves = max(_MOST_ORDERS[repeated] // min(limit, 100) ** 2 // (10 if in_python else 1), 4)
    return search.new_search(work, scorer, assortments, moves, recalls=repeated and not in_python)


class ModelSearch:
    """Solves one solver's problem under one choice model after another.

    Where the shelves are few, it tries them all, in every order if that matters. Otherwise it
    starts from the best shelves of the nearest logit at a few scales, and climbs from those. A
    shelf counts for what it scores in the best order found. Of shelves that tie, it prefers the
    better mean.
    """

    def __init__(
        self,
        work: workspace.Workspace,
        products: Ints,
        logit_search: search.Search,
        solve_logit: Closure,
        repeated: bool,
        ordered: bool,
    ) -> None:
        self._work, self._products, self._solve_logit = work, products, solve_logit
        self._repeated, self._ordered, self._memory = repeated, ordered, logit_search.memory
        self._assignment = positions.new_assignment(np.ones(len(products)), work.card_limit)
        # The kernels call whatever is copied into these words, so they are bound only once.
        self._weigher = np.zeros(_MOST_WORDS, np.int64)
        shelf, size = work.candidate, work.candidate_size
        scorer = search.score_with_tie_break(
            logit_search.scorer, logit_search.memory, work.profits, work.preferences, shelf, size
        )
        value = search.weigh_and_score(self._weigher, scorer)
        if ordered:
            value = positions.score_in_best_order(
                self._assignment, value, logit_search.memory, work.profits, shelf, size
            )
        nearest = self._assignment.preferences
        self._search = logit_search._replace(
            value=value, scorer=scorer, is_logit=False, preferences=nearest, recalls=False
        )
        self._logit_weigher = self._weigher_of(Logit(nearest), np.arange(len(products)))
        maximiser = search.try_all if self._search.enumerable else solving.maximiser
        self._improve = maximiser(self._search, work)
        self._best_mean = positions.best_mean_in_order(self._assignment, work)

    def best(self, model: ChoiceModel, is_mean: bool, quick: bool) -> BestShelf:
        """Find the best shelf. `is_mean` says that the criterion is the mean."""
        work, memory, assignment = self._work, self._memory, self._assignment
        is_logit, exact = isinstance(model, Logit), self._search.enumerable and not quick
        assignment.preferences[:] = model.nearest_logit(len(self._products) - 1)[self._products]
        if self._ordered:
            assignment.weights[:] = model.weights_of_positions(work.card_limit)
            assignment.by_weight[:] = (-assignment.weights).argsort(kind="stable")
            if is_mean and is_logit and not math.isnan(mean := self._best_mean()):
                return BestShelf(self._ids(self._order()), mean, exact=True, flat=False)
        weigher = self._logit_weigher if is_logit else self._weigher_of(model, self._products)
        self._weigher[: len(weigher.words)] = weigher.words
        memory[search.LOWEST], memory[search.HIGHEST] = math.inf, -math.inf
        memory[search.EVERY_ORDER], memory[search.TIES_BY_MEAN] = exact, exact or quick
        if exact:
            may_be_flat, best = self._improve() < 0, self._scored()
        elif quick:
            starts, may_be_flat = self._starts((1.0,), _QUICK_ROUNDS)
            best = max(starts)
        else:
            # No logit is very near a mixture, so the last answer is often the best start.
            starts = {self._scored()} if self._repeated and isinstance(model, Kinds) else set()
            starts, may_be_flat = starts | self._starts(_SCALES, _ROUNDS)[0], True
            if self._ordered and not math.isnan(self._best_mean()):
                starts.add(self._scored())
            peak = max(map(self._climb, [max(starts)] if self._repeated else sorted(starts)))
            memory[search.TIES_BY_MEAN] = True
            best = self._climb(peak)
        flat = may_be_flat and memory[search.LOWEST] == memory[search.HIGHEST]
        return BestShelf(self._ids(best.ranks), best.value, exact, bool(flat))

    def _weigher_of(self, model: ChoiceModel, products: Ints) -> Closure:
        work, boosts = self._work, self._assignment.boosts
        return model.weigher(
            products, work.candidate, work.candidate_size, work.preferences, boosts
        )

    def _starts(self, scales: tuple[float, ...], rounds: int) -> tuple[set[_Scored], bool]:
        """Return the logit's best shelves, and whether it was flat at every scale.

        It treats all positions as having one weight. The next one is the mean of the weights that
        the products then get, by what each adds. For an expectation and weights that fall, a shelf
        that stays through this is the best in any order.
        """
        work, assignment, starts, flat = self._work, self._assignment, set(), True
        for scale in scales:
            shares, weights, seen = assignment.weights, assignment.weights, set()
            for _ in range(rounds if self._ordered else 1):
                weight = shares.dot(weights) / total if (total := sum(shares.tolist())) else 1.0
                np.multiply(assignment.preferences, scale * weight, out=work.preferences)
                work.preferences[-1] = 1.0
                flat &= bool(self._solve_logit())
                ranks = work.shelf[: work.state[workspace.SIZE]]
                if (key := ranks.tobytes()) in seen:
                    break
                seen.add(key)
                starts.add(self._scored())
                shares, weights = np.maximum(assignment.slopes[ranks], 0), assignment.boosts[ranks]
        return starts, flat

    def _climb(self, start: _Scored) -> _Scored:
        work, size = self._work, len(start.ranks)
        work.shelf[: size + 1] = *sorted(start.ranks), len(work.profits) - 1
        work.state[workspace.SIZE] = size
        self._improve()
        return self._scored()

    def _scored(self) -> _Scored:
        """Score the incumbent, which also assigns its positions."""
        work = self._work
        work.candidate[: len(work.shelf)] = work.shelf
        work.candidate_size[0] = work.state[workspace.SIZE]
        return _Scored(self._search.value(), self._memory[search.TIE_BREAK], self._order())

    def _order(self) -> tuple[int, ...]:
        size, assignment = self._work.state[workspace.SIZE], self._assignment
        if not self._ordered:
            return tuple(self._work.shelf[:size].tolist())
        return tuple(assignment.ranks[assignment.positions[:size].argsort()].tolist())

    def _ids(self, ranks: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(map(self._products.item, ranks))
