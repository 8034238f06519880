"""Thompson sampling with a prior that is learnt from the shop."""

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks
from banditpylib_risk._ranking import Ranking
from banditpylib_risk.kernels import pooled, pooled_counts
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import Rulebook, ShelfRules

_PATIENCE = 1.02  # Working out a posterior for every customer would cost more than all the rest.


class PooledTS(EpisodicLearner):
    """The recommended learner: posterior sampling in which products learn from one another.

    All products share one prior, a histogram that is fitted to their counts, so nothing needs
    setting whether preferences are near 0.001 or above 1. Up to 100 products, each is also measured
    against the better known ones that were shown with it. Half of the episodes use the posterior
    means, a quarter draw from the posteriors, and a quarter from their upper halves. It has no
    regret proof.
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
        rules: ShelfRules | Rulebook | None = None,
    ) -> None:
        pooled.check_pool_size(len(_checks.revenues(revenues, _checks.EVERY_PRODUCT)) - 1)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)

    def _new_belief(self, ranking: Ranking) -> pooled.Pooled:
        products = self.product_num
        return pooled.Pooled(
            pooled_counts.no_pooled_counts(products), pooled.new_pool(products, _PATIENCE)
        )
