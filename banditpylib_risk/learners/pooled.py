"""Thompson sampling with a prior that is learnt from the shop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks
from banditpylib_risk.learners import _rules
from banditpylib_risk.learners._counts import no_pooled_counts
from banditpylib_risk.learners._pooling import check_pool_size, new_pool
from banditpylib_risk.learners.base import EpisodicLearner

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
        reward: Any,
        card_limit: float | None = np.inf,
        *,
        name: str | None = None,
    ) -> None:
        check_pool_size(len(_checks.revenues(revenues)) - 1)
        super().__init__(revenues, reward, card_limit, name)

    def _rule(self) -> dict[str, Any]:
        return {
            "rule": _rules.POOLED,
            "counts": no_pooled_counts(self.product_num),
            "pool": new_pool(self.product_num, _PATIENCE),
        }
