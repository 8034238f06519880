"""Risk criteria: scores for the distribution of one customer's profit."""

from banditpylib_risk.rewards.base import RiskReward
from banditpylib_risk.rewards.binding import label_of
from banditpylib_risk.rewards.criteria import (
    CRITERIA,
    CvarReward,
    EntropyRiskReward,
    MeanCvarReward,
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
    make_reward,
)
from banditpylib_risk.rewards.own import CustomReward, ExpectedUtilityReward

__all__ = [
    "CRITERIA",
    "CustomReward",
    "CvarReward",
    "EntropyRiskReward",
    "ExpectedUtilityReward",
    "MeanCvarReward",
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
