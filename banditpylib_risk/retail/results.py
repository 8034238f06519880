"""The parts of an answer. Each is a dataclass whose fields are its keys in the JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

LEVEL = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Mapping[str, Any]):
    """A part of an answer. It is a mapping too, so `gain["lower"]` is `gain.lower`.

    A field that is left out of the repr is left out of the mapping and the JSON.
    """

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in fields(self) if each.repr)

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __len__(self) -> int:
        return sum(1 for _ in self)


def as_plain(value: Any) -> Any:
    """Return results as the dicts and lists of JSON."""
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items()}
    return list(map(as_plain, value)) if isinstance(value, list) else value


@dataclass(frozen=True, eq=False, kw_only=True)
class Interval(Result):
    """A difference whose true value lies from `lower` to `upper` with the chance `level`.

    `relative` is `estimate` as a share of the `base` that it is measured from, where a share of
    that has a meaning.
    """

    estimate: float
    lower: float
    upper: float
    level: float = LEVEL
    relative: float | None = field(init=False)
    base: float | None = field(repr=False)

    def __post_init__(self) -> None:
        share = self.estimate / self.base if self.base and self.base > 0 else None
        object.__setattr__(self, "relative", share)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Interval):
    """A forecast: one shelf's criterion less another's, for each customer.

    `chance` is that of a gain. `worth_testing` has the products that the doubt mostly comes from,
    if the interval holds both a gain and a loss.
    """

    chance: float
    worth_testing: list[str]

    @property
    def is_unclear(self) -> bool:
        """Whether the interval holds both a gain and a loss."""
        return self.lower <= 0 <= self.upper and self.lower < self.upper


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalGain(Interval):
    """A forecast: what several shelves together gain in expected profit, for each of `visits`.

    Those are a day's, or the whole log's where the traffic is not known. `from_splitting` is the
    part that comes from giving each segment a shelf of its own.
    """

    per_day: float | None
    from_splitting: float | None
    visits: float = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShelfFigures(Result):
    """A shelf's ids, the `value` of its criterion, and what one customer brings."""

    assortment: list[str]
    value: float
    expected_profit: float
    profit_sd: float
    no_purchase_probability: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate(ShelfFigures):
    """Your own shelf, with its `gain` over today's and over the recommended one."""

    gain: Gain | None
    against_recommended: Gain | None


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleCost(Result):
    """What the criterion would gain without this rule alone, or None if time ran out."""

    rule: str
    cost: float | None
    broken_by_current: bool | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Result):
    """The ids on show, in display order, once so many days have passed."""

    from_day: float
    assortment: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class OverDays(Result):
    """The expected profit of the recommended shelf and of today's, with the units in stock."""

    days: int
    profit: float
    current_profit: float | None
    steps: list[Step]


@dataclass(frozen=True, eq=False, kw_only=True)
class WithSwings(Result):
    """For each shelf, the criterion and the spread of a period's profit over its usual customers.

    Periods have the traffic and the demand of runs of `days` days in the log.
    """

    days: int
    traffic_sd: float
    demand_sd: float
    values: dict[str, float]  # type: ignore[assignment]
    spreads: dict[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodCheck(Result):
    """A period's criterion without the normal approximation, for each shelf by its name."""

    customers: int
    expected_sales: float
    simulated_values: dict[str, float]
    is_poor: bool
    with_swings: WithSwings | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficient(Result):
    """The change in the logarithm of a preference for one more of a feature."""

    estimate: float
    se: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand(Result):
    """What the log's dates show. `p_value` is that of steady demand, if the log can test it.

    If demand is levelled, it is in periods of `period_days`, and the last four weeks' is
    `recent_level` times the whole log's, going by `recent_sales`. The dates fall into `runs` that
    share no product. `half_life` is the days after which the typical sale counts half, or None
    where old days count in full.
    """

    half_life: int | None
    is_levelled: bool
    p_value: float | None
    period_days: int | None
    recent_level: float
    recent_sales: int | None
    runs: int
    first_day: str
    last_day: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FitCheck(Result):
    """Pearson's test of the model against the log, on `cells` that are "shelves" or "pairs".

    `misfit` is the typical relative error of a cell's count, beyond what chance explains.
    `observed` and `predicted` are the cells' shares of their visits.
    """

    p_value: float
    statistic: float
    degrees_of_freedom: float
    cells: str
    misfit: float
    is_poor: bool
    observed: Any = field(repr=False)
    predicted: Any = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Result):
    """The model of the customers that the advice rests on: "logit" or "curve".

    `in_market` is the share of visitors who might buy, with its 90% interval. `diverted` is the
    share of a new product's sales that would come from the recommended ones.
    """

    name: str
    in_market: float
    in_market_range: list[float] | None
    likeness: float
    shelf_noise: float
    diverted: float
    fit_check: FitCheck | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns(Result):
    """For each file, the title of the column that served for each role."""

    catalog: dict[str, str]
    log: dict[str, str] | None
