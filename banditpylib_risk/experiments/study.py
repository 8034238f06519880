"""A study's checked settings, its config.json, and the trials that it still needs."""

import functools
import hashlib
import json
import math
import os
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from banditpylib_risk import __version__
from banditpylib_risk._support import checks
from banditpylib_risk._support.files import default_folder
from banditpylib_risk._support.fingerprints import (
    HOST_PACKAGE,
    OUR_PACKAGE,
    Hasher,
    package_of,
    state_of,
)
from banditpylib_risk._support.notices import Notice, collecting, warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import roster
from banditpylib_risk.experiments.instance_files import as_json, read_instances
from banditpylib_risk.experiments.instances import (
    Instance,
    check_name,
    check_size,
    checked,
    size_of,
)
from banditpylib_risk.experiments.roster import Factory
from banditpylib_risk.learners import CustomLearner
from banditpylib_risk.protocols.caveats import prepare
from banditpylib_risk.protocols.pool import warn_once
from banditpylib_risk.protocols.trial import TrialPlan, can_share, load_kernels
from banditpylib_risk.records import run_folder
from banditpylib_risk.records.trial_file import HeldTrial
from banditpylib_risk.rewards import label_of
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import check_reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import checked_revenues

MAX_TRIALS_IN_ALL = 5_000_000
MAX_CHECKPOINTS_IN_A_TRIAL = 1_000_000
MAX_CHECKPOINTS_IN_ALL = 100_000_000  # The summary holds them in memory, at 32 bytes each.


class DefaultStep(int):
    """Stands for a `checkpoint_every` that was left out, in an experiment with this step."""


