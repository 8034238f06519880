"""What the trials of one learner on one instance say."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.records.reading import TrialColumns

Item = TypeVar("Item")

# These lie between the least profit and the greatest, so no customer costs more than the best.
_NEVER_NEGATIVE = re.compile(r"(mean|var|cvar|mean_cvar|moment|entropy)(\(.*)?")


class Conditions(NamedTuple):
    """What trials must share to be compared. The criterion is "" where a file records none."""

    criterion: str
    horizon: int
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


def mean_of(values: Iterable[float]) -> float:
    """Return the mean, or NaN of no values."""
    return float(np.mean(list(values) or math.nan))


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
    count = min(len(group.final_regrets) for group in groups)
    return np.mean([group.final_regrets[:count] for group in groups], axis=0)


def _student(count: int) -> float:
    """How many standard errors a 95% interval from `count` samples reaches to each side."""
    from scipy.special import stdtrit  # Slow to import, and single trials never need it.

    return float(stdtrit(count - 1, 0.975))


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
    """Return the counts of customers that are in all those rising `grids` that reach so far."""
    if len({grid[-1] for grid in grids}) > 1:
        every = np.unique(np.concatenate(grids))
        grids = [np.append(grid, every[every > grid[-1]]) for grid in grids]
    return reduce(lambda a, b: a if np.array_equal(a, b) else np.intersect1d(a, b), grids)


@dataclass(frozen=True)
class TrialGroup:
    """Trials that may be averaged. `best_value` is NaN where they record none."""

    conditions: Conditions
    instance: str
    learner: str
    best_value: float
    trials: Sequence[TrialColumns]
    pooled: Sequence[int] = ()
    """Where several instances are pooled, the number of each trial's, from 0."""

    @cached_property
    def customers(self) -> Ints:
        """The checkpoints that the trials share. The last is the end of the longest."""
        return np.unique(shared_checkpoints([trial.total_actions for trial in self.trials]))

    @cached_property
    def regret(self) -> Estimate:
        """Regret at each checkpoint, with an interval that stays within what is possible."""
        return _regret_estimate(self._samples("regret"), self.customers, self.worst_rate)

    @cached_property
    def worst_rate(self) -> float:
        """The most regret that one customer can add, or infinity where the records do not tell."""
        best = max(trial.header.best_value for trial in self.trials)
        # A product that is pinned at a loss takes a criterion below 0, and regret past the bound.
        kept = all((t.regret <= t.total_actions * best * (1 + 1e-9)).all() for t in self.trials)
        known = best > 0 and kept and _NEVER_NEGATIVE.fullmatch(self.conditions.criterion)
        return best if known else math.inf

    @cached_property
    def ends(self) -> Ints:
        """How many customers each trial served."""
        return np.array([trial.total_actions[-1] for trial in self.trials])

    @property
    def served(self) -> float:
        """The mean number of customers in a trial, which is less where the learner stops early."""
        return float(self.ends.mean())

    @property
    def stops_early(self) -> bool:
        """Whether any trial ended before the horizon."""
        return self.served < self.conditions.horizon

    @cached_property
    def seen(self) -> Estimate | None:
        """The criterion of the profits seen since the last checkpoint, where that is recorded.

        Windows of different lengths give different estimates, and are not averaged.
        """
        if self.stops_early or any(len(t.other) != len(self.customers) for t in self.trials):
            return None
        samples = self._samples("other")
        if np.isnan(samples[:, -1]).all() or not (self.conditions.criterion or samples.any()):
            return None
        samples[:, self.customers == 0] = math.nan  # No profit has been seen yet.
        return estimate(samples)

    @cached_property
    def final_regrets(self) -> Floats:
        """Regret at the horizon: each trial's, or each pooled instance's."""
        return self._independent(np.array([trial.regret[-1] for trial in self.trials]))

    def recorded(self, field: str) -> list[Any]:
        """Each trial's "ending", "season", "answer" or "processor_seconds", if all have one."""
        headers = [trial.header for trial in self.trials]
        is_known = all(header.HasField(field) for header in headers)
        return [getattr(header, field) for header in headers] if is_known else []

    @property
    def identifies(self) -> bool:
        """Whether the learner names the best assortment. Regret is then its answer's shortfall."""
        return self.trials[0].header.HasField("answer")

    @property
    def right_share(self) -> float:
        """The share of the answers that are within the learner's tolerance, or NaN."""
        answers = zip(self.trials, self.recorded("answer"), strict=False)
        return mean_of(trial.regret[-1] <= answer.tolerance for trial, answer in answers)

    def shared(self, field: str) -> float:
        """The value of a whole-number field, if all trials that record it agree, or NaN."""
        values = {getattr(trial.header, field) for trial in self.trials} - {0}
        return values.pop() if len(values) == 1 else math.nan

    @cached_property
    def late_regret(self) -> tuple[float, float]:
        """The customers in the last tenth of a trial, and their mean regret in all.

        Records from before release 0.3 give those since the last checkpoint at or before 0.9 T.
        """
        horizon, endings = self.conditions.horizon, self.recorded("ending")
        if self.stops_early or self.identifies or horizon == 0:
            return math.nan, math.nan
        if endings and all(ending.HasField("late_regret") for ending in endings):
            return math.ceil(horizon / 10), mean_of(one.late_regret for one in endings)
        customers, regret = np.append(0, self.customers), np.append(0.0, self.regret.mean)
        start = np.flatnonzero(customers * 10 <= horizon * 9)[-1]
        return float(horizon - customers[start]), float(regret[-1] - regret[start])

    @property
    def late_value(self) -> float:
        """The true criterion of what was shown, on average over the customers of `late_regret`."""
        customers, regret = self.late_regret
        value = self.best_value - regret / customers
        return 0.0 if abs(value) < 1e-9 * abs(self.best_value) else value  # A zero, but rounded.

    def _samples(self, column: str) -> Floats:
        rows = []
        for trial in self.trials:
            places = np.searchsorted(trial.total_actions, self.customers, side="right") - 1
            rows.append(getattr(trial, column)[places])
        return self._independent(np.array(rows))

    def _independent(self, rows: Floats) -> Floats:
        """Trials of one instance are alike, so each pooled instance gives one sample: its mean."""
        if not any(self.pooled):
            return rows
        sums = np.zeros((max(self.pooled) + 1, *rows.shape[1:]))
        np.add.at(sums, list(self.pooled), rows)
        return (sums.T / np.bincount(self.pooled)).T


