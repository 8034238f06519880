"""--sweep=FLAG:VALUES, which runs a command's work at several values of another of its flags."""

from absl import flags

from banditpylib_risk import experiments
from banditpylib_risk._support.notices import warn
from banditpylib_risk.cli.number_flags import is_numeric
from banditpylib_risk.errors import InputError

_EXAMPLE = "--sweep=products:10,100,1000"


def define(flag_values: flags.FlagValues) -> None:
    """Add the flag."""
    flags.DEFINE_multi_string(
        "sweep",
        None,
        f"A numeric flag and its values, as in {_EXAMPLE}. Each value gets a run folder, and "
        "regret is fitted as a power of the flag.",
        flag_values,
    )
    flag_values["sweep"].help = flag_values["sweep"].help.partition(";")[0]  # Drops "repeat".


def load(flag_values: flags.FlagValues) -> tuple[str, list[float]] | None:
    """Return the swept flag's name and its values, or None if there is no sweep."""
    if flag_values.sweep is None:
        return None
    text, *more = flag_values.sweep
    if more:
        raise InputError("--sweep is given twice. One flag can be swept at a time.")
    name, colon, listed = text.partition(":")
    name = name.strip().lstrip("-").replace("-", "_")
    if not colon or not listed.strip():
        raise InputError(f"--sweep is {text!r}; expected a flag and its values, as in {_EXAMPLE}.")
    numeric = [one for one in flag_values if is_numeric(flag_values[one]) and one != "workers"]
    if name not in numeric:
        raise InputError(f"--sweep cannot vary {name!r}; expected one of {', '.join(numeric)}.")
    if flag_values[name].present:
        warn(f"--{name} is both swept and given. The sweep's values are used.")
    values = []
    for word in listed.split(","):
        try:
            if word.strip().startswith("00"):
                raise ValueError("commas part the values, so write 1e4 or 10000")
            values.append(flag_values[name].parser.parse(word))
        except ValueError as error:
            raise InputError(f"--sweep gives {name} the value {word!r}: {error}.") from None
    return name, experiments.checked_values(name, values)
