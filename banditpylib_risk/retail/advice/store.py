"""From a shop's two files to its recommendations, by page and segment, and what they add up to."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.protocols.pool import run_tasks
from banditpylib_risk.retail.advice import today
from banditpylib_risk.retail.advice.estimates import Shop, check_labels
from banditpylib_risk.retail.advice.options import AdviceOptions, named_ids, shelf_rules
from banditpylib_risk.retail.advice.randomised import trusted
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import choose, shelf_of
from banditpylib_risk.retail.advice.stock import count_stock
from banditpylib_risk.retail.estimation.matrices import one_thread
from banditpylib_risk.retail.estimation.model import FEWEST_SALES
from banditpylib_risk.retail.io.catalog import Catalog, read_catalog
from banditpylib_risk.retail.io.checks import warn_of_new_prices, warn_of_odd_columns
from banditpylib_risk.retail.io.log import Log, cleaned
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.measuring.checks import Shares
from banditpylib_risk.retail.measuring.results import WITHHELD, Measured, measure
from banditpylib_risk.retail.measuring.visits import LoggedTest, read_with_test
from banditpylib_risk.retail.results import TotalGain
from banditpylib_risk.retail.rules import ShopRules, renamed
from banditpylib_risk.solvers import Group, ShelfRules

Key = tuple[str | None, str | None]
"""A page and a segment, with None for a column that was not given."""


class Failure(NamedTuple):
    """Why a page got no advice, and the last week's shelf for each of its segments."""

    cause: str
    shelves: dict[Key, list[str]]


@dataclass
class Store:
    """A shop of one page is a store too."""

    found: dict[Key, Recommendation]
    measured: Measured | None = None
    failed: dict[str | None, Failure] = field(default_factory=dict)
    named: dict[Key, list[str]] = field(default_factory=dict)
    """Today's shelves, where the user gave them."""
    known: set[str] = field(default_factory=set)
    """The ids in either file."""
    warnings: list[str] = field(default_factory=list)
    """Those that are no one page's, for the report."""
    issued: list[str] = field(default_factory=list)
    """Every warning so far, in the words in which it was issued."""
    files: list[Any] = field(default_factory=list)
    """The paths that were read."""
    test: LoggedTest | None = None
    shares: Shares | None = None
    """The plan's shares that `measured` was checked against."""

    def measure(self, shares: Shares | None) -> None:
        """Check the log's test, against a plan's shares if they are given, and read it."""
        if self.test is None or (self.measured and shares == self.shares):
            return
        for texts in self.warnings, self.issued:
            texts[:] = [text for text in texts if not text.startswith(WITHHELD)]
        self.shares, self.measured = shares, measure(self.test, self.first.reward, shares)
        for key, part in self.parts.items():
            part.measured = self.measured and self.measured.parts.get(key)

    @contextlib.contextmanager
    def noting(self) -> Iterator[None]:
        """Keep the block's warnings for the JSON and the report, and issue the new ones."""
        try:
            with collecting() as notices, one_thread():
                yield
        finally:
            for notice in notices:
                if notice.text not in self.issued:
                    self.issued.append(notice.text)
                    self.warnings.append(notice.text)
                    warn(*notice)

    @functools.cached_property
    def parts(self) -> dict[Key, "Store"]:
        """Each page and segment as a shop of its own."""
        return {
            key: Store({(None, None): found}, issued=list(found.warnings), files=self.files)
            for key, found in self.found.items()
        }

    @property
    def first(self) -> Recommendation:
        """Any one recommendation, for what all of them share."""
        return next(iter(self.found.values()))

    @property
    def gain(self) -> TotalGain | None:
        """What all the shelves gain together, if today's are known."""
        return total_of(self.found.values())

    @property
    def over_days(self) -> dict[str, float] | None:
        """The `days` that were asked for, and all pages' `profit` and `current_profit` in them."""
        if not (pages := [found.over_days for found in self.found.values() if found.over_days]):
            return None
        return {
            "days": pages[0].days,
            "profit": sum(page.profit for page in pages),
            "current_profit": sum(page.current_profit or 0.0 for page in pages),
        }

    @property
    def last_day(self) -> str | None:
        """The log's last date, if it has dates."""
        dates = [found.log.days for found in self.found.values() if found.log]
        return max((str(days.max()) for days in dates if days is not None), default=None)

    @property
    def pages(self) -> dict[str | None, dict[str | None, Recommendation]]:
        """Each page's recommendations, by segment."""
        pages: dict[str | None, dict[str | None, Recommendation]] = {}
        for (page, segment), found in self.found.items():
            pages.setdefault(page, {})[segment] = found
        return pages


def name_of(key: Iterable[str | None]) -> str:
    """Return a page and its segment as people read them."""
    return " / ".join(filter(None, key))


