"""`recommend` and `recommend_store`, and the advice that they return."""

import abc
import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail import results
from banditpylib_risk.retail.advice.options import AdviceOptions
from banditpylib_risk.retail.advice.recommendation import Frontier, trace_frontier
from banditpylib_risk.retail.advice.store import Key, Store, advise
from banditpylib_risk.retail.measuring.difference import SampleSize
from banditpylib_risk.retail.measuring.results import Measured
from banditpylib_risk.retail.plan.making import make_plan
from banditpylib_risk.retail.plan.plan import Plan
from banditpylib_risk.retail.report import figures, files, sentences, text, web_page
from banditpylib_risk.rewards.base import Reward

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JSON_KEYS = """
    criterion parameters card_limit assortment display_order value expected_profit profit_sd
    no_purchase_probability exact flat least_alpha explanation best_mean current gain action test
    measured candidate visitors_per_day days_of_stock over_days period rules cost_of_rules estimate
    features coefficients position_weights demand model columns preferences estimates
    log_preference_se stays_in stays_in_draws notes
""".split()  # noqa: SIM905
Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Ids: TypeAlias = Iterable[object]
_Kind = TypeVar("_Kind", "Advice", "StoreAdvice")


class _Answer(abc.ABC):
    """What the advice for one page and for a whole store have in common."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def plan(
        self,
        holdout: float | None = None,
        *,
        seed: int | None = None,
        previous: Plan | str | PathLike[str] | None = None,
    ) -> Plan:
        """Return tomorrow's `Plan`: the best shelves under 20 plausible models, and a holdout.

        Args:
          holdout: the share of visitors who go on seeing today's shelf, to measure against. By
            default it is the previous plan's, or 0.1.
          seed: makes the plan repeatable.
          previous: yesterday's plan or its path. It passes on its salt and its holdout's shelves,
            so that each visitor stays in one arm, and the log is checked against its shares.
        """
        with self._store.noting():
            return make_plan(self._store, holdout, seed, previous)

    @property
    def warnings(self) -> list[str]:
        """Every warning so far, with those of `plan`. The JSON and the report have them too."""
        return list(self._store.issued)

    @property
    def measured(self) -> Measured | None:
        """The gain that the log's test has shown, if it has two arms."""
        return self._store.measured

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's content."""

    def to_json(self) -> str:
        """Return the JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """Return report.html, one self-contained page for a manager."""
        return web_page.as_html(self._store)

    def _save(
        self, folder: str | PathLike[str], tables: dict[str, str], figures: dict[str, "Figure"]
    ) -> None:
        files.check_folder(folder, self._store.files)
        with self._store.noting():
            drawn = files.figure_files(figures)
        texts = {"recommendation.json": self.to_json(), "report.html": self.to_html()}
        files.write_folder(folder, texts | tables, drawn)


class Advice(_Answer):
    """What `recommend` found. It prints as the command's table, and ids are text.

    Each key of the command's JSON is an attribute. The slow ones are worked out on first use.

    Attributes:
      criterion, parameters, card_limit: the question.
      assortment, display_order: the recommended ids, and the same in the order to show them.
      value: their criterion.
      expected_profit, profit_sd, no_purchase_probability: what one customer brings.
      exact: False if the assortment comes from a local search.
      flat: whether all assortments tie.
      best_mean, current: the same figures for the shelf with the best mean, and for today's.
      visitors_per_day: the traffic, if it is known.
      days_of_stock: by id, how long the recommended products last.
      over_days: with `days`, or where stock is short, the profit with the units in stock.
      period: for a period's criterion, its check by simulation.
      estimate: "pooled", "likelihood", or "catalog" without a log.
      estimates: by id, the preferences that the advice rests on.
      preferences, log_preference_se: by id, the plain logit's maximum-likelihood fit.
      notes: by id, what was assumed.
      features, coefficients: by name, what became of each feature, and the effects of the log's.
      position_weights: the factor on a preference in each position, from 1 for the first.
      demand: what the log's dates show.
      model: the model of the customers, with its `fit_check`.
      columns: the titles of the columns that were read.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        found = self._found = store.first
        shop, best, weights = found.shop, found.figures(found.best), found.shop.position_weights
        self.criterion, self.parameters = found.criterion, found.parameters
        self.card_limit, self.display_order = found.card_limit, found.display_order
        self.assortment, self.value = best.assortment, best.value
        self.expected_profit, self.profit_sd = best.expected_profit, best.profit_sd
        self.no_purchase_probability = best.no_purchase_probability
        self.exact, self.flat = found.choice.exact, found.choice.flat
        self.best_mean = found.figures(found.shelves["best_mean"])
        self.current = found.figures(found.shelves["current"]) if found.current else None
        self.visitors_per_day, self.period = found.visitors_per_day, found.period
        self.days_of_stock, self.over_days = found.days_of_stock, found.over_days
        self.estimate, self.features = shop.method, dict(shop.features.uses)
        self.estimates: dict[str, float] = self._by_id(shop.estimates.tolist())
        self.preferences: dict[str, float] = self._by_id(shop.preferences.tolist())
        self.notes: dict[str, str] = self._by_id(shop.notes)
        self.coefficients = {
            name: results.Coefficient(estimate=each.estimate, se=each.se)
            for name, each in (shop.fit.coefficients if shop.fit else {}).items()
        }
        self.position_weights: list[float] | None = None if weights is None else weights.tolist()
        self.demand, self.model = shop.demand, found.model
        self.columns = results.Columns(
            catalog=dict(shop.catalog.columns), log=dict(found.log.columns) if found.log else None
        )

    def __repr__(self) -> str:
        return text.page_text(self._store).rstrip("\n")

    @property
    def gain(self) -> results.Gain | None:
        """The forecast of what switching from today's shelf is worth, if that was given."""
        return self._found.gain

    @property
    def action(self) -> str | None:
        """One of "switch", "test" and "keep", if today's shelf was given."""
        return self._found.action

    @property
    def test(self) -> SampleSize | None:
        """The size of the test that would settle it, where the log does not."""
        return self._found.test

    @functools.cached_property
    def candidate(self) -> results.Candidate | None:
        """The forecast for your own shelf, if you gave one."""
        found = self._found
        if (shelf := found.shelves.get("candidate")) is None:
            return None
        return results.Candidate(
            **found.figures(shelf),
            gain=found.gain_between("candidate", "current", found.reward),
            against_recommended=found.gain_between("candidate", "recommended", found.reward),
        )

    @property
    def least_alpha(self) -> float | None:
        """The share that α must exceed for one customer's VaR or CVaR to tell shelves apart."""
        return self._found.least_alpha

    @property
    def explanation(self) -> str | None:
        """Why all assortments tie, or why the CVaR in mean-CVaR is always 0."""
        return sentences.on_ties(self._found)

    @functools.cached_property
    def rules(self) -> list[results.RuleCost]:
        """What each rule costs, and whether today's shelf breaks it."""
        costs, broken = self._found.rule_costs, set(self._found.broken)
        return [
            results.RuleCost(
                rule=rule, cost=cost, broken_by_current=rule in broken if self.current else None
            )
            for rule, cost in (costs.each if costs else {}).items()
        ]

    @property
    def cost_of_rules(self) -> float | None:
        """What the criterion would gain without any rule."""
        return costs.total if (costs := self._found.rule_costs) else None

    @functools.cached_property
    def log_preference_se(self) -> dict[str, float]:
        """By id, the standard error of the logarithm of `preferences`."""
        return self._by_id(self._found.shop.errors.tolist())

    @functools.cached_property
    def stays_in(self) -> dict[str, float]:
        """By id, the share of plausible models under which a product is in the best assortment."""
        return self._by_id(self._found.stays_in.shares.tolist())

    @property
    def stays_in_draws(self) -> int | None:
        """The number of those models, or None without a log."""
        return self._found.stays_in.draws

    @property
    def products(self) -> pd.DataFrame:
        """A row for each product of the catalogue, as in preferences.csv."""
        return files.product_table(self._found)

    @property
    def comparison(self) -> pd.DataFrame:
        """A row for each shelf that is compared, as in comparison.csv."""
        return files.comparison_table(self._found)

    @property
    def frontier(self) -> pd.DataFrame:
        """The best shelf as the criterion's aversion to risk varies, as in frontier.csv."""
        return files.frontier_table(self._found, self._frontier)

    def figures(self) -> dict[str, "Figure"]:
        """Return `profit_distribution`, `frontier` and, if there is a check, `fit_check`."""
        return figures.draw_all(self._found, self._frontier)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's content."""
        with self._store.noting():
            content = {key: results.as_plain(getattr(self, key)) for key in _JSON_KEYS}
        return content | {"warnings": self.warnings}

    def to_csv(self, *, for_terminal: bool = False) -> str:
        """Return the table's products as CSV. `for_terminal` escapes control characters in ids."""
        rows = self.products.iloc[text.products_of_interest(self._found)]
        return files.csv_of(rows, for_terminal=for_terminal)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the report, the JSON, the frames, the figures and the shop as an instance file.

        They replace those of an earlier call.
        """
        texts = {
            "comparison.csv": files.csv_of(self.comparison),
            "preferences.csv": files.csv_of(self.products),
            "frontier.csv": files.csv_of(self.frontier),
            "instance.json": files.instance_file(self._found),
        }
        self._save(folder, texts, self.figures())

    @functools.cached_property
    def _frontier(self) -> Frontier:
        return trace_frontier(self._found)

    def _by_id(self, values: Iterable[Any]) -> dict[str, Any]:
        """Leave out NaN and empty text."""
        pairs = zip(self._found.shop.catalog.ids, values, strict=True)
        return {id_: value for id_, value in pairs if value == value and value != ""}


class StoreAdvice(_Answer, Mapping[Key, Advice]):
    """What `recommend_store` found: an `Advice` for each (page, segment). It prints as a table.

    Labels are text, and None stands for a column that was not given.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._advice = {key: Advice(part) for key, part in store.parts.items()}

    def __getitem__(self, key: Key) -> Advice:
        return self._advice[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._advice)

    def __len__(self) -> int:
        return len(self._advice)

    def __repr__(self) -> str:
        return text.store_text(self._store).rstrip("\n")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each page and segment, with its action, gain and shelf, as in shelves.csv."""
        return files.store_table(self._store)

    @property
    def gain(self) -> results.TotalGain:
        """The forecast gain in expected profit for each visit, with `relative` and `per_day`."""
        gain = self._store.gain
        assert gain is not None  # Each page has a shelf today.
        return gain

    @property
    def failed(self) -> dict[str | None, str]:
        """The cause for each page that got no advice."""
        return {page: failure.cause for page, failure in self._store.failed.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's content."""
        return {
            "measured": results.as_plain(self.measured),
            "gain": results.as_plain(self.gain),
            "over_days": self._store.over_days,
            "failed": self.failed,
            "pages": [
                {"page": page, "segment": segment, **advice.to_dict()}
                for (page, segment), advice in self.items()
            ],
            "warnings": self.warnings,
        }

    def to_csv(self, *, for_terminal: bool = False) -> str:
        """Return `table` as CSV. `for_terminal` escapes control characters."""
        return files.csv_of(self.table, for_terminal=for_terminal)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write report.html, recommendation.json and shelves.csv."""
        self._save(folder, {"shelves.csv": self.to_csv()}, {})


def recommend(
    catalog: Source,
    log: Source | None,
    reward: Reward | None = None,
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
      reward: any criterion, such as `MeanReward()` or your own. By default it is the profit on a
        bad day where the traffic is known, and otherwise the mean.
      card_limit: the most products to show. By default, as many as the log's shelves have.
      current: the ids on today's shelf, in display order. By default a dated log gives them.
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
    reward: Reward | None = None,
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
    >>> store = recommend_store(catalog, log, MeanReward(), 1, processes=1)
    >>> store["home", None].assortment
    ['pot']

    Args:
      catalog, log, reward, card_limit, output_dir: as for `recommend`.
      current: today's ids, by page or by (page, segment). By default they are those most shown on
        the log's last day.
      candidate: shelves of your own to forecast, likewise.
      **options: the fields of `AdviceOptions`. `page_column` is the log's column of pages, if its
        title is not "page". A catalogue's column of that name says which products a page may show,
        and otherwise those are the ones that it has shown. `segment_column` is the log's column of
        kinds of visitor, such as their device. Rules hold on each page whose products they name,
        and `visitors_per_day` is the whole store's.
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
    if output_dir is not None:
        files.check_folder(output_dir, [catalog, log])
    answer = kind(advise(options, catalog, log, named, as_store=kind is StoreAdvice))
    if output_dir is not None:
        answer.save(output_dir)
    return answer
