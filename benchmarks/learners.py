"""Our time for each customer beside BanditPyLib's, on both of the paper's experiments."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import platformdirs

from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import paper
from banditpylib_risk.experiments.paper import PAPER_LEARNERS
from benchmarks import host_timing
from benchmarks.measuring import (
    FEATURELESS,
    Settings,
    cpu_seconds,
    in_fresh_process,
    plan,
    table,
)

HOST_PROTOBUF = "3.20.3"
_HOST_CUSTOMERS = 5000
_STAND_IN = "RiskAwareTS"  # For learners that the host lacks: its ThompsonSampling under CVaR.


def report(settings: Settings) -> str:
    """Return the table, and what it was measured against."""
    path, note = _host_path()
    rows = list(_rows(settings, path))
    header = ["Experiment", "Learner", "Ours, ns", "BanditPyLib, µs", "Times faster"]
    draws = np.random.default_rng(0).random
    floor = cpu_seconds(lambda: draws(settings.horizon), 5) / settings.horizon
    closing = f"Drawing one random number for each customer with NumPy takes {floor * 1e9:.1f} ns."
    return "\n\n".join([table(header, rows, labels=2), f"{note} {closing}"])


def _rows(settings: Settings, path: list[Path] | None) -> Iterator[list[str]]:
    customers = 20 if settings.quick else _HOST_CUSTOMERS
    for kind, instances in [("synthetic", settings.synthetic), ("cars", [settings.cars])]:
        host: dict[str, float] = {}
        arrays = [(each.preference_params, each.revenues) for each in instances]
        for name in FEATURELESS:
            plans = [
                plan(each, name, paper.EXPERIMENTS[kind], settings.horizon) for each in instances
            ]
            ours = statistics.mean(cpu_seconds(each.play, 3) for each in plans) / settings.horizon
            if path is not None and name in PAPER_LEARNERS:
                tasks = [[name, kind, v, r, customers] for v, r in arrays]
                times = in_fresh_process(host_timing.time_all, tasks, first_on_path=path)
                host[name] = statistics.mean(times)
            yield _row(kind, name, ours, host.get(name, host.get(_STAND_IN)))
        if path is not None and kind == "synthetic":
            stepwise = statistics.mean(
                in_fresh_process(
                    host_timing.time_ours_in_hosts_protocol, v, r, customers, first_on_path=path
                )
                for v, r in arrays
            )
            yield _row(kind, "RiskAwareUCB, stepwise", stepwise, host["RiskAwareUCB"])


def _row(kind: str, name: str, ours: float, theirs: float | None) -> list[str]:
    beside = ["", ""] if theirs is None else [f"{theirs * 1e6:,.0f}", f"{theirs / ours:,.0f}"]
    return [kind, name, f"{ours * 1e9:,.0f}", *beside]


def _host_path() -> tuple[list[Path] | None, str]:
    """What to put on the path to run the host, or None, with a sentence for the report."""
    given = os.environ.get("BANDITPYLIB_PATH")
    if given and not (Path(given) / "banditpylib" / "__init__.py").is_file():
        raise InputError(
            f"BANDITPYLIB_PATH is {given}; expected the folder that holds banditpylib/__init__.py."
        )
    path = [Path(given).resolve()] if given else []
    version = in_fresh_process(host_timing.host_protobuf, first_on_path=path)
    if version is None:
        return None, "BanditPyLib was not found, so it is not timed: set BANDITPYLIB_PATH."
    if version != HOST_PROTOBUF and (folder := _old_protobuf()):
        path.insert(0, folder)
        version = in_fresh_process(host_timing.host_protobuf, first_on_path=path)
    return path, (
        f"BanditPyLib ran on protobuf {version}. Learners that it lacks are set beside its "
        "ThompsonSampling under CVaR."
    )


def _old_protobuf() -> Path | None:
    """A folder with the protobuf that the host's users have, kept apart from ours."""
    folder = Path(platformdirs.user_cache_dir("banditpylib_risk")) / f"protobuf-{HOST_PROTOBUF}"
    if folder.is_dir():
        return folder
    print(f"Installing protobuf {HOST_PROTOBUF} in {folder}, for BanditPyLib.", file=sys.stderr)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(dir=folder.parent)
    except OSError:
        return None
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", partial]
    if subprocess.call([*pip, f"protobuf=={HOST_PROTOBUF}"], stdout=subprocess.DEVNULL) != 0:
        shutil.rmtree(partial)
        return None
    return Path(partial).rename(folder)
