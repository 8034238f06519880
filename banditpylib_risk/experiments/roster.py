"""The learners that a command can name, and how a factory makes a learner."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from banditpylib_risk import _checks
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import PooledTS, PosteriorTS, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.rewards import MeanReward

Factory = Callable[..., Any]


class _Entry(NamedTuple):
    learner_class: Any
    maximises_mean: bool = False


ROSTER = {
    "RiskAwareUCB": _Entry(RiskAwareUCB),
    "RiskAwareTS": _Entry(RiskAwareTS),
    "UCB": _Entry(RiskAwareUCB, maximises_mean=True),
    "TS": _Entry(RiskAwareTS, maximises_mean=True),
    "PosteriorTS": _Entry(PosteriorTS),
    "PooledTS": _Entry(PooledTS),
}
PAPER_LEARNERS = ("RiskAwareUCB", "RiskAwareTS", "UCB", "TS")


def builtin_learners(*names: str, max_preference: float | None = None) -> dict[str, Factory]:
    """Return factories of our learners by name, to hand to `run`.

    With no names it gives the paper's four, and "all" gives every one. UCB and TS maximise the
    mean, whatever the criterion. `max_preference` goes to those that take it.
    """
    factories: dict[str, Factory] = {}
    for name in [found for asked in names or PAPER_LEARNERS for found in _matching(asked)]:
        learner_class, maximises_mean = ROSTER[name]
        fixed: dict[str, Any] = {"reward": MeanReward()} if maximises_mean else {}
        if max_preference is not None and _takes_cap(name):
            fixed["max_preference"] = _checks.positive("max_preference", max_preference)
        factories[name] = functools.partial(learner_class, **fixed)
    if max_preference is not None and not any(map(_takes_cap, factories)):
        raise InputError(
            f"max_preference is for {', '.join(filter(_takes_cap, ROSTER))}, and none of "
            "those is in the run."
        )
    return factories


def check_batches(factories: Mapping[str, Factory], batch_size: int) -> None:
    """Refuse batches for those of our learners that cannot use them, and name those that can."""
    able = [name for name, entry in ROSTER.items() if entry.learner_class.supports_batches]
    classes = {name: getattr(factory, "func", factory) for name, factory in factories.items()}
    unable = [name for name in classes if not getattr(classes[name], "supports_batches", True)]
    if batch_size > 1 and unable:
        raise InputError(
            f"batch_size is {batch_size:,}, but {', '.join(unable)} must see each customer's "
            f"choice before the next arrives. Choose learners that work in batches: "
            f"--learners={','.join(able)}"
        )


def make_learner(name: str, factory: Factory, **offered: object) -> Any:
    """Call a factory with those of `offered` and `name` that its signature takes.

    A keyword that a functools.partial has fixed stays as it is.
    """
    offered["name"] = name
    try:
        signature = inspect.signature(factory)
    except (TypeError, ValueError):
        raise InputError(
            f"The learner {name} is given as a {type(factory).__name__} object; expected its "
            "class, or a function that makes it."
        ) from None
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    fixed = factory.keywords if isinstance(factory, functools.partial) else {}
    # Copies, since a learner may change what it is given, as BanditPyLib's do to their reward.
    keywords = {
        key: copy.deepcopy(value)
        for key, value in offered.items()
        if (takes_any or key in signature.parameters) and key not in fixed
    }
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise InputError(
            f"The learner {name} cannot be made: {error}. A factory can be given the keywords "
            f"{', '.join(offered)}; fix any other with functools.partial."
        ) from None
    learner = factory(**keywords)
    if not all(hasattr(learner, member) for member in ("name", "reset", "actions", "update")):
        raise InputError(f"The factory of {name} returned {learner!r}; expected a learner.")
    return learner


def _matching(asked: str) -> list[str]:
    wanted = str(asked).strip().lower()
    found = [name for name in ROSTER if wanted in (name.lower(), "all")]
    if not found:
        raise InputError(
            f"{asked!r} is not a learner; expected all, or any of {', '.join(ROSTER)}."
        )
    return found


def _takes_cap(name: str) -> bool:
    return "max_preference" in inspect.signature(ROSTER[name].learner_class).parameters
