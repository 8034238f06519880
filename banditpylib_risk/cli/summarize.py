"""Print final regret with 95% intervals and its growth exponent, and write CSV files and figures.

Each PATH is a run's or a sweep's folder, a result file of ours or of BanditPyLib's, or a
JSON Lines file of the paper's authors.
"""

import sys
from typing import Any

from absl import flags

from banditpylib_risk import analysis
from banditpylib_risk._support.wording import printable
from banditpylib_risk.analysis.formats import FORMATS

ARGUMENTS = "PATH..."
VIEW = "How results are shown"


def define(flag_values: flags.FlagValues) -> None:
    """Add this command's flags."""
    group: dict[str, Any] = {"flag_values": flag_values, "module_name": "What is written"}
    help = "The folder to write in. (default: one under results/, named from the paths)"
    flags.DEFINE_string("output_dir", None, help, **group)
    help = "Also draw figures with a panel for each instance."
    flags.DEFINE_boolean("by_instance", False, help, **group)
    help = "Average over instances too, as for BanditPyLib's files from one instance."
    flags.DEFINE_boolean("pool_instances", False, help, **group)
    define_view(flag_values)


def define_view(flag_values: flags.FlagValues) -> None:
    """Add the flags that `run_experiment` has too."""
    group: dict[str, Any] = {"flag_values": flag_values, "module_name": VIEW}
    help = (
        "A learner to compare the others with, paired by instance: the ratio of regrets with its "
        "interval, and the instances won."
    )
    flags.DEFINE_string("baseline", None, help, **group)
    help = "How to print the table."
    flags.DEFINE_enum("format", "text", FORMATS, help, case_sensitive=False, **group)
    help = (
        "Print the table as papers do: a row for each instance, a column for each learner, the "
        "mean ± half the 95% interval, and the best in bold."
    )
    flags.DEFINE_boolean("wide", False, help, **group)
    flags.DEFINE_boolean("log_axes", False, "Draw figures on logarithmic axes.", **group)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> None:
    """Summarize the paths in `arguments`."""
    summary = analysis.summarize(
        arguments,
        output_dir=flag_values.output_dir or None,
        pool_instances=flag_values.pool_instances,
        by_instance=flag_values.by_instance,
        baseline=flag_values.baseline,
        log_axes=flag_values.log_axes,
    )
    print(summary.formatted(flag_values.format, wide=flag_values.wide))
    print(f"Tables and figures are in {printable(str(summary.folder))}", file=sys.stderr)
