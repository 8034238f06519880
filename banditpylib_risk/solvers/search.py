"""The general search under any choice model, with or without display positions."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk import kernels
from banditpylib_risk._support.checks import Ints
from banditpylib_risk.choice import ChoiceModel, Logit
from banditpylib_risk.kernels import Closure, Search, positions, scoring, solving, workspace

# Each pair is for solving once, and again and again.
_MOST_ENUMERATED = 100_000, 5_000
_MOST_MOVES = 10_000, 300
_MOST_ORDERS = 200_000, 5_000  # Scored in one round of moves, where positions matter.
_SCALES = 1.0, 0.25, 4.0, 16.0
_QUICK_ROUNDS, _ROUNDS = 2, 8
_MOST_WORDS = 64  # Of a model's closure.


class BestShelf(NamedTuple):
    """Ids in display order, or by falling profit. The rest is as in `Solution`."""

    shelf: tuple[int, ...]
    value: float
    exact: bool
    flat: bool


def new_search(
    work: workspace.Workspace,
    scorer: Closure,
    repeated: bool,
    in_python: bool,
    ordered: bool = False,
) -> Search:
    """The search under the logit, with as much effort as the case allows."""
    products, limit, moves = len(work.profits) - 1, work.card_limit, _MOST_MOVES[repeated]
    assortments = kernels.count_assortments(products, limit, _MOST_ENUMERATED[repeated], ordered)
    if ordered:
        moves = max(_MOST_ORDERS[repeated] // min(limit, 100) ** 2 // (10 if in_python else 1), 4)
    return scoring.new_search(work, scorer, assortments, moves, recalls=repeated and not in_python)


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
        search: Search,
        solve_logit: Closure,
        repeated: bool,
        ordered: bool,
    ) -> None:
        self._work, self._products, self._solve_logit = work, products, solve_logit
        self._repeated, self._ordered, self._memory = repeated, ordered, search.memory
        self._assignment = positions.new_assignment(np.ones(len(products)), work.card_limit)
        # The kernels call whatever is copied into these words, so they are bound only once.
        self._weigher = np.zeros(_MOST_WORDS, np.int64)
        shelf = work.candidate, work.candidate_size
        scorer = scoring.score_with_tie_break(
            search.scorer, search.memory, work.profits, work.preferences, *shelf
        )
        value = scoring.weigh_and_score(self._weigher, scorer)
        if ordered:
            value = positions.score_in_best_order(
                self._assignment, value, search.memory, work.profits, *shelf
            )
        nearest = self._assignment.preferences
        self._search = search._replace(
            value=value, scorer=scorer, is_logit=False, preferences=nearest, recalls=False
        )
        self._improve = solving.maximiser(self._search, work)
        self._best_mean = positions.best_mean_in_order(self._assignment, work)

    def best(self, model: ChoiceModel, is_mean: bool, quick: bool) -> BestShelf:
        """Find the best shelf. `is_mean` says that the criterion is the mean."""
        work, memory, assignment = self._work, self._memory, self._assignment
        assignment.preferences[:] = model.nearest_logit(len(self._products) - 1)[self._products]
        if self._ordered:
            assignment.weights[:] = model.weights_of_positions(work.card_limit)
            assignment.by_weight[:] = (-assignment.weights).argsort(kind="stable")
            if is_mean and isinstance(model, Logit) and not math.isnan(mean := self._best_mean()):
                return BestShelf(self._ids(), mean, exact=True, flat=False)
        weigher = model.weigher(
            self._products, work.candidate, work.candidate_size, work.preferences, assignment.boosts
        )
        self._weigher[: len(weigher.words)] = weigher.words
        exact = self._search.enumerable and not quick
        memory[scoring.LOWEST], memory[scoring.HIGHEST] = math.inf, -math.inf
        memory[scoring.EVERY_ORDER], memory[scoring.TIES_BY_MEAN] = exact, exact or quick
        if exact:
            may_be_flat = self._improve() < 0
        else:
            starts, may_be_flat = self._starts((1.0,) if quick else _SCALES, quick)
            self._adopt(starts[0])
            if not quick:
                self._climb(starts[:1] if self._repeated else starts)
                may_be_flat = True
        value = self._standing()[0]
        flat = may_be_flat and memory[scoring.LOWEST] == memory[scoring.HIGHEST]
        return BestShelf(self._ids(), value, exact, bool(flat))

    def _starts(self, scales: tuple[float, ...], quick: bool) -> tuple[list[bytes], bool]:
        """Return the logit's best shelves, best first, and whether it was flat at every scale.

        It treats all positions as having one weight. The next one is the mean of the weights that
        the products then get, by what each adds. For an expectation and weights that fall, a shelf
        that stays through this is the best in any order.
        """
        work, assignment, found, flat = self._work, self._assignment, {}, True
        weights, rounds = assignment.weights, _QUICK_ROUNDS if quick else _ROUNDS
        if self._ordered and not quick and not math.isnan(self._best_mean()):
            found[self._shelf.tobytes()] = self._standing()
        for scale in scales:
            weight, seen = float(weights @ weights / weights.sum()), set()
            for _ in range(rounds if self._ordered else 1):
                np.multiply(assignment.preferences, scale * weight, out=work.preferences)
                work.preferences[-1] = 1.0
                flat &= bool(self._solve_logit())
                if (key := self._shelf.tobytes()) in seen:
                    break
                seen.add(key)
                found[key], ranks = self._standing(), self._shelf[:-1]
                if (gains := np.maximum(assignment.slopes[ranks], 0.0)).any():
                    weight = float(gains @ assignment.boosts[ranks] / gains.sum())
        return sorted(found, key=found.__getitem__, reverse=True), flat

    def _climb(self, starts: list[bytes]) -> None:
        """Climb from each start, and then from the highest peak with ties broken by the mean."""
        peaks = {}
        for start in starts:
            self._adopt(start)
            self._improve()
            peaks[self._shelf.tobytes()] = self._standing()
        self._adopt(max(peaks, key=peaks.__getitem__))
        self._memory[scoring.TIES_BY_MEAN] = True
        self._improve()

    @property
    def _shelf(self) -> Ints:
        return self._work.shelf[: self._work.state[workspace.SIZE] + 1]

    def _adopt(self, key: bytes) -> None:
        shelf = np.frombuffer(key, np.int64)
        self._work.shelf[: len(shelf)], self._work.state[workspace.SIZE] = shelf, len(shelf) - 1

    def _standing(self) -> tuple[float, float]:
        """Score the incumbent, which also assigns its positions."""
        shelf = self._shelf
        self._work.candidate[: len(shelf)], self._work.candidate_size[0] = shelf, len(shelf) - 1
        return self._search.value(), self._memory[scoring.TIE_BREAK]

    def _ids(self) -> tuple[int, ...]:
        ranks = self._shelf[:-1]
        if self._ordered:
            size = len(ranks)
            ranks = self._assignment.ranks[self._assignment.positions[:size].argsort()]
        return tuple(self._products[ranks].tolist())
