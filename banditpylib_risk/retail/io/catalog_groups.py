"""The groups that a catalogue's cell puts a product in: its categories, or its pages."""

import re
from collections import defaultdict

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.io.tables import (
    Table,
    cell_text,
    folded,
    is_missing,
    items_of,
)
from banditpylib_risk.retail.shop.ids import without_float_tails


def read_pages(table: Table, ids: list[str]) -> dict[str, set[str]] | None:
    """Return the ids that each page may show, by its `page_key`, if the table says."""
    if (column := table.columns.get("page")) is None:
        return None
    pages, keys = defaultdict(set), []
    for cell in column.labels:
        items = map(cell_text, [*items_of(cell, "|"), *[cell] * isinstance(cell, str)])
        groups = [group for item in items for group in (item, *groups_in(item, True))]
        parts = [part for group in groups for part in (group, *re.split(" > |;", group))]
        keys.append({page_key(part) for part in parts if not is_missing(part)})
    for id_, code in zip(ids, column.codes.tolist(), strict=True):
        for key in keys[code]:
            pages[key].add(id_)
    if nowhere := sorted(set(ids).difference(*pages.values())):
        warn(
            f"{table.name}: {column.title} is empty for {counted(len(nowhere), 'product')}, which "
            f"no page may show: {listed(nowhere)}."
        )
    return dict(pages)


def page_key(page: object) -> str:
    """Return a page's name, less what may differ between two files."""
    return without_float_tails([folded(page).rstrip(".")])[0]


def groups_in(text: str | None, has_commas: bool) -> list[str]:
    r"""Return the groups that a cell names. A nested one is also in those above it.

    >>> groups_in(r"Clothing > Hats, Pots\, pans", has_commas=True)
    ['Clothing', 'Clothing > Hats', 'Pots, pans']
    """
    items = items_of(text, "|" if has_commas else "\n")
    if has_commas and items == (text or "").split("|"):
        items = [part for item in items for part in re.split(r"(?<!\\),", item)]
    paths = [cell_text(item).replace("\\,", ",").split(" > ") for item in items]
    groups = (" > ".join(path[: end + 1]) for path in paths for end in range(len(path)))
    return list(dict.fromkeys(filter(None, groups)))
