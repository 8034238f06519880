"""The whole answer for Python: from a catalogue and a log to what to show, and what that gains."""

import functools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from banditpylib_risk._support.options import refusing_unknown_keywords
from banditpylib_risk.retail.advice.frontier import Frontier, trace_frontier
from banditpylib_risk.retail.advice.question import Question
from banditpylib_risk.retail.advice.recommendation import (
    Recommendation,
    recommendation_for,
)
from banditpylib_risk.retail.report import exports, figures, text
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import ShelfRules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Ids: TypeAlias = Iterable[object]
Texts: TypeAlias = str | Iterable[str]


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


@refusing_unknown_keywords
def recommend(
    catalog: Source,
    log: Source | None,
    reward: Reward,
    card_limit: float | None = None,
    *,
    current: Ids | None = None,
    estimate: str = "auto",
    period: int | None = None,
    output_dir: str | PathLike[str] | None = None,
    rules: ShelfRules | None = None,
    include: Ids | None = None,
    exclude: Ids | None = None,
    at_most: Texts | None = None,
    at_least: Texts | None = None,
    space: float | None = None,
    size_column: str | None = None,
    features: Texts | None = None,
    columns: Mapping[str, Texts] | None = None,
    product_column: str | None = None,
    profit_column: str | None = None,
    price_column: str | None = None,
    cost_column: str | None = None,
    preference_column: str | None = None,
    available_column: str | None = None,
    log_product_column: str | None = None,
    visit_column: Texts | None = None,
    shown_column: str | None = None,
    chosen_column: str | None = None,
    count_column: str | None = None,
    event_column: str | None = None,
    position_column: str | None = None,
    date_column: str | None = None,
    in_order: bool = False,
    no_purchase_labels: Ids = ("none",),
    no_purchase_share: float | None = None,
    baskets: str = "refuse",
    purchase_events: Ids | None = None,
    chosen_codes: Ids | None = None,
    shown_separator: str = "|",
    catalog_sheet: str | None = None,
    log_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Advice:
    """Find a shop's best assortment, and what switching to it is worth.

    >>> from banditpylib_risk.rewards import MeanReward
    >>> catalog = pd.DataFrame({"product": ["tea", "pot"], "profit": [8, 60]})
    >>> log = pd.DataFrame(
    ...     {"shown": "tea|pot", "chosen": ["tea", "pot", None], "count": [300, 60, 9640]}
    ... )
    >>> recommend(catalog, log, MeanReward(), 1, current=["tea"]).assortment
    ['pot']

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
      output_dir: a folder to `save` the answer in.
      rules: `solvers.ShelfRules` in the shop's ids, with `sizes` as a mapping from id to size.
      include, exclude, at_most, at_least, space, size_column: rules by the catalogue's ids and
        columns instead, as in `at_most="brand:2"` and `at_least="category=tea:1"`.
      features: columns of either file that bear on demand, such as the brand or the price shown.
      columns, product_column, …: your titles, as `columns={"product": "sku"}` or one by one.
      position_column, in_order: where each product stood, by a column or by the order of `shown`.
      no_purchase_labels: what the log writes for buying nothing.
      no_purchase_share: for a log of purchases alone, the share of all visits that bought nothing.
      baskets: "refuse", "split" or "drop" a visit with several purchases.
      purchase_events: in a log of events, those that are purchases.
      chosen_codes: in a log with a column for each product, the products that 1, 2, … stand for.
      shown_separator, catalog_sheet, log_sheet, encoding, decimal, date_order: how the files are
        written, where they leave that open.
    """
    keywords = dict(locals())
    del keywords["catalog"], keywords["log"], keywords["current"], keywords["output_dir"]
    question = Question.of(**keywords)  # A mistake should not wait for a long log to be read.
    if output_dir is not None:
        exports.check_folder(output_dir, [catalog, log])
    found = recommendation_for(question, question.read_catalog(catalog), log, current)
    advice = Advice(found, [catalog, log])
    if output_dir is not None:
        advice.save(output_dir)
    return advice


def _with_records(value: Any) -> Any:
    if isinstance(value, dict):
        return Record({key: _with_records(each) for key, each in value.items()})
    return list(map(_with_records, value)) if isinstance(value, list) else value
