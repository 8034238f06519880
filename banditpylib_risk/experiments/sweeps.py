"""A run at each value of one parameter, and how regret scales with it."""

import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from banditpylib_risk.analysis import TAKEN_NAMES, Sweep, summarize_sweep
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.factories import Factory
from banditpylib_risk.experiments.instances import Instance, check_size, size_of
from banditpylib_risk.experiments.jobs import Job, first_used, run_jobs
from banditpylib_risk.experiments.running import make_job, run
from banditpylib_risk.experiments.schedule import Schedule
from banditpylib_risk.records import RESULTS, TRIALS_FILE, check_writable, default_folder
from banditpylib_risk.rewards import CRITERIA, Reward, make_reward

MAX_POINTS = 100  # Each keeps two files open.

_KEYWORDS = ("card_limit", *Schedule._fields)
_SHARED = ("output_dir", "baseline", "workers", "scheduler", "progress")


def sweep(
    parameter: str,
    values: Iterable[float],
    instances: Iterable[Instance] | Callable[[Any], Iterable[Instance]],
    learners: Mapping[str, Factory] | Callable[[Any], Mapping[str, Factory]],
    reward: Reward | Callable[[Any], Reward],
    **keywords: Any,
) -> Sweep:
    """Do a `run` at each value of a parameter, and fit each learner's regret as a power of it.

    Each point is a run folder inside `output_dir`, and all share the workers. The same call
    again plays only what is missing.

    Args:
      parameter: a keyword of `run` that takes a number, such as "horizon"; a parameter of a
        built-in `reward`, such as "alpha"; or a name of your own.
      values: the numbers that it takes.
      instances, learners, reward, keywords: as for `run`. Each of the first three, and each
        keyword that shapes the trials, may be a function that is given the value.
    """
    points = checked_values(parameter, values)
    try:
        call = inspect.signature(run).bind(instances, learners, reward, **keywords)
    except TypeError as error:
        raise InputError(f"A sweep takes the keywords of run, and {error}.") from None
    if parameter in keywords and not callable(keywords[parameter]):
        raise InputError(f"{parameter} is both swept and given as {keywords[parameter]!r}.")
    call.apply_defaults()
    given = call.arguments
    if isinstance(instances, Iterable) and not isinstance(instances, Instance):
        given["instances"] = list(instances)  # An iterator would serve only the first point.
    jobs = _jobs(parameter, points, given)
    output_dir = given["output_dir"]
    check_writable(RESULTS if output_dir is None else output_dir)
    if output_dir is not None and (Path(output_dir) / TRIALS_FILE).exists():
        raise InputError(
            f"{output_dir} holds a single run, and not a sweep. Choose another folder."
        )

    def folders() -> list[Path]:
        home = output_dir
        if home is None:
            runs = map(sorted, zip(*(job.default_names() for job in jobs), strict=True))
            home = first_used([default_folder(f"sweep-{parameter}", names) for names in runs])
        return [Path(home, f"{parameter}={value}") for value in points]

    summaries = run_jobs(jobs, folders, given["workers"], given["scheduler"], given["progress"])
    by_value, home = dict(zip(points, summaries, strict=True)), summaries[0].folder.parent
    return summarize_sweep(parameter, by_value, home, draw=given["figure"] is not None)


def checked_values(parameter: str, values: Iterable[float]) -> list[float]:
    """Return a sweep's values as plain numbers, with 1e6 as an int, or refuse them."""
    if not (isinstance(parameter, str) and parameter.isidentifier() and len(parameter) <= 40):
        raise InputError(f"The swept parameter is {parameter!r}; expected a name such as horizon.")
    if parameter in _SHARED:
        raise InputError(f"{parameter} changes no trial, so it cannot be swept.")
    if parameter in TAKEN_NAMES:
        raise InputError(
            f"{parameter} is a column of the summary. Give what is swept another name."
        )
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise InputError(f"The values of {parameter} are {values!r}; expected a list of numbers.")
    points: list[float] = []
    for value in values:
        if not isinstance(value, numbers.Real) or isinstance(value, bool) or value != value:
            raise InputError(f"A value of {parameter} is {value!r}; expected a number.")
        if sys.float_info.max < abs(value) < math.inf:
            raise InputError(f"A value of {parameter} is too large to compute with.")
        if value in points:
            raise InputError(f"The values of {parameter} hold {value} twice; expected it once.")
        if len(points) == MAX_POINTS:
            raise InputError(f"{parameter} has more than {MAX_POINTS} values. Sweep fewer at once.")
        whole = -math.inf < value < 2**64 and value == int(value)
        points.append(int(value) if whole else float(value))
    if not points:
        raise InputError(f"{parameter} has no values to sweep; expected some numbers.")
    return points


def _jobs(parameter: str, points: list[float], given: dict[str, Any]) -> list[Job]:
    jobs: list[Job] = []
    count = products = 0
    for value in points:
        try:
            jobs.append(make_job(**_at(parameter, value, given)))
        except InputError as error:
            raise InputError(f"At {parameter}={value}: {error}") from None
        jobs[-1].in_order = True
        count += len(jobs[-1].study.instances)
        products += sum(map(size_of, jobs[-1].study.instances))
        check_size(count, products)
    return jobs


def _at(parameter: str, value: float, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `run` at one value."""
    changes = {
        name: argument(value)
        for name, argument in given.items()
        if callable(argument) and not hasattr(argument, "calc") and name not in _SHARED
    }
    reward = given["reward"]
    if parameter in _KEYWORDS:
        changes.setdefault(parameter, value)
    elif type(reward) in CRITERIA.values() and parameter in reward.parameters:
        changes["reward"] = make_reward(reward.criterion, **reward.parameters | {parameter: value})
    if not changes:
        raise InputError(
            f"Nothing depends on {parameter}. Sweep one of {', '.join(_KEYWORDS)} or a parameter "
            "of the criterion, or give instances, learners or reward as a function of the value."
        )
    return given | changes
