"""Thompson sampling with a fixed prior."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels import Counts, Posteriors, forgetting, no_counts, pooled_counts
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.learners.pooled_model import checked_half_life
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import LinearConstraints, ShelfRules


class PosteriorTS(EpisodicLearner):
    """Draws ṽᵢ = Gamma(nᵢ + a) / Gamma(mᵢ + b), with no cap. It has no regret proof.

    nᵢ counts the purchases of i, and mᵢ the customers who saw it and bought nothing. This is the
    sampler of Agrawal, Avadhanula, Goyal and Zeevi (COLT 2017), applied to any criterion.

    Args:
      prior: (a, b), as if each product had already been bought a times and seen by b customers
        who left. Each is a positive number, or an array like `revenues` whose entry 0 is
        ignored. The default has median 1; (1, 100) suits preferences near 0.01.
      half_life: after so many more customers, a customer counts half, so that it follows tastes
        that change. With None, nothing is forgotten.
    """

    supports_batches = True

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        prior: tuple[ArrayLike, ArrayLike] = (1.0, 1.0),
        rules: ShelfRules | LinearConstraints | None = None,
        half_life: float | None = None,
    ) -> None:
        profits = checks.revenues(revenues, checks.EVERY_PRODUCT)
        if not isinstance(prior, tuple | list | np.ndarray) or len(prior) != 2:
            raise InputError(f"prior is {prior!r}; expected a pair (purchases, no-purchases).")
        self._prior = [_pseudo_counts(f"prior[{side}]", prior[side], profits) for side in (0, 1)]
        self._half_life = checked_half_life(half_life)
        super().__init__(profits, reward, card_limit, name=name, rules=rules)

    def _new_belief(self, ranking: Ranking) -> Posteriors | forgetting.Forgetful:
        prior = Counts(*(counts[ranking.products] for counts in self._prior))
        if self._half_life:
            counts = pooled_counts.no_pooled_counts(self.product_num, 0)
            return forgetting.new_forgetful(Posteriors(counts, prior), self._half_life)
        return Posteriors(no_counts(len(ranking.products)), prior)

    def _options(self) -> dict[str, Any]:
        listed = [counts[1:].tolist() for counts in self._prior]
        prior = [counts[0] if len(set(counts)) == 1 else counts for counts in listed]
        return {"prior": prior, **({"half_life": self._half_life} if self._half_life else {})}


def _pseudo_counts(name: str, given: ArrayLike, revenues: Floats) -> Floats:
    if np.ndim(given) == 0:
        return np.full(len(revenues), checks.positive(name, given))
    counts = checks.vector(name, given)
    checks.same_length(name, counts, "revenues", revenues)
    for product in (1 + counts[1:].argmin(), 1 + counts[1:].argmax()):
        checks.positive(f"{name}[{product}]", counts[product].item())
    return counts
