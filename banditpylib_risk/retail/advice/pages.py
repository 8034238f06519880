"""From a shop's two files to its recommendations: for one page, or side by side for many."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.protocols.pool import run_tasks
from banditpylib_risk.retail.advice.choosing import best_shelf
from banditpylib_risk.retail.advice.estimates import fitted_shop
from banditpylib_risk.retail.advice.measured import check_arms, measure
from banditpylib_risk.retail.advice.question import Given, Question, named_ids
from banditpylib_risk.retail.advice.recommendation import Recommendation, recommendation_for
from banditpylib_risk.retail.advice.segments import segment_shops
from banditpylib_risk.retail.advice.shelves import shelf_of
from banditpylib_risk.retail.advice.stock import count_stock, short_stock
from banditpylib_risk.retail.advice.store import Failure, Key, Store, name_of
from banditpylib_risk.retail.advice.traffic import most_shown, recent_traffic
from banditpylib_risk.retail.estimation import FEWEST_SALES
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.checks import warn_of_new_prices, warn_of_odd_columns
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables import cell_text
from banditpylib_risk.solvers import Group, ShelfRules


def advise(
    question: Question,
    catalog: Any,
    log: Any,
    current: Any = None,
    candidate: Any = None,
    *,
    as_store: bool,
    check: Callable[[Catalog], object] = lambda catalog: None,
) -> Store:
    """Read each file once, and answer the question. `check` sees the catalogue first."""
    question.check_needs(has_log=log is not None)
    if as_store and log is None:
        raise InputError("Advice for a store needs a log of visits.")
    try:
        with collecting() as notices:
            check(catalog := question.read_catalog(catalog))
            answer = _whole_store if as_store else _one_page
            store = answer(question, catalog, log, current, candidate)
    finally:
        for notice in notices:
            warn(*notice)
    store.warnings = [notice.text for notice in notices]
    count_stock(list(store.found.values()))
    keys_by_text: dict[str, list[Key]] = {}
    for key, found in store.found.items():
        found.warnings += filter(None, [short_stock(found)])
        for text in found.warnings:
            keys_by_text.setdefault(text, []).append(key)
    explained = set()
    for text, keys in keys_by_text.items():
        finding, _, advice = text.partition(". ")  # Many pages may get the same advice.
        said = f"{finding}." if advice and advice in explained else text
        warn(f"{_names(keys, store)}: {said}" if as_store else text)
        explained.add(advice)
    if not as_store:
        store.first.warnings[:0], store.warnings = store.warnings, []
    return store


def _one_page(
    question: Question, catalog: Catalog, source: Any, current: Any, candidate: Any
) -> Store:
    def given_in(catalog: Catalog) -> Given:
        return question.given(catalog, question.rules_in(catalog), current, candidate)

    given, log = given_in(catalog), None  # A mistake should not wait for a long log to be read.
    if source is not None:
        logged, log = _read_log(question, catalog, source, listing=current is None)
        given, catalog = given if logged is catalog else given_in(logged), logged
    shop = fitted_shop(catalog, log, *question.fitting(given))
    found = recommendation_for(question, shop, given, log)
    warn_of_odd_columns(catalog, list(found.best.products))
    return Store({(None, None): found}, found.measured)


def _whole_store(
    question: Question, catalog: Catalog, source: Any, current: Any, candidate: Any
) -> Store:
    catalog, log = _read_log(question, catalog, source, listing=True)
    logs, rules = log.split("page"), question.rules_in(catalog)
    keys = [(page, segment) for page, segment in log.split("page", "segment")]
    todays, candidates = (
        _by_page(catalog, name, shelves, keys)
        for name, shelves in [("current", current), ("candidate", candidate)]
    )
    traffic = sum(recent_traffic(each.visits) for each in logs.values())
    pages = (
        _Page.of(question, catalog, rules, label, each, todays, candidates, traffic)
        for (label,), each in logs.items()
    )
    done = run_tasks(pages, question.processes)
    answers = list(tqdm(done, total=len(logs), unit="page", leave=False, disable=None))
    answers.sort(key=lambda answer: answer.label or "")
    store = Store({key: found for answer in answers for key, found in answer.found.items()})
    store.failed = {answer.label: answer.failure for answer in answers if answer.failure}
    causes = [
        f"No advice for {page or 'the shop'}: {each.cause}" for page, each in store.failed.items()
    ]
    if not store.found:
        raise InputError(
            causes[0] + f" The other {len(causes) - 1:,} pages fail too." * (len(causes) > 1)
        )
    for cause in causes:
        warn(cause)
    if "segment" in log.groups:
        visits = sum(found.traffic for found in store.found.values())
        store.splitting = sum(answer.splitting for answer in answers) / visits
    if "arm" in log.groups:
        store.measured = measure(log, catalog, question.control, store.first.reward)
    shown = {id_ for found in store.found.values() for id_ in found.ids(found.best)}
    if idle := [pin for pin in rules.include if pin not in shown]:
        warn(f"{option('include')} names {listed(idle)}, which no advised page may show.")
    warn_of_odd_columns(catalog, sorted(map(catalog.places.__getitem__, shown)))
    return store


def _read_log(
    question: Question, catalog: Catalog, source: Any, *, listing: bool
) -> tuple[Catalog, Log]:
    catalog, log = question.read_log(source, catalog, listing=listing)
    warn_of_new_prices(catalog, log)
    if "arm" in log.groups:
        check_arms(log, catalog, question.control)
    return catalog, log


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
        found |= dict.fromkeys(matches, named_ids(catalog, name, ids))
    return found


def _names(keys: list[Key], store: Store) -> str:
    """Name a page once if all its segments are meant."""
    partial = {page for page, segment in store.found.keys() - set(keys)}
    names = (name_of(key if key[0] in partial else key[:1]) or "All segments" for key in keys)
    return listed(list(dict.fromkeys(names)), 12)


class _Answer(NamedTuple):
    label: str | None
    found: dict[Key, Recommendation]
    splitting: float = 0.0
    failure: Failure | None = None


@dataclass(frozen=True)
class _Page:
    """The task of advising one page, with no more of the files than it needs."""

    question: Question
    catalog: Catalog
    rules: ShelfRules
    label: str | None
    log: Log
    todays: dict[Key, list[str]]
    candidates: dict[Key, list[str]]
    store_traffic: float

    @classmethod
    def of(
        cls,
        question: Question,
        catalog: Catalog,
        rules: ShelfRules,
        label: str | None,
        log: Log,
        todays: dict[Key, list[str]],
        candidates: dict[Key, list[str]],
        store_traffic: float,
    ) -> "_Page":
        shown = catalog.places.keys() & map(cell_text, log.visits.products)
        listed_places = range(len(catalog.ids)) if label is None else catalog.on_page(label)
        allowed = shown if listed_places is None else {catalog.ids[i] for i in listed_places}
        named = [*todays.items(), *candidates.items()]
        ids = allowed.union(shown, *(ids for key, ids in named if key[0] == label))
        own = catalog.only(np.array(sorted(map(catalog.places.__getitem__, ids)), int))
        rules = _cut(rules, allowed, ids)
        return cls(question, own, rules, label, log, todays, candidates, store_traffic)

    def play(self) -> _Answer:
        logs = {(self.label, segment): log for (segment,), log in self.log.split("segment").items()}
        control = self.question.control
        todays = {
            key: self.todays.get(key) or most_shown(log, control) for key, log in logs.items()
        }
        try:
            return self._advise(logs, todays)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else repr(error)
            return _Answer(self.label, {}, failure=Failure(cause, todays))

    def _advise(self, logs: dict[Key, Log], todays: dict[Key, list[str]]) -> _Answer:
        question, catalog = self.question, self.catalog
        if cause := _too_few_sales(self.log):
            raise InputError(f"it has {cause}.")
        with collecting() as of_page:
            givens = {
                key: question.given(
                    catalog, self.rules, self._priced(ids), self.candidates.get(key)
                )
                for key, ids in todays.items()
            }
            page = fitted_shop(catalog, self.log, *question.fitting(*givens.values()))
            shops = segment_shops(page, self.log) if "segment" in self.log.groups else {}
        founds, splitting = {}, 0.0
        for key, log in logs.items():
            own = question
            if question.visitors_per_day is not None:
                share = recent_traffic(log.visits) / self.store_traffic
                own = replace(question, visitors_per_day=share * question.visitors_per_day)
            with collecting() as notices:
                if cause := _too_few_sales(log):
                    warn(f"This segment has {cause}, so its shelf rests on the other segments.")
                found = founds[key] = recommendation_for(
                    own, shops.get(key[1] or "", page), givens[key], log
                )
                found.work_out()
                if key[1] is not None:
                    for_all = shelf_of(
                        found.shop,
                        best_shelf(page, found.problem, found.reward).shelf.products,
                    )
                    splitting += found.traffic * (found.best.mean - for_all.mean)
            found.warnings = list(dict.fromkeys(each.text for each in [*of_page, *notices]))
        return _Answer(self.label, founds, splitting)

    def _priced(self, ids: list[str]) -> list[str]:
        places, profits = self.catalog.places, self.catalog.profits
        if lost := [id_ for id_ in ids if id_ not in places or np.isnan(profits[places[id_]])]:
            warn(f"Today's shelf is scored without {listed(lost)}, which has no profit figure.")
        return [id_ for id_ in ids if id_ not in lost]


def _too_few_sales(log: Log) -> str:
    sales = log.visits.purchases().sum()
    return f"only {counted(sales, 'sale')}, where advice needs {FEWEST_SALES}" * bool(
        sales < FEWEST_SALES
    )


def _cut(rules: ShelfRules, allowed: set[str], known: set[str]) -> ShelfRules:
    """Return a store's rules for a page. One that names none of its products does not apply."""
    groups = [
        replace(group, members=members)
        for group in rules.groups
        if not allowed.isdisjoint(members := [id_ for id_ in group.members if id_ in known])
    ]
    if others := sorted(known - allowed):
        groups.append(Group(others, most=0, name="other pages' products"))
    return replace(
        rules,
        include=[id_ for id_ in rules.include if id_ in allowed],
        exclude=[id_ for id_ in rules.exclude if id_ in known],
        groups=groups,
        sizes=rules.sizes and {id_: rules.sizes[id_] for id_ in known & rules.sizes.keys()},
    )
