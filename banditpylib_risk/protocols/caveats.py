"""What is refused, and what is warned of, before a learner plays a bandit."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from banditpylib_risk import _checks
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.bandits.from_host import as_ours, audit_best_value
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners.base import EpisodicLearner
from banditpylib_risk.learners.paper import PaperLearner
from banditpylib_risk.protocols.games import why_stepwise
from banditpylib_risk.rewards import SharpeReward, SortinoReward, label_of
from banditpylib_risk.rewards.lookup import as_built_in

_LEARNER_MEMBERS = ("name", "running_environment", "goal", "reset", "actions", "update")


def check_fit(bandit: Any, learner: Any) -> None:
    """Refuse a learner that cannot play this bandit."""
    missing = [member for member in _LEARNER_MEMBERS if member not in dir(learner)]
    if missing or isinstance(learner, type):
        raise InputError(f"{learner!r} is not a learner; expected one such as RiskAwareUCB(...).")
    accepted = learner.running_environment
    if not issubclass(type(bandit), tuple(accepted) if isinstance(accepted, list) else accepted):
        raise InputError(f"{learner.name} cannot play a {type(bandit).__name__}.")
    if not isinstance(learner, EpisodicLearner):
        return
    if learner.product_num != bandit.product_num:
        raise InputError(
            f"{learner.name} knows {learner.product_num} products; expected the bandit's "
            f"{bandit.product_num}."
        )
    if learner.card_limit > bandit.card_limit:
        raise InputError(
            f"{learner.name} may show {learner.card_limit} products; expected a card_limit of at "
            f"most the bandit's, {bandit.card_limit}."
        )


def prepare(bandit: Any, learners: Sequence[Any], batch_size: int = 1) -> None:
    """Raise for a pair that cannot play, and warn of one whose results need care."""
    batch_size = _checks.whole("batch_size", batch_size)
    for learner in learners:
        check_fit(bandit, learner)
        if batch_size > 1 and not getattr(learner, "supports_batches", False):
            raise InputError(
                f"{learner.name} needs each customer's choice before the next one arrives, so it "
                f"cannot play with batch_size {batch_size}. Use a learner whose supports_batches "
                "is true, such as PosteriorTS."
            )
    shop = as_ours(bandit)
    if shop is not None:
        audit_best_value(bandit, shop)
    caveats = (text for learner in learners for text in _caveats(shop, learner))
    for text in dict.fromkeys(caveats):
        warnings.warn(text, RiskWarning, stacklevel=3)


def _caveats(shop: RiskAwareMNLBandit | None, learner: Any) -> Iterator[str]:
    if isinstance(learner, EpisodicLearner) and (reason := why_stepwise(shop, learner)):
        yield f"{learner.name} plays stepwise, which is far slower than compiled: {reason}."
    if shop is None or not isinstance(learner, PaperLearner):
        return
    uncovered = f"The paper's guarantee does not cover {shop.name}:"
    largest = shop.preference_params[1:].max()
    if largest > learner.max_preference:
        yield (
            f"{uncovered} a preference is {largest:.4g}, and its learners assume at most "
            f"{learner.max_preference:g}. Raise max_preference, or use PosteriorTS."
        )
    reward = as_built_in(shop.reward)
    if reward is None or shop._best is None:
        return
    best, empty = shop._best.value, reward.score(np.zeros(1), np.ones(1))
    if best < empty:
        yield (
            f"{uncovered} under {label_of(reward)} the best assortment scores {best:.4g}, below "
            f"the {empty:.4g} of an empty shelf. Its learners' regret may grow linearly."
        )
    elif best < 0 and isinstance(reward, SharpeReward | SortinoReward):
        yield f"{uncovered} no assortment's expected profit reaches the target of {reward.label}."
