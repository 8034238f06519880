"""The paper's instances and settings, and running a study or a sweep from end to end."""

from banditpylib_risk.experiments.instance_files import read_instances
from banditpylib_risk.experiments.instances import Instance
from banditpylib_risk.experiments.paper import (
    car_instance,
    contextual_instances,
    lower_bound_instances,
    season_instances,
    synthetic_instances,
)
from banditpylib_risk.experiments.people import people_instances
from banditpylib_risk.experiments.roster import builtin_learners
from banditpylib_risk.experiments.running import run, sweep

__all__ = [
    "Instance",
    "builtin_learners",
    "car_instance",
    "contextual_instances",
    "lower_bound_instances",
    "people_instances",
    "read_instances",
    "run",
    "season_instances",
    "sweep",
    "synthetic_instances",
]
