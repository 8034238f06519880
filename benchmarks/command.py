"""Time the learners beside BanditPyLib's, the solvers and the fit, and print Markdown tables.

BanditPyLib is timed if it is installed, or if BANDITPYLIB_PATH names a folder that holds it.
The section `earlier` times the release in the folder that BANDITPYLIB_RISK_EARLIER names.
"""

from absl import flags

from benchmarks import sections


def define(flag_values: flags.FlagValues) -> None:
    """Add this command's flags."""
    flags.DEFINE_list(
        "sections",
        ",".join(sections.SPEED_SECTIONS),
        f"What to measure: all, or any of {', '.join(sections.SECTIONS)}. The default takes "
        "under ten minutes, and all of them about two hours.",
        flag_values,
    )
    flags.DEFINE_list(
        "instance_files",
        [],
        "JSON files to use in place of the six synthetic instances. One of 1,728 products takes "
        "the place of the cars.",
        flag_values,
    )
    flags.DEFINE_list(
        "rankings_files",
        [],
        "For the sections people and plans: CSV files with the columns count and ranking, where a "
        "ranking is product ids from 1, best first, separated by |.",
        flag_values,
    )
    flags.DEFINE_boolean(
        "quick", False, "Only check that it runs: the figures will mean little.", flag_values
    )


def run(flag_values: flags.FlagValues) -> None:
    """Print each section as it finishes."""
    given = flag_values.instance_files, flag_values.quick, flag_values.rankings_files
    for text in sections.run(flag_values.sections, *given):
        print(text, end="\n\n", flush=True)
