"""A study's checked settings, its config.json, and the trials that it still needs."""

import hashlib
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from banditpylib_risk import __version__, _checks
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.execution import Task
from banditpylib_risk.experiments import roster
from banditpylib_risk.experiments.instances import Instance, check_name, check_size, checked
from banditpylib_risk.protocols import TrialPlan, load_kernels, prepare
from banditpylib_risk.records import Trial, run_folder
from banditpylib_risk.rewards import check_reward, label_of

MAX_TRIALS_IN_ALL = 5_000_000
MAX_CHECKPOINTS_IN_A_TRIAL = 1_000_000
MAX_CHECKPOINTS_IN_ALL = 100_000_000  # The summary holds them in memory, at 32 bytes each.

Config = run_folder.Config
# An instance's name, a learner's name and a trial's index.
TrialKey = tuple[str, str, int]


class Schedule(NamedTuple):
    """How each learner is played on each instance."""

    trials: int
    horizon: int
    checkpoint_every: int
    seed: int
    batch_size: int


class Study:
    """Every learner on every instance. Making one checks the input."""

    def __init__(
        self,
        instances: Iterable[Instance],
        factories: Mapping[str, roster.Factory],
        reward: Any,
        card_limit: float | None,
        schedule: Schedule,
    ) -> None:
        self.instances = _checked_instances(instances)
        self._names = _checked_names(factories)
        self._reward, self._schedule = reward, schedule
        self.size = len(self.instances) * len(self._names) * schedule.trials
        _check_size(self.size, schedule)
        roster.check_batches(factories, schedule.batch_size)
        most_products = max(len(instance.revenues) - 1 for instance in self.instances)
        self._card_limit = _checks.card_limit(card_limit, most_products)
        self._learners = {one.name: self._make_learners(one, factories) for one in self.instances}
        self._bandits: dict[str, RiskAwareMNLBandit] = {}

    def config(self) -> Config:
        """Return the content of config.json."""
        shared = self._schedule._asdict()
        trials = shared.pop("trials")
        return {
            "format_version": run_folder.CONFIG_VERSION,
            "package_version": __version__,
            "criterion": label_of(self._reward),
            "card_limit": self._card_limit,
            **shared,
            "learners": {name: self._describe(name) | {"trials": trials} for name in self._names},
            "instances": [
                {"name": name, "preference_params": v.tolist(), "revenues": r.tolist()}
                for name, v, r in self.instances
            ],
        }

    def prepare(self) -> None:
        """Solve each instance, and refuse or warn of a learner that does not suit it."""
        caught: dict[str, list[warnings.WarningMessage]] = {}
        for name, v, r in self.instances:
            with warnings.catch_warnings(record=True) as caught[name]:
                warnings.simplefilter("always", RiskWarning)
                bandit = RiskAwareMNLBandit(v, r, self._card_limit, self._reward, False, name=name)
                prepare(bandit, list(self._learners[name].values()), self._schedule.batch_size)
            self._bandits[name] = bandit
        _warn_once_each(caught)
        digests = Counter(bandit.instance_digest for bandit in self._bandits.values())
        if twins := [n for n, b in self._bandits.items() if digests[b.instance_digest] > 1]:
            warnings.warn(
                f"Among the instances {', '.join(twins)}, some are the same under another name. "
                "Their trials will be the same too.",
                RiskWarning,
                stacklevel=3,
            )

    def load_kernels(self) -> None:
        """Compile here, before the bar starts and before each worker would."""
        name = self.instances[0].name
        load_kernels(self._bandits[name], list(self._learners[name].values()))

    def missing(self, done: set[TrialKey]) -> list[TrialKey]:
        """Return the trials to play, so ordered that a run stopped early has some of each kind."""
        return [
            key
            for index in range(self._schedule.trials)
            for instance in self.instances
            for learner in self._names
            if (key := (instance.name, learner, index)) not in done
        ]

    def tasks(self, keys: Iterable[TrialKey]) -> Iterator[Task]:
        """Yield what plays these trials. Call `prepare` first."""
        _, horizon, step, seed, batch_size = self._schedule
        for instance, name, index in keys:
            bandit, learner = self._bandits[instance], self._learners[instance][name]
            plan = TrialPlan(
                bandit, learner, horizon, range(0, horizon, step), seed, index, batch_size
            )
            yield plan if learner.name == name else _Renamed(plan, name)

    def _make_learners(
        self, instance: Instance, factories: Mapping[str, roster.Factory]
    ) -> dict[str, Any]:
        check_reward(self._reward, instance.revenues)  # Refuses what is no criterion.
        offered = {
            "revenues": instance.revenues,
            "reward": self._reward,
            "card_limit": min(self._card_limit, len(instance.revenues) - 1),
            "horizon": self._schedule.horizon,
        }
        return {name: roster.make_learner(name, f, **offered) for name, f in factories.items()}

    def _describe(self, name: str) -> Config:
        """Return what a later run must match to add trials of this learner."""
        learners = [self._learners[instance][name] for instance in sorted(self._learners)]
        settings = [_settings(name, learner) for learner in learners]
        return {
            "class": type(learners[0]).__name__,
            "settings": settings[0]
            if all(one == settings[0] for one in settings)
            else {"for_each_instance": settings},
        }


