"""Run a study, or one at each value of a parameter, or finish one that was stopped."""

import inspect
import math
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from banditpylib_risk._support.files import default_folder
from banditpylib_risk.analysis.scaling import TAKEN_NAMES, Sweep, summarize_sweep
from banditpylib_risk.analysis.summary import Summary
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import paper, roster
from banditpylib_risk.experiments.instances import Instance, check_size, size_of
from banditpylib_risk.experiments.jobs import run_studies
from banditpylib_risk.experiments.roster import Factory
from banditpylib_risk.experiments.study import DefaultStep, Study
from banditpylib_risk.records.reading import TRIALS_FILE
from banditpylib_risk.rewards import CRITERIA, make_reward
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules

MAX_POINTS = 100  # Each keeps two files open.

Instances = Iterable[Instance | str | os.PathLike[str]]
Learners = Mapping[str, Factory] | Iterable[str | Factory | Mapping[str, Factory]]

# The keywords of `run` that take a number for the trials, and those that change no trial.
_KEYWORDS = ("card_limit", "trials", "horizon", "checkpoint_every", "seed", "batch_size")
_SHARED = (
    *("output_dir", "figure", "baseline", "log_axes"),
    *("workers", "processes", "scheduler", "progress"),
)


def run(
    instances: Instances,
    learners: Learners,
    reward: Reward,
    *,
    card_limit: float | None = paper.SYNTHETIC.card_limit,
    rules: ShelfRules | None = None,
    horizon: int = paper.SYNTHETIC.horizon,
    trials: int = paper.SYNTHETIC.trials,
    checkpoint_every: int | None = None,
    batch_size: int = 1,
    seed: int = 0,
    workers: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    figure: str | None = "regret",
    baseline: str | None = None,
    log_axes: bool = False,
    progress: bool = True,
) -> Summary:
    """Play every learner on every instance, and write a run folder.

    Each finished trial is on disk at once, and the same call again plays only what is missing.
    More trials or learners extend `output_dir`; other settings are refused there.

    Args:
      instances: such as `synthetic_instances` or `contextual_instances` gives, your own, or the
        paths of instance files.
      learners: a list of built-in learners' names and of factories, or a dict from names to
        factories. A factory is any callable, such as a learner's class. It is given those of the
        keywords revenues, reward, card_limit, horizon, name, features, rules and stock that it
        takes.
      reward: the criterion that regret is measured under.
      card_limit: the most products on show, or None for no limit.
      rules: shelf rules for every instance, if none has its own. Each factory must take them.
      horizon: the customers in a trial.
      trials: the trials of each learner on each instance.
      checkpoint_every: the customers between records. By default the paper's for `figure`, at
        most a hundredth of the horizon, or else what the run folder has.
      batch_size: learners see feedback once in this many customers.
      seed: with the instance, the learner's name and the index, it decides a trial.
      workers, processes: under either name, the processes to use. By default, one for each core.
      scheduler: a Dask scheduler's address, to play there and not on this machine.
      output_dir: the run folder. By default, one under results/ named from the settings.
      figure: "regret" for the paper's Figure 1, "criterion" for its Figure 2, "mean_regret" for
        the mean over the instances, "season" for that and the stock left, or None.
      baseline: a learner to compare the others with, in the table and in comparison.csv.
      log_axes: draw the figure on logarithmic axes.
      progress: show a progress bar on standard error.

    Returns:
      The summary of all trials in the folder.

    >>> import tempfile
    >>> from banditpylib_risk import experiments, rewards
    >>> study = experiments.synthetic_instances(1), experiments.builtin_learners("UCB", "TS")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     summary = run(*study, rewards.MeanReward(), horizon=100, output_dir=folder, figure=None)
    >>> summary.table[["learner", "trials"]].values.tolist()
    [['UCB', 20], ['TS', 20]]
    """
    counts = trials, horizon, _step(checkpoint_every, figure), seed, batch_size
    study = Study(instances, learners, reward, card_limit, rules, *counts)
    shared = output_dir, figure, baseline, log_axes, workers, processes, scheduler, progress
    return run_studies({"": study}, study.default_folder, *shared)[0]


