"""Time the learners beside BanditPyLib's, the solvers and the fit, and print Markdown tables.

BanditPyLib is timed if it is installed, or if BANDITPYLIB_PATH names a folder that holds it.
"""

import argparse
import sys
from collections.abc import Sequence

from banditpylib_risk.errors import InputError, RunError
from benchmarks import sections


def _entries(text: str) -> list[str]:
    return text.split(",")


def main(argv: Sequence[str] | None = None) -> int:
    """Print each section as it finishes, and return the exit code."""
    parser = argparse.ArgumentParser(prog="bin/benchmark", description=__doc__)
    parser.add_argument(
        "--sections",
        type=_entries,
        default=sections.SPEED_SECTIONS,
        help=f"What to measure: all, or any of {', '.join(sections.SECTIONS)}. The default takes "
        "under ten minutes, and all of them about two hours.",
    )
    parser.add_argument(
        "--instance_files",
        type=_entries,
        default=[],
        help="JSON files to use in place of the six synthetic instances. One of 1,728 products "
        "takes the place of the cars.",
    )
    parser.add_argument(
        "--rankings_files",
        type=_entries,
        default=[],
        help="For the sections on people: files of rankings, as run_experiment takes them.",
    )
    parser.add_argument(
        "--quick", action="store_true", help="Only check that it runs: the figures mean little."
    )
    given = parser.parse_args(argv)
    try:
        for text in sections.run(
            given.sections, given.instance_files, given.quick, given.rankings_files
        ):
            print(text, end="\n\n", flush=True)
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