def action_of(recommendations: Iterable[Recommendation]) -> str | None:
    """Return the boldest action among a page's segments."""
    actions = {found.action for found in recommendations}
    return next((action for action in ("switch", "test", "keep") if action in actions), None)


def total_of(
    recommendations: Iterable[Recommendation], *, with_stock: bool = False
) -> TotalGain | None:
    """Add up gains by their traffic. Expected profits add up, whatever the criterion.

    The bounds add up too: one model serves all pages, so their errors may lean the same way.
    `with_stock` takes what the units in stock allow, where that was counted.
    """
    traffic, rows = [], []
    for found in recommendations:
        if (gain := (with_stock and found.stock_gain) or found.mean_gain) is None:
            return None
        base = found.shelves["current"].mean if gain is found.mean_gain else gain.base
        traffic.append(found.traffic)
        rows.append((gain.estimate, gain.lower, gain.upper, base, found.splitting or 0))
    visits = math.fsum(traffic)
    estimate, lower, upper, base, splitting = (
        math.fsum(each) / visits for each in np.array(rows, float).T * traffic
    )
    per_day = None if found.visitors_per_day is None else estimate * visits
    return TotalGain(
        estimate=estimate,
        lower=lower,
        upper=upper,
        base=base,
        per_day=per_day,
        from_splitting=None if found.splitting is None else splitting,
        visits=visits,
    )


class _HasPages(Exception):
    """The log has pages under this title, so both files must be read as a store's."""


def advise(
    options: AdviceOptions,
    catalog: Any,
    log: Any,
    named: Mapping[str, Any],
    *,
    as_store: bool | None,
    check: Callable[[Catalog], object] = lambda catalog: None,
    shares: Shares | None = None,
) -> Store:
    """Read the files, and advise. `named` has the user's "current" and "candidate" shelves.

    With `as_store` as None, it is a store if the options or the log have pages or segments.
    `check` sees the catalogue before the log is read. `shares` are those of the plan in force.
    """
    files = [each for each in (catalog, log) if isinstance(each, str | os.PathLike)]
    is_one_page = as_store is False or not all(
        isinstance(x, Mapping | None) for x in named.values()
    )
    if is_one_page or not all(map(os.path.isfile, files)):  # A pipe cannot be read again.
        options = replace(options, page_column=options.page_column or "")
    as_store = as_store or options.is_for_a_store
    needs = {
        option("model", "curve"): options.model == "curve",
        option("arm_column"): options.arm_column,
        "Advice for a store": as_store,
    }
    if log is None and (asked := next(filter(needs.get, needs), None)):
        raise InputError(f"{asked} needs a log of visits.")
    try:
        with collecting() as notices, one_thread():
            check(read := read_catalog(catalog, options, options.rule_columns))
            answer = _whole_store if as_store else _one_page
            store = answer(options, read, log, named)
    except _HasPages as title:
        notices.clear()
        options = replace(options, page_column=str(title))
        return advise(options, catalog, log, named, as_store=True, check=check, shares=shares)
    finally:
        for notice in notices:
            warn(*notice)
    store.warnings = [notice.text for notice in notices]
    store.issued, store.files = list(store.warnings), files
    with store.noting():
        count_stock(list(store.found.values()))
    _warn_of_pages(store, by_name=bool(as_store))
    with store.noting():
        store.measure(shares)
    return store


def _warn_of_pages(store: Store, *, by_name: bool) -> None:
    """Issue each of the pages' own warnings once."""
    keys_by_text: dict[str, list[Key]] = {}
    for key, found in store.found.items():
        found.warnings += filter(None, [found.shortage])
        for text in found.warnings:
            keys_by_text.setdefault(text, []).append(key)
    explained = set()
    for text, keys in keys_by_text.items():
        finding, _, advice = text.partition(". ")  # Many pages may get the same advice.
        said = f"{finding}." if advice and advice in explained else text
        store.issued.append(f"{_names(keys, store)}: {said}" if by_name else text)
        warn(store.issued[-1])
        explained.add(advice)
    if not by_name:
        store.first.warnings[:0], store.warnings = store.warnings, []


def _one_page(
    options: AdviceOptions, catalog: Catalog, source: Any, named: Mapping[str, Any]
) -> Store:
    def checked(catalog: Catalog) -> tuple[list[str], list[str], ShopRules]:
        rules = shelf_rules(options, catalog)
        current, candidate = (named_ids(catalog, x, named[x]) for x in ("current", "candidate"))
        return current, candidate, ShopRules.checked(rules, catalog, options.card_limit)

    current, candidate, rules = checked(catalog)  # A mistake should not wait for a long log.
    log = test = None
    if source is not None:
        log, logged, options, test = _read_log(options, catalog, source, listing=not current)
        if logged is not catalog:
            catalog, (current, candidate, rules) = logged, checked(logged)
    given: dict[Key, list[str]] = {(None, None): current} if current else {}
    if log and log.days is not None and not current:
        current = today.most_shown(log, options.control)
    evidence = log and trusted(log, options.control)
    shop = Shop(catalog, evidence, options, current + candidate, rules.written.include)
    found = Recommendation(options, shop, rules, log, current, candidate)
    warn_of_odd_columns(catalog, list(found.best.products))
    return Store({(None, None): found}, named=given, known=_ids_in(catalog, log), test=test)


