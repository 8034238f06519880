"""A study's checked settings, its config.json, and the trials that it still needs."""

import hashlib
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from banditpylib_risk import __version__
from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import Notice, collecting, warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import definitions, roster
from banditpylib_risk.experiments.instance_files import as_json
from banditpylib_risk.experiments.instances import (
    Instance,
    check_name,
    check_size,
    checked,
    size_of,
)
from banditpylib_risk.experiments.roster import Factory
from banditpylib_risk.learners import CustomLearner
from banditpylib_risk.protocols import TrialPlan, load_kernels, prepare
from banditpylib_risk.protocols.tasks import warn_once
from banditpylib_risk.records import run_folder
from banditpylib_risk.rewards import Reward, check_reward, label_of
from banditpylib_risk.solvers import ShelfRules, checked_revenues

MAX_TRIALS_IN_ALL = 5_000_000
MAX_CHECKPOINTS_IN_A_TRIAL = 1_000_000
MAX_CHECKPOINTS_IN_ALL = 100_000_000  # The summary holds them in memory, at 32 bytes each.

# An instance's name, a learner's name and a trial's index.
TrialKey = tuple[str, str, int]


class DefaultStep(int):
    """Stands for a `checkpoint_every` that was left out, in an experiment with this step."""


class Schedule(NamedTuple):
    """The whole numbers of a run."""

    trials: int
    horizon: int
    checkpoint_every: int
    seed: int
    batch_size: int

    def checked(self) -> "Schedule":
        """Return the schedule in plain integers, or refuse it."""
        horizon, step = checks.horizon(self.horizon), self.checkpoint_every
        if isinstance(step, DefaultStep):  # Shortened where needed for about 100 checkpoints.
            step = min(int(step), max(1, horizon // 100))
        return Schedule(
            checks.whole("trials", self.trials),
            horizon,
            checks.whole("checkpoint_every", step),
            checks.seed(self.seed),
            checks.whole("batch_size", self.batch_size),
        )


class Study:
    """Every learner on every instance.

    Making one checks what can be checked at once. Then come `make_learners`, `config`,
    `prepare` and `plans`, in this order, and `settle` at the end.
    """

    def __init__(
        self,
        instances: Iterable[Instance],
        factories: Mapping[str, Factory],
        reward: Reward,
        card_limit: float | None,
        rules: ShelfRules | None,
        schedule: Schedule,
    ) -> None:
        self.instances = _checked_instances(instances, with_rules=rules is not None)
        self._rules = {one.name: one.rules or rules or None for one in self.instances}
        self._rules_config = _described_rules(self.instances, rules)
        self._factories = _checked_factories(factories, self.instances)
        self._reward, self.schedule = reward, schedule.checked()
        self.has_default_step = isinstance(schedule.checkpoint_every, DefaultStep)
        roster.check_batches(self._factories, self.schedule.batch_size)
        self.size = len(self.instances) * len(self._factories) * self.schedule.trials
        most_products = max(len(instance.revenues) - 1 for instance in self.instances)
        self._card_limit = checks.card_limit(card_limit, most_products)
        for instance in self.instances:
            check_reward(reward, instance.revenues)
        # By a learner's name, and the criterion's by None. What is built in needs none.
        self._fingerprints: dict[str | None, definitions.Fingerprint] = {
            name: definitions.Fingerprint(factory)
            for name, factory in self._factories.items()
            if not definitions.is_plain(factory, reward)
        }
        if not definitions.is_built_in(reward):
            self._fingerprints[None] = definitions.Fingerprint(reward)
        self._learners: dict[str, dict[str, Any]] = {}
        self._definitions: dict[str, run_folder.Config] = {}
        self._bandits: dict[str, RiskAwareMNLBandit] = {}
        self._notices: dict[str, list[Notice]] = {}

    def use_step(self, step: int) -> None:
        """Record a checkpoint after each `step` customers, unless the caller chose a step."""
        if self.has_default_step:
            self.schedule = self.schedule._replace(checkpoint_every=step).checked()

    def make_learners(self) -> None:
        """Call each factory for each instance."""
        for instance in self.instances:
            with collecting() as self._notices[instance.name]:
                made = {name: self._make(name, instance) for name in self._factories}
            self._learners[instance.name] = made
        in_order = sorted(self.instances, key=lambda instance: instance.name)
        for name in self._factories:
            learners = [self._learners[instance.name][name] for instance in in_order]
            self._definitions[name] = definitions.described(name, learners)
            if fingerprint := self._fingerprints.get(name):
                with collecting():
                    fingerprint.add_learners(learners, twin=self._make(name, in_order[0]))
                self._definitions[name]["fingerprint"] = fingerprint.text

    def config(self) -> run_folder.Config:
        """Return the content of config.json. It leaves out what does not apply."""
        shared = self.schedule._asdict()
        trials = shared.pop("trials")
        if fingerprint := self._fingerprints.get(None):
            shared["criterion_fingerprint"] = fingerprint.text
        if self._rules_config:
            shared["rules"] = self._rules_config
        made = self._learners[self.instances[0].name]
        with_features = any(
            made[name].sees_customers
            if getattr(factory, "func", None) is CustomLearner
            else roster.takes_features(name, factory)
            for name, factory in self._factories.items()
        )
        return {
            "format_version": run_folder.CONFIG_VERSION,
            "package_version": __version__,
            "criterion": label_of(self._reward),
            "card_limit": self._card_limit,
            **shared,
            "learners": {
                name: definition | {"trials": trials}
                for name, definition in self._definitions.items()
            },
            "instances": [as_json(instance, with_features) for instance in self.instances],
        }

    def prepare(self, issued: set[Hashable]) -> None:
        """Solve each instance, and refuse or warn of a learner that does not suit it."""
        for instance in self.instances:
            name = instance.name
            with collecting() as notices:
                bandit = RiskAwareMNLBandit(
                    instance.preference_params,
                    instance.revenues,
                    self._card_limit,
                    self._reward,
                    name=name,
                    rules=self._rules[name],
                    features=instance.features,
                    customers=instance.customers,
                )
                prepare(bandit, list(self._learners[name].values()), self.schedule.batch_size)
            self._notices[name] += notices
            self._bandits[name] = bandit
        warn_once(_merged(self._notices), issued)
        digests = Counter(bandit.instance_digest for bandit in self._bandits.values())
        if twins := [n for n, b in self._bandits.items() if digests[b.instance_digest] > 1]:
            warn(
                f"Among the instances {listed(twins)}, some are the same under another name. "
                "Their trials will be the same too."
            )

    def missing(self, done: set[TrialKey]) -> list[TrialKey]:
        """Return the trials to play, so ordered that a run stopped early has some of each kind."""
        return [
            (instance.name, learner, index)
            for index in range(self.schedule.trials)
            for instance in self.instances
            for learner in self._factories
            if (instance.name, learner, index) not in done
        ]

    def load_kernels(self) -> None:
        """Compile or load here what the trials need, so that workers do not each do it."""
        name = self.instances[0].name
        load_kernels(self._bandits[name], list(self._learners[name].values()))

    def plans(self, keys: Iterable[TrialKey]) -> Iterator[TrialPlan]:
        """Yield the plans of these trials."""
        _, horizon, step, seed, batch_size = self.schedule
        steps = range(0, horizon, step)
        for instance, name, index in keys:
            bandit, learner = self._bandits[instance], self._learners[instance][name]
            yield TrialPlan(bandit, learner, horizon, steps, seed, index, batch_size, name=name)

    def settle(self) -> None:
        """Note that the user's code has finished running."""
        for fingerprint in self._fingerprints.values():
            fingerprint.settle()

    def _make(self, name: str, instance: Instance) -> Any:
        return roster.make_learner(
            name,
            self._factories[name],
            revenues=instance.revenues,
            reward=self._reward,
            card_limit=min(self._card_limit, len(instance.revenues) - 1),
            horizon=self.schedule.horizon,
            features=instance.features,
            rules=self._rules[instance.name],
        )


def fit_load(studies: Sequence[Study]) -> None:
    """Refuse studies that are too large together. A default step is lengthened to fit."""
    if (trials := sum(study.size for study in studies)) > MAX_TRIALS_IN_ALL:
        raise InputError(
            f"There are {trials:,} trials in all; expected at most {MAX_TRIALS_IN_ALL:,}."
        )
    room, even_share = MAX_CHECKPOINTS_IN_ALL, MAX_CHECKPOINTS_IN_ALL // trials
    for study in studies:
        horizon, step = study.schedule.horizon, study.schedule.checkpoint_every
        study.use_step(max(step, math.ceil(horizon / even_share)))
        most = min(MAX_CHECKPOINTS_IN_A_TRIAL, max(1, room // study.size))
        if (step := study.schedule.checkpoint_every) < (least_step := math.ceil(horizon / most)):
            raise InputError(
                f"checkpoint_every is {step}; expected at least {least_step}, as a trial keeps at "
                f"most {MAX_CHECKPOINTS_IN_A_TRIAL:,} checkpoints, and a run or a sweep "
                f"{MAX_CHECKPOINTS_IN_ALL:,}."
            )
        room -= study.size * math.ceil(horizon / step)


def _checked_instances(given: Iterable[Instance], *, with_rules: bool) -> list[Instance]:
    if not isinstance(given, Iterable):
        raise InputError(f"instances is {given!r}; expected a list of Instance.")
    several = [given] if isinstance(given, Instance) else given
    instances = [checked(one, with_rules=with_rules) for one in several]
    check_size(len(instances), sum(map(size_of, instances)))
    name, count = Counter(instance.name for instance in instances).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} instances are named {name}; expected a name for each. One from a file is "
            "named by the file's stem."
        )
    return instances


def _described_rules(instances: list[Instance], shared: ShelfRules | None) -> dict[str, Any]:
    """Check the run's rules. Return their digest and labels, or those of the instances' own."""
    found = []
    for instance in instances:
        try:
            if shared and instance.rules:
                raise InputError("it has rules of its own, and so has the run. Give only one.")
            found.append(checked_revenues(instance.revenues, instance.rules or shared)[1])
        except InputError as error:
            raise InputError(f"{instance.name}: {error}") from None
    if not any(found):
        return {}
    digest = found[0].digest
    if not shared and any(one.digest != digest for one in found):
        by_name = sorted((one.name, its.digest) for one, its in zip(instances, found, strict=True))
        digest = hashlib.sha256(ascii(by_name).encode()).hexdigest()[:32]
    labels = dict.fromkeys(rule.label for one in found for rule in one.rules)
    return {"digest": digest, "labels": list(labels)}


def _checked_factories(
    given: Mapping[str, Factory], instances: list[Instance]
) -> dict[str, Factory]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"learners is {given!r}; expected a dict from names to factories, such as "
            'builtin_learners("UCB", "TS") returns.'
        )
    for name in given:
        check_name("A learner", name)
    return roster.suited(given, instances) or dict(given)


def _merged(by_instance: Mapping[str, list[Notice]]) -> Iterator[Notice]:
    """Yield each instance's notices, but as one where several instances have its like."""
    alike: dict[object, dict[str, Notice]] = {}
    for name, notices in by_instance.items():
        for notice in notices:
            about = "" if notice.subject == name else notice.subject
            key = (notice.kind, about) if notice.kind else notice.text
            alike.setdefault(key, {}).setdefault(name, notice)
    for found in alike.values():
        first, *others = found
        text, named = found[first].text, found[first].subject == first
        if len(found) < len(by_instance):
            text = text if named else f"{first}: {text}"
            text += f" Similarly for {listed(others)}." if others else ""
        elif others and named:
            text += " Similarly for every other instance."
        yield found[first]._replace(text=text)
