"""What the trials of one learner on one instance say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.records import Ending, TrialColumns


class Conditions(NamedTuple):
    """What trials must share to be compared. The criterion is "" where a file records none."""

    criterion: str
    customers: int
    batch_size: int


class Estimate(NamedTuple):
    """A mean over trials at each checkpoint, with its 95% interval. One trial gives NaN bounds."""

    mean: Floats
    sd: Floats
    low: Floats
    high: Floats


def estimate(samples: Floats) -> Estimate:
    """Return the mean of the rows, and Student's t interval for it."""
    count, mean = len(samples), samples.mean(axis=0)
    if count == 1:
        unknown = np.full_like(mean, math.nan)
        return Estimate(mean, unknown, unknown, unknown)
    sd = samples.std(axis=0, ddof=1)
    margin = _student(count) * sd / math.sqrt(count)
    return Estimate(mean, sd, mean - margin, mean + margin)


def mean_regrets(groups: Iterable["TrialGroup"]) -> Floats:
    """Return each group's mean regret at the horizon."""
    return np.array([group.final_regrets.mean() for group in groups])


def log_contrast(weights: Sequence[float], sides: Sequence[Sequence["TrialGroup"]]) -> Floats:
    """Return Σ weight · ln(a side's final regret, averaged over its instances), and its bounds.

    The 95% interval is a jackknife's. It leaves out the same instance from every side in turn,
    so that what the sides share cancels. Where a side has one instance, it leaves out trials.
    """
    samples = list(map(mean_regrets if min(map(len, sides)) > 1 else _by_trial, sides))
    count = max(map(len, samples))
    left_out = np.repeat([[sample.mean()] for sample in samples], count, axis=1)
    with np.errstate(all="ignore"):
        for row, sample in zip(left_out, samples, strict=True):
            row[: len(sample)] = (sample.sum() - sample) / (len(sample) - 1)
        value = float(np.dot(weights, np.log([mean_regrets(side).mean() for side in sides])))
        error = math.sqrt((count - 1) * np.dot(weights, np.log(left_out)).var())
    margin = _student(min(map(len, samples))) * error
    return np.array([value, value - margin, value + margin])


def _by_trial(groups: Sequence["TrialGroup"]) -> Floats:
    count = min(len(group.trials) for group in groups)
    return np.mean([group.final_regrets[:count] for group in groups], axis=0)


@cache
def _student(count: int) -> float:
    """How many standard errors a 95% interval from `count` samples reaches to each side.

    Importing SciPy for this would add a tenth to a small run's time. With t = √n·tan θ, the
    density of Student's t with n degrees of freedom is proportional to cosⁿ⁻¹ θ.
    """
    if (n := count - 1) < 1:
        return math.nan
    area = 0.475 * math.sqrt(math.pi) * math.exp(math.lgamma(n / 2) - math.lgamma((n + 1) / 2))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    angle = 0.0
    for _ in range(20):  # Newton's method, which rises to the root as the density falls.
        covered = angle / 2 * (weights * np.cos(angle / 2 * (nodes + 1)) ** (n - 1)).sum()
        angle += (area - covered) / math.cos(angle) ** (n - 1)
    return math.sqrt(n) * math.tan(angle)


def growth_exponent(customers: Ints, regret: Floats) -> float:
    """Return b of regret ≈ a·tᵇ, by least squares on logarithms over t ≥ T/10.

    The first tenth is left out because every learner starts with linear regret. The result is
    NaN with fewer than two checkpoints of positive regret.
    """
    used = (customers * 10 >= customers[-1]) & (customers > 0) & (regret > 0)
    if used.sum() < 2:
        return math.nan
    x, y = np.log(customers[used]), np.log(regret[used])
    x -= x.mean()
    return float(x @ (y - y[0]) / (x @ x))


def shared_checkpoints(grids: Sequence[Ints]) -> Ints:
    """Return the counts of customers that are in all of the rising `grids`."""
    return reduce(lambda a, b: a if np.array_equal(a, b) else np.intersect1d(a, b), grids)


@dataclass(frozen=True)
class TrialGroup:
    """Trials that may be averaged. `best_value` is NaN where they record none."""

    conditions: Conditions
    instance: str
    learner: str
    best_value: float
    trials: Sequence[TrialColumns]

    @cached_property
    def customers(self) -> Ints:
        """The checkpoints that all trials have. The last is the horizon."""
        return np.unique(shared_checkpoints([trial.total_actions for trial in self.trials]))

    @cached_property
    def regret(self) -> Estimate:
        """Regret at each checkpoint."""
        return estimate(self._samples("regret"))

    @cached_property
    def seen(self) -> Estimate | None:
        """The criterion of the profits seen since the last checkpoint, where that is recorded.

        Windows of different lengths give different estimates, and are not averaged.
        """
        if any(len(trial.other) != len(self.customers) for trial in self.trials):
            return None
        samples = self._samples("other")
        if not self.conditions.criterion and not samples.any():
            return None
        samples[:, self.customers == 0] = math.nan  # No profit has been seen yet.
        return estimate(samples)

    @cached_property
    def final_regrets(self) -> Floats:
        """Each trial's regret at the horizon."""
        return np.array([trial.regret[-1] for trial in self.trials])

    @property
    def margin(self) -> float:
        """Half the width of Student's interval for the final regret. NaN for one trial."""
        mean, _, _, high = estimate(self.final_regrets)
        return float(high - mean)

    @property
    def switches_mean(self) -> float:
        """The changes of assortment in a trial, or NaN unless every trial records them."""
        endings = self._endings
        return float(np.mean([ending.switches for ending in endings])) if endings else math.nan

    @property
    def best_share(self) -> float:
        """The share of the last tenth of the customers who saw a best assortment, or NaN."""
        endings = self._endings
        if not endings or not all(ending.late_customers for ending in endings):
            return math.nan
        return float(np.mean([one.late_best_customers / one.late_customers for one in endings]))

    def shared(self, field: str) -> float:
        """The value of a whole-number field, if all trials that record it agree, or NaN."""
        values = {getattr(trial.header, field) for trial in self.trials} - {0}
        return values.pop() if len(values) == 1 else math.nan

    @property
    def _endings(self) -> list[Ending]:
        recorded = all(trial.header.HasField("ending") for trial in self.trials)
        return [trial.header.ending for trial in self.trials] if recorded else []

    @property
    def late_value(self) -> float:
        """The true criterion of what was shown, on average over the last tenth of the customers.

        That tenth starts at the last checkpoint at or before 0.9 T.
        """
        customers, regret = np.append(0, self.customers), np.append(0.0, self.regret.mean)
        if customers[-1] == 0:
            return math.nan
        start = np.flatnonzero(customers * 10 <= customers[-1] * 9)[-1]
        rate = (regret[-1] - regret[start]) / (customers[-1] - customers[start])
        value = float(self.best_value - rate)
        return 0.0 if abs(value) < 1e-9 * abs(rate) else value  # What rounding left of a zero.

    def _samples(self, column: str) -> Floats:
        rows = []
        for trial in self.trials:
            places = np.searchsorted(trial.total_actions, self.customers, side="right") - 1
            rows.append(getattr(trial, column)[places])
        return np.array(rows)


def split(groups: Iterable[TrialGroup], attribute: str) -> dict[Any, list[TrialGroup]]:
    """Return the groups by their conditions, instance or learner, in the order of first sight."""
    members = defaultdict(list)
    for group in groups:
        members[getattr(group, attribute)].append(group)
    return dict(members)