@dataclass(frozen=True)
class _Renamed:
    """Plays a learner whose factory did not give it the name that it has in the study."""

    plan: TrialPlan
    name: str

    def play(self) -> bytes:
        # Random streams follow the learner's own name, which another learner may share.
        digest = hashlib.sha256(f"{self.plan.seed} {self.name}".encode()).digest()
        trial = Trial.FromString(replace(self.plan, seed=int.from_bytes(digest[:8], "big")).play())
        trial.learner, trial.seed = self.name, self.plan.seed
        return trial.SerializeToString()


def _checked_instances(given: Iterable[Instance]) -> list[Instance]:
    if not isinstance(given, Iterable):
        raise InputError(f"instances is {given!r}; expected a list of Instance.")
    instances = [checked(one) for one in ([given] if isinstance(given, Instance) else given)]
    check_size(len(instances), sum(len(instance.revenues) - 1 for instance in instances))
    name, count = Counter(instance.name for instance in instances).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} instances are named {name}; expected a name for each. One from a file is "
            "named by the file's stem."
        )
    return instances


def _checked_names(factories: Mapping[str, roster.Factory]) -> list[str]:
    if not isinstance(factories, Mapping) or not factories:
        raise InputError(
            f"learners is {factories!r}; expected a dict from names to factories, such as "
            'builtin_learners("UCB", "TS") returns.'
        )
    for name in factories:
        check_name("A learner", name)
    return list(factories)


def _check_size(trials_in_all: int, schedule: Schedule) -> None:
    if trials_in_all > MAX_TRIALS_IN_ALL:
        raise InputError(
            f"The run has {trials_in_all:,} trials in all; expected at most {MAX_TRIALS_IN_ALL:,}."
        )
    most = min(MAX_CHECKPOINTS_IN_A_TRIAL, MAX_CHECKPOINTS_IN_ALL // trials_in_all)
    if schedule.checkpoint_every < (least_step := -(-schedule.horizon // most)):
        raise InputError(
            f"checkpoint_every is {schedule.checkpoint_every}; expected at least {least_step}, as "
            f"a trial keeps at most {MAX_CHECKPOINTS_IN_A_TRIAL:,} checkpoints, and a run "
            f"{MAX_CHECKPOINTS_IN_ALL:,}."
        )


def _settings(name: str, learner: Any) -> Config:
    reward: Any = getattr(learner, "reward", None)
    settings = {"criterion": label_of(reward)} if hasattr(reward, "calc") else {}
    try:
        settings |= getattr(learner, "settings", {})
        # NumPy's arrays and numbers both have `tolist`.
        return json.loads(json.dumps(settings, default=lambda value: value.tolist()))
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{name}.settings is {learner.settings!r}; expected a dict that JSON can hold."
        ) from None


def _warn_once_each(caught: dict[str, list[warnings.WarningMessage]]) -> None:
    """Repeat each instance's warnings, but as one where only its name and numbers differ."""
    alike: dict[str, dict[str, warnings.WarningMessage]] = {}
    for name, messages in caught.items():
        for warning in messages:
            kind = re.sub(r"-?\d[\d.e+-]*", "", str(warning.message).replace(name, ""))
            alike.setdefault(kind, {}).setdefault(name, warning)
    for found in alike.values():
        (first, warning), *others = found.items()
        text = str(warning.message)
        if others and len(found) == len(caught):
            text += " Similarly for every other instance." if first in text else ""
        elif len(caught) > 1:
            names = [name for name, _ in others]
            listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
            text = text if first in text else f"{first}: {text}"
            text += f" Similarly for {listed}." if names else ""
        warnings.warn(text, warning.category, stacklevel=4)
