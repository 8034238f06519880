"""The paper's instances and settings, and running a study from end to end."""

from banditpylib_risk.experiments import paper as paper
from banditpylib_risk.experiments.cars import car_instance
from banditpylib_risk.experiments.instance_files import read_instances
from banditpylib_risk.experiments.instances import Instance, synthetic_instances
from banditpylib_risk.experiments.roster import (
    PAPER_LEARNERS as PAPER_LEARNERS,
    ROSTER as ROSTER,
    builtin_learners,
    make_learner as make_learner,
)
from banditpylib_risk.experiments.running import run

__all__ = [
    "Instance",
    "builtin_learners",
    "car_instance",
    "read_instances",
    "run",
    "synthetic_instances",
]
