"""Play what some run folders lack, on one set of workers, and summarize each."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from banditpylib_risk import __version__
from banditpylib_risk._support import checks
from banditpylib_risk._support.files import RESULTS, check_writable
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.analysis.summary import FIGURES, Summary, summarize_run
from banditpylib_risk.analysis.tables import find_baseline
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.experiments.study import Study, fit_load
from banditpylib_risk.protocols.cluster import Cluster
from banditpylib_risk.protocols.pool import run_tasks
from banditpylib_risk.protocols.trial import TrialPlan, play_together
from banditpylib_risk.records import run_folder
from banditpylib_risk.records.trial_file import TrialWriter

MAX_WORKERS = 1024


def run_studies(
    studies: Mapping[str, Study],
    default_folder: Callable[[], Path],
    output_dir: str | os.PathLike[str] | None,
    figure: str | None,
    baseline: str | None,
    log_axes: bool,
    workers: int | None,
    processes: int | None,
    scheduler: str | None,
    progress: bool,
) -> list[Summary]:
    """Finish each study, in the folder that its key names inside `output_dir`. "" is that itself.

    Whatever is refused is refused before a file is made. `default_folder` is called once the
    learners exist, as it depends on their settings. The rest is as for `run`.
    """
    if figure not in (*FIGURES, None):
        raise InputError(f"figure is {figure!r}; expected one of {', '.join(FIGURES)}.")
    workers, issued = _checked_workers(workers, processes, scheduler), set[Hashable]()
    check_writable(RESULTS if output_dir is None else output_dir)
    fit_load(list(studies.values()))
    with contextlib.ExitStack() as stack:
        # The scheduler comes first, as making a learner may compile the kernels.
        cluster = None if scheduler is None else stack.enter_context(Cluster(scheduler))
        for study in studies.values():
            stack.callback(study.settle)
            study.make_learners()
        home = default_folder() if output_dir is None else Path(output_dir)
        by_folder = {home / name: study for name, study in studies.items()}
        for folder, study in by_folder.items():
            _check_folder(folder, study, baseline)
        for study in studies.values():
            study.prepare(issued)
        writers = [stack.enter_context(_opened(*pair)) for pair in by_folder.items()]
        if unfinished := [study for study in studies.values() if study.missing]:
            tasks = _tasks(studies.values())
            if cluster is not None:
                results = cluster.run_tasks(tasks, issued)
            else:
                for study in unfinished:
                    study.load_kernels()  # Now, before the bar starts.
                results = run_tasks(tasks, workers, issued)
            _record(results, list(studies.values()), writers, home, progress)
        return [summarize_run(folder, figure, baseline, log_axes) for folder in by_folder]


def _checked_workers(workers: int | None, processes: int | None, scheduler: object) -> int | None:
    if None not in (workers, processes):
        raise InputError("workers and processes are two names for one thing. Give only one.")
    workers = processes if workers is None else workers
    if workers in (None, -1):  # -1 is BanditPyLib's word for all cores.
        return None
    if scheduler is not None:
        raise InputError(
            f"{option('workers')} is {workers}, but with a scheduler the cluster's workers "
            "play. Give only one."
        )
    return checks.whole("workers", workers, most=MAX_WORKERS)


def _check_folder(folder: Path, study: Study, baseline: str | None) -> None:
    """Refuse a folder that holds another run, or a baseline that it will not hold."""
    if held := run_folder.read_config(folder):
        study.use_step(held["checkpoint_every"])
    run_folder.check_fits(folder, config := study.config())
    if baseline is not None:
        find_baseline(baseline, config["learners"] | (held or config)["learners"])


@contextlib.contextmanager
def _opened(folder: Path, study: Study) -> Iterator[TrialWriter]:
    """Take the folder, and find what it lacks."""
    with run_folder.opened(folder, study.config()) as (writer, version):
        study.leave_out(writer.held)
        if study.missing and version != __version__:
            warn(
                f"{folder} was begun with banditpylib_risk {version}, and this is "
                f"{__version__}. The added trials may differ from those of an unbroken run."
            )
        yield writer


class _Task(NamedTuple):
    """Trials of the study with this number."""

    study: int
    plans: list[TrialPlan]

    def play(self) -> list[tuple[int, bytes]]:
        return [(self.study, record) for record in play_together(self.plans)]


def _tasks(studies: Iterable[Study]) -> Iterator[_Task]:
    """Take turns among the studies, so that the rate so far foretells the rest."""
    for turn in zip_longest(*(study.bundles() for study in studies)):
        yield from (_Task(number, plans) for number, plans in enumerate(turn) if plans)


class _Bar(tqdm):
    # tqdm's own thread would be unsafe to fork, and its own lock would fix the start method.
    monitor_interval = 0
    _lock = threading.RLock()


def _record(
    results: Generator[list[tuple[int, bytes]], None, None],
    studies: Sequence[Study],
    writers: Sequence[TrialWriter],
    home: Path,
    progress: bool,
) -> None:
    total = sum(study.size for study in studies)
    bar = _Bar(
        total=total,
        initial=total - sum(study.missing for study in studies),
        disable=not progress,
        bar_format="{percentage:3.0f}%|{bar}| {n}/{total} trials, {elapsed} gone, {remaining} left",
        smoothing=0,  # Trials differ much in length, so only the overall rate foretells the rest.
        miniters=1,
        mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 10,
    )
    next_step = f"Finished trials are kept. Run the same again to finish the run in {home}."
    try:
        with bar, contextlib.closing(results):
            for number, record in chain.from_iterable(results):
                writers[number].append(record)
                bar.update()
    except RunError as error:
        raise RunError(f"{error} {next_step}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(next_step) from None
