"""Finding a criterion by its name, and recognising one that a user hands in."""

import copy
import numbers
from typing import Any

from banditpylib_risk import _host
from banditpylib_risk._checks import Floats
from banditpylib_risk._overrides import behaves_as
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards._formulas import Formula
from banditpylib_risk.rewards.base import BuiltInReward, format_label
from banditpylib_risk.rewards.criteria import CRITERIA


def make_reward(criterion: str, **parameters: Any) -> BuiltInReward:
    """Make a built-in criterion by name. Parameters left out take their flags' defaults."""
    if criterion not in CRITERIA:
        raise InputError(f"The criterion is {criterion!r}; expected one of {', '.join(CRITERIA)}.")
    cls: Any = CRITERIA[criterion]
    for name, value in parameters.items():
        if name not in cls.defaults:
            raise InputError(
                f"{name} is {value!r}, but the criterion {criterion} does not take it; it takes "
                f"{' and '.join(cls.defaults) or 'no parameter'}."
            )
    return cls(**{**cls.defaults, **parameters})


def as_built_in(reward: Any) -> BuiltInReward | None:
    """The built-in criterion that is sure to score as `reward` does, if there is one."""
    if isinstance(reward, BuiltInReward):
        base = next((cls for cls in CRITERIA.values() if isinstance(reward, cls)), None)
        return reward if base and behaves_as(reward, base) else None
    for host_class, criterion in _host.CRITERIA.items():
        if behaves_as(reward, host_class):
            names = CRITERIA[criterion].defaults
            return make_reward(criterion, **{name: getattr(reward, name) for name in names})
    return None


def formula_of(reward: Any, revenues: Floats) -> Formula | None:
    """Check `reward` and return what kernels need to score these profits, if they can."""
    if isinstance(reward, type) or not all(
        callable(getattr(reward, method, None))
        for method in ("calc", "set_preference_params", "set_revenues")
    ):
        raise InputError(
            f"reward is {reward!r}; expected a criterion such as CvarReward(0.5), or an object "
            "with calc, set_preference_params and set_revenues."
        )
    built_in = as_built_in(reward)
    if built_in is None:
        return None
    built_in._check_scale(revenues)
    return built_in._formula


def check_reward(reward: Any, revenues: Floats) -> None:
    """Refuse what is no criterion, or cannot score these profits."""
    formula_of(reward, revenues)


def priced_copy(reward: Any, revenues: Floats) -> Any:
    """A copy of `reward` with its profits set, so that the caller's object stays as it was."""
    own = copy.deepcopy(reward)
    own.set_revenues(revenues.copy())
    return own


def label_of(reward: Any) -> str:
    """How records name a criterion. A user's own goes by its class and plain attributes."""
    built_in = as_built_in(reward)
    if built_in is not None:
        return built_in.label
    attributes = {**vars(reward), **getattr(reward, "_parameters", {})}
    plain = {
        name.rpartition("__")[2].lstrip("_"): value.item() if hasattr(value, "item") else value
        for name, value in attributes.items()
        if isinstance(value, numbers.Real | str) and name not in ("gamma1", "gamma2")
    }
    return format_label(type(reward).__name__, plain)