class Study:
    """Every learner on every instance.

    Making one checks what can be checked at once. Then come `make_learners`, `config`,
    `prepare`, `leave_out` and `bundles`, in this order, and `settle` at the end.
    """

    def __init__(
        self,
        instances: Any,
        learners: Any,
        reward: Reward,
        card_limit: float | None,
        rules: ShelfRules | None,
        trials: int,
        horizon: int,
        checkpoint_every: int,
        seed: int,
        batch_size: int,
    ) -> None:
        self.instances = _checked_instances(instances, with_rules=rules is not None)
        self._rules = {one.name: one.rules or rules or None for one in self.instances}
        self._rules_config = _described_rules(self.instances, rules)
        self._factories, self._reward = _checked_factories(learners, self.instances), reward
        self._trials, self.horizon = checks.whole("trials", trials), checks.horizon(horizon)
        self._seed, self._batch_size = checks.seed(seed), checks.whole("batch_size", batch_size)
        self._has_default_step = isinstance(checkpoint_every, DefaultStep)
        if self._has_default_step:  # Shortened where needed for about 100 checkpoints.
            checkpoint_every = min(int(checkpoint_every), max(1, self.horizon // 100))
        self.step = checks.whole("checkpoint_every", checkpoint_every)
        roster.check_batches(self._factories, self._batch_size)
        self.size = len(self.instances) * len(self._factories) * self._trials
        most_products = max(len(instance.revenues) - 1 for instance in self.instances)
        self._card_limit = checks.card_limit(card_limit, most_products)
        for instance in self.instances:
            check_reward(reward, instance.revenues)
        # By a learner's name, and the criterion's by None. What is built in needs none.
        self._fingerprints: dict[str | None, Fingerprint] = {
            name: Fingerprint(factory)
            for name, factory in self._factories.items()
            if not _is_plain(factory, reward)
        }
        if not _is_built_in(reward):
            self._fingerprints[None] = Fingerprint(reward)
        self._learners: dict[str, dict[str, Any]] = {}
        self._definitions: dict[str, run_folder.Config] = {}
        self._bandits: dict[str, RiskAwareMNLBandit] = {}
        self._notices: dict[str, list[Notice]] = {}

    def use_step(self, step: int) -> None:
        """Record a checkpoint after each `step` customers, unless the caller chose a step."""
        if self._has_default_step:
            self.step = checks.whole("checkpoint_every", step)

    def make_learners(self) -> None:
        """Call each factory for each instance."""
        for instance in self.instances:
            with collecting() as self._notices[instance.name]:
                made = {name: self._make(name, instance) for name in self._factories}
            self._learners[instance.name] = made
        in_order = sorted(self.instances, key=lambda instance: instance.name)
        for name in self._factories:
            learners = [self._learners[instance.name][name] for instance in in_order]
            self._definitions[name] = _described(name, learners)
            if fingerprint := self._fingerprints.get(name):
                with collecting():
                    fingerprint.add_learners(learners, twin=self._make(name, in_order[0]))
                self._definitions[name]["fingerprint"] = fingerprint.text

    def config(self) -> run_folder.Config:
        """Return the content of config.json. It leaves out what does not apply."""
        made = self._learners[self.instances[0].name]
        with_features = any(
            made[name].sees_customers
            if getattr(factory, "func", None) is CustomLearner
            else roster.takes_features(name, factory)
            for name, factory in self._factories.items()
        )
        fingerprint = self._fingerprints.get(None)
        config = {
            "format_version": run_folder.CONFIG_VERSION,
            "package_version": __version__,
            "criterion": label_of(self._reward),
            "card_limit": self._card_limit,
            "horizon": self.horizon,
            "checkpoint_every": self.step,
            "seed": self._seed,
            "batch_size": self._batch_size,
            "criterion_fingerprint": fingerprint and fingerprint.text,
            "rules": self._rules_config,
            "learners": {n: one | {"trials": self._trials} for n, one in self._definitions.items()},
            "instances": [as_json(instance, with_features) for instance in self.instances],
        }
        return {key: value for key, value in config.items() if value is not None}

    def default_folder(self) -> Path:
        """Return a folder that only these settings lead to."""
        count = len(self.instances)
        subject = self.instances[0].name[:20] if count == 1 else f"{count}_instances"
        # The versions are held fixed, so that an upgrade leads to the same folder.
        config = self.config() | {"format_version": 1, "package_version": "0.1.0"}
        return default_folder(f"{subject}-{config['criterion']}", config)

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
                    stock=instance.stock,
                    horizon=self.horizon,
                )
                prepare(bandit, list(self._learners[name].values()), self._batch_size)
            self._notices[name] += notices
            self._bandits[name] = bandit
        warn_once(_merged(self._notices), issued)
        digests = Counter(bandit.instance_digest for bandit in self._bandits.values())
        if twins := [n for n, b in self._bandits.items() if digests[b.instance_digest] > 1]:
            warn(
                f"Among the instances {listed(twins)}, some are the same under another name. "
                "Their trials will be the same too."
            )

    def leave_out(self, held: Iterable[HeldTrial]) -> None:
        """Play none of these trials again. `missing` is then the number of those left to play."""
        self._done = {
            (one.bandit, one.learner, one.trial)
            for one in held
            if one.learner in self._learners.get(one.bandit, ()) and one.trial < self._trials
        }
        self.missing = self.size - len(self._done)

    def load_kernels(self) -> None:
        """Compile or load here what the trials need, so that workers do not each do it."""
        name = self.instances[0].name
        load_kernels(self._bandits[name], list(self._learners[name].values()), self._batch_size)

    def bundles(self) -> Iterator[list[TrialPlan]]:
        """Yield the missing trials: alone, or with those who share customers.

        They are so ordered that a run stopped early has some of each kind.
        """
        shared = self.horizon, range(0, self.horizon, self.step), self._seed
        for index, (instance, bandit) in product(range(self._trials), self._bandits.items()):
            plans = [
                TrialPlan(bandit, learner, *shared, index, self._batch_size, name=name, timed=True)
                for name, learner in self._learners[instance].items()
                if (instance, name, index) not in self._done
            ]
            yield from ([plan] for plan in plans if not can_share(plan))
            if sharing := list(filter(can_share, plans)):
                yield sharing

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
            horizon=self.horizon,
            features=instance.features,
            rules=self._rules[instance.name],
            stock=instance.stock,
        )


def fit_load(studies: Sequence[Study]) -> None:
    """Refuse studies that are too large together. A default step is lengthened to fit."""
    if (trials := sum(study.size for study in studies)) > MAX_TRIALS_IN_ALL:
        raise InputError(
            f"There are {trials:,} trials in all; expected at most {MAX_TRIALS_IN_ALL:,}."
        )
    room, even_share = MAX_CHECKPOINTS_IN_ALL, MAX_CHECKPOINTS_IN_ALL // trials
    for study in studies:
        study.use_step(max(study.step, math.ceil(study.horizon / even_share)))
        most = min(MAX_CHECKPOINTS_IN_A_TRIAL, max(1, room // study.size))
        if study.step < (least := math.ceil(study.horizon / most)):
            raise InputError(
                f"checkpoint_every is {study.step}; expected at least {least}, as a trial keeps at "
                f"most {MAX_CHECKPOINTS_IN_A_TRIAL:,} checkpoints, and a run or a sweep "
                f"{MAX_CHECKPOINTS_IN_ALL:,}."
            )
        room -= study.size * math.ceil(study.horizon / study.step)


def _checked_instances(given: Any, *, with_rules: bool) -> list[Instance]:
    if isinstance(given, Instance | str | os.PathLike):
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(f"instances is {given!r}; expected a list of Instance, or of files.")
    parts = (read_instances(one) if isinstance(one, str | os.PathLike) else [one] for one in given)
    instances = [checked(one, with_rules=with_rules) for part in parts for one in part]
    check_size(len(instances), sum(map(size_of, instances)))
    name, count = Counter(instance.name for instance in instances).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} instances are named {name}; expected a name for each. One from a file is "
            "named by the file's stem."
        )
    return instances


