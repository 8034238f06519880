"""The learners that a command can name, and how a factory, or any callable, makes a learner."""

import contextlib
import copy
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from banditpylib_risk import learners
from banditpylib_risk._support import checks
from banditpylib_risk._support.user_functions import name_of
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instances import Instance, changes
from banditpylib_risk.experiments.paper import PAPER_LEARNERS
from banditpylib_risk.learners.mixture import MAX_PRODUCTS
from banditpylib_risk.learners.pooled_model import checked_half_life
from banditpylib_risk.protocols.caveats import check_learner
from banditpylib_risk.rewards import MeanReward

Factory = Callable[..., Any]
OPTIONS = ("max_preference", "half_life", "tolerance", "confidence")  # Those of `builtin_learners`.
# What a factory may need that not every instance has.
_LACKING = {
    "features": "needs the products' features, and an instance has none. The cars have their own, "
    "and an instance or its file has them under the name features. For a shop's instance.json, "
    "give recommend the flag --features.",
    "stock": "needs a limited stock, and an instance has none. --experiment=season draws some, "
    "and an instance or its file has it under the name stock.",
}


class _BuiltIn(NamedTuple):
    learner_class: Any
    maximises_mean: bool = False

    def takes(self, keyword: str) -> bool:
        return keyword in inspect.signature(self.learner_class).parameters


ROSTER = {
    "RiskAwareUCB": _BuiltIn(learners.RiskAwareUCB),
    "RiskAwareTS": _BuiltIn(learners.RiskAwareTS),
    "UCB": _BuiltIn(learners.RiskAwareUCB, maximises_mean=True),
    "TS": _BuiltIn(learners.RiskAwareTS, maximises_mean=True),
    "LowSwitchUCB": _BuiltIn(learners.LowSwitchUCB),
    "PosteriorTS": _BuiltIn(learners.PosteriorTS),
    "PooledTS": _BuiltIn(learners.PooledTS),
    "MixtureTS": _BuiltIn(learners.MixtureTS),
    "FeatureTS": _BuiltIn(learners.FeatureTS),
    "LinearTS": _BuiltIn(learners.LinearTS),
    "LinearUCB": _BuiltIn(learners.LinearUCB),
    "MeanLinearTS": _BuiltIn(learners.LinearTS, maximises_mean=True),
    "StockTS": _BuiltIn(learners.StockTS),
    "TopTwoTS": _BuiltIn(learners.TopTwoTS),
}


class _IfSuited(functools.partial):
    """A factory that "all" gave, and that a run leaves out unless it suits the instances."""


def builtin_learners(
    *names: str,
    max_preference: float | None = None,
    half_life: float | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
) -> dict[str, Factory]:
    """Return factories of our learners by name, to hand to `run`.

    Args:
      names: classes in `learners`, in any letter case, or UCB, TS and MeanLinearTS, which
        maximise the mean whatever the criterion. "all" gives every one that suits the run. With
        none, it gives the paper's four: RiskAwareUCB, RiskAwareTS, UCB and TS.
      max_preference: the highest preference that the paper's learners allow for. By default, 1.
      half_life: PosteriorTS, PooledTS and FeatureTS count a customer half after so many more.
      tolerance, confidence: those of TopTwoTS. It has another goal, so "all" leaves it out.

    >>> list(builtin_learners("pooledts", "UCB"))
    ['PooledTS', 'UCB']
    """
    asked = [_matching(name) for name in names or PAPER_LEARNERS]
    factories: dict[str, Factory] = {}
    for name in itertools.chain.from_iterable(asked):
        kind = functools.partial if [name] in asked else _IfSuited
        fixed = {"reward": MeanReward()} if ROSTER[name].maximises_mean else {}
        factories[name] = kind(ROSTER[name].learner_class, **fixed)
    cap = None if max_preference is None else checks.positive("max_preference", max_preference)
    life = None if half_life is None else checked_half_life(half_life)
    for keyword, value in zip(OPTIONS, (cap, life, tolerance, confidence), strict=True):
        if value is None:
            continue
        if not (changed := with_option(factories, keyword, value)):
            takers = ", ".join(name for name, entry in ROSTER.items() if entry.takes(keyword))
            raise InputError(f"{option(keyword)} is for {takers}, and none of those is in the run.")
        factories |= changed
    return factories


def named_factories(given: Any) -> dict[str, Factory]:
    """Return a dict of factories as it is, or make one from names, factories and such dicts."""
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str):
        return builtin_learners(*given.split(","))
    if not isinstance(given, Iterable):
        named = _fixed(given).get("rule", given)
        return {_fixed(given).get("name") or name_of(named).strip("<>"): given}
    found: dict[str, Factory] = {}
    for part in map(named_factories, given):
        if twice := found.keys() & part.keys():
            raise InputError(
                f"Two learners are named {min(twice)}. Give a dict from names to factories."
            )
        found |= part
    return found


