"""The best assortment in its best order, where a position multiplies a product's preference."""

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels import Closure, seating
from banditpylib_risk.rewards import MeanReward, Reward, Scorer, scorer_of
from banditpylib_risk.solvers.solver import Solver

_QUICK_ROUNDS, _ROUNDS = 2, 8


class Usher:
    """Chooses and seats the products of one solver's problem, as often as asked."""

    def __init__(self, solver: Solver, reward: Reward) -> None:
        self._solver, self._reward = solver, reward
        self._seating = seating.new_seating(len(solver.ranking.ranks) - 1, solver.work.card_limit)
        self._kernels: dict[bool, tuple[Scorer, Closure]] = {}

    def seated(self, preference_params: Floats, weights: Floats, quick: bool) -> tuple[Ints, bool]:
        """Return ranks in display order, and whether all shelves tie. Each position has a weight.

        It chooses the products as if all positions had one weight, then seats them, and repeats.
        The next weight is the mean of the seats', by what each product adds. For an expectation
        and weights that fall, a shelf that stays through this is the best in any order. Where they
        rise, it can pay to fill a poor position only to reach a better one, which this overlooks.
        """
        solver, weight = self._solver, float(weights @ weights / weights.sum())
        self._seating.plain[:] = preference_params[solver.ranking.products]
        results: dict[bytes, tuple[bool, float, Ints]] = {}
        for _ in range(_QUICK_ROUNDS if quick else _ROUNDS):
            evened = weight * preference_params
            evened[0] = 1.0
            is_flat, shelf = solver.solve_at(evened, tidy=not quick).flat, solver.shelf
            if shelf.tobytes() in results:
                break
            value, ranks = self._seat(shelf, weights, is_flat)
            results[shelf.tobytes()] = not is_flat, value, ranks
            if (gains := np.maximum(self._seating.slopes[ranks], 0.0)).any():
                weight = float(gains @ weights[: len(ranks)] / gains.sum())
        is_telling, _, ranks = max(results.values(), key=lambda result: result[:2])
        return ranks, not is_telling

    def _seat(self, shelf: Ints, weights: Floats, by_mean: bool) -> tuple[float, Ints]:
        """Return a shelf's best score, and its ranks in that order."""
        taken, ranking, ranks = self._seating, self._solver.ranking, shelf[:-1]
        if by_mean not in self._kernels:
            scorer = scorer_of(MeanReward() if by_mean else self._reward, ranking, taken.weighted)
            improve = seating.seat_products(taken, scorer.size, scorer.closure)
            self._kernels[by_mean] = scorer, improve
        (scorer, improve), size = self._kernels[by_mean], len(ranks)
        scorer.shelf[: size + 1], scorer.size[0] = shelf, size
        seats = (-weights[:size]).argsort(kind="stable")
        by_takings = (-taken.plain[ranks] * ranking.profits[ranks]).argsort(kind="stable")
        taken.weights[:size], taken.ranks[:size] = weights[seats], ranks[by_takings]
        return improve(), taken.ranks[seats.argsort()]