def _described_rules(instances: list[Instance], shared: ShelfRules | None) -> dict | None:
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
        return None
    digest = found[0].digest
    if not shared and any(one.digest != digest for one in found):
        by_name = sorted((one.name, its.digest) for one, its in zip(instances, found, strict=True))
        digest = hashlib.sha256(ascii(by_name).encode()).hexdigest()[:32]
    labels = dict.fromkeys(rule.label for one in found for rule in one.rules)
    return {"digest": digest, "labels": list(labels)}


def _checked_factories(learners: Any, instances: list[Instance]) -> dict[str, Factory]:
    if not (given := roster.named_factories(learners or ())):
        raise InputError(
            f'learners is {learners!r}; expected a list such as ["UCB", "TS"], or a dict from '
            "names to factories."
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


# From a fingerprint after a run to the one before it. See `Fingerprint.settle`.
_before_a_run: dict[str, str] = {}


class Fingerprint:
    """Tells one version of a user's criterion or factory from another.

    Make it before any of that code runs, and `settle` it after the last has.
    """

    def __init__(self, source: object) -> None:
        self._parts: Callable[[], object] = tuple
        self._source, self._hasher = source, Hasher()
        self._first = self._hash(self._hasher, source)
        self.text = self._text(self._hasher, self._first)

    def add_learners(self, learners: Sequence[object], twin: object) -> None:
        """Count in what the factory made. `twin` is the first learner, made a second time."""
        first, again = state_of(learners[0]), state_of(twin)
        hashed = functools.partial(self._hash, self._hasher)
        # Such as a time, or unseeded draws. With these, no run could ever be resumed.
        volatile = {name for name in first if hashed(first[name]) != hashed(again.get(name))}
        self._parts = lambda: [
            (type(one), {k: v for k, v in state_of(one).items() if k not in volatile})
            for one in learners
        ]
        self.text = self._text(self._hasher, self._first)

    def settle(self) -> None:
        """Take what the code has changed by running, such as a global cache, as no edit."""
        hasher = Hasher()
        after = self._text(hasher, self._hash(hasher, self._source))
        _before_a_run.setdefault(after, self.text)

    def _text(self, hasher: Hasher, source_hash: bytes) -> str:
        digest = self._hash(hasher, (source_hash, self._parts())).hex()[:32]
        python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
        text = f"{run_folder.FINGERPRINT_MARK}{digest} ({python})"
        return _before_a_run.get(text, text)

    def _hash(self, hasher: Hasher, value: object) -> bytes:
        try:
            return hasher(value)
        except RecursionError:
            raise InputError(
                f"{self._source!r} refers to data that is nested too deeply to tell one version "
                "of it from another. Keep that data in lists or arrays."
            ) from None


def _is_built_in(reward: object) -> bool:
    """Whether a criterion's label says all there is to it."""
    packaged = package_of(type(reward)) in (OUR_PACKAGE, HOST_PACKAGE)
    return packaged and not any(map(callable, state_of(reward).values()))


def _is_plain(factory: Factory, reward: Reward) -> bool:
    """Whether a factory gives a learner of ours whose `settings` say all there is to it."""
    fixed: dict[str, Any] = {}
    if isinstance(factory, functools.partial) and not factory.args:
        fixed, factory = dict(factory.keywords), factory.func
    return (
        isinstance(factory, type)
        and package_of(factory) == OUR_PACKAGE
        and _is_built_in(fixed.pop("reward", reward))
        and fixed.keys().isdisjoint(("card_limit", "features", "rules"))
        and all(isinstance(value, int | float | str | None) for value in fixed.values())
    )


def _described(name: str, learners: Sequence[Any]) -> run_folder.Config:
    """Return the class and the settings of a learner, given as made for each instance."""
    settings = [_settings(name, learner) for learner in learners]
    alike = all(one == settings[0] for one in settings)
    return {
        "class": type(learners[0]).__name__,
        "settings": settings[0] if alike else {"for_each_instance": settings},
    }


def _settings(name: str, learner: Any) -> run_folder.Config:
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
