"""Risk criteria: scores for the distribution of one customer's profit."""

from banditpylib_risk.rewards.base import (
    BuiltInReward as BuiltInReward,
    Reward as Reward,
    RiskReward,
)
from banditpylib_risk.rewards.criteria import (
    CRITERIA,
    CvarReward,
    EntropyRiskReward,
    MeanReward,
    MeanVarianceReward,
    MomentReward,
    NegativeVarianceReward,
    PeriodCvarReward,
    PeriodValueAtRiskReward,
    SemiVarianceReward,
    SharpeReward,
    SortinoReward,
    ValueAtRiskReward,
)
from banditpylib_risk.rewards.lookup import (
    as_built_in as as_built_in,
    check_reward as check_reward,
    label_of,
    make_reward,
)

__all__ = [
    "CRITERIA",
    "CvarReward",
    "EntropyRiskReward",
    "MeanReward",
    "MeanVarianceReward",
    "MomentReward",
    "NegativeVarianceReward",
    "PeriodCvarReward",
    "PeriodValueAtRiskReward",
    "RiskReward",
    "SemiVarianceReward",
    "SharpeReward",
    "SortinoReward",
    "ValueAtRiskReward",
    "label_of",
    "make_reward",
]
