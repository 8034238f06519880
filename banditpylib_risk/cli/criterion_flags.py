"""--criterion, its parameters and --period, for every command that scores assortments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from absl import flags
from numpy.typing import ArrayLike

from banditpylib_risk.cli.number_flags import NumberParser
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import CRITERIA, make_reward
from banditpylib_risk.rewards.base import BuiltInReward

_HEADING = "The criterion"
_USUAL = "cvar"
_OFFERED = [name for name in CRITERIA if not name.startswith("period_")]
_PARAMETERS = {
    "alpha": "The share of worst outcomes, above 0 and at most 1; not a confidence level.",
    "weight": "The weight of CVaR against the mean, from 0 to 1.",
    "order": "The power of the profit whose mean is taken.",
    "theta": "The aversion to risk, per unit of money.",
    "target": "The profit per customer to measure from.",
    "rho": "The weight of the variance, per unit of money.",
    "epsilon": "Added to the variance to keep the ratio finite, in money squared.",
}
# The power of money in a parameter's unit. Their defaults are made for profits up to 1.
_MONEY_POWER = {"theta": -1, "rho": -1, "target": 1, "epsilon": 2}


class _PeriodParser(NumberParser):
    def parse(self, argument: str | float) -> Any:
        return argument if argument == "day" else super().parse(argument)


def define(flag_values: flags.FlagValues, *, notes: Mapping[str, str] | None = None) -> None:
    """Add the flags. `notes` holds more words on a flag's default, by its name."""
    notes = notes or {}
    usual = notes.get("criterion", _USUAL)
    text = f"What makes an assortment good: one of {', '.join(_OFFERED)}. (default: {usual})"
    flags.DEFINE_string("criterion", None, text, flag_values, module_name=_HEADING)
    for name, meaning in _PARAMETERS.items():
        takers = _criteria_taking(name)
        default = f"{CRITERIA[takers[0]].defaults[name]:g}"
        note = "; none for a shop" if name in _MONEY_POWER else ""
        note += f"; {notes[name]}" if name in notes else ""
        text = f"{meaning} For {', '.join(takers)}. (default: {default}{note})"
        flags.DEFINE_float(name, None, text, flag_values=flag_values, module_name=_HEADING)
    text = (
        "Score the average profit over this many customers, such as a day's. For cvar, var. "
        "recommend also takes the word day. (default: a named criterion scores one customer)"
    )
    flags.DEFINE(_PeriodParser(), "period", None, text, flag_values, module_name=_HEADING)


def is_given(flag_values: flags.FlagValues) -> bool:
    """Whether the flags name a criterion, or a parameter of one."""
    return any(flag_values[name].present for name in ("criterion", *_PARAMETERS))


def load(
    flag_values: flags.FlagValues,
    *,
    profits: ArrayLike | None = None,
    defaults: Mapping[str, float] | None = None,
    per_customer: bool = False,
) -> BuiltInReward:
    """Return the criterion that the flags ask for.

    Args:
      flag_values: the parsed flags.
      profits: a catalogue's profits. With them, a parameter in units of money has no default.
      defaults: values for parameters whose flags were left out, in place of the usual ones.
      per_customer: leaves --period to the caller.
    """
    named = _USUAL if flag_values.criterion is None else flag_values.criterion
    criterion = named.strip().lower().replace("-", "_")
    if criterion not in _OFFERED:
        raise InputError(f"--criterion is {named!r}; expected one of {', '.join(_OFFERED)}.")
    usual = CRITERIA[criterion].defaults
    given = {name: flag_values[name].value for name in _PARAMETERS}
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        if name not in usual:
            taken = " and ".join(f"--{other}" for other in usual) or "no parameter"
            raise InputError(
                f"--{name}={value:g} is for {', '.join(_criteria_taking(name))}; "
                f"--criterion={criterion} takes {taken}."
            )
    if profits is not None:
        _require_money_parameters(criterion, given, profits)
    parameters = {name: (defaults or {}).get(name, value) for name, value in usual.items()} | given
    reward = make_reward(criterion, **parameters)
    if per_customer or flag_values.period is None:
        return reward
    from banditpylib_risk.retail.advice.options import over_period  # Slow to import.

    return over_period(reward, flag_values.period)


def _criteria_taking(parameter: str) -> list[str]:
    return [name for name in _OFFERED if parameter in CRITERIA[name].defaults]


def _require_money_parameters(
    criterion: str, given: Mapping[str, float], profits: ArrayLike
) -> None:
    usual = CRITERIA[criterion].defaults
    missing = [name for name in usual if name in _MONEY_POWER and name not in given]
    if missing:
        scale = float(np.nanmax(np.asarray(profits, dtype=float)))
        values = {name: (usual[name] or 1) * scale ** _MONEY_POWER[name] for name in missing}
        suggestion = " ".join(f"--{name}={float(f'{x:.2g}'):g}" for name, x in values.items())
        raise InputError(
            f"--criterion={criterion} needs {' and '.join(f'--{name}' for name in missing)}, "
            f"in the units of your money. For profits up to {scale:g}, try {suggestion}."
        )
