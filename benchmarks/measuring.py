"""What the benchmark's sections share: their settings, clocks and tables."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.bandits import Rankings, RiskAwareMNLBandit
from banditpylib_risk.errors import RunError
from banditpylib_risk.experiments import Instance, builtin_learners, paper
from banditpylib_risk.experiments.roster import ROSTER, make_learner
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels
from banditpylib_risk.rewards import CRITERIA, CvarReward, make_reward
from banditpylib_risk.rewards.base import BuiltInReward, Reward
from banditpylib_risk.solvers import ShelfRules

FEATURELESS = {
    name: entry
    for name, entry in ROSTER.items()
    if not any(map(entry.takes, ("features", "kinds", "stock", "tolerance")))
}
"""The learners of one logit that suit every instance, and play to the horizon."""

_PERIOD = {"alpha": 0.05, "customers": 100}


class Settings(NamedTuple):
    """`quick` shrinks every measurement until it shows only that the section runs."""

    synthetic: Sequence[Instance]
    cars: Instance
    quick: bool
    people: Sequence[Rankings] = ()

    @property
    def horizon(self) -> int:
        return 2000 if self.quick else paper.SYNTHETIC.horizon


def every_criterion() -> list[BuiltInReward]:
    """Each criterion at its flags' defaults. A period has none, and gets α = 0.05 over 100."""
    return [
        make_reward(name, **(_PERIOD if "customers" in cls.defaults else {}))
        for name, cls in CRITERIA.items()
    ]


def plan(
    instance: Instance,
    learner_name: str,
    experiment: paper.Experiment,
    horizon: int,
    *,
    reward: Reward | None = None,
    factory: Callable[..., Any] | None = None,
    rules: ShelfRules | None = None,
    index: int = 0,
    batch_size: int = 1,
) -> TrialPlan:
    """A trial with the experiment's card limit, number of checkpoints and default criterion."""
    v, r = instance.preference_params, instance.revenues
    reward, limit = reward or CvarReward(experiment.alpha), experiment.card_limit
    with collecting():  # The benchmark chooses its own instances.
        bandit = RiskAwareMNLBandit(v, r, limit, reward, name=instance.name, rules=rules)
    factory = factory or builtin_learners(learner_name)[learner_name]
    learner = make_learner(
        learner_name,
        factory,
        revenues=r,
        reward=reward,
        card_limit=limit,
        horizon=horizon,
        rules=rules,
    )
    load_kernels(bandit, [learner], batch_size)
    step = max(1, horizon * experiment.checkpoint_every // experiment.horizon)
    return TrialPlan(bandit, learner, horizon, range(0, horizon, step), 0, index, batch_size)


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median processor time of one call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return max(statistics.median(times), 1e-9)


def played_in_turns(
    kinds: Sequence[Sequence[TrialPlan]], repeats: int
) -> list[tuple[float, list[Trial]]]:
    """Each kind's seconds for a customer, and its trials, one for each instance.

    A shared machine's speed changes by the second, so kinds that are compared take turns.
    """
    seconds = [0.0] * len(kinds)
    trials: list[dict[int, Trial]] = [{} for _ in kinds]
    for instance, plans in enumerate(zip(*kinds, strict=True)):
        for kind, each in [*enumerate(plans)] * repeats:
            start, record = time.process_time(), each.play()
            seconds[kind] += (time.process_time() - start) / each.horizon / repeats
            trials[kind][instance] = Trial.FromString(record)
    return [
        (max(total / len(played), 1e-15), list(played.values()))
        for total, played in zip(seconds, trials, strict=True)
    ]


def peak_bytes() -> int | None:
    """This process's peak memory. On Linux, getrusage would include that of its parent."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None


def megabytes(size: float | None) -> str:
    return "unknown" if size is None else f"{size / 1e6:,.{1 if size < 1e8 else 0}f}"


def in_fresh_process(
    function: Callable[..., Any], *arguments: Any, first_on_path: Iterable[Path] = ()
) -> Any:
    """Call a module-level function in a new Python. Arguments and result travel as JSON."""
    code = (
        f"import json, sys; from {function.__module__} import {function.__name__} as function;"
        "print(json.dumps(function(*json.load(sys.stdin))))"
    )
    # The last entry finds this copy of the package, installed or not.
    path = [*first_on_path, os.environ.get("PYTHONPATH"), Path(__file__).parents[1]]
    process = subprocess.run(
        [sys.executable, "-c", code],
        input=json.dumps(arguments, default=lambda array: array.tolist()),
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, filter(None, path)))},
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise RunError(f"The measurement {function.__name__} failed:\n{process.stderr}")
    return json.loads(process.stdout.splitlines()[-1])


def table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """A Markdown table whose columns are figures, after the first `labels`."""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])
