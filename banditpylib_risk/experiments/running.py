"""Run a study from end to end, or finish one that was stopped."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from banditpylib_risk import __version__, _checks
from banditpylib_risk._notices import warn
from banditpylib_risk.analysis import PAPER_FIGURES, Summary, summarize_run
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.execution import Cluster, Task, run_tasks
from banditpylib_risk.experiments import paper
from banditpylib_risk.experiments.instances import Instance
from banditpylib_risk.experiments.roster import Factory
from banditpylib_risk.experiments.study import Schedule, Study
from banditpylib_risk.records import (
    RESULTS,
    TrialWriter,
    check_writable,
    default_folder,
    run_folder,
)

MAX_WORKERS = 1024

_Player = Callable[[Iterable[Task]], Generator[bytes, None, None]]


def run(
    instances: Iterable[Instance],
    learners: Mapping[str, Factory],
    reward: Any,
    *,
    card_limit: float | None = paper.SYNTHETIC.card_limit,
    horizon: int = paper.SYNTHETIC.horizon,
    trials: int = paper.SYNTHETIC.trials,
    checkpoint_every: int | None = None,
    batch_size: int = 1,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    figure: str = "regret",
    progress: bool = True,
) -> Summary:
    """Play every learner on every instance, and write a run folder.

    Each finished trial is on disk at once, and the same call again plays only what is missing.
    More trials or learners extend `output_dir`; other settings are refused there.

    Args:
      instances: what `synthetic_instances`, `car_instance` or `read_instances` give, or your own.
      learners: names to factories. A factory is any callable, such as a learner's class. It is
        given those of the keywords revenues, reward, card_limit, horizon and name that it takes.
      reward: the criterion that regret is measured under.
      card_limit: the most products on show, or None for no limit.
      horizon: the customers in a trial.
      trials: the trials of each learner on each instance.
      checkpoint_every: the customers between records. By default, the paper's for `figure`.
      batch_size: learners see feedback once in this many customers.
      seed: with the instance, the learner's name and the index, it decides a trial.
      workers: the processes to use. By default, one for each core.
      scheduler: a Dask scheduler's address, to play there and not on this machine.
      output_dir: the run folder. By default, one under results/ named from the settings.
      figure: "regret" for the paper's Figure 1, or "criterion" for its Figure 2.
      progress: show a progress bar on standard error.

    Returns:
      The summary of all trials in the folder.
    """
    if figure not in PAPER_FIGURES:
        raise InputError(f"figure is {figure!r}; expected one of {', '.join(PAPER_FIGURES)}.")
    workers = _checked_workers(workers, scheduler)
    horizon = _checks.horizon(horizon)
    if checkpoint_every is None:
        checkpoint_every = paper.checkpoint_every(figure, horizon)
    schedule = Schedule(
        _checks.whole("trials", trials),
        horizon,
        _checks.whole("checkpoint_every", checkpoint_every),
        _checks.seed(seed),
        _checks.whole("batch_size", batch_size),
    )
    # The folder and the scheduler come first, as making a learner may compile the kernels.
    check_writable(RESULTS if output_dir is None else output_dir)
    with contextlib.ExitStack() as stack:
        play: _Player = functools.partial(_play_here, workers=workers)
        if scheduler is not None:
            play = stack.enter_context(Cluster(scheduler)).run_tasks
        study = Study(instances, learners, reward, card_limit, schedule)
        config = study.config()
        folder = _default_folder(study, config) if output_dir is None else Path(output_dir)
        held = run_folder.check_fits(folder, config)
        study.prepare()
        writer = stack.enter_context(run_folder.opened(folder, config))
        missing = study.missing({(t.bandit, t.learner, t.trial) for t in writer.held})
        if missing:
            if held is not None and held["package_version"] != __version__:
                _warn_of_release(folder, held["package_version"])
            if scheduler is None:
                study.load_kernels()
            results = stack.enter_context(contextlib.closing(play(study.tasks(missing))))
            _record(results, writer, study.size, study.size - len(missing), progress)
        return summarize_run(folder, figure)


def _checked_workers(workers: int | None, scheduler: str | None) -> int | None:
    if workers is None or workers == -1:  # BanditPyLib's word for all cores.
        return None
    if scheduler is not None:
        raise InputError(
            f"workers is {workers}, but with a scheduler the cluster's workers play. Give only one."
        )
    return _checks.whole("workers", workers, most=MAX_WORKERS)


def _default_folder(study: Study, config: run_folder.Config) -> Path:
    count = len(study.instances)
    subject = study.instances[0].name[:20] if count == 1 else f"{count}_instances"
    return default_folder(f"{subject}-{config['criterion']}", config)


def _play_here(tasks: Iterable[Task], workers: int | None) -> Generator[bytes, None, None]:
    return run_tasks(tasks, workers)


def _warn_of_release(folder: Path, version: str) -> None:
    warn(
        f"{folder} was begun with banditpylib_risk {version}, and this is {__version__}. The "
        "added trials may differ from those of an unbroken run."
    )


class _Bar(tqdm):
    # tqdm's own thread would be unsafe to fork, and its own lock would fix the start method.
    monitor_interval = 0
    _lock = threading.RLock()


def _record(
    results: Iterable[bytes], writer: TrialWriter, total: int, done: int, progress: bool
) -> None:
    bar = _Bar(
        total=total,
        initial=done,
        disable=not progress,
        bar_format="{percentage:3.0f}%|{bar}| {n}/{total} trials, {elapsed} gone, {remaining} left",
        smoothing=0,  # Trials differ much in length, so only the overall rate foretells the rest.
        miniters=1,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    )
    next_step = f"Run the same again to finish the run in {writer.path.parent}."
    try:
        with bar:
            for record in results:
                writer.append(record)
                bar.update()
    except RunError as error:
        raise RunError(f"{error} Finished trials are kept. {next_step}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Finished trials are kept. {next_step}") from None
