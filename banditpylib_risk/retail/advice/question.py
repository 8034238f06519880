"""What a shop asks, checked before any file is read."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import ESTIMATES, MODELS, Shop, check_labels
from banditpylib_risk.retail.advice.measured import HOLDOUT
from banditpylib_risk.retail.advice.period import over_period, with_swings
from banditpylib_risk.retail.advice.rules import spelt_rules
from banditpylib_risk.retail.advice.traffic import recent_traffic
from banditpylib_risk.retail.advice.written_rules import KEYWORDS, WrittenRules
from banditpylib_risk.retail.io.catalog import Catalog, read_catalog
from banditpylib_risk.retail.io.log import Log, read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import cell_text
from banditpylib_risk.retail.shop.ids import known_ids
from banditpylib_risk.retail.shop.problem import given_limit
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import Reward, check_reward
from banditpylib_risk.solvers import ShelfRules

MOST_DAYS = 3650


class Given(NamedTuple):
    """The rules and the user's own shelves, in a catalogue's places."""

    rules: ShopRules
    current: list[int] | None
    candidate: list[int] | None


@dataclass(frozen=True)
class Question:
    """The arguments of `recommend`, but for its files and shelves."""

    reward: Reward
    card_limit: int | None
    reading: ReadingOptions
    written: WrittenRules | None
    rules: ShelfRules | None = None
    estimate: str = "auto"
    model: str = "auto"
    period: int | str | None = None
    swings: bool = True
    days: int | None = None
    visitors_per_day: float | None = None
    control: str = HOLDOUT
    processes: int | None = None

    @classmethod
    def of(cls, reward: Reward, card_limit: float | None, **keywords: Any) -> "Question":
        """Parse the keywords of `recommend`. None stands for the default."""
        given = {name: value for name, value in keywords.items() if value is not None}
        if isinstance(columns := given.get("columns"), Mapping) and "size" in columns:
            given["columns"] = dict(columns)
            given["size_column"] = given["columns"].pop("size")
        parsers: dict[str, Callable[[str, Any], Any]] = {
            "rules": lambda name, rules: rules,
            "estimate": partial(_one_of, ESTIMATES),
            "model": partial(_one_of, MODELS),
            "period": lambda name, period: (
                period if period == "day" else checks.whole(name, period)
            ),
            "swings": lambda name, swings: bool(_one_of((True, False), name, swings)),
            "days": partial(checks.whole, most=MOST_DAYS),
            "visitors_per_day": checks.positive,
            "control": lambda name, label: cell_text(label),
            "processes": checks.whole,
        }
        own = {key: parsers[key](option(key), given.pop(key)) for key in parsers if key in given}
        of_rules = {name: given.pop(name) for name in KEYWORDS if name in given}
        if of_rules and "rules" in own:
            raise InputError(
                f"Give either rules, or the keywords {', '.join(KEYWORDS)}, but not both."
            )
        check_reward(reward, np.array([0.0, 1.0]))
        if "period" in own:
            over_period(reward, 1)
        reading, written = (
            ReadingOptions.of(**given),
            WrittenRules(**of_rules) if of_rules else None,
        )
        if "control" in own and not reading.columns.get("arm"):
            raise InputError(f"{option('control')} needs {option('arm_column', 'NAME')}.")
        return cls(reward, given_limit(card_limit), reading, written, **own)

    @property
    def is_for_a_store(self) -> bool:
        return any(map(self.reading.columns.get, ("page", "segment")))

    def check_needs(self, *, has_log: bool) -> None:
        """Refuse what only a log can answer, if there is none."""
        needs = {
            option("estimate", "pooled"): self.estimate == "pooled",
            option("model", "curve"): self.model == "curve",
            option("arm_column"): self.reading.columns.get("arm"),
        }
        for name in filter(needs.get, () if has_log else needs):
            raise InputError(f"{name} needs a log of visits.")

    def read_catalog(self, source: Any) -> Catalog:
        """Read a catalogue, with the columns that the features and the rules need."""
        return read_catalog(source, self.reading, self.written.columns if self.written else ())

    def read_log(self, source: Any, catalog: Catalog, *, listing: bool) -> tuple[Catalog, Log]:
        """Read a log, and return the catalogue under the ids that the log uses.

        `listing` keeps each shelf's order, which only finding today's shelf in the log needs.
        """
        check_labels(catalog, self.reading)
        log = read_log(source, self.reading, catalog.ids, listing=listing)
        return catalog.as_logged(log.visits.products), log

    def rules_in(self, catalog: Catalog) -> ShelfRules:
        """Return the rules in a catalogue's own ids."""
        return spelt_rules(catalog, self.written.of(catalog) if self.written else self.rules)

    def given(self, catalog: Catalog, rules: ShelfRules, current: Any, candidate: Any) -> Given:
        """Refuse rules that cannot hold, and shelves that cannot be scored."""
        current, candidate = (
            None if ids is None else [catalog.places[id_] for id_ in named_ids(catalog, name, ids)]
            for name, ids in [("current", current), ("candidate", candidate)]
        )
        return Given(ShopRules.checked(rules, catalog, self.card_limit), current, candidate)

    def fitting(self, *givens: Given) -> tuple[ReadingOptions, str, str, list[int], list[int]]:
        """Return the arguments of `fitted_shop` that follow the files."""
        named = {i for each in givens for i in [*(each.current or ()), *(each.candidate or ())]}
        return self.reading, self.estimate, self.model, sorted(named), givens[0].rules.pins

    def daily_visitors(self, log: Log | None) -> float | None:
        """Return a day's visitors: as given, or else those of the log's last four weeks."""
        if self.visitors_per_day is not None:
            return self.visitors_per_day
        if log is not None and log.visits.days is not None:
            return recent_traffic(log.visits) / (1 - (self.reading.no_purchase_share or 0))
        if self.days is not None or self.period == "day":
            asked = option("days", self.days) if self.days else option("period", "day")
            raise InputError(
                f"{asked} needs a log with dates, or else {option('visitors_per_day', 'N')}."
            )
        return None

    def reward_for(self, shop: Shop, visitors: float | None) -> Reward:
        """Return the criterion over the period that was asked for, with the log's swings."""
        customers = max(1, round(visitors or 0)) if isinstance(self.period, str) else self.period
        reward = self.reward if customers is None else over_period(self.reward, customers)
        return with_swings(reward, shop) if self.swings else reward


def named_ids(catalog: Catalog, name: str, shelf: object) -> list[str]:
    """Return the ids of a shelf that the user names, in their order."""
    if isinstance(shelf, str):
        shelf = [shelf] if cell_text(shelf) in catalog.places else shelf.split(",")
    if not isinstance(shelf, Iterable):
        raise InputError(f"{option(name)} is {shelf!r}; expected a list of product ids.")
    if not (ids := known_ids(option(name), shelf, catalog.places, catalog.name)):
        raise InputError(f"{option(name)} is empty; expected product ids, separated by commas.")
    if unpriced := [id_ for id_ in ids if np.isnan(catalog.profits[catalog.places[id_]])]:
        raise InputError(
            f"{option(name)} names {listed(unpriced)}, with no profit figure in "
            f"{catalog.name}. Add the figure, so that the shelf can be scored."
        )
    return ids


def _one_of(choices: Sequence[Any], name: str, value: Any) -> Any:
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"{name} is {value!r}; expected {listed(choices)}.")
    return value
