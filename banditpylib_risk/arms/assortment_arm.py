"""An assortment as a stochastic arm."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._choice import Logit
from banditpylib_risk._kernels.loop import draw_choices
from banditpylib_risk._kernels.streams import stream_from_numpy
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.rewards import MeanReward


class AssortmentArm(_host.StochasticArm):
    """A pull shows the assortment to one customer and returns the profit.

    The customer buys product i with probability vᵢ / (1 + Σv), and otherwise nothing. Like
    BanditPyLib's arms, this one follows `np.random.seed`.

    Args:
      preference_params: v, with v[0] = 1 for buying nothing.
      revenues: each product's profit, with 0 in entry 0.
      assortment: the ids of the products on show.
      name: the arm's name.

    >>> AssortmentArm([1, 0.5, 0.5], [0, 10, 20], {1, 2}).mean
    7.5
    """

    def __init__(
        self,
        preference_params: ArrayLike,
        revenues: ArrayLike,
        assortment: Iterable[int],
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        v, self._revenues = checks.instance(preference_params, revenues)
        self._outcomes = [0, *checks.assortment(assortment, len(v) - 1)]
        self._chances = Logit(v).probabilities(self._outcomes[1:])
        self._by_profit = Ranking(self.profits).products

    def _name(self) -> str:
        return "assortment_arm"

    @property
    def assortment(self) -> frozenset[int]:
        """The products on show."""
        return frozenset(self._outcomes[1:])

    @property
    def profits(self) -> Floats:
        """Each outcome's profit: buying nothing first, then the products by rising id."""
        return self._revenues[self._outcomes]

    @property
    def probabilities(self) -> Floats:
        """The chance of each entry of `profits`."""
        return self._chances.copy()

    @property
    def mean(self) -> float:
        """The expected profit from one customer."""
        return MeanReward().score(self.profits, self.probabilities)

    def pull(self, pulls: int | None = None) -> float | Floats:
        """Return one customer's profit, or an array for `pulls` customers."""
        customers = 1 if pulls is None else checks.whole("pulls", pulls)
        choices = draw_choices(self._chances, self._by_profit, customers, stream_from_numpy())
        profits = self.profits[choices]
        return float(profits[0]) if pulls is None else profits
