"""Several rows of a catalogue that are one product: repeats, sizes and depots."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted
from banditpylib_risk.retail.io.tables import (
    Kind,
    Table,
    first,
    quoted,
)


def merge_repeats(
    table: Table, ids: list[str], figures: dict[str, Floats], available: Mask, units: Floats
) -> dict[str, int]:
    """Return each id's first row, and give it the stock of its repeats, which must say the same.

    Only rows that something else tells apart, such as a size or a depot, may differ in stock.
    """
    first_rows: dict[str, int] = {}
    earlier = np.array([first_rows.setdefault(id_, row) for row, id_ in enumerate(ids)])
    if len(first_rows) == len(ids):
        return first_rows

    def differs(values: Any) -> Mask:
        return np.asarray(
            (values != values[earlier]) & ~(pd.isna(values) & pd.isna(values[earlier]))
        )

    details = (*table.others.values(), *(table.columns[name] for name in table.of_kind(Kind.TEXT)))
    is_apart = np.any([np.zeros(len(ids)), *(differs(each.codes) for each in details)], axis=0)
    stock = np.where(is_apart, available[earlier], available).astype(float)
    for name, values in (figures | {"availability": stock}).items():
        if differs(values).any():
            row = first(differs(values))
            here, there = (
                "no figure" if np.isnan(value) else f"{value:.15g}"
                for value in values[[row, earlier[row]]]
            )
            raise table.error(
                row,
                f"the product {quoted(ids[row])} is repeated with another {name}: {here} "
                f"here, and {there} in {table.row(earlier[row])}. "
                "Keep one row, or give each its own id.",
            )
    repeats = earlier != np.arange(len(ids))
    if "page" in table.columns:
        repeats &= ~differs(table.columns["page"].codes)
    if repeats.any():
        warn(
            f"{table.name}: counted each product once, passing over "
            f"{counted(repeats.sum(), 'repeated row')} with the same figures, "
            f"first in {table.row(first(repeats))}."
        )
    # Equal units may be one stock that is listed twice, so only unequal ones add up.
    added = repeats & np.isin(earlier, earlier[repeats & differs(units)])
    np.add.at(units, earlier[added], units[added])
    available[earlier[available]] = True
    return first_rows


def variants_by_sku(table: Table, rows: dict[str, int]) -> dict[str, list[str]]:
    """Return the ids of an export's variants by the SKU that they share, which is no id yet."""
    variants = defaultdict(list)
    if (column := table.columns.get("shared sku")) is not None:
        for id_, row in rows.items():
            if (sku := column.cell(row)) and sku not in rows:
                variants[sku].append(id_)
    return dict(variants)
