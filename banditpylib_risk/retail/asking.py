"""From a catalogue and a log to what to show, and what that gains."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.advice.store import advise
from banditpylib_risk.retail.answer import Advice, StoreAdvice
from banditpylib_risk.retail.report.files import check_folder
from banditpylib_risk.rewards import Reward

Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Ids: TypeAlias = Iterable[object]
_Kind = TypeVar("_Kind", Advice, StoreAdvice)


def recommend(
    catalog: Source,
    log: Source | None,
    reward: Reward,
    card_limit: float | None = None,
    *,
    current: Ids | None = None,
    candidate: Ids | None = None,
    output_dir: str | PathLike[str] | None = None,
    **options: Any,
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
      output_dir: a folder to `save` the answer in.
      **options: the fields of `AdviceOptions`, which are the command's flags: rules such as
        `at_most="brand:2"`, `period`, `days`, `features`, and titles such as
        `product_column="sku"`.
    """
    asked = AdviceOptions.of(reward=reward, card_limit=card_limit, **options)
    if asked.is_for_a_store:
        raise InputError("Pages and segments each get a shelf: call recommend_store.")
    named = {"current": current, "candidate": candidate}
    return _answer(Advice, asked, catalog, log, named, output_dir)


def recommend_store(
    catalog: Source,
    log: Source,
    reward: Reward,
    card_limit: float | None = None,
    *,
    current: Mapping[Any, Ids] | Ids | None = None,
    candidate: Mapping[Any, Ids] | Ids | None = None,
    output_dir: str | PathLike[str] | None = None,
    **options: Any,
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
      catalog, log, reward, card_limit, output_dir: as for `recommend`.
      current: today's ids, by page or by (page, segment). By default they are those most shown on
        the log's last day.
      candidate: shelves of your own to forecast, likewise.
      **options: the fields of `AdviceOptions`. `page_column` is the log's column of pages. A
        catalogue's column of that name says which products a page may show, and otherwise those
        are the ones that it has shown. `segment_column` is the log's column of kinds of visitor,
        such as their device. Rules hold on each page whose products they name, and
        `visitors_per_day` is the whole store's.
    """
    asked = AdviceOptions.of(reward=reward, card_limit=card_limit, **options)
    named = {"current": current, "candidate": candidate}
    return _answer(StoreAdvice, asked, catalog, log, named, output_dir)


def _answer(
    kind: type[_Kind],
    options: AdviceOptions,
    catalog: Source,
    log: Source | None,
    named: Mapping[str, Any],
    output_dir: str | PathLike[str] | None,
) -> _Kind:
    files = [catalog, log]
    if output_dir is not None:
        check_folder(output_dir, files)
    answer = kind(advise(options, catalog, log, named, as_store=kind is StoreAdvice), files)
    if output_dir is not None:
        answer.save(output_dir)
    return answer
