"""What a shop asks, checked before any file is read."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import cell_text
from banditpylib_risk.retail.rules import given_limit
from banditpylib_risk.rewards import (
    CRITERIA,
    BuiltInReward,
    Reward,
    as_built_in,
    check_reward,
    label_of,
    make_reward,
)
from banditpylib_risk.solvers import ShelfRules

HOLDOUT = "holdout"
MOST_DAYS = 3650

_RULE_KEYWORDS = ("include", "exclude", "at_most", "at_least", "space", "size_column")
_BOUND = re.compile(r"([^=]+?)(?:=(.+?))?:\s*([0-9]{1,9})\s*(?:,|$)")


class Bound(NamedTuple):
    """A bound on the products with one value of a column, or with each value if that is None."""

    keyword: str
    column: str
    value: str | None
    number: int


@dataclass(frozen=True, kw_only=True)
class AdviceOptions(ReadingOptions):
    """The keywords of `recommend` and `recommend_store`. Each is the flag of the same name.

    Those that say how to read the files, such as `product_column`, come from `ReadingOptions`.

    Attributes:
      reward: any criterion, such as `PeriodCvarReward(0.05, customers=1000)` or your own.
      card_limit: the most products to show.
      estimate: "pooled" draws a product with few sales towards those like it, and "likelihood"
        takes its own sales alone. "auto" pools from 30 logged products up, or with features of
        the catalogue.
      model: "curve" lets only a share of the visitors be in the market, so that products take
        more sales from each other than under "logit". "auto" takes the curve where the log has
        ten or more distinct shelves of two or more products.
      period: turns `CvarReward` or `ValueAtRiskReward` into that of this many customers' average.
        "day" stands for a day's visitors. Traffic and demand swing as between the log's dates.
      days: count the profit over so many days with the units in stock, as `over_days`.
      visitors_per_day: by default, those of the log's last four weeks.
      control: with `arm_column`, the arm that is the test's baseline.
      processes: the most pages of a store to work on at once. By default, one for each core.
      rules: `solvers.ShelfRules` in the shop's ids, with `sizes` as a mapping from id to size.
        The next six say the same by the catalogue's ids and columns.
      include, exclude: the ids that are always on show, and those that never are.
      at_most, at_least: texts such as "brand:2", for each value of a column, and
        "category=tea:1", for one value.
      space: the most that the sizes on show may add up to.
      size_column: the catalogue's column of sizes, if it is not "size".
    """

    reward: Reward = None  # type: ignore[assignment]  # Refused below, by name.
    card_limit: int | None = None
    estimate: str = "auto"
    model: str = "auto"
    period: int | str | None = None
    days: int | None = None
    visitors_per_day: float | None = None
    control: str = HOLDOUT
    processes: int | None = None
    rules: ShelfRules | None = None
    include: Sequence[object] = ()
    exclude: Sequence[object] = ()
    at_most: Sequence[str] = ()
    at_least: Sequence[str] = ()
    space: float | None = None
    size_column: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        parsers: dict[str, Callable[[str, Any], Any]] = {
            "card_limit": lambda name, limit: given_limit(limit),
            "estimate": partial(_one_of, ("auto", "pooled", "likelihood")),
            "model": partial(_one_of, ("auto", "logit", "curve")),
            "period": lambda name, value: value if value == "day" else checks.whole(name, value),
            "days": partial(checks.whole, most=MOST_DAYS),
            "visitors_per_day": checks.positive,
            "control": lambda name, label: cell_text(label),
            "processes": checks.whole,
            "space": partial(checks.positive, or_zero=True),
            **dict.fromkeys(("include", "exclude", "at_most", "at_least"), _several),
        }
        for name, parse in parsers.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(option(name), value))
        check_reward(self.reward, np.array([0.0, 1.0]))
        if self.period is not None:
            over_period(self.reward, 1)
        if self.control != HOLDOUT and not self.arm_column:
            raise InputError(f"{option('control')} needs {option('arm_column', 'NAME')}.")
        if self.size_column is not None and self.space is None:
            raise InputError(
                f"Sizes need the room that the shelf has, as in {option('space', 120)}."
            )
        is_written = self.bounds or self.include or self.exclude or self.space is not None
        if is_written and self.rules is not None:
            raise InputError(
                f"Give either rules, or the keywords {', '.join(_RULE_KEYWORDS)}, but not both."
            )

    @property
    def is_for_a_store(self) -> bool:
        """Whether there are pages or segments."""
        return bool(self.page_column or self.segment_column)

    @property
    def bounds(self) -> list[Bound]:
        """What `at_most` and `at_least` say."""
        return [
            bound
            for keyword in ("at_most", "at_least")
            for text in getattr(self, keyword)
            for bound in _parse(keyword, str(text))
        ]

    @property
    def rule_columns(self) -> list[str]:
        """The catalogue's columns that the rules need."""
        sizes = [] if self.space is None else [self.size_column or "size"]
        return list(dict.fromkeys([*(bound.column for bound in self.bounds), *sizes]))


def _several(name: str, given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def over_period(reward: Reward, customers: int) -> BuiltInReward:
    """Return the same criterion of the average profit over this many customers."""
    built_in = as_built_in(reward)
    if built_in is None or (name := f"period_{built_in.criterion}") not in CRITERIA:
        raise InputError(f"{option('period')} is for cvar and var, not for {label_of(reward)}.")
    customers = checks.whole(option("period"), customers)
    return make_reward(name, **built_in.parameters, customers=customers)


def _parse(keyword: str, text: str) -> Iterator[Bound]:
    """Yield the bounds in a text, which may have several with commas between them."""
    rest = text.strip()
    while True:
        found = _BOUND.match(rest)
        if found is None or not found[1].strip():
            raise InputError(
                f"{option(keyword)} is {text!r}; expected a column and a whole number, as in "
                f"{option(keyword, 'brand:2')} for each brand, or "
                f"{option(keyword, 'category=tea:1')} for one category."
            )
        yield Bound(keyword, found[1].strip(), found[2] and cell_text(found[2]), int(found[3]))
        if not (rest := rest[found.end() :]):
            return


def _one_of(choices: Sequence[Any], name: str, value: Any) -> Any:
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"{name} is {value!r}; expected {listed(choices)}.")
    return value
