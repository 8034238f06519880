"""Run a study from end to end, or finish one that was stopped."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from banditpylib_risk._support import checks
from banditpylib_risk.analysis import Summary, View
from banditpylib_risk.experiments import paper
from banditpylib_risk.experiments.factories import Factory
from banditpylib_risk.experiments.instances import Instance
from banditpylib_risk.experiments.jobs import Job, first_used, run_jobs
from banditpylib_risk.experiments.schedule import DefaultStep, Schedule
from banditpylib_risk.experiments.study import Study
from banditpylib_risk.records import RESULTS, check_writable
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import ShelfRules


def run(
    instances: Iterable[Instance],
    learners: Mapping[str, Factory],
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
      instances: such as `synthetic_instances` or `contextual_instances` gives, or your own.
      learners: names to factories. A factory is any callable, such as a learner's class. It is
        given those of the keywords revenues, reward, card_limit, horizon, name, features and
        rules that it takes.
      reward: the criterion that regret is measured under.
      card_limit: the most products on show, or None for no limit.
      rules: shelf rules for every instance. Each factory must take them.
      horizon: the customers in a trial.
      trials: the trials of each learner on each instance.
      checkpoint_every: the customers between records. By default the paper's for `figure`, at
        most a hundredth of the horizon, or else what the run folder has.
      batch_size: learners see feedback once in this many customers.
      seed: with the instance, the learner's name and the index, it decides a trial.
      workers: the processes to use. By default, one for each core.
      scheduler: a Dask scheduler's address, to play there and not on this machine.
      output_dir: the run folder. By default, one under results/ named from the settings.
      figure: "regret" for the paper's Figure 1, "criterion" for its Figure 2, "mean_regret" for
        the mean over the instances, or None.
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
    job = make_job(**locals())
    check_writable(RESULTS if output_dir is None else output_dir)

    def folders() -> list[Path]:
        if output_dir is not None:
            return [Path(output_dir)]
        return [first_used([RESULTS / name for name in job.default_names()])]

    return run_jobs([job], folders, workers, scheduler, progress)[0]


def make_job(**given: Any) -> Job:
    """Check the arguments of `run`, which must all be given, as far as that takes no work."""
    step = given["checkpoint_every"]
    if step is None:
        like = paper.CARS if given["figure"] == paper.CARS.figure else paper.SYNTHETIC
        step = DefaultStep(like.checkpoint_every)
    default = step if isinstance(step, DefaultStep) else None
    if default:
        given["checkpoint_every"] = default.at(checks.horizon(given["horizon"]))
    schedule = Schedule(*(given[name] for name in Schedule._fields))
    instances, learners, reward = given["instances"], given["learners"], given["reward"]
    study = Study(instances, learners, reward, given["card_limit"], given["rules"], schedule)
    return Job(study, given["figure"], View(given["baseline"], given["log_axes"]), default)
