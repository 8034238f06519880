"""Customers who split among the products on show in proportion to their preferences."""

from collections.abc import Sequence

import numpy as np

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._choice.base import ChoiceModel
from banditpylib_risk._support.checks import Floats, Ints


class Curve(ChoiceModel):
    """Buyers split as under the logit, but a fuller shelf wins fewer new ones. Input is trusted.

    With V the sum of the preferences on show, each times its position's weight,
    P(buy) = a·(1 − (1 + V / (a·k))^−k). The `market_share` a, in (0, 1], is the share of visitors
    who would buy anything at all, and the `likeness` k > 0 is how alike those are.
    `usual_total` is a typical V, which only speeds up the search.
    """

    def __init__(
        self,
        preference_params: Floats,
        market_share: float,
        likeness: float,
        position_weights: Floats | None = None,
        usual_total: float = 0.0,
    ) -> None:
        self._usual_total = usual_total
        self.preference_params = np.require(preference_params, float, ["C", "W"])
        self.market_share, self.likeness = float(market_share), float(likeness)
        self.product_num, self.position_weights = len(preference_params) - 1, position_weights

    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> kernels.Closure:
        """The model for compiled code."""
        boosts = np.ones(len(products)) if boosts is None else boosts
        curve = self.preference_params, self.market_share, self.likeness
        return kernels.weigh_curve(*curve, boosts, products, shelf, size, weights)

    def nearest_logit(self, product_num: int) -> Floats:
        """The preferences, at the scale at which the logit saturates alike on a usual shelf."""
        if not self._usual_total:
            return self.preference_params
        elasticity = self.elasticity(self._usual_total)
        scale = max(1 / max(elasticity, 1e-3) - 1, 1e-3) / self._usual_total
        return np.append(1.0, scale * self.preference_params[1:])

    def elasticity(self, total: float) -> float:
        """The share of a newcomer's sales that are new ones, on a shelf of this V."""
        a, k = self.market_share, self.likeness
        slope = (1 + total / (a * k)) ** (-k - 1)
        return float(total * slope / kernels.purchase_chance(total, a, k)) if total else 1.0


class Logit(Curve):
    """The multinomial logit, P(i) = vᵢwᵢ / (1 + Σ vⱼwⱼ), where w is the weight of a position.

    It is the curve at a = k = 1.

    >>> Logit([1, 0.5, 2], np.array([1, 0.25])).probabilities([1, 2])
    array([0.5 , 0.25, 0.25])
    """

    def __init__(self, preference_params: Floats, position_weights: Floats | None = None) -> None:
        super().__init__(preference_params, 1.0, 1.0, position_weights)


def probabilities_under(models: Sequence[Curve], shelf: Ints) -> Floats:
    """Each model's `probabilities` as a row. For many models, it is far faster than asking each."""
    weights = np.array([model.preference_params[shelf] for model in models])
    if models[0].position_weights is not None:
        weights *= np.array([model.weights_of_positions(len(shelf)) for model in models])
    numbers = np.array([(model.market_share, model.likeness) for model in models]).T[:, :, None]
    totals = weights.sum(axis=1, keepdims=True)
    rates = kernels.purchase_chance(totals, *numbers)
    return np.hstack([1 - rates, rates * weights / totals.clip(1e-300)])
