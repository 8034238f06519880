"""What a shop asks: its options, and its rules and shelves in the catalogue's own ids."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, quoted
from banditpylib_risk.retail.io.tables.table import first
from banditpylib_risk.retail.io.tables.values import yes_or_no
from banditpylib_risk.retail.products import known_ids
from banditpylib_risk.retail.rules import given_limit
from banditpylib_risk.rewards import CRITERIA, label_of, make_reward
from banditpylib_risk.rewards.base import BuiltInReward, Reward
from banditpylib_risk.rewards.binding import as_built_in, check_reward
from banditpylib_risk.solvers import Group, ShelfRules
from banditpylib_risk.solvers.rules import constraints_by_ids

HOLDOUT = "holdout"
MOST_DAYS = 3650

_MODELS = "auto", "logit", "curve"
_RULE_KEYWORDS = ("include", "exclude", "at_most", "at_least", "space", "size_column")
_BOUND = re.compile(r"([^=]+?)(?:=(.+?))?:\s*([0-9]{1,9})\s*(?:,|$)")


class _Bound(NamedTuple):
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
      reward: any criterion, such as `MeanReward()` or your own. By default it is the profit on a
        bad day where the traffic is known, and otherwise the mean.
      card_limit: the most products to show. By default, as many as the log's shelves have.
      model: "curve" lets only a share of the visitors be in the market, so that products take
        more sales from each other than under "logit". "auto" is the curve, or without a log the
        logit, whose preferences a catalogue gives. With a log, "logit" is for comparing with other
        tools: it takes the preferences of maximum likelihood, and so overrates lucky products.
      period: turns `CvarReward` or `ValueAtRiskReward` into that of this many customers' average.
        "day" stands for a day's visitors. Traffic and demand swing as between the log's dates.
      days: count the profit over so many days with the units in stock, as `over_days`. By default
        two weeks are counted, if a recommended product would not last them.
      visitors_per_day: by default, those of the log's last four weeks.
      control: the arm that is a test's baseline, unless it has a usual name such as "holdout".
      processes: the most pages of a store to work on at once. By default, one for each core.
      rules: `solvers.ShelfRules` in the shop's ids, with `sizes` as a mapping from id to size.
        The next six say the same by the catalogue's ids and columns.
      include, exclude: the ids that are always on show, and those that never are.
      at_most, at_least: texts such as "brand:2", for each value of a column, and
        "category=tea:1", for one value.
      space: the most that the sizes on show may add up to.
      size_column: the catalogue's column of sizes, if it is not "size".
    """

    reward: Reward | None = None
    card_limit: float | None = None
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
            "card_limit": lambda name, limit: given_limit(limit) or limit,  # Infinity stays.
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
        if self.model not in _MODELS:
            raise InputError(f"{option('model')} is {self.model!r}; expected {listed(_MODELS)}.")
        if self.reward is not None:
            check_reward(self.reward, np.array([0.0, 1.0]))
            if self.period is not None:
                over_period(self.reward, 1)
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
    def leaves_criterion_open(self) -> bool:
        """Whether the user said nothing of risk, so that the criterion is ours to choose."""
        return self.reward is None and self.period is None

    @property
    def is_for_a_store(self) -> bool:
        """Whether there are pages or segments."""
        return bool(self.page_column or self.segment_column)

    @property
    def bounds(self) -> list[_Bound]:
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


def _parse(keyword: str, text: str) -> Iterator[_Bound]:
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
        yield _Bound(keyword, found[1].strip(), found[2] and cell_text(found[2]), int(found[3]))
        if not (rest := rest[found.end() :]):
            return


def shelf_rules(options: AdviceOptions, catalog: Catalog) -> ShelfRules:
    """Return the rules in a catalogue's own ids. Refuse a pin that cannot be shown."""
    given = options.rules
    if not isinstance(given, ShelfRules | None):
        raise InputError(f"rules is {given!r}; expected ShelfRules(...), or None.")
    include, exclude = (
        known_ids(option(name), getattr(given or options, name), catalog.places, catalog.name)
        for name in ("include", "exclude")
    )
    if given:
        groups, sizes, space = list(given.groups), given.sizes, given.space
        if isinstance(sizes, Mapping):
            sizes = {cell_text(id_): size for id_, size in sizes.items()}
    else:
        groups = [group for bound in options.bounds for group in _groups(catalog, bound)]
        space, column = options.space, options.size_column or "size"
        sizes = None if space is None else _sizes(catalog, column, include, exclude)
    rules = ShelfRules(include, exclude, list(_told_apart(groups)), sizes, space)
    constraints_by_ids(rules, (), catalog.ids)
    for pin in include:
        named = f"{option('include')} names {pin!r}"
        if not catalog.available[catalog.places[pin]]:
            raise InputError(f"{named}, which is out of stock in {catalog.name}.")
        if without_profit(catalog, [pin]):
            raise InputError(f"{named}, with no profit figure in {catalog.name}. It may be a loss.")
    return rules


