"""Finding a criterion by its name, and recognising one that a user hands in."""

import copy
import numbers
from typing import Any, cast

from banditpylib_risk import _host
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.overrides import behaves_as
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import BuiltInReward, CompiledReward, Reward, format_label
from banditpylib_risk.rewards.criteria import CRITERIA
from banditpylib_risk.rewards.own import CustomReward, ExpectedUtilityReward

_BUILT_IN = frozenset(CRITERIA.values())


def make_reward(criterion: str, **parameters: Any) -> BuiltInReward:
    """Make a built-in criterion by name. Parameters left out take their flags' defaults.

    >>> make_reward("mean_cvar", alpha=0.1)
    MeanCvarReward(alpha=0.1, weight=0.5)
    """
    if criterion not in CRITERIA:
        raise InputError(f"The criterion is {criterion!r}; expected one of {', '.join(CRITERIA)}.")
    cls: Any = CRITERIA[criterion]
    for name, value in parameters.items():
        if name not in (*cls.defaults, *cls.options):
            raise InputError(
                f"{name} is {value!r}, but the criterion {criterion} does not take it; it takes "
                f"{' and '.join(cls.defaults) or 'no parameter'}."
            )
    return cls(**{**cls.defaults, **parameters})


def as_built_in(reward: object) -> BuiltInReward | None:
    """The built-in criterion that is sure to score as `reward` does, if there is one."""
    for base in type(reward).__mro__:
        if base in _BUILT_IN:
            return cast(BuiltInReward, reward) if behaves_as(reward, base) else None
    for host_class, criterion in _host.CRITERIA.items():
        if behaves_as(reward, host_class):
            names = CRITERIA[criterion].defaults
            return make_reward(criterion, **{name: getattr(reward, name) for name in names})
    return None


def as_compiled(reward: object) -> CompiledReward | None:
    """The criterion with a kernel that is sure to score as `reward` does, if there is one."""
    for base in (CustomReward, ExpectedUtilityReward):
        if isinstance(reward, base) and behaves_as(reward, base):
            return reward
    return as_built_in(reward)


def check_reward(reward: object, revenues: Floats) -> None:
    """Refuse what is no criterion, or cannot score these profits."""
    methods = ("calc", "set_preference_params", "set_revenues")
    if isinstance(reward, type) or not all(callable(getattr(reward, m, None)) for m in methods):
        raise InputError(
            f"reward is {reward!r}; expected a criterion such as CvarReward(0.5) or "
            "CustomReward(score), or an object with calc, set_preference_params and set_revenues."
        )
    compiled = as_compiled(reward)
    if compiled is not None:
        compiled._check_scale(revenues)


def priced_copy(reward: Reward, revenues: Floats) -> Reward:
    """A copy of `reward` with its profits set, so that the caller's object stays as it was."""
    own = copy.deepcopy(reward)
    own.set_revenues(revenues.copy())
    return own


def label_of(reward: Reward) -> str:
    """How records name a criterion. A user's own goes by its class and plain attributes."""
    compiled = as_compiled(reward)
    if compiled is not None:
        return compiled.label
    attributes = {**vars(reward), **getattr(reward, "_parameters", {})}
    plain = {
        name.rpartition("__")[2].lstrip("_"): value.item() if hasattr(value, "item") else value
        for name, value in attributes.items()
        if isinstance(value, numbers.Real | str) and name not in ("gamma1", "gamma2", "_price")
    }
    return format_label(type(reward).__name__, plain)
