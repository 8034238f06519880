"""What is refused, and what is warned of, before a learner plays a bandit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import Notice, warn
from banditpylib_risk._support.user_functions import behaves_as
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit, as_ours, audit_best_value
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.learners.paper import PaperLearner
from banditpylib_risk.learners.rationing import StockTS
from banditpylib_risk.learners.top_two import TopTwoTS
from banditpylib_risk.protocols.games import why_stepwise
from banditpylib_risk.rewards import SharpeReward, SortinoReward, label_of
from banditpylib_risk.rewards.binding import as_built_in, as_compiled

_LEARNER_MEMBERS = ("name", "running_environment", "goal", "reset", "actions", "update")


def check_learner(learner: Any) -> None:
    """Refuse what is no learner, and name what it lacks."""
    if isinstance(learner, type):
        raise InputError(
            f"The class {learner.__name__} is not a learner; expected an object of it, such as "
            "RiskAwareUCB(profits, reward)."
        )
    if missing := [member for member in _LEARNER_MEMBERS if not hasattr(learner, member)]:
        raise InputError(
            f"{learner!r} is not a learner: it lacks {', '.join(missing)}. The base class "
            "learners.Learner supplies all that it can, once its __init__ is called."
        )


def check_fit(bandit: Any, learner: Any) -> None:
    """Refuse a learner that cannot play this bandit."""
    check_learner(learner)
    accepted = learner.running_environment
    if not issubclass(type(bandit), tuple(accepted) if isinstance(accepted, list) else accepted):
        raise InputError(f"{learner.name} cannot play a {type(bandit).__name__}.")
    bring_profits = isinstance(bandit, RiskAwareMNLBandit) and not bandit.has_fixed_profits
    if isinstance(bandit, RiskAwareMNLBandit):
        bandit.check_learner(learner)
    if not isinstance(learner, EpisodicLearner):
        return
    if learner.product_num != bandit.product_num:
        raise InputError(
            f"{learner.name} knows {learner.product_num} products; expected the bandit's "
            f"{bandit.product_num}."
        )
    if behaves_as(bandit, RiskAwareMNLBandit):  # Another's context may hold anything.
        learner.check_customers(bandit.features, bring_profits)
    if getattr(bandit, "rulebook", None) and not learner.rulebook:
        raise InputError(
            f"The bandit has shelf rules, and {learner.name} has none. Give it the same rules=."
        )
    if isinstance(learner, StockTS) and not (
        np.array_equal(learner.stock, getattr(bandit, "stock", ()))
        and learner.horizon == bandit.horizon
    ):
        raise InputError(
            f"{learner.name} rations another season than the bandit's. Give both the same stock= "
            "and horizon."
        )
    if learner.card_limit > bandit.card_limit:
        raise InputError(
            f"{learner.name} may show {learner.card_limit} products; expected a card_limit of at "
            f"most the bandit's, {bandit.card_limit}."
        )


def prepare(bandit: Any, learners: Sequence[Any], batch_size: int = 1) -> None:
    """Raise for a pair that cannot play, and warn of one whose results need care."""
    batch_size = checks.whole("batch_size", batch_size)
    for learner in learners:
        check_fit(bandit, learner)
        if batch_size > 1 and not getattr(learner, "supports_batches", False):
            raise InputError(
                f"{learner.name} needs each customer's choice before the next one arrives, so it "
                f"cannot play with batch_size {batch_size}. Use a learner whose supports_batches "
                "is true, such as PosteriorTS."
            )
    ours = as_ours(bandit)
    if ours is not None:
        audit_best_value(bandit, ours)
    for notice in dict.fromkeys(each for learner in learners for each in _caveats(ours, learner)):
        warn(*notice)


def _caveats(ours: RiskAwareMNLBandit | None, learner: Any) -> Iterator[Notice]:
    if not isinstance(learner, EpisodicLearner):
        return
    if reason := why_stepwise(ours, learner):
        yield Notice(f"{learner.name} plays stepwise, which is far slower than compiled: {reason}.")
    elif as_compiled(learner.reward) is None:
        yield Notice(
            f"{label_of(learner.reward)} has no kernel, so it is scored stepwise in Python, which "
            "is far slower than compiled. Written as a CustomReward, it would be compiled."
        )
    if learner.rulebook and learner.use_local_search:
        yield Notice(
            "Under these shelf rules, learners improve their assortments by swaps, which is not "
            "exact. Regret may grow linearly, and the paper's guarantee does not hold."
        )
    if ours is not None and ours.customers is not None and isinstance(learner, TopTwoTS):
        text = f"TopTwoTS's confidence holds for one logit, which {ours.name}'s customers are not."
        yield Notice(text, "no logit", ours.name)
    if ours is not None and isinstance(learner, PaperLearner):
        for kind, cause in _gaps_in_guarantee(ours, learner).items():
            text = f"The paper's guarantee does not cover {ours.name}: {cause}"
            yield Notice(text, kind, ours.name)


def _gaps_in_guarantee(ours: RiskAwareMNLBandit, learner: PaperLearner) -> dict[str, str]:
    """Return each condition of the paper's that fails here, by the kind of its notice."""
    gaps = {}
    if (largest := ours.preference_params[1:].max()) > learner.max_preference:
        gaps["preference above the cap"] = (
            f"a preference is {largest:.4g}, and its learners assume at most "
            f"{learner.max_preference:g}. Raise max_preference, or use PosteriorTS."
        )
    if ours.stock is not None:
        gaps["stock"] = "its learners do not ration a limited stock. StockTS does."
    if learner.rulebook.has_demands:
        gaps["demands"] = (
            "pins and minima can force a poor product onto the shelf, so that overrating it "
            "is no longer optimistic. PosteriorTS and PooledTS do not rely on optimism."
        )
    reward = as_built_in(ours.reward)
    if reward is None or ours.best_solution is None:
        return gaps
    best, empty = ours.best_value, reward.score(np.zeros(1), np.ones(1))
    if best < empty:
        gaps["worse than an empty shelf"] = (
            f"under {label_of(reward)} the best assortment scores {best:.4g}, below the "
            f"{empty:.4g} of an empty shelf. Its learners' regret may grow linearly."
        )
    elif best < 0 and isinstance(reward, SharpeReward | SortinoReward):
        gaps["target out of reach"] = (
            f"no assortment's expected profit reaches the target of {reward.label}."
        )
    return gaps