def _ids_in(catalog: Catalog, log: Log | None) -> set[str]:
    return {*catalog.ids, *map(cell_text, log.products if log else ())}


def _whole_store(
    options: AdviceOptions, catalog: Catalog, source: Any, named: Mapping[str, Any]
) -> Store:
    log, catalog, options, test = _read_log(options, catalog, source, listing=True)
    logs, rules = log.split("page"), shelf_rules(options, catalog)
    last_day = None if log.days is None else log.days.max()
    traffic = {
        (page, segment): 0.0 if today.has_closed(each, last_day) else today.recent_traffic(each)
        for (page, segment), each in log.split("page", "segment").items()
    }
    keys, total = list(traffic), sum(traffic.values()) or 1.0
    shares = {key: visits / total for key, visits in traffic.items() if visits}
    by_page = {name: _by_page(catalog, name, shelves, keys) for name, shelves in named.items()}
    pages = (
        _Page(options, catalog, rules, label, each, by_page, shares)
        for (label,), each in sorted(logs.items(), key=lambda pair: len(pair[1].shown))
    )
    done = _played(pages, options.processes)
    parts = list(tqdm(done, total=len(logs), unit="page", leave=False, disable=None))
    parts.sort(key=lambda part: [*part.pages, *part.failed][0] or "")
    store = Store({key: found for part in parts for key, found in part.found.items()})
    store.named, store.test, store.known = by_page["current"], test, _ids_in(catalog, log)
    store.failed = {page: each for part in parts for page, each in part.failed.items()}
    causes = [
        f"No advice for {page or 'the shop'}: {each.cause}" for page, each in store.failed.items()
    ]
    if not store.found:
        raise InputError(
            causes[0] + f" The other {len(causes) - 1:,} pages fail too." * (len(causes) > 1)
        )
    for cause in causes:
        warn(cause)
    shown = {id_ for found in store.found.values() for id_ in found.ids(found.best)}
    if idle := [pin for pin in rules.include if pin not in shown]:
        warn(f"{option('include')} names {listed(idle)}, which no advised page may show.")
    warn_of_odd_columns(catalog, sorted(map(catalog.places.__getitem__, shown)))
    return store


def _played(pages: Iterator["_Page"], workers: int | None) -> Iterator[Store]:
    """Advise on one page before any worker starts, or each would compile the same kernels."""
    for page in pages:
        yield (part := page.play())
        if part.found:
            break
    yield from run_tasks(pages, workers)


def _read_log(
    options: AdviceOptions, catalog: Catalog, source: Any, *, listing: bool
) -> tuple[Log, Catalog, AdviceOptions, LoggedTest | None]:
    """Return a log for the fit, and what `read_with_test` finds in it.

    `listing` keeps each shelf's order, which only finding today's shelf in the log needs.
    """
    check_labels(catalog, options)
    saved, catalog, options, test = read_with_test(source, catalog, options)
    # An event's page is seldom a shelf, but rather a product's own or the checkout.
    if options.page_column is None and "event" not in saved.table.columns:
        for title, column in saved.table.others.items():
            if folded(title) == "page" and len(column.labels) > 1:
                raise _HasPages(title)
    log = today.without_stray_dates(cleaned(saved, options, listing=listing))
    warn_of_new_prices(catalog, log)
    return log, catalog, options, test


def _by_page(catalog: Catalog, name: str, shelves: Any, keys: list[Key]) -> dict[Key, list[str]]:
    """Return the ids that the user gives a page, or one of its segments, for each segment."""
    if shelves is None:
        return {}
    if not isinstance(shelves, Mapping):
        if keys[0][0] is not None:
            raise InputError(
                f"{option(name)} is {shelves!r}; expected each page's ids, as in "
                f"{{{keys[0][0]!r}: ['a', 'b']}}."
            )
        shelves = {None: shelves}
    found: dict[Key, list[str]] = {}
    for label, ids in sorted(shelves.items(), key=lambda pair: isinstance(pair[0], tuple)):
        labels = label if isinstance(label, tuple) else (label,)
        start = tuple(cell_text(each) or None for each in labels)
        if not (matches := [key for key in keys if key[: len(start)] == start]):
            pages = list(dict.fromkeys(name_of(key[: len(start)]) for key in keys))
            raise InputError(
                f"{option(name)} names the page {label!r}, which the log does not have. It has "
                f"{listed(pages, 12)}."
            )
        found |= dict.fromkeys(matches, named_ids(catalog, name, () if ids is None else ids))
    return found


