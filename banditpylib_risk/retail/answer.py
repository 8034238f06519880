"""The advice for Python: its figures as attributes, and its tables, files and plan."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from banditpylib_risk.retail.advice.frontier import Frontier, trace_frontier
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.store import Key, Store
from banditpylib_risk.retail.plan.making import make_plan
from banditpylib_risk.retail.plan.plan import Plan
from banditpylib_risk.retail.report import exports, figures, store_tables, text, web_page
from banditpylib_risk.retail.report.folder import check_folder, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Record(dict[str, Any]):
    """An object of the JSON, whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class _Answer:
    """What the advice for one page and for a whole store have in common."""

    def __init__(self, store: Store, inputs: Iterable[object] = ()) -> None:
        self._store = store
        self._paths = [each for each in inputs if isinstance(each, str | PathLike)]

    def plan(
        self,
        holdout: float = 0.1,
        *,
        seed: int | None = None,
        previous: Plan | str | PathLike[str] | None = None,
    ) -> Plan:
        """Return tomorrow's `Plan`: the best shelves under 20 plausible models, and a holdout.

        Args:
          holdout: the share of visitors who go on seeing today's shelf, to measure against.
          seed: makes the plan repeatable.
          previous: yesterday's plan or its path. It passes on its salt and its holdout's shelves,
            so that each visitor stays in one arm, and the log is checked against its shares.
        """
        return make_plan(self._store, holdout, seed, previous)

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_json(self) -> str:
        """Return the JSON."""
        return exports.as_json(self.to_dict())

    def to_html(self) -> str:
        """Return report.html, one self-contained page for a manager."""
        return web_page.as_html(self._store)

    def _save(
        self, folder: str | PathLike[str], tables: dict[str, str], figures: dict[str, "Figure"]
    ) -> None:
        check_folder(folder, self._paths)
        texts = {"report.html": self.to_html(), "recommendation.json": self.to_json()}
        write_folder(folder, texts | tables, figures)


class Advice(_Answer):
    """What `recommend` found. It prints as the command's table.

    Each key of the command's JSON is an attribute, such as `assortment`, `value`, `gain` and
    `estimates`. An object among them is a dict that also allows `advice.gain.lower`. Ids are text.
    """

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

    def to_csv(self, *, for_terminal: bool = False) -> str:
        """Return the table's products as CSV. `for_terminal` escapes control characters in ids."""
        rows = exports.product_rows(self._found, text.products_of_interest(self._found))
        return exports.csv_of(rows, for_terminal=for_terminal)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the report, the JSON, the frames and the figures, in place of an earlier call's."""
        self._save(folder, exports.tables(self._found, self._frontier), self.figures())

    @property
    def _found(self) -> Recommendation:
        return self._store.first

    @functools.cached_property
    def _frontier(self) -> Frontier:
        return trace_frontier(self._found)


class StoreAdvice(_Answer, Mapping[Key, Advice]):
    """What `recommend_store` found: an `Advice` for each (page, segment). It prints as a table.

    Labels are text, and None stands for a column that was not given.
    """

    def __init__(self, store: Store, inputs: Sequence[object] = ()) -> None:
        super().__init__(store, inputs)
        self._advice = {
            key: Advice(Store({(None, None): found}, found.measured), inputs)
            for key, found in store.found.items()
        }

    def __getitem__(self, key: Key) -> Advice:
        return self._advice[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._advice)

    def __len__(self) -> int:
        return len(self._advice)

    def __repr__(self) -> str:
        return store_tables.as_table(self._store).rstrip("\n")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each page and segment, with its action, gain and shelf, as in shelves.csv."""
        return pd.DataFrame(store_tables.rows(self._store))

    @property
    def gain(self) -> Record:
        """The forecast gain in expected profit for each visit, with `relative` and `per_day`."""
        return Record(store_tables.gain(self._store))

    @property
    def measured(self) -> Record | None:
        """With `arm_column`, the gain that the whole store's test has shown."""
        return _with_records(exports.measured(self._store.measured))

    @property
    def failed(self) -> dict[str | None, str]:
        """The cause for each page that got no advice."""
        return {page: failure.cause for page, failure in self._store.failed.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's content."""
        return store_tables.content_of(self._store)

    def to_csv(self, *, for_terminal: bool = False) -> str:
        """Return `table` as CSV. `for_terminal` escapes control characters."""
        return exports.csv_of(store_tables.rows(self._store), for_terminal=for_terminal)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write report.html, recommendation.json and shelves.csv."""
        self._save(folder, {"shelves.csv": self.to_csv()}, {})


def _with_records(value: Any) -> Any:
    if isinstance(value, dict):
        return Record({key: _with_records(each) for key, each in value.items()})
    return list(map(_with_records, value)) if isinstance(value, list) else value
