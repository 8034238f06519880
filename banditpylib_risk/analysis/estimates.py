"""What the trials of one learner on one instance say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.records import TrialColumns


class Setting(NamedTuple):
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
    from scipy.special import stdtrit  # Slow to import.

    sd = samples.std(axis=0, ddof=1)
    margin = stdtrit(count - 1, 0.975) * sd / math.sqrt(count)
    return Estimate(mean, sd, mean - margin, mean + margin)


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
class Group:
    """Trials that may be averaged. `best_value` is NaN where they record none."""

    setting: Setting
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
        if not self.setting.criterion and not samples.any():
            return None
        samples[:, self.customers == 0] = math.nan  # No profit has been seen yet.
        return estimate(samples)

    @property
    def worst_regret(self) -> float:
        """The final regret of the worst trial."""
        return max(float(trial.regret[-1]) for trial in self.trials)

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
