"""Print final regret with 95% intervals and its growth exponent, and write CSV files and figures.

Each PATH is a run's or a sweep's folder, a result file of ours or of BanditPyLib's, or a
JSON Lines file of the paper's authors.
"""

import sys

from absl import flags

from banditpylib_risk import analysis
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.cli import view_flags

ARGUMENTS = "PATH..."
_SWITCHES = {
    "pool_instances": "Average over instances too, as for BanditPyLib's files from one instance.",
    "by_instance": "Also draw figures with a panel for each instance.",
}


def define(flag_values: flags.FlagValues) -> None:
    """Add this command's flags."""
    flags.DEFINE_string(
        "output_dir",
        None,
        "The folder to write in. (default: one under results/, named from the paths)",
        flag_values,
    )
    for name, help in _SWITCHES.items():
        flags.DEFINE_boolean(name, False, help, flag_values)
    view_flags.define(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> None:
    """Summarize the paths in `arguments`."""
    summary = analysis.summarize(
        arguments,
        output_dir=flag_values.output_dir or None,
        pool_instances=flag_values.pool_instances,
        by_instance=flag_values.by_instance,
        **view_flags.keywords(flag_values),
    )
    print(summary.formatted(flag_values.format, wide=flag_values.wide))
    print(f"Tables and figures are in {printable(str(summary.folder))}", file=sys.stderr)
