"""The whole answer for Python: from a catalogue and a log to what to show, and what that gains."""

import functools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.choosing import given_limit
from banditpylib_risk.retail.advice.estimates import ESTIMATES, shop_of
from banditpylib_risk.retail.advice.frontier import Frontier, trace_frontier
from banditpylib_risk.retail.advice.period import over_period
from banditpylib_risk.retail.advice.recommendation import (
    Recommendation,
    current_products,
    recommendation_for,
)
from banditpylib_risk.retail.advice.rules import checked_rules, pins_of
from banditpylib_risk.retail.advice.written_rules import KEYWORDS, WrittenRules
from banditpylib_risk.retail.readers.catalog import Catalog, read_catalog
from banditpylib_risk.retail.readers.options import FileOptions, LogOptions, from_keywords
from banditpylib_risk.retail.report import exports, figures, text
from banditpylib_risk.rewards import Reward, check_reward
from banditpylib_risk.solvers import ShelfRules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source: TypeAlias = pd.DataFrame | str | PathLike[str]


class Record(dict[str, Any]):
    """An object of the JSON, whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Advice:
    """What `recommend` found. It prints as the command's table.

    Each key of the command's JSON is an attribute, such as `assortment`, `value`, `gain` and
    `estimates`. An object among them is a dict that also allows `advice.gain.lower`. Ids are text.
    """

    def __init__(self, recommendation: Recommendation, inputs: Iterable[object] = ()) -> None:
        self._found = recommendation
        self._paths = [each for each in inputs if isinstance(each, str | PathLike)]

    def __getattr__(self, name: str) -> Any:
        if name not in exports.PARTS:
            raise AttributeError(f"Advice has no attribute {name!r}.")
        value = vars(self)[name] = _with_records(exports.PARTS[name](self._found))
        return value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *exports.PARTS})

    def __repr__(self) -> str:
        return text.as_table(self._found).rstrip("\n")

    @property
    def products(self) -> pd.DataFrame:
        """A row for each product of the catalogue, as in preferences.csv."""
        return pd.DataFrame(exports.product_rows(self._found))

    @property
    def comparison(self) -> pd.DataFrame:
        """A row for each shelf that is compared, as in comparison.csv."""
        return pd.DataFrame(exports.comparison_rows(self._found))

    @property
    def frontier(self) -> pd.DataFrame:
        """The best shelf as the criterion's aversion to risk varies, as in frontier.csv."""
        return pd.DataFrame(exports.frontier_rows(self._found, self._frontier))

    def figures(self) -> dict[str, "Figure"]:
        """Return `profit_distribution`, `frontier` and, if there is a check, `fit_check`."""
        return figures.draw_all(self._found, self._frontier)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's content."""
        return exports.content_of(self._found)

    def to_json(self) -> str:
        """Return the JSON."""
        return exports.as_json(self._found)

    def to_csv(self, *, for_terminal: bool = False) -> str:
        """Return the table's products as CSV. `for_terminal` escapes control characters in ids."""
        return exports.as_csv(self._found, for_terminal=for_terminal)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the JSON, the frames and the figures, in place of an earlier call's."""
        exports.check_folder(folder, self._paths)
        exports.write_folder(self._found, self._frontier, folder)

    @functools.cached_property
    def _frontier(self) -> Frontier:
        return trace_frontier(self._found)


def recommend(
    catalog: Source | Catalog,
    log: Source | None,
    reward: Reward,
    card_limit: float | None = None,
    *,
    current: Iterable[object] | None = None,
    estimate: str = "auto",
    period: int | None = None,
    rules: ShelfRules | None = None,
    output_dir: str | PathLike[str] | None = None,
    **reading: Any,
) -> Advice:
    """Find a shop's best assortment, and what switching to it is worth.

    Args:
      catalog: a data frame or a path, with `product` and `profit`, or `price` and `cost`.
      log: a data frame or a path, with what each visit showed and bought. It may be None if the
        catalogue has a `preference` column.
      reward: any criterion, such as `PeriodCvarReward(0.05, customers=1000)` or your own.
      card_limit: the most products to show.
      current: the ids on today's shelf, in display order if the log has positions.
      estimate: "pooled" draws a product with few sales towards those like it, and "likelihood"
        takes its own sales alone. "auto" pools from 30 logged products up, or with features of
        the catalogue.
      period: turns `CvarReward` or `ValueAtRiskReward` into that of this many customers' average.
      rules: `solvers.ShelfRules` in the shop's ids, with `sizes` as a mapping from id to size.
      output_dir: a folder to `save` the answer in.
      **reading: the command's other flags, such as `features=["brand"]`, `position_column="slot"`,
        `at_most="brand:2"` and `baskets="split"`. `columns={"product": "sku"}` names columns too.
    """
    # A mistake in any of these should not wait for a long log to be read.
    limit, (_, of_log, written) = given_limit(card_limit), options_from(reading)
    if rules is not None and written is not None:
        raise InputError(f"Give either rules, or the keywords {', '.join(KEYWORDS)}, but not both.")
    check_reward(reward, np.array([0.0, 1.0]))
    reward = reward if period is None else over_period(reward, period)
    if not isinstance(estimate, str) or estimate not in ESTIMATES:
        raise InputError(f"{option('estimate')} is {estimate!r}; expected {listed(ESTIMATES)}.")
    if log is None and estimate == "pooled":
        raise InputError(f"{option('estimate', estimate)} needs a log of visits.")
    inputs = [catalog, log]
    if output_dir is not None:
        exports.check_folder(output_dir, inputs)
    if not isinstance(catalog, Catalog):
        catalog = catalog_for(catalog, **reading)
    today = None if current is None else current_products(catalog, current)
    rules = rules if written is None else written.of(catalog)
    rules = checked_rules(catalog, rules, limit or checks.MAX_PRODUCTS)

    shop = shop_of(catalog, log, of_log, estimate, today or (), pins_of(catalog, rules))
    if unused := [name for name, use in shop.features.items() if use == "unused"]:
        warn(f"Only pooled estimates from a log use the catalogue's features: {listed(unused)}.")
    advice = Advice(recommendation_for(shop, reward, limit, today, rules), inputs)
    if output_dir is not None:
        advice.save(output_dir)
    return advice


def catalog_for(source: Source, **reading: Any) -> Catalog:
    """Read a catalogue as `recommend` would with these keywords."""
    of_catalog, of_log, written = options_from(reading)
    return read_catalog(
        source, of_catalog, [*of_log.features, *(written.columns if written else ())]
    )


def options_from(keywords: dict[str, Any]) -> tuple[FileOptions, LogOptions, WrittenRules | None]:
    """Return how to read the catalogue and the log, and any rules that are given as keywords."""
    if isinstance(columns := keywords.get("columns"), Mapping) and "size" in columns:
        of_files = {role: title for role, title in columns.items() if role != "size"}
        keywords = keywords | {"columns": of_files, "size_column": columns["size"]}
    of_rules = {name: keywords[name] for name in KEYWORDS if keywords.get(name) is not None}
    others = {name: value for name, value in keywords.items() if name not in KEYWORDS}
    return *from_keywords(**others), WrittenRules(**of_rules) if of_rules else None


def _with_records(value: Any) -> Any:
    if isinstance(value, dict):
        return Record({key: _with_records(each) for key, each in value.items()})
    return list(map(_with_records, value)) if isinstance(value, list) else value
