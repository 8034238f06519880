"""From a catalogue and a log to what to show, and what that gains."""

import inspect
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from banditpylib_risk._support.options import check_keywords, refusing_unknown_keywords
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.pages import advise
from banditpylib_risk.retail.advice.question import Question
from banditpylib_risk.retail.answer import Advice, StoreAdvice
from banditpylib_risk.retail.report.folder import check_folder
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import ShelfRules

Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Ids: TypeAlias = Iterable[object]
Texts: TypeAlias = str | Iterable[str]
_Kind = TypeVar("_Kind", Advice, StoreAdvice)


@refusing_unknown_keywords
def recommend(
    catalog: Source,
    log: Source | None,
    reward: Reward,
    card_limit: float | None = None,
    *,
    current: Ids | None = None,
    candidate: Ids | None = None,
    estimate: str = "auto",
    model: str = "auto",
    period: int | str | None = None,
    swings: bool = True,
    days: int | None = None,
    visitors_per_day: float | None = None,
    arm_column: str | None = None,
    control: str | None = None,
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
      candidate: the ids of a shelf of your own, to forecast beside ours.
      estimate: "pooled" draws a product with few sales towards those like it, and "likelihood"
        takes its own sales alone. "auto" pools from 30 logged products up, or with features of
        the catalogue.
      model: "curve" lets only a share of the visitors be in the market, so that products take
        more sales from each other than under "logit". "auto" takes the curve where the log has
        ten or more distinct shelves of two or more products.
      period: turns `CvarReward` or `ValueAtRiskReward` into that of this many customers' average.
        "day" stands for a day's visitors.
      swings: whether a period's traffic and demand swing as they do between the log's dates.
      days: count the profit over so many days with the units in stock, as `over_days`.
      visitors_per_day: by default, those of the log's last four weeks.
      arm_column: the log's column that names each visit's arm in a test, to read as `measured`.
      control: the test's baseline, if it is not "holdout".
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
    return _answer(Advice, **locals())


def recommend_store(
    catalog: Source,
    log: Source,
    reward: Reward,
    card_limit: float | None = None,
    *,
    page_column: str | None = None,
    segment_column: str | None = None,
    current: Mapping[Any, Ids] | Ids | None = None,
    candidate: Mapping[Any, Ids] | Ids | None = None,
    processes: int | None = None,
    **keywords: Any,
) -> StoreAdvice:
    """Find a shelf for each page and segment of a store, from one catalogue and one log.

    A segment borrows strength from its page's others. A page that fails is named in a warning and
    in `failed`, and does not stop the rest.

    >>> from banditpylib_risk.rewards import MeanReward
    >>> catalog = pd.DataFrame({"product": ["tea", "pot", "cap"], "profit": [8, 60, 5]})
    >>> log = pd.DataFrame(
    ...     {
    ...         "page": ["home"] * 3 + ["hats"] * 2,
    ...         "shown": ["tea|pot"] * 3 + ["cap"] * 2,
    ...         "chosen": ["tea", "pot", None, "cap", None],
    ...         "count": [300, 60, 9640, 50, 950],
    ...     }
    ... )
    >>> store = recommend_store(catalog, log, MeanReward(), 1, page_column="page", processes=1)
    >>> store["home", None].assortment
    ['pot']

    Args:
      catalog, log, reward, card_limit: as for `recommend`.
      page_column: the log's column of pages. A catalogue's column of that name says which
        products a page may show. Otherwise those are the ones that it has shown.
      segment_column: the log's column of kinds of visitor, such as their device.
      current: today's ids, by page or by (page, segment). By default they are those most shown on
        the log's last day.
      candidate: shelves of your own to forecast, likewise.
      processes: the most pages to work on at once. By default there is one for each core.
      **keywords: the other keywords of `recommend`. Rules hold on each page whose products they
        name, and `visitors_per_day` is the whole store's.
    """
    check_keywords(keywords, inspect.signature(recommend).parameters)
    keywords |= {"page_column": page_column, "segment_column": segment_column}
    return _answer(
        StoreAdvice,
        *(catalog, log, reward, card_limit, current, candidate),
        processes=processes,
        **keywords,
    )


def _answer(
    kind: type[_Kind],
    catalog: Source,
    log: Source | None,
    reward: Reward,
    card_limit: float | None,
    current: Any,
    candidate: Any,
    output_dir: str | PathLike[str] | None = None,
    **keywords: Any,
) -> _Kind:
    question = Question.of(reward, card_limit, **keywords)
    if kind is Advice and question.is_for_a_store:
        raise InputError("Pages and segments each get a shelf: call recommend_store.")
    if output_dir is not None:
        check_folder(output_dir, [catalog, log])
    store = advise(question, catalog, log, current, candidate, as_store=kind is StoreAdvice)
    answer = kind(store, [catalog, log])
    if output_dir is not None:
        answer.save(output_dir)
    return answer
