"""All compiled code. This layer is internal: it exports to the others, and promises users nothing.

The trial loop is written once, over three families of named tuples: criteria, constraints and
beliefs. Each family's operations are declared once, and chosen by the tuple's class.
"""

from banditpylib_risk._kernels import arrivals, loop, repricing, solving, workspace
from banditpylib_risk._kernels.beliefs import forgetting, pooled, pooled_counts, shared_prior
from banditpylib_risk._kernels.beliefs.counts import Counts, no_counts
from banditpylib_risk._kernels.beliefs.linear import new_gaussian
from banditpylib_risk._kernels.beliefs.low_switch import AnchoredBounds
from banditpylib_risk._kernels.beliefs.own import ContextualRule, OwnRule, Visit
from banditpylib_risk._kernels.beliefs.paper import CorrelatedDraws, new_upper_bounds
from banditpylib_risk._kernels.beliefs.posterior import Posteriors
from banditpylib_risk._kernels.choice import rankings
from banditpylib_risk._kernels.choice.logit import purchase_chance, weigh_curve, weigh_kinds
from banditpylib_risk._kernels.constraints.card_limit import new_card_limit
from banditpylib_risk._kernels.constraints.forest import Forest, new_forest
from banditpylib_risk._kernels.constraints.rows import Rows
from banditpylib_risk._kernels.constraints.rules import Exchange, Rules
from banditpylib_risk._kernels.criteria.cvar import new_cvar
from banditpylib_risk._kernels.criteria.entropy import new_entropy
from banditpylib_risk._kernels.criteria.enumeration import count_assortments
from banditpylib_risk._kernels.criteria.expectation import new_expectation
from banditpylib_risk._kernels.criteria.interface import SolverSetup
from banditpylib_risk._kernels.criteria.own_score import OwnScore, Question, new_question
from banditpylib_risk._kernels.criteria.ratios import new_ratio
from banditpylib_risk._kernels.criteria.thresholds import new_tail_mix
from banditpylib_risk._kernels.criteria.two_moments import (
    DeviationPenalty,
    VariancePenalty,
    new_moments,
    squared_shortfalls,
)
from banditpylib_risk._kernels.criteria.value_at_risk import ValueAtRisk, new_value_at_risk
from banditpylib_risk._kernels.customers import draw_choices, gap_to_best
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._kernels.search import maximising, positions, scoring
from banditpylib_risk._kernels.search.scoring import Search
from banditpylib_risk._kernels.seeding import Seeded
from banditpylib_risk._kernels.streams import Stream, new_stream, stream_from_numpy
