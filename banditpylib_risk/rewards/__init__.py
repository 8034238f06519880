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

# isort: split
from banditpylib_risk.rewards.base import (
    BuiltInReward as BuiltInReward,  # SHIM
    Reward as Reward,  # SHIM
    Scorer as Scorer,  # SHIM
)
from banditpylib_risk.rewards.binding import (
    ObservedScore as ObservedScore,  # SHIM
    as_built_in as as_built_in,  # SHIM
    as_compiled as as_compiled,  # SHIM
    check_reward as check_reward,  # SHIM
    kernel_of as kernel_of,  # SHIM
    priced_copy as priced_copy,  # SHIM
    scorer_of as scorer_of,  # SHIM
)
from banditpylib_risk.rewards.own import ScoreError as ScoreError  # SHIM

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
