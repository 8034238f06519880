"""--baseline, --format, --wide and --log_axes, for the commands that show regret."""

from typing import Any

from absl import flags

from banditpylib_risk import analysis


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    flags.DEFINE_string(
        "baseline",
        None,
        "A learner to compare the others with, paired by instance: the ratio of regrets with its "
        "interval, and the instances won.",
        flag_values,
    )
    flags.DEFINE_enum(
        "format",
        "text",
        list(analysis.FORMATS),
        "How to print the table.",
        flag_values,
        case_sensitive=False,
    )
    flags.DEFINE_boolean(
        "wide",
        False,
        "Print the table as papers do: a row for each instance, a column for each learner, the "
        "mean ± half the 95% interval, and the best in bold.",
        flag_values,
    )
    flags.DEFINE_boolean("log_axes", False, "Draw figures on logarithmic axes.", flag_values)


def keywords(flag_values: flags.FlagValues) -> dict[str, Any]:
    """Return those of the flags that `run` and `summarize` take."""
    return {"baseline": flag_values.baseline, "log_axes": flag_values.log_axes}
