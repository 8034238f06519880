"""The paper's instances and settings, and running a study or a sweep from end to end."""

from banditpylib_risk.experiments import paper as paper
from banditpylib_risk.experiments.car_data import LEVELS as LEVELS
from banditpylib_risk.experiments.cars import car_instance
from banditpylib_risk.experiments.factories import make_learner as make_learner
from banditpylib_risk.experiments.instance_files import read_instances
from banditpylib_risk.experiments.instances import (
    Instance,
    lower_bound_instances,
    synthetic_instances,
)
from banditpylib_risk.experiments.paper import PAPER_LEARNERS as PAPER_LEARNERS
from banditpylib_risk.experiments.roster import ROSTER as ROSTER, builtin_learners
from banditpylib_risk.experiments.running import run
from banditpylib_risk.experiments.schedule import DefaultStep as DefaultStep
from banditpylib_risk.experiments.sweeps import checked_values as checked_values, sweep
from banditpylib_risk.experiments.varied import (
    contextual_instances,
    shifting_instances as shifting_instances,
    two_kind_instances as two_kind_instances,
)

__all__ = [
    "Instance",
    "builtin_learners",
    "car_instance",
    "contextual_instances",
    "lower_bound_instances",
    "read_instances",
    "run",
    "sweep",
    "synthetic_instances",
]
