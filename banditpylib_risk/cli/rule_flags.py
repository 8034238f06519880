"""The flags for shelf rules, for every command that takes a catalogue."""

import csv
from typing import Any

from absl import flags

from banditpylib_risk.errors import InputError

_ID_LISTS = {
    "include": "Products that are always on show, separated by commas.",
    "exclude": "Products that are never on show, separated by commas.",
}
_COUNTS = {
    "at_most": "A limit by a column of the catalogue: brand:2 for each brand, or category=tea:1 "
    "for one category. It can be repeated.",
    "at_least": "A minimum, written as --at_most is. It can be repeated.",
}
_NAMES = (*_ID_LISTS, *_COUNTS, "space", "size_column")


def define(flag_values: flags.FlagValues) -> None:
    """Add the flags."""
    for name, text in (_ID_LISTS | _COUNTS).items():
        flags.DEFINE_multi_string(name, None, text, flag_values)
    flags.DEFINE_float(
        "space", None, "The most that the sizes on show may add up to.", flag_values=flag_values
    )
    flags.DEFINE_string(
        "size_column", None, "The catalogue's column of sizes. (default: size)", flag_values
    )


def keywords(flag_values: flags.FlagValues) -> dict[str, Any]:
    """Return the flags that are given, as `WrittenRules` takes them."""
    given = {name: flag_values[name].value for name in _NAMES}
    given = {name: value for name, value in given.items() if value is not None}
    if given and flag_values.catalog is None:
        raise InputError(f"--{next(iter(given))} needs --catalog=FILE.")
    for name in filter(given.__contains__, _ID_LISTS):
        lines = [line for text in given[name] for line in text.splitlines()]
        given[name] = [id_ for ids in csv.reader(lines, skipinitialspace=True) for id_ in ids]
    return given
