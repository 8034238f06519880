"""The names at the top of the package. `__init__.py` reads this file, to load each on first use."""

from . import (
    analysis as analysis,
    arms as arms,
    bandits as bandits,
    errors as errors,
    experiments as experiments,
    learners as learners,
    protocols as protocols,
    records as records,
    rewards as rewards,
    solvers as solvers,
)
from .analysis import Summary as Summary, Sweep as Sweep, summarize as summarize
from .arms import AssortmentArm as AssortmentArm
from .bandits import (
    Customers as Customers,
    Kinds as Kinds,
    Rankings as Rankings,
    RiskAwareMNLBandit as RiskAwareMNLBandit,
)
from .errors import (
    HostError as HostError,
    InputError as InputError,
    RiskWarning as RiskWarning,
    RunError as RunError,
)
from .experiments import (
    Instance as Instance,
    builtin_learners as builtin_learners,
    car_instance as car_instance,
    contextual_instances as contextual_instances,
    lower_bound_instances as lower_bound_instances,
    people_instances as people_instances,
    read_instances as read_instances,
    run as run,
    season_instances as season_instances,
    sweep as sweep,
    synthetic_instances as synthetic_instances,
)
from .learners import (
    Actions as Actions,
    Context as Context,
    CustomLearner as CustomLearner,
    FeatureTS as FeatureTS,
    Feedback as Feedback,
    Learner as Learner,
    LinearTS as LinearTS,
    LinearUCB as LinearUCB,
    LowSwitchUCB as LowSwitchUCB,
    MixtureTS as MixtureTS,
    PooledTS as PooledTS,
    PosteriorTS as PosteriorTS,
    RiskAwareTS as RiskAwareTS,
    RiskAwareUCB as RiskAwareUCB,
    StockTS as StockTS,
    TopTwoTS as TopTwoTS,
)
from .protocols import RiskAwareProtocol as RiskAwareProtocol
from .records import read_trials as read_trials, trials_to_dataframe as trials_to_dataframe
from .rewards import (
    CRITERIA as CRITERIA,
    CustomReward as CustomReward,
    CvarReward as CvarReward,
    EntropyRiskReward as EntropyRiskReward,
    ExpectedUtilityReward as ExpectedUtilityReward,
    MeanCvarReward as MeanCvarReward,
    MeanReward as MeanReward,
    MeanVarianceReward as MeanVarianceReward,
    MomentReward as MomentReward,
    NegativeVarianceReward as NegativeVarianceReward,
    PeriodCvarReward as PeriodCvarReward,
    PeriodValueAtRiskReward as PeriodValueAtRiskReward,
    RiskReward as RiskReward,
    SemiVarianceReward as SemiVarianceReward,
    SharpeReward as SharpeReward,
    SortinoReward as SortinoReward,
    ValueAtRiskReward as ValueAtRiskReward,
    label_of as label_of,
    make_reward as make_reward,
)
from .solvers import (
    Group as Group,
    ShelfRules as ShelfRules,
    Solution as Solution,
    best_assortment as best_assortment,
)

__version__: str