def with_option(factories: Mapping[str, Factory], name: str, value: float) -> dict[str, Factory]:
    """Return those of the factories that take a keyword or have a rule's parameter, with it set."""
    changed: dict[str, Factory] = {}
    for learner, factory in factories.items():
        kind = _IfSuited if isinstance(factory, _IfSuited) else functools.partial
        if name in (parameters := _fixed(factory).get("parameters") or {}):
            changed[learner] = kind(factory, parameters={**parameters, name: value})
        elif name in _signature(learner, factory).parameters:
            changed[learner] = kind(factory, **{name: value})
    return changed


def suited(factories: Mapping[str, Factory], instances: Sequence[Instance]) -> dict[str, Factory]:
    """Return the factories that stay in a run of these instances."""
    return {
        name: one
        for name, one in factories.items()
        if not isinstance(one, _IfSuited) or all(_suits(one.func, each) for each in instances)
    }


def _suits(learner_class: object, instance: Instance) -> bool:
    changing, has_features = changes(instance), instance.features is not None
    if learner_class in (learners.LinearTS, learners.LinearUCB):
        return has_features and not changing.isdisjoint({"features", "revenues"})
    if learner_class is learners.MixtureTS and len(instance.revenues) - 1 > MAX_PRODUCTS:
        return False
    if learner_class is learners.StockTS:
        return instance.stock is not None
    if learner_class is learners.FeatureTS and (not has_features or "features" in changing):
        return False
    return "revenues" not in changing


def check_batches(factories: Mapping[str, Factory], batch_size: int) -> None:
    """Refuse batches for those of our learners that cannot use them, and name those that can."""
    classes = {name: getattr(factory, "func", factory) for name, factory in factories.items()}
    unable = [name for name in classes if not getattr(classes[name], "supports_batches", True)]
    if batch_size > 1 and unable:
        general = (n for n in ROSTER if not any(map(ROSTER[n].takes, ("features", "stock"))))
        able = [name for name in general if ROSTER[name].learner_class.supports_batches]
        raise InputError(
            f"{option('batch_size')} is {batch_size:,}, but {', '.join(unable)} must see each "
            "customer's choice before the next arrives. Choose learners that work in batches: "
            f"{option('learners', able)}"
        )


def _matching(asked: str) -> list[str]:
    wanted = str(asked).strip().lower()
    if wanted == "all":
        return [name for name in ROSTER if ROSTER[name].learner_class is not learners.TopTwoTS]
    found = [name for name in ROSTER if wanted == name.lower()]
    if not found:
        raise InputError(
            f"{asked!r} is not a learner; expected all, or any of {', '.join(ROSTER)}."
        )
    return found


def make_learner(name: str, factory: Factory, **offered: object) -> Any:
    """Call a factory with those of `offered` and `name` that its signature takes.

    A keyword that a functools.partial has fixed stays as it is, and None is not handed on.
    """
    offered["name"] = name
    signature = _signature(name, factory)
    # Copies, since a learner may change what it is given, as BanditPyLib's do to their reward.
    keywords = {
        key: copy.deepcopy(value)
        for key, value in offered.items()
        if value is not None and _takes(factory, signature, key)
    }
    if offered.get("rules") is not None and "rules" not in keywords | _fixed(factory):
        raise InputError(
            f"The run has shelf rules, and the factory of {name} takes no keyword rules. Let it "
            "take them and hand them to its learner, or leave that learner out."
        )
    try:
        signature.bind(**keywords)
    except TypeError as error:
        for key, cause in _LACKING.items():
            if repr(key) in str(error) and offered.get(key) is None:
                raise InputError(f"{name} {cause}") from None
        raise InputError(
            f"The learner {name} cannot be made: {error}. A factory can be given the keywords "
            f"{', '.join(offered)}; fix any other with functools.partial."
        ) from None
    learner = None
    for spare in ("features", "stock"):
        # A factory that takes any keyword may hand them all to a learner with no use for these.
        if learner is None and spare in keywords.keys() - signature.parameters:
            with contextlib.suppress(TypeError):
                learner = factory(**keywords)
            del keywords[spare]
    if learner is None:
        learner = factory(**keywords)
    try:
        check_learner(learner)
    except InputError as error:
        raise InputError(f"The factory of {name} failed. {error}") from None
    return learner


def takes_features(name: str, factory: Factory) -> bool:
    """Whether a factory is given an instance's features."""
    return _takes(factory, _signature(name, factory), "features")


def _takes(factory: Factory, signature: inspect.Signature, keyword: str) -> bool:
    takes_any = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
    return (takes_any or keyword in signature.parameters) and keyword not in _fixed(factory)


def _fixed(factory: Factory) -> dict[str, Any]:
    return factory.keywords if isinstance(factory, functools.partial) else {}


def _signature(name: str, factory: Factory) -> inspect.Signature:
    try:
        return inspect.signature(factory)
    except (TypeError, ValueError):
        raise InputError(
            f"The learner {name} is given as a {type(factory).__name__} object; expected its "
            "class, or a function that makes it."
        ) from None
