"""Play what some run folders lack, on one set of workers, and summarize each."""

import contextlib
import sys
import threading
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from itertools import chain, groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from banditpylib_risk import __version__
from banditpylib_risk._support import checks
from banditpylib_risk._support.files import default_folder
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.analysis.summary import FIGURES, Summary, View, summarize_run
from banditpylib_risk.analysis.tables import find_baseline
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.experiments.study import Study, TrialKey, fit_load
from banditpylib_risk.protocols.cluster import Cluster
from banditpylib_risk.protocols.pool import run_tasks
from banditpylib_risk.protocols.trial import TrialPlan, can_share, play_together
from banditpylib_risk.records import run_folder

MAX_WORKERS = 1024


class Job:
    """A study on its way to a run folder: `check`, `open`, `keep` each trial, and `summarize`."""

    folder: Path
    missing: list[TrialKey]

    def __init__(self, study: Study, figure: str | None, view: View) -> None:
        if figure not in (*FIGURES, None):
            raise InputError(f"figure is {figure!r}; expected one of {', '.join(FIGURES)}.")
        self.study, self._figure, self._view = study, figure, view

    def default_name(self) -> str:
        """Return a folder's name that only these settings lead to."""
        instances = self.study.instances
        subject = instances[0].name[:20] if len(instances) == 1 else f"{len(instances)}_instances"
        # The versions are held fixed, so that an upgrade leads to the same folder.
        config = self.study.config() | {"format_version": 1, "package_version": "0.1.0"}
        return default_folder(f"{subject}-{config['criterion']}", config).name

    def check(self, folder: Path) -> None:
        """Refuse a folder that holds another run, or a baseline that it will not hold."""
        self.folder = folder
        if held := run_folder.read_config(folder):
            self.study.use_step(held["checkpoint_every"])
        self._config = self.study.config()
        self._held = run_folder.check_fits(folder, self._config) or self._config
        if self._view.baseline is not None:
            find_baseline(self._view.baseline, self._config["learners"] | self._held["learners"])

    def open(self, stack: contextlib.ExitStack) -> None:
        """Take the folder until `stack` closes, and find what it lacks."""
        self._writer = stack.enter_context(run_folder.opened(self.folder, self._config))
        self.missing = self.study.missing(
            {(t.bandit, t.learner, t.trial) for t in self._writer.held}
        )
        if self.missing and (version := self._held["package_version"]) != __version__:
            warn(
                f"{self.folder} was begun with banditpylib_risk {version}, and this is "
                f"{__version__}. The added trials may differ from those of an unbroken run."
            )

    def bundles(self) -> Iterator[list[TrialPlan]]:
        """Yield the missing trials' plans: alone, or with those who share customers."""
        plans = self.study.plans(self.missing)
        for _, part in groupby(plans, lambda plan: (plan.bandit.name, plan.index)):
            sharing = []
            for plan in part:
                if can_share(plan):
                    sharing.append(plan)
                else:
                    yield [plan]
            if sharing:
                yield sharing

    def keep(self, record: bytes) -> None:
        """Write a finished trial."""
        self._writer.append(record)

    def summarize(self) -> Summary:
        """Write the folder's tables and its figure."""
        return summarize_run(self.folder, self._figure, self._view)


def run_jobs(
    jobs: Sequence[Job],
    folders: Callable[[], list[Path]],
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> list[Summary]:
    """Finish each job in its folder. Whatever is refused is refused before a file is made.

    `folders` is called once the learners exist, as default names depend on their settings.
    """
    if workers not in (None, -1):  # -1 is BanditPyLib's word for all cores.
        if scheduler is not None:
            raise InputError(
                f"{option('workers')} is {workers}, but with a scheduler the cluster's workers "
                "play. Give only one."
            )
        workers = checks.whole("workers", workers, most=MAX_WORKERS)
    issued = set[Hashable]()
    fit_load([job.study for job in jobs])
    with contextlib.ExitStack() as stack:
        # The scheduler comes first, as making a learner may compile the kernels.
        cluster = None if scheduler is None else stack.enter_context(Cluster(scheduler))
        for job in jobs:
            stack.callback(job.study.settle)
            job.study.make_learners()
        for job, folder in zip(jobs, folders(), strict=True):
            job.check(folder)
        for job in jobs:
            job.study.prepare(issued)
        for job in jobs:
            job.open(stack)
        if unfinished := [job for job in jobs if job.missing]:
            if cluster is not None:
                results = cluster.run_tasks(_tasks(jobs), issued)
            else:
                for job in unfinished:
                    job.study.load_kernels()  # Now, before the bar starts.
                results = run_tasks(_tasks(jobs), workers, issued)
            _record(results, jobs, progress)
        return [job.summarize() for job in jobs]


class _JobTask(NamedTuple):
    """Trials of one job."""

    job: int
    plans: list[TrialPlan]

    def play(self) -> list[tuple[int, bytes]]:
        return [(self.job, record) for record in play_together(self.plans)]


def _tasks(jobs: Sequence[Job]) -> Iterator[_JobTask]:
    """Take turns among the jobs, so that the rate so far foretells the rest."""
    for turn in zip_longest(*(job.bundles() for job in jobs)):
        yield from (_JobTask(number, plans) for number, plans in enumerate(turn) if plans)


class _Bar(tqdm):
    # tqdm's own thread would be unsafe to fork, and its own lock would fix the start method.
    monitor_interval = 0
    _lock = threading.RLock()


def _record(
    results: Generator[list[tuple[int, bytes]], None, None],
    jobs: Sequence[Job],
    progress: bool,
) -> None:
    total = sum(job.study.size for job in jobs)
    bar = _Bar(
        total=total,
        initial=total - sum(len(job.missing) for job in jobs),
        disable=not progress,
        bar_format="{percentage:3.0f}%|{bar}| {n}/{total} trials, {elapsed} gone, {remaining} left",
        smoothing=0,  # Trials differ much in length, so only the overall rate foretells the rest.
        miniters=1,
        mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 10,
    )
    where = jobs[0].folder if len(jobs) == 1 else jobs[0].folder.parent
    next_step = f"Finished trials are kept. Run the same again to finish the run in {where}."
    try:
        with bar, contextlib.closing(results):
            for number, record in chain.from_iterable(results):
                jobs[number].keep(record)
                bar.update()
    except RunError as error:
        raise RunError(f"{error} {next_step}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(next_step) from None
