"""Why a criterion cannot tell assortments apart."""

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.rewards import (
    CvarReward,
    PeriodCvarReward,
    PeriodValueAtRiskReward,
    Reward,
    ValueAtRiskReward,
    as_built_in,
    label_of,
)


def least_no_purchase_share(product_preferences: Floats, card_limit: int) -> float:
    """The chance of no purchase from the most popular shelf. VaR and CVaR need α above it."""
    return float(1 / (1 + np.sort(product_preferences)[-card_limit:].sum()))


def explain_flat(reward: Reward, product_preferences: Floats, card_limit: int) -> str:
    """A warning's text, for a solution that is flat."""
    text = f"{label_of(reward)} is the same for every assortment, so it cannot tell them apart."
    built_in = as_built_in(reward)
    share = least_no_purchase_share(product_preferences, card_limit)
    if isinstance(built_in, CvarReward | ValueAtRiskReward) and built_in.alpha <= share < 1:
        text += (
            f" At least {share:.1%} of customers buy nothing whatever is shown, and alpha must "
            "be above that share."
        )
    if isinstance(built_in, PeriodCvarReward | PeriodValueAtRiskReward) and built_in.swing:
        text += f" From a swing of {built_in.swing_limit:.0%} on, so bad a period earns nothing."
    return text
