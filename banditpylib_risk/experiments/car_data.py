"""UCI's car.data: a line for each car, with its six attributes and its rating."""

import math
import os
import re

from banditpylib_risk._support.encoding import read_text
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError

Car = tuple[str, ...]

LEVELS = {
    "buying": ("vhigh", "high", "med", "low"),
    "maint": ("vhigh", "high", "med", "low"),
    "doors": ("2", "3", "4", "5more"),
    "persons": ("2", "4", "more"),
    "lug_boot": ("small", "med", "big"),
    "safety": ("low", "med", "high"),
}
MAX_FILE_BYTES = 2**26

_COLUMNS = LEVELS | {"class": ("unacc", "acc", "good", "vgood")}
_WORDS = {level for levels in _COLUMNS.values() for level in levels if not level.isdigit()}
_EXAMPLE = "vhigh,vhigh,2,2,small,low,unacc"


def read_car_data(path: str | os.PathLike[str]) -> tuple[list[Car], list[bool]]:
    """Return the cars in a fixed order, and whether each was rated acceptable or better."""
    rows: list[Car] = []
    order = list(range(len(_COLUMNS)))
    for number, line in enumerate(read_text(path, most_bytes=MAX_FILE_BYTES).split("\n"), 1):
        cells = [cell for cell in re.split(r"""[\s,;|"']+""", line.lower()) if cell]
        if not cells or cells[0].startswith("#"):
            continue
        if not rows and sum(cell in _WORDS for cell in cells) < 3:  # A title or a header.
            if sorted(cells) == sorted(_COLUMNS):
                order = [cells.index(name) for name in _COLUMNS]
            continue
        if len(cells) != len(_COLUMNS):
            raise InputError(
                f"{path}, line {number} has {len(cells)} values; expected 7, as in {_EXAMPLE}."
            )
        # The UCI description spells v-high and 5-more, and spreadsheets write 2 as 2.0.
        row = tuple(re.sub(r"(?<=\w)[-_]|\.0+$", "", cells[place]) for place in order)
        for (name, levels), cell in zip(_COLUMNS.items(), row, strict=True):
            if cell not in levels:
                raise InputError(
                    f"{path}, line {number}: {name} is {cell[:40]!r}; expected one of "
                    f"{', '.join(levels)}."
                )
        rows.append(row)
    # The fit stops short of the exact optimum, where it depends on the order of the rows.
    rows.sort(key=lambda row: list(map(tuple.index, _COLUMNS.values(), row)))
    cars, acceptable = [row[:-1] for row in rows], [row[-1] != "unacc" for row in rows]
    if len(set(acceptable)) < 2:
        raise InputError(
            f"{path} has {len(rows):,} rated cars; expected both acceptable and unacceptable "
            f"ones, in lines such as {_EXAMPLE}."
        )
    if not len(cars) == len(set(cars)) == (full := math.prod(map(len, LEVELS.values()))):
        warn(
            f"{path} has {len(cars):,} ratings of {len(set(cars)):,} cars, where the UCI file "
            f"rates each of {full:,} once. The preferences will differ from the paper's."
        )
    return cars, acceptable
