"""Risk criteria: scores for the distribution of one customer's profit."""

from banditpylib_risk.rewards.base import RiskReward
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
from banditpylib_risk.rewards.lookup import label_of, make_reward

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
