"""Thompson sampling, with a fixed prior or with one that is learnt from the shop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels import pooled, pooled_counts
from banditpylib_risk._kernels.beliefs import Counts, Posteriors, no_counts
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.learners.features import Design, code_features, feature_columns
from banditpylib_risk.learners.pooled_model import (
    PooledModel,
    check_pool_size,
    checked_half_life,
    next_fit_after,
    warn_of_flaws,
)
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints

_STALENESS = 1.02  # Updating a posterior for every customer would cost more than all the rest.


class PosteriorTS(EpisodicLearner):
    """Shows the best assortment at the draws ṽᵢ = Gamma(nᵢ + a) / Gamma(mᵢ + b), with no cap.

    nᵢ counts the purchases of i, and mᵢ the customers who saw it and bought nothing. It draws again
    after each such customer. This is the sampler of Agrawal, Avadhanula, Goyal and Zeevi (COLT
    2017), applied to any criterion. It has no regret proof.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      prior: (a, b), as if each product had already been bought a times and seen by b customers
        who left. Each is a positive number, or an array like `revenues` whose entry 0 is
        ignored. The default has median 1; (1, 100) suits preferences near 0.01.
      rules: the `ShelfRules` that every assortment keeps to.
      half_life: after so many more customers, a customer counts half, so that it follows tastes
        that change. With None, nothing is forgotten.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> learner = PosteriorTS(bandit.revenues, bandit.reward, 1)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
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
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        if not isinstance(prior, tuple | list | np.ndarray) or len(prior) != 2:
            raise InputError(f"prior is {prior!r}; expected a pair (purchases, no-purchases).")
        self._prior = [_pseudo_counts(f"prior[{side}]", prior[side], self._r) for side in (0, 1)]
        self._half_life = checked_half_life(half_life)

    def _new_belief(self, ranking: Ranking) -> Posteriors | pooled_counts.Forgetful:
        prior = Counts(*(counts[ranking.products] for counts in self._prior))
        if self._half_life:
            counts = pooled_counts.no_pooled_counts(self.product_num, 0)
            return pooled_counts.new_forgetful(Posteriors(counts, prior), self._half_life)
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


class PooledTS(EpisodicLearner):
    """The recommended learner: posterior sampling in which products learn from one another.

    All products share one prior, a histogram that is fitted to their counts, so nothing needs
    setting whether preferences are near 0.001 or above 1. Up to 100 products, each is also measured
    against the better known ones that were shown with it. Half of the episodes use the posterior
    means, a quarter draw from the posteriors, and a quarter from their upper halves. It has no
    regret proof.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.
      half_life: after so many more customers, a customer counts half, so that it follows tastes
        that change. With None, nothing is forgotten.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> learner = PooledTS(bandit.revenues, bandit.reward, 1)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
    """

    supports_batches = True
    _design: Design | None = None  # With a row for each product from 1.
    _revision = 2  # Rises when a seed gives other trials. A run folder refuses to mix revisions.

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        rules: ShelfRules | LinearConstraints | None = None,
        half_life: float | None = None,
    ) -> None:
        check_pool_size(len(checks.revenues(revenues, checks.EVERY_PRODUCT)) - 1)
        self._half_life = checked_half_life(half_life)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)

    def _options(self) -> dict[str, Any]:
        fading = {"half_life": self._half_life} if self._half_life else {}
        return {"revision": self._revision, **fading}

    def _new_belief(self, ranking: Ranking) -> pooled.Pooled | pooled_counts.Forgetful:
        products = self.product_num
        paired = products if products <= pooled_counts.MAX_PAIRED else 0
        counts = pooled_counts.no_pooled_counts(products, paired)
        self._model = PooledModel(counts, staleness=_STALENESS, forgets=bool(self._half_life))
        self._ranks, belief = ranking.ranks[1:], self._model.belief
        return (
            pooled_counts.new_forgetful(belief, self._half_life, 0.0) if self._half_life else belief
        )

    def _pause(self, belief: pooled.Pooled | pooled_counts.Forgetful) -> None:
        self._model.refit(self._design, self._ranks)
        if isinstance(belief, pooled_counts.Forgetful):
            visits = belief.clock[pooled_counts.VISITS]
            belief.clock[pooled_counts.NEXT_PAUSE] = next_fit_after(visits, self._half_life)


class FeatureTS(PooledTS):
    """`PooledTS` in which each product's prior is centred on what its features predict.

    The prediction is a negative binomial regression on the counts so far, with the mean
    c / (1 + exp(−b − β·x)). It counts only as far as it predicts products that it was not fitted
    to, so with useless features this is nearly `PooledTS`. It has no regret proof.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      features: a matrix or a data frame with N + 1 rows, of which row 0 is not read. Columns hold
        numbers on any scale, or text for categories. Values may be missing.
      rules: the `ShelfRules` that every assortment keeps to.
      half_life: after so many more customers, a customer counts half, so that it follows tastes
        that change. With None, nothing is forgotten.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> stars = [[None], [2.5], [4.8]]
    >>> learner = FeatureTS(bandit.revenues, bandit.reward, 1, features=stars)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
    """

    _revision = 3

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        features: Any,
        rules: ShelfRules | LinearConstraints | None = None,
        half_life: float | None = None,
    ) -> None:
        super().__init__(revenues, reward, card_limit, name=name, rules=rules, half_life=half_life)
        self._design = code_features(_of_products(features, self.product_num), self.product_num)
        warn_of_flaws(self._design)


def _of_products(features: Any, products: int) -> dict[str, Any]:
    """Return the columns without row 0, which must not decide whether one holds numbers."""
    if isinstance(features, np.ndarray) and features.ndim == 1:
        features = features[:, None]
    if hasattr(features, "iloc"):
        rows = features.iloc[1:]
    elif isinstance(features, list | tuple) or np.ndim(features) == 2:
        rows = features[1:]
    else:
        raise InputError(
            f"features is a {type(features).__name__} without rows and columns; expected a matrix "
            "or a data frame."
        )
    if len(features) != products + 1:
        raise InputError(
            f"features has {len(features):,} rows; expected {products + 1:,}, which is row 0, for "
            "buying nothing, and one for each product."
        )
    return feature_columns(rows.to_frame() if getattr(rows, "ndim", 2) == 1 else rows)
