"""This release beside an earlier one, in turns, so that both meet the same machine."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from banditpylib_risk.benchmark import earlier_trials
from banditpylib_risk.benchmark.measuring import Settings, every_criterion, table
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.experiments import PAPER_LEARNERS, Instance, paper

VARIABLE = "BANDITPYLIB_RISK_EARLIER"
_HERE = Path(__file__).parents[2]
_TINY = ("--horizon=100", "--trials=1", "--instances=1")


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


def _python(folder: Path, *words: str, given: str = "", **variables: str) -> tuple[str, float]:
    """Run Python on the release in `folder`. Return what it printed, and its processor time."""
    with tempfile.TemporaryDirectory() as scratch:
        before = os.times()
        process = subprocess.run(
            [sys.executable, *words],
            input=given,
            cwd=scratch,
            env={**os.environ, "PYTHONPATH": str(folder), **variables},
            capture_output=True,
            text=True,
        )
    if process.returncode:
        raise RunError(f"The release in {folder} could not be timed:\n{process.stderr}")
    after = os.times()
    spent = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return process.stdout, spent


def _trials(settings: Settings, folders: Sequence[Path]) -> str:
    def case(
        instances: Sequence[Instance], card_limit: int, learner: str, **reward: object
    ) -> dict:
        listed = [[v.tolist(), r.tolist()] for _, v, r in instances]
        return {"instances": listed, "card_limit": card_limit, "learner": learner, "reward": reward}

    cases = {}
    for kind, instances in [("synthetic", settings.synthetic), ("cars", [settings.cars])]:
        experiment = paper.EXPERIMENTS[kind]
        for name in (*PAPER_LEARNERS, "PosteriorTS", "PooledTS"):
            cases[kind, name] = case(
                instances, experiment.card_limit, name, criterion="cvar", alpha=experiment.alpha
            )
    for reward in every_criterion():
        if reward.criterion not in ("cvar", "mean_cvar"):
            for name in ("RiskAwareUCB", "PosteriorTS"):
                cases[reward.criterion, name] = case(
                    settings.synthetic,
                    paper.SYNTHETIC.card_limit,
                    name,
                    criterion=reward.criterion,
                    **reward.parameters,
                )
    rows, script = [], Path(earlier_trials.__file__).read_text(encoding="utf-8")
    for labels, each in list(cases.items())[: 1 if settings.quick else None]:
        given = json.dumps(each | {"horizon": settings.horizon})
        (old, was), (new, now) = (
            json.loads(_python(folder, "-c", script, given=given)[0]) for folder in folders
        )
        rows.append(
            [
                *labels,
                f"{old * 1e9:,.0f}",
                f"{new * 1e9:,.0f}",
                f"{old / new:.1f}",
                "yes" if was == now else "no",
            ]
        )
    header = ["Trials", "Learner", "Earlier, ns", "Now, ns", "Times faster", "Same regret"]
    return table(header, rows, labels=2)


def _commands(folders: Sequence[Path]) -> str:
    command, rows = ("-m", "banditpylib_risk", "run_experiment", "--criterion=cvar"), []
    with tempfile.TemporaryDirectory() as cache:
        for label, words in [
            ("A run of 100 customers, with an empty cache", _TINY),
            ("The same again", _TINY),
            ("The paper's first experiment", ()),
        ]:
            old, new = (
                _python(each, *command, *words, NUMBA_CACHE_DIR=cache)[1] for each in folders
            )
            rows.append([label, f"{old:.1f}", f"{new:.1f}", f"{old / new:.1f}"])
    return table(["Command", "Earlier, s", "Now, s", "Times faster"], rows)
