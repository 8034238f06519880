"""Risk criteria: scores for the distribution of one customer's profit."""

from banditpylib_risk.rewards.base import (
    BuiltInReward as BuiltInReward,
    Reward as Reward,
    RiskReward,
)
from banditpylib_risk.rewards.binding import (
    ObservedScore as ObservedScore,
    kernel_of as kernel_of,
    scorer_of as scorer_of,
)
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
)
from banditpylib_risk.rewards.lookup import (
    as_built_in as as_built_in,
    as_compiled as as_compiled,
    check_reward as check_reward,
    label_of,
    make_reward,
    priced_copy as priced_copy,
)
from banditpylib_risk.rewards.own import (
    CustomReward,
    ExpectedUtilityReward,
    ScoreError as ScoreError,
)
from banditpylib_risk.rewards.scorer import Scorer as Scorer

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
