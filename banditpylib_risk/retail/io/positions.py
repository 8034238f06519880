"""Where each product stood: by a column, or by the order of a visit's list or rows."""

from dataclasses import replace

import numpy as np

from banditpylib_risk._support.checks import Codes
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.positions import position_evidence
from banditpylib_risk.retail.estimation.terms import MOST_POSITIONS
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits, runs
from banditpylib_risk.retail.io.long_log import LongLog
from banditpylib_risk.retail.io.offers import ranges_of
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.table import first
from banditpylib_risk.retail.io.tables.values import Categories, read_values

_EVIDENT = 1.0  # The logarithm of a Bayes factor.
_NEARLY_ALL, _NO_CHANCE = 0.9, 3.0  # A share of the buyers, and −ln of a chance.


def read_positions(
    log: LongLog,
    entries: Codes,
    visits: Visits,
    baskets: Codes,
    *,
    is_named: bool,
    if_evident: bool,
) -> tuple[Codes | None, str]:
    """Return the position of each of the visits' `entries`, if they have one, and the column.

    `baskets` has the number of products that each visit bought before it was split. Positions that
    nobody named never stop the reading, and `if_evident` takes them only if they bear on sales.
    """
    table = log.table
    column, positions = table.columns.get("position"), None
    try:
        positions = column and _from_column(log, entries)
    except InputError as error:
        if is_named:
            raise
        warn(f"{error} Until then, that column is not used.")
    if positions is None or not (is_named or _steps(visits, positions).any()):
        column, positions = None, places_in_order(log, visits, entries)
        # Events come in the order of the visitor's clicks.
        is_no_display = "event" in table.columns or positions.max() >= MOST_POSITIONS
        if not is_named and (is_no_display or _is_by_id(visits, positions)):
            return None, ""
    title = (column or table.columns.get("product") or table.columns["shown"]).title
    if end := _end_of_purchases(visits, positions, baskets):
        warn(
            f"{table.name}: by {title!r}, what was bought nearly always comes {end}. That is not "
            "the order of the shelf, so positions are not used. If they matter in your shop, log "
            "where each product stood."
        )
        return None, ""
    if if_evident:
        evidence = position_evidence(replace(visits, positions=positions))
        # A column that the log cannot test is kept, so that the advice knows of the doubt.
        if evidence < _EVIDENT and not (column and _never_moved(visits, positions)):
            return None, ""
    return positions, title


def places_in_order(log: LongLog, visits: Visits, entries: Codes) -> Codes:
    """Return each entry's place in its list, or among its visit's rows."""
    if log.lengths is not None:
        starts = log.by_entry(log.lengths.cumsum() - log.lengths)
        return (entries - starts[entries]).astype(np.int32)
    places = np.empty(len(entries), np.int32)
    places[visits.order_by(entries)] = runs(0 * visits.starts[1:], np.diff(visits.starts))
    return places


def _from_column(log: LongLog, entries: Codes) -> Codes:
    """Return each entry's rank among the column's numbers."""
    table = log.table
    column, values = table.columns["position"], read_values(table, "position")
    places = log.cells_of("position", entries)
    expected = "expected where the product stood, as a whole number"
    if isinstance(values, Categories):
        word = next((level for level in values.levels if not level.isdecimal()), None)
        if word is not None:
            item = first(values.codes == values.levels.index(word))
            raise table.cell_error(column, column.codes[item], f"{expected}.")
        values = np.array([*map(float, values.levels), np.nan])[values.codes]  # As in 01, 02.
    numbers = values[places]
    if (wrong := ~(numbers >= 0) | (numbers != np.round(numbers))).any():
        number = numbers[first(wrong)]
        raise table.error(
            column.row_of(places[first(wrong)]),
            f"{column.title} is {'empty' if np.isnan(number) else f'{number:g}'}; {expected}.",
        )
    used = np.unique(numbers)
    if len(used) > MOST_POSITIONS:
        raise InputError(
            f"{table.name}: {column.title} has {len(used):,} positions, and may have "
            f"{MOST_POSITIONS:,}. Give the late ones one number, or do without them by "
            f"{option('position_column', '')}."
        )
    return np.searchsorted(used, numbers).astype(np.int32)


def _never_moved(visits: Visits, positions: Codes) -> bool:
    lowest, highest = ranges_of(visits, positions.astype(float))
    return not (lowest < highest).any()


def _steps(visits: Visits, values: Codes) -> Codes:
    """Return the signs of the changes from each product of a visit to the next, by their ids."""
    return np.delete(np.sign(np.diff(values)), visits.starts[1:-1] - 1)


def _is_by_id(visits: Visits, positions: Codes) -> bool:
    """Whether every shelf is sorted by id: as text, or with p2 before p10."""
    steps = _steps(visits, positions)
    lengths = np.array([len(cell_text(id_)) for id_ in visits.products], np.int32)
    is_shorter = _steps(visits, lengths[visits.shown]) < 0
    return bool((steps > 0).all() or ((steps < 0) == is_shorter).all())


def _end_of_purchases(visits: Visits, positions: Codes, baskets: Codes) -> str:
    """Return "first" or "last", if that is where the log puts whatever was bought."""
    sizes = np.diff(visits.starts)
    buyers = np.flatnonzero((visits.chosen != NO_PURCHASE) & (sizes > baskets))
    sizes, baskets, counts = sizes[buyers], baskets[buyers], visits.counts[buyers]
    entries, owners = visits.entries_of(buyers), np.repeat(np.arange(len(buyers)), sizes)
    own = positions[entries[visits.shown[entries] == visits.chosen[buyers][owners]]]
    leads = positions[entries] - own[owners]
    for end, is_beyond in ("first", leads <= 0), ("last", leads >= 0):
        is_there = np.bincount(owners, is_beyond, len(buyers)) <= baskets
        is_no_chance = is_there @ np.log(sizes / baskets) > _NO_CHANCE
        if is_no_chance and is_there @ counts > _NEARLY_ALL * counts.sum():
            return end
    return ""
