"""This release beside an earlier one, measured so that both meet the same machine."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk.benchmark import earlier_trials
from banditpylib_risk.benchmark.measuring import Settings, every_criterion, table
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.experiments import PAPER_LEARNERS, Instance, paper
from banditpylib_risk.rewards import BuiltInReward, CvarReward

VARIABLE = "BANDITPYLIB_RISK_EARLIER"
_HERE = Path(__file__).parents[2]
_TINY = ("--horizon=100", "--trials=1", "--instances=1")
_TURNS = 12  # Shared among a row's instances.
_TIMED = """
import os, subprocess, sys
command = [sys.executable, "-m", "banditpylib_risk", "run_experiment", "--criterion=cvar"]
subprocess.run(command + sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(os.times().children_user + os.times().children_system)
"""


def report(settings: Settings) -> str:
    """Return the times of trials and of whole commands."""
    if not (given := os.environ.get(VARIABLE)):
        return f"No earlier release is timed: set {VARIABLE} to a folder that holds one."
    if not (Path(given) / "banditpylib_risk" / "__init__.py").is_file():
        raise InputError(
            f"{VARIABLE} is {given}; expected the folder that holds banditpylib_risk/."
        )
    folders = Path(given).resolve(), _HERE
    tables = [_trials(settings, folders)] + ([] if settings.quick else [_commands(folders)])
    return "\n\n".join(tables)


@contextlib.contextmanager
def _python(folder: Path, *words: str, **variables: str) -> Iterator["subprocess.Popen[str]"]:
    """Start Python on the release in `folder`. If it fails, say what it said."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as errors:
        with (
            contextlib.suppress(BrokenPipeError, EOFError),
            subprocess.Popen(
                [sys.executable, *words],
                cwd=scratch,
                env={**os.environ, "PYTHONPATH": str(folder), **variables},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as process,
        ):
            yield process
        if process.returncode:
            errors.seek(0)
            raise RunError(f"The release in {folder} could not be timed:\n{errors.read()}")


class _Case(NamedTuple):
    label: str
    learner: str
    reward: BuiltInReward
    instances: Sequence[Instance]
    card_limit: int = paper.SYNTHETIC.card_limit


def _cases(settings: Settings) -> Iterator[_Case]:
    for kind, instances in [("synthetic", settings.synthetic), ("cars", [settings.cars])]:
        experiment = paper.EXPERIMENTS[kind]
        for name in (*PAPER_LEARNERS, "PosteriorTS", "PooledTS"):
            yield _Case(kind, name, CvarReward(experiment.alpha), instances, experiment.card_limit)
    for each in every_criterion():
        if each.criterion not in ("cvar", "mean_cvar"):
            for name in ("RiskAwareUCB", "PosteriorTS"):
                yield _Case(each.criterion, name, each, settings.synthetic)


def _ask(process: Any, case: _Case, instance: Instance, horizon: int) -> list[float]:
    trial = {
        "v": instance.preference_params.tolist(),
        "r": instance.revenues.tolist(),
        "reward": {"criterion": case.reward.criterion, **case.reward.parameters},
        "learner": case.learner,
        "card_limit": case.card_limit,
        "horizon": horizon,
    }
    print(json.dumps(trial), file=process.stdin, flush=True)
    if not (answer := process.stdout.readline()):
        raise EOFError
    return json.loads(answer)


def _row(case: _Case, processes: Sequence[Any], horizon: int) -> list[str]:
    """A shared machine's speed changes by the second, so each ratio is of two adjacent trials."""
    turns = range(1 + _TURNS // len(case.instances))
    answers = np.array(
        [
            [[_ask(each, case, instance, horizon) for each in processes] for _ in turns]
            for instance in case.instances
        ]
    )
    seconds, regrets = answers[..., 0], answers[..., 1]
    now = np.median(seconds[..., 1], axis=1)
    earlier = now * np.median(seconds[..., 0] / seconds[..., 1], axis=1)
    times = (f"{each.mean() / horizon * 1e9:,.0f}" for each in (earlier, now))
    same = "yes" if np.array_equal(regrets[..., 0], regrets[..., 1]) else "no"
    return [case.label, case.learner, *times, f"{earlier.sum() / now.sum():.1f}", same]


def _trials(settings: Settings, folders: Sequence[Path]) -> str:
    script = Path(earlier_trials.__file__).read_text(encoding="utf-8")
    cases = list(_cases(settings))[: 1 if settings.quick else None]
    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(_python(each, "-c", script)) for each in folders]
        rows = [_row(case, processes, settings.horizon) for case in cases]
    header = ["Trials", "Learner", "Earlier, ns", "Now, ns", "Times faster", "Same regret"]
    return table(header, rows, labels=2)


def _seconds(folder: Path, words: Sequence[str], cache: str) -> float:
    """The processor time of a run, with its workers'."""
    with _python(folder, "-c", _TIMED, *words, NUMBA_CACHE_DIR=cache) as process:
        printed = process.communicate()[0]
    return float(printed)


def _commands(folders: Sequence[Path]) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor() as side_by_side:
        for label, words in [
            ("A run of 100 customers, with an empty cache", _TINY),
            ("The same again", _TINY),
            ("The paper's first experiment", ()),
        ]:
            timed = functools.partial(_seconds, words=words, cache=cache)
            old, new = side_by_side.map(timed, folders)
            rows.append([label, f"{old:.1f}", f"{new:.1f}", f"{old / new:.1f}"])
    return table(["Command", "Earlier, s", "Now, s", "Times faster"], rows)
