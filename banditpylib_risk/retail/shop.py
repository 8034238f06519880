"""A catalogue joined with the preferences from its log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from banditpylib_risk._checks import Floats, Ints, Mask
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.catalog import Catalog, read_catalog
from banditpylib_risk.retail.fit import NEVER_SHOWN, Fit, fit_log, notes_of
from banditpylib_risk.retail.log_forms import no_purchase_words
from banditpylib_risk.retail.options import FileOptions, LogOptions
from banditpylib_risk.tables import cells

FROM_CATALOG = "never shown: preference taken from the catalogue"
NOT_GIVEN = "no preference given: taken as 0"


@dataclass(frozen=True)
class Shop:
    """A seller's products. `ids[i]` is entry i + 1 of `preference_params` and `revenues`.

    Those cover the products that can be sold: in stock, at a profit, and with a preference that
    was given or shown in the log. The other arrays run over the whole catalogue.
    """

    name: str
    catalog: Catalog
    fit: Fit | None
    preferences: Floats
    notes: list[str]
    logged: Ints  # Each product's place in the fit, or -1 if the log never showed it.
    sellable: Ints

    @property
    def ids(self) -> list[str]:
        """The ids of the products that can be sold."""
        return [self.catalog.ids[i] for i in self.sellable]

    @property
    def preference_params(self) -> Floats:
        """v, with entry 0 for buying nothing."""
        return np.append(1.0, self.preferences[self.sellable])

    @property
    def revenues(self) -> Floats:
        """r, with entry 0 for buying nothing."""
        return np.append(0.0, self.catalog.profits[self.sellable])


def load_shop(
    catalog_path: str,
    log_path: str | None,
    catalog_options: FileOptions,
    log_options: LogOptions,
    check: Callable[[Catalog], None] | None = None,
) -> Shop:
    """Read a catalogue, fit its log if it has one, and warn of each product that is left out.

    `check` sees the catalogue first, so that a mistake need not wait for a long log to be read.
    """
    catalog = read_catalog(catalog_path, catalog_options)
    if check is not None:
        check(catalog)
    size = len(catalog.ids)
    preferences = np.full(size, np.nan) if catalog.preferences is None else catalog.preferences
    logged, fit = np.full(size, -1), None
    if log_path is not None:
        _check_labels(catalog, log_options)
        fit = fit_log(log_path, log_options)
        logged = _places_in_fit(catalog, fit)
        assumed = notes_of(fit)
        notes = [
            assumed[place] if place >= 0 else NEVER_SHOWN if np.isnan(given) else FROM_CATALOG
            for place, given in zip(logged, preferences, strict=True)
        ]
        if not np.isnan(preferences[logged >= 0]).all():
            warn(f"The log's fit replaces the preferences in {catalog.name}, where it has one.")
        preferences = np.where(logged >= 0, fit.preferences[logged], preferences)
    elif catalog.preferences is None:
        raise InputError(
            f"{catalog.name} has no preference column, so the preferences must come from a log "
            "of visits. Add --log=FILE, or name the column with --preference_column=NAME."
        )
    else:
        preferences = _against_no_purchase(catalog, catalog.preferences, log_options)
        notes = [NOT_GIVEN if np.isnan(given) else "" for given in preferences]
        _warn_left_out(catalog, np.isnan(preferences), "with no preference")

    _warn_left_out(catalog, np.isnan(catalog.profits), "with no profit figure")
    _warn_left_out(catalog, catalog.profits <= 0, "with a profit ≤ 0")
    sellable = (catalog.profits > 0) & catalog.available & ~np.isnan(preferences)
    if not (preferences[sellable] > 0).any():
        raise _nothing_to_sell(catalog, preferences, fit)
    name = Path(catalog_path).stem
    return Shop(
        name, catalog, fit, np.nan_to_num(preferences), notes, logged, np.flatnonzero(sellable)
    )


def near_matches(strangers: Sequence[str], known: Sequence[str]) -> str:
    """Return a sentence on an id that differs from a known one only as spreadsheets change ids."""

    def loose(id_: str) -> str:
        return cells.folded(id_).replace(" ", "").removesuffix(".0").lstrip("0")

    spellings = {loose(id_): id_ for id_ in known}
    for id_ in strangers:
        if loose(id_) in spellings:
            return f" Ids must match exactly: is {id_!r} the catalogue's {spellings[loose(id_)]!r}?"
    return ""


def _check_labels(catalog: Catalog, options: LogOptions) -> None:
    words = no_purchase_words(options)
    for id_, profit in zip(catalog.ids, catalog.profits, strict=True):
        if profit > 0 and cells.folded(id_) in words:
            raise InputError(
                f"{catalog.name} sells a product {id_!r}, which in the log means no purchase. "
                "Rename it, or name another label with --no_purchase_labels=NAME."
            )


def _against_no_purchase(catalog: Catalog, preferences: Floats, options: LogOptions) -> Floats:
    """Scale preferences such as market shares, whose table has a row for buying nothing."""
    words = no_purchase_words(options)
    for id_, profit, weight in zip(catalog.ids, catalog.profits, preferences, strict=True):
        if not profit > 0 and weight > 0 and weight != 1 and cells.folded(id_) in words:
            warn(
                f"{catalog.name}: {id_} stands for no purchase, so every preference is divided "
                f"by its {weight:g}."
            )
            return preferences / weight
    return preferences


def _places_in_fit(catalog: Catalog, fit: Fit) -> Ints:
    shown = np.flatnonzero(fit.times_shown)
    places = {cells.text(fit.visits.products[i]): i for i in shown}
    logged = np.array([places.pop(id_, -1) for id_ in catalog.ids])
    strangers = list(places)
    hint = near_matches(strangers, catalog.ids) if strangers else ""
    if (logged < 0).all():
        raise InputError(
            f"No product in {fit.visits.name} is in {catalog.name}. The log has "
            f"{listed(strangers, 3)}, and the catalogue has {listed(catalog.ids, 3)}.{hint}"
        )
    if strangers:
        warn(
            f"Counted in the fit but left out of the recommendation: "
            f"{counted(len(strangers), 'product')} in {fit.visits.name} but not in "
            f"{catalog.name}: {listed(strangers)}.{hint}"
        )
    return logged


def _warn_left_out(catalog: Catalog, left_out: Mask, reason: str) -> None:
    if left_out.any():
        ids = [catalog.ids[i] for i in np.flatnonzero(left_out)]
        warn(
            f"{catalog.name}: left out of the recommendation {counted(len(ids), 'product')} "
            f"{reason}: {listed(ids)}."
        )


def _nothing_to_sell(catalog: Catalog, preferences: Floats, fit: Fit | None) -> InputError:
    unwanted = "with no preference above 0" if fit is None else f"never bought in {fit.visits.name}"
    causes = {
        "with no profit above 0": ~(catalog.profits > 0),
        "out of stock": ~catalog.available,
        unwanted: ~(preferences > 0),
    }
    found = ", ".join(f"{mask.sum():,} {cause}" for cause, mask in causes.items() if mask.any())
    return InputError(
        f"{catalog.name} has nothing to recommend among its "
        f"{counted(len(catalog.ids), 'product')}: {found}."
    )