def named_ids(catalog: Catalog, name: str, shelf: object) -> list[str]:
    """Return the ids of a shelf that the user names, in their order, or none for None."""
    if shelf is None:
        return []
    if isinstance(shelf, str):
        shelf = [shelf] if cell_text(shelf) in catalog.places else shelf.split(",")
    if not isinstance(shelf, Iterable):
        raise InputError(f"{option(name)} is {shelf!r}; expected a list of product ids.")
    if not (ids := known_ids(option(name), shelf, catalog.places, catalog.name)):
        raise InputError(f"{option(name)} is empty; expected product ids, separated by commas.")
    if unpriced := without_profit(catalog, ids):
        raise InputError(
            f"{option(name)} names {listed(unpriced)}, with no profit figure in "
            f"{catalog.name}. Add the figure, so that the shelf can be scored."
        )
    return ids


def without_profit(catalog: Catalog, ids: Iterable[str]) -> list[str]:
    """Return the ids that have no profit figure."""
    places, profits = catalog.places, catalog.profits
    return [id_ for id_ in ids if id_ not in places or np.isnan(profits[places[id_]])]


def _told_apart(groups: Iterable[Group]) -> Iterator[Group]:
    """Yield groups with ids as text, and with a name of their own where two would read alike."""
    seen: set[tuple[str, str, int | None]] = set()
    for number, group in enumerate(groups, 1):
        members = list(map(cell_text, group.members))
        name = group.name or f"{{{listed(members)}}}"
        bounds = {(name, "least", group.least or None), (name, "most", group.most)}
        bounds = {bound for bound in bounds if bound[-1] is not None}
        yield replace(
            group, members=members, name=name + f" (group {number})" * bool(bounds & seen)
        )
        seen |= bounds


def _check_column(catalog: Catalog, column: str, keyword: str, fix: str = "") -> None:
    if column not in catalog.texts:
        raise InputError(
            f"{option(keyword)} needs the column {column!r}, which {catalog.name} does not have. "
            f"Its columns are {listed([quoted(title) for title in catalog.titles], 20)}.{fix}"
        )


def _groups(catalog: Catalog, bound: _Bound) -> Iterator[Group]:
    _check_column(catalog, bound.column, bound.keyword)
    members = _by_value(catalog, bound.column)
    if not members:
        raise InputError(f"{option(bound.keyword)}: {bound.column} is empty in {catalog.name}.")
    if bound.value is not None:
        value = _spelling(catalog, bound, list(members))
        members = {value: members[value]}
    elif (empty := np.equal(catalog.texts[bound.column], None)).any():  # type: ignore[call-overload]
        warn(
            f"{catalog.name}: {option(bound.keyword)} does not count the "
            f"{counted(empty.sum(), 'product')} with no {bound.column}: "
            f"{listed([catalog.ids[i] for i in np.flatnonzero(empty)])}."
        )
    least, most = (0, bound.number) if bound.keyword == "at_most" else (bound.number, None)
    for value, ids in members.items():
        yield Group(ids, least, most, name=f"{bound.column}={value}")


def _by_value(catalog: Catalog, column: str) -> dict[str, list[str]]:
    """Return the ids by each value's first spelling. Case does not count, nor 2 against 2.0."""
    spellings: dict[object, str] = {}
    members: dict[str, list[str]] = {}
    cells = zip(catalog.ids, catalog.values_of(column), catalog.attributes[column], strict=True)
    for id_, values, meaning in cells:
        is_number = isinstance(meaning, float) and not np.isnan(meaning) and len(values) == 1
        for value in values:
            key = meaning if is_number else folded(value)
            members.setdefault(spellings.setdefault(key, value), []).append(id_)
    return dict(sorted(members.items()))


def _spelling(catalog: Catalog, bound: _Bound, values: list[str]) -> str:
    """Return the catalogue's way of writing the value that a rule names."""
    meanings: list[Any] = [folded, lambda text: folded(text.rpartition(" > ")[2])]
    if catalog.attributes[bound.column].dtype != object:
        meanings += [possible_numbers, yes_or_no]
    for meaning in meanings:
        if (wanted := meaning(bound.value)) not in (None, set()):
            for value in values:
                if meaning(value) == wanted:
                    return value
    raise InputError(
        f"{option(bound.keyword)} names the {bound.column} {bound.value!r}, which no product in "
        f"{catalog.name} has. The values are {listed([quoted(value) for value in values], 12)}."
    )


def _sizes(catalog: Catalog, column: str, pinned: list[str], excluded: list[str]) -> dict[str, Any]:
    _check_column(
        catalog, column, "space", f" Name the sizes with {option('size_column', 'NAME')}."
    )
    sizes, ids = catalog.attributes[column], catalog.ids
    if sizes.dtype == object:
        words = [size is not None and not possible_numbers(size) for size in sizes]
        row = first(np.array(words))
        raise InputError(
            f"{catalog.name}: the {column} of {ids[row]!r} is "
            f"{quoted(catalog.texts[column][row])}; "
            "expected a number for each product, and all in one unit."
        )
    if (sizes < 0).any():
        row = first(sizes < 0)
        raise InputError(
            f"{catalog.name}: the {column} of {ids[row]!r} is {sizes[row]:g}; expected a size ≥ 0."
        )
    needed = (catalog.available & (catalog.profits > 0)) | np.isin(ids, pinned)
    if (missing := np.isnan(sizes) & needed & ~np.isin(ids, excluded)).any():
        raise InputError(
            f"{catalog.name}: the {column} is missing for "
            f"{listed([repr(ids[i]) for i in np.flatnonzero(missing)])}. Give each a size, or "
            f"name it in {option('exclude')}."
        )
    return {id_: size for id_, size in zip(ids, sizes.tolist(), strict=True) if size >= 0}