def sweep(
    parameter: str,
    values: Iterable[float],
    instances: Instances | Callable[[Any], Instances],
    learners: Learners | Callable[[Any], Learners],
    reward: Reward | Callable[[Any], Reward],
    **keywords: Any,
) -> Sweep:
    """Do a `run` at each value of a parameter, and fit each learner's regret as a power of it.

    Each point is a run folder inside `output_dir`, and all share the workers. The same call
    again plays only what is missing.

    Args:
      parameter: a keyword of `run` that takes a number, such as "horizon"; a parameter of a
        built-in `reward`, such as "alpha"; a keyword of some of the learners, such as "half_life",
        or a parameter of their rule; or a name of your own.
      values: the numbers that it takes.
      instances, learners, reward, keywords: as for `run`. Each of the first three, and each
        keyword that shapes the trials, may be a function that is given the value.

    Returns:
      The summary at each value, and the exponents.

    >>> import tempfile
    >>> from banditpylib_risk import experiments, rewards
    >>> study = experiments.synthetic_instances(1), experiments.builtin_learners("TS")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     quick = {"output_dir": folder, "figure": None, "workers": 1}
    ...     result = sweep("horizon", [100, 400], *study, rewards.MeanReward(), **quick)
    >>> list(result.points)
    [100, 400]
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
    shared = {name: given.pop(name) for name in _SHARED}
    if isinstance(instances, Iterable) and not isinstance(instances, Instance | str):
        given["instances"] = list(instances)  # An iterator would serve only the first point.
    if hasattr(getattr(learners, "func", learners), "actions") or not callable(learners):
        given["learners"] = roster.named_factories(learners)
    studies = _studies(parameter, points, given, shared["figure"])
    if (folder := shared["output_dir"]) is not None and os.path.exists(Path(folder, TRIALS_FILE)):
        raise InputError(f"{folder} holds a single run, and not a sweep. Choose another folder.")

    def default_home() -> Path:
        names = sorted(study.default_folder().name for study in studies.values())
        return default_folder(f"sweep-{parameter}", names)

    summaries = run_studies(studies, default_home, **shared)
    by_value, home = dict(zip(points, summaries, strict=True)), summaries[0].folder.parent
    return summarize_sweep(parameter, by_value, home, draw=shared["figure"] is not None)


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


def _step(checkpoint_every: int | None, figure: str | None) -> int:
    like = paper.CARS if figure == paper.CARS.figure else paper.SYNTHETIC
    return DefaultStep(like.checkpoint_every) if checkpoint_every is None else checkpoint_every


def _studies(
    parameter: str, points: list[float], given: dict[str, Any], figure: str | None
) -> dict[str, Study]:
    """Return the study at each value, by the name of its folder."""
    studies, sizes = {}, list[int]()
    for value in points:
        name = f"{parameter}={value}"
        try:
            at = _at(parameter, value, given)
            at["checkpoint_every"] = _step(at["checkpoint_every"], figure)
            studies[name] = Study(**at)
        except InputError as error:
            raise InputError(f"At {name}: {error}") from None
        sizes += map(size_of, studies[name].instances)
        check_size(len(sizes), sum(sizes))
    return studies


def _at(parameter: str, value: float, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Study` at one value."""
    changes = {
        name: argument(value)
        for name, argument in given.items()
        if callable(argument) and not hasattr(argument, "calc")
    }
    reward = given["reward"]
    if parameter in _KEYWORDS:
        changes.setdefault(parameter, value)
    elif type(reward) in CRITERIA.values() and parameter in reward.parameters:
        changes["reward"] = make_reward(reward.criterion, **reward.parameters | {parameter: value})
    elif "learners" not in changes and (not changes or parameter in roster.OPTIONS):
        takers = roster.with_option(given["learners"], parameter, value)
        changes |= {"learners": given["learners"] | takers} if takers else {}
    if not changes:
        raise InputError(
            f"Nothing depends on {parameter}. Sweep one of {', '.join(_KEYWORDS)} or a parameter "
            "of the criterion or of a learner, or give instances, learners or reward as a "
            "function of the value."
        )
    return given | changes
