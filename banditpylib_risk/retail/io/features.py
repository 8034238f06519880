"""Columns that the user asks for by name, in either file: `brand`, or `log(price)`."""

import re
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.io.tables import Categories, Table, first, folded, quoted, read_values

_LOGARITHM = re.compile(r"(?:log|ln) ?\((.+)\)", re.IGNORECASE)


def further(name: str) -> str:
    """Return the key of a column that the user asks for by name. No role has such a key."""
    return repr(name)


def titles_for(name: str) -> tuple[str, ...]:
    """Return the titles of the columns that can give a feature, best first.

    >>> titles_for("log(price)")
    ('log(price)', 'price')
    """
    found = _LOGARITHM.fullmatch(name.strip())
    return (name, found[1]) if found else (name,)


def read_further(table: Table, name: str, places: Any) -> Floats | Categories:
    """Return some of a named column's values, or their logarithms if the name asks for that."""
    column, values = table.columns[further(name)], read_values(table, further(name))
    is_as_written = folded(name).replace(" ", "") in folded(column.title).replace(" ", "")
    takes_logarithm = len(titles_for(name)) > 1 and not is_as_written
    if isinstance(values, Categories):
        if takes_logarithm:
            word = max(values.levels, key=lambda level: not level[:1].isdigit())
            row = column.row_of(first(values.codes == values.levels.index(word)))
            raise table.error(row, f"{column.title} is {quoted(word)}; {name} needs numbers.")
        return values._replace(codes=values.codes[places])
    values = values[places]
    if takes_logarithm and (wrong := values <= 0).any():
        raise table.error(
            column.row_of(places[first(wrong)]),
            f"{column.title} is {values[first(wrong)]:g}; {name} needs numbers above 0. Correct "
            f"the cell, empty it, or use {titles_for(name)[1]} itself as the feature.",
        )
    return np.log(values) if takes_logarithm else values