def costs(groups: Sequence[TrialGroup]) -> Sequence[TrialGroup]:
    """Return the groups. If a learner stops with an answer, the customers served replace regret."""

    def by_customers(group: TrialGroup) -> TrialGroup:
        trials = [one._replace(regret=one.total_actions.astype(float)) for one in group.trials]
        return replace(group, trials=trials)

    return list(map(by_customers, groups)) if any(one.identifies for one in groups) else groups


def over_instances(groups: Sequence[TrialGroup], *, worst: bool = False) -> tuple[Ints, Estimate]:
    """Return checkpoints, and at each a learner's regret averaged over two or more instances.

    With `worst`, or with one instance, it is that of the instance with the most mean regret.
    """
    customers = shared_checkpoints([group.customers for group in groups])
    places = [np.searchsorted(group.customers, customers, side="right") - 1 for group in groups]
    stacked = np.array([np.array(g.regret)[:, at] for g, at in zip(groups, places, strict=True)])
    if worst or len(groups) == 1:
        chosen = stacked[:, 0].argmax(axis=0)
        return customers, Estimate(*stacked[chosen, :, np.arange(len(customers))].T)
    return customers, _regret_estimate(stacked[:, 0], customers, worst_rate(groups))


def worst_rate(groups: Sequence[TrialGroup]) -> float:
    """Return the most regret that a customer can add, on average over the groups' instances."""
    return mean_of(group.worst_rate for group in groups)


def _regret_estimate(samples: Floats, customers: Ints, worst_rate: float) -> Estimate:
    """Return `estimate`, with its interval cut to what is possible."""
    mean, sd, low, high = estimate(samples)
    if worst_rate < math.inf:
        high = np.minimum(high, np.maximum(customers * worst_rate, mean))
    floor = np.where(samples.min(axis=0) < 0, -math.inf, 0.0)  # Where it is not from the best.
    return Estimate(mean, sd, np.maximum(low, floor), high)


def split(items: Iterable[Item], attribute: str) -> dict[Any, list[Item]]:
    """Return groups by an attribute, such as their instance, in the order of first sight."""
    members = defaultdict(list)
    for item in items:
        members[getattr(item, attribute)].append(item)
    return dict(members)