def _names(keys: list[Key], store: Store) -> str:
    """Name a page once if all its segments are meant."""
    partial = {page for page, segment in store.found.keys() - set(keys)}
    names = (name_of(key if key[0] in partial else key[:1]) or "All segments" for key in keys)
    return listed(list(dict.fromkeys(names)), 12)


@dataclass
class _Page:
    """The task of advising one page. It keeps no more of the catalogue and rules than it needs."""

    options: AdviceOptions
    catalog: Catalog
    rules: ShelfRules
    label: str | None
    log: Log
    named: dict[str, dict[Key, list[str]]]
    shares: dict[Key, float]  # Of the store's traffic, for each page and segment that is open.

    def __post_init__(self) -> None:
        catalog, label = self.catalog, self.label
        shown = catalog.places.keys() & map(cell_text, self.log.products)
        listed_places = range(len(catalog.ids)) if label is None else catalog.on_page(label)
        allowed = shown if listed_places is None else {catalog.ids[i] for i in listed_places}
        named = (x for each in self.named.values() for key, x in each.items() if key[0] == label)
        ids = allowed.union(shown, *named)
        self.catalog = catalog.only(np.array(sorted(map(catalog.places.__getitem__, ids)), int))
        self.rules = _cut(self.rules, allowed, ids)

    def play(self) -> Store:
        logs = {(self.label, segment): log for (segment,), log in self.log.split("segment").items()}
        try:
            return Store(dict(self._advise(logs)))
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else repr(error)
            control = self.options.control
            usual = {key: today.most_shown(log, control, today.WEEK) for key, log in logs.items()}
            return Store({}, failed={self.label: Failure(cause, usual)})

    def _advise(self, logs: dict[Key, Log]) -> Iterator[tuple[Key, Recommendation]]:
        options, catalog, candidates = self.options, self.catalog, self.named["candidate"]
        if cause := _too_few_sales(self.log):
            raise InputError(f"it has {cause}.")
        if len(closed := [name_of(key) for key in logs if key not in self.shares]) == len(logs):
            raise InputError("it has closed, with next to no visits in the log's last week.")
        todays = {
            key: self.named["current"].get(key) or today.most_shown(log, options.control)
            for key, log in logs.items()
        }
        on_show = {id_ for key in logs for id_ in todays[key] + candidates.get(key, [])}
        with collecting() as of_page:
            if closed:
                names = listed(closed)
                warn(f"No advice for {names}, with next to no visits in the log's last week.")
            rules = ShopRules.checked(self.rules, catalog, options.card_limit)
            evidence = trusted(self.log, options.control)
            page = Shop(catalog, evidence, options, on_show, rules.written.include)
            shops = page.by_segment(evidence) if "segment" in self.log.groups else {}
        for key in filter(self.shares.__contains__, logs):
            log, shop, daily = logs[key], shops.get(key[1] or "", page), options.visitors_per_day
            own = replace(options, visitors_per_day=daily and daily * self.shares[key])
            with collecting() as notices:
                if cause := _too_few_sales(log):
                    warn(f"This segment has {cause}, so its shelf rests on the other segments.")
                found = Recommendation(own, shop, rules, log, todays[key], candidates.get(key, []))
                if not found.current:
                    raise InputError(f"today's shelf, {listed(todays[key])}, has no profit figure.")
                for part in "mean_gain", "test", "bad_days":  # Now, while a core is at hand.
                    getattr(found, part)
                if key[1] is not None:
                    for_all = shelf_of(shop, choose(page, found.problem, found.reward).shelf)
                    found.splitting = found.best.mean - for_all.mean
            found.warnings = list(dict.fromkeys(each.text for each in [*of_page, *notices]))
            yield key, found


def _too_few_sales(log: Log) -> str:
    sales = log.purchases().sum()
    return f"only {counted(sales, 'sale')}, where advice needs {FEWEST_SALES}" * bool(
        sales < FEWEST_SALES
    )


def _cut(rules: ShelfRules, allowed: set[str], known: set[str]) -> ShelfRules:
    """Return a store's rules for a page. One that names none of its products does not apply."""
    own = renamed(rules, {id_: id_ for id_ in known})
    groups = [group for group in own.groups if not allowed.isdisjoint(group.members)]
    if others := sorted(known - allowed):
        groups.append(Group(others, most=0, name="other pages' products"))
    return replace(own, include=[id_ for id_ in own.include if id_ in allowed], groups=groups)
