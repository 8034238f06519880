"""What every choice model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from banditpylib_risk._kernels import Closure
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import Reward, scorer_of


class ChoiceModel(ABC):
    """How customers choose from a shelf of the products 1…`product_num`."""

    product_num: int
    position_weights: Floats | None = None
    """What each position multiplies a preference by, or None where the order does not matter."""

    @abstractmethod
    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> Closure:
        """The model for compiled code, as `kernels.choice` describes it."""

    @abstractmethod
    def nearest_logit(self, product_num: int) -> Floats:
        """Preferences at which the logit sells about as this model does."""

    def check_products(self, product_num: int) -> None:
        """Refuse a catalogue that the model does not fit."""
        if product_num != self.product_num:
            raise InputError(
                f"The customers have preferences for {self.product_num:,} products, and revenues "
                f"has profits for {product_num:,}; expected the same number."
            )

    def weights_of_positions(self, count: int) -> Floats:
        """The weights of the first positions. One past the last that is known counts as that."""
        known = self.position_weights
        return np.ones(count) if known is None else known.take(np.arange(count), mode="clip")

    def probabilities(self, shelf: Iterable[int]) -> Floats:
        """The chance of no purchase, and then of each of the shelf's products, in its order."""
        products = np.array([*self._checked(shelf), 0], np.int64)
        size, weights = len(products) - 1, np.empty(len(products))
        everything, boosts = np.arange(size + 1), self.weights_of_positions(size)
        self.weigher(products, everything, np.array([size]), weights, boosts)()
        return weights[everything - 1] / weights.sum()

    def draw(self, shelf: Iterable[int], customers: int, random: np.random.Generator) -> Ints:
        """The id of what each of so many customers buys from a shelf, or 0 for nothing."""
        shown = list(shelf)
        return random.choice(np.array([0, *shown]), customers, p=self.probabilities(shown))

    def _largest_id(self) -> int:
        return self.product_num

    def _checked(self, shelf: Iterable[int]) -> list[int]:
        ids = [checks.whole("a product id", id_, 1, self._largest_id()) for id_ in shelf]
        if len(set(ids)) < len(ids):
            raise InputError(f"The shelf is {ids}; expected each product at most once.")
        return ids


def shelf_scorer(reward: Reward, profits: Floats) -> Callable[[Floats], float]:
    """Return a shelf's criterion as a function of its `probabilities`. `profits` start with 0."""
    ranking, everything = Ranking(profits), np.arange(len(profits))
    scorer = scorer_of(reward, ranking, np.ones(len(profits)))

    def score(chances: Floats) -> float:
        scorer.weights[:] = chances[ranking.products]
        return scorer(everything)

    return score
