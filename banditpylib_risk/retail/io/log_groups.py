"""The page, the segment and the arm of each visit. Their columns are never guessed."""

from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Mask
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import (
    Categories,
    Table,
    categories_of,
    cell_text,
    first,
    folded,
    quoted,
)
from banditpylib_risk.retail.shop.ids import without_float_tails

MAX_GROUPS = {"page": 1_000, "segment": 50, "arm": 10}

Groups = dict[str, Categories]


def read_groups(table: Table) -> Groups:
    """Return each row's page, segment and arm, with the code -1 for an empty cell."""
    groups = {}
    for role, most in MAX_GROUPS.items():
        if column := table.columns.get(role):
            size = len(column.labels)
            if size <= 10 * most:  # Other spellings of one value do not count.
                texts = without_float_tails(list(map(cell_text, column.labels)))
                bare = set(map(folded, texts))
                texts = [t[:-1] if t[-1:] == "." and folded(t[:-1]) in bare else t for t in texts]
                words = ("none", "na") if role == "segment" else ("none",)  # North America.
                groups[role] = categories_of(column._replace(labels=texts), words)
                size = len(groups[role].levels)
            if size > most:
                raise InputError(
                    f"{table.name}: {column.title} has {size:,} values, such as "
                    f"{listed(list(map(quoted, column.labels[:3])))}, and a log may have "
                    f"{most:,} {role}s. Merge its rare values, or name another column with "
                    f"{option(f'{role}_column')}."
                )
    return groups


def taken(groups: Groups, places: Any) -> Groups:
    """Return the groups of some rows, or of some visits."""
    return {role: each._replace(codes=each.codes[places]) for role, each in groups.items()}


def joined(*parts: Codes) -> Codes:
    """Number the combinations of several codes, in the order in which they come."""
    codes = parts[0]
    for part in parts[1:]:
        codes = pd.factorize((codes.astype(np.int64) << 32) + part)[0].astype(np.int32)
    return codes


def as_viewed(groups: Groups, visit: Codes, product: Codes, views: Mask) -> Groups:
    """Move a purchase, or a step towards it, from the checkout to where its product was seen."""
    group = joined(*(each.codes for each in groups.values()))
    item = joined(visit, product)
    item_there, rows = joined(item, group + 1), np.arange(len(item))
    if "page" in groups:
        views = views & (groups["page"].codes >= 0)
    last_view, is_seen = np.full(len(item), -1), np.zeros(len(item), bool)
    last_view[item[views]], is_seen[item_there[views]] = rows[views], True
    return taken(
        groups, np.where(is_seen[item_there] | (last_view[item] < 0), rows, last_view[item])
    )


def check_filled(table: Table, groups: Groups, rows: Any) -> None:
    """Refuse a visit with no page or segment. One with no arm is outside the test."""
    for role, (_, codes) in groups.items():
        if role != "arm" and (codes < 0).any():
            raise table.error(
                rows[first(codes < 0)],
                f"{table.columns[role].title} is empty. Give each visit its {role}, such as "
                "'other' where it is not known, or remove those rows.",
            )
