"""The learners that a command can name."""

import functools
import inspect
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

from banditpylib_risk._support import checks
from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.factories import Factory
from banditpylib_risk.experiments.paper import PAPER_LEARNERS
from banditpylib_risk.learners import (
    FeatureTS,
    LowSwitchUCB,
    PooledTS,
    PosteriorTS,
    RiskAwareTS,
    RiskAwareUCB,
)
from banditpylib_risk.rewards import MeanReward


class _BuiltIn(NamedTuple):
    learner_class: Any
    maximises_mean: bool = False

    def takes(self, keyword: str) -> bool:
        return keyword in inspect.signature(self.learner_class).parameters


ROSTER = {
    "RiskAwareUCB": _BuiltIn(RiskAwareUCB),
    "RiskAwareTS": _BuiltIn(RiskAwareTS),
    "UCB": _BuiltIn(RiskAwareUCB, maximises_mean=True),
    "TS": _BuiltIn(RiskAwareTS, maximises_mean=True),
    "LowSwitchUCB": _BuiltIn(LowSwitchUCB),
    "PosteriorTS": _BuiltIn(PosteriorTS),
    "PooledTS": _BuiltIn(PooledTS),
    "FeatureTS": _BuiltIn(FeatureTS),
}


class _WhereFeatures(functools.partial):
    """A factory that "all" gave, and that a run leaves out unless its instances have features."""


def builtin_learners(*names: str, max_preference: float | None = None) -> dict[str, Factory]:
    """Return factories of our learners by name, to hand to `run`.

    With no names it gives the paper's four, and "all" gives every one that suits the run. UCB and
    TS maximise the mean, whatever the criterion. `max_preference` goes to those that take it.

    >>> list(builtin_learners("pooledts", "UCB"))
    ['PooledTS', 'UCB']
    """
    asked = [_matching(name) for name in names or PAPER_LEARNERS]
    capped = [name for name, entry in ROSTER.items() if entry.takes("max_preference")]
    factories: dict[str, Factory] = {}
    for name in itertools.chain.from_iterable(asked):
        entry = ROSTER[name]
        fixed: dict[str, Any] = {"reward": MeanReward()} if entry.maximises_mean else {}
        if max_preference is not None and name in capped:
            fixed["max_preference"] = checks.positive("max_preference", max_preference)
        optional = entry.takes("features") and [name] not in asked
        partial = _WhereFeatures if optional else functools.partial
        factories[name] = partial(entry.learner_class, **fixed)
    if max_preference is not None and factories.keys().isdisjoint(capped):
        raise InputError(
            f"{option('max_preference')} is for {', '.join(capped)}, and none of those is in "
            "the run."
        )
    return factories


def without_features(factories: Mapping[str, Factory]) -> dict[str, Factory]:
    """Return the factories that stay in a run whose instances have no features."""
    return {name: one for name, one in factories.items() if not isinstance(one, _WhereFeatures)}


def check_batches(factories: Mapping[str, Factory], batch_size: int) -> None:
    """Refuse batches for those of our learners that cannot use them, and name those that can."""
    general = {name: entry for name, entry in ROSTER.items() if not entry.takes("features")}
    able = [name for name, entry in general.items() if entry.learner_class.supports_batches]
    classes = {name: getattr(factory, "func", factory) for name, factory in factories.items()}
    unable = [name for name in classes if not getattr(classes[name], "supports_batches", True)]
    if batch_size > 1 and unable:
        raise InputError(
            f"{option('batch_size')} is {batch_size:,}, but {', '.join(unable)} must see each "
            "customer's choice before the next arrives. Choose learners that work in batches: "
            f"{option('learners', able)}"
        )


def _matching(asked: str) -> list[str]:
    wanted = str(asked).strip().lower()
    found = [name for name in ROSTER if wanted in (name.lower(), "all")]
    if not found:
        raise InputError(
            f"{asked!r} is not a learner; expected all, or any of {', '.join(ROSTER)}."
        )
    return found
