"""report.html: one self-contained page for a manager. report.html.jinja lays it out."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

from banditpylib_risk._support.wording import counted
from banditpylib_risk.retail.advice.measured import Measured
from banditpylib_risk.retail.advice.recommendation import BAD_DAYS, Recommendation
from banditpylib_risk.retail.advice.stock import FEW_DAYS
from banditpylib_risk.retail.advice.store import Store, action_of, total_of
from banditpylib_risk.retail.report import store_tables, verdicts

_VISITS = 1000  # The unit of money where the traffic is not known.


def as_html(store: Store) -> str:
    """Return the report. Every value is escaped, and the page may load nothing."""
    first, total = store.first, total_of(store.found.values(), with_stock=True)
    days = first.question.days or 1
    span = "a day" if days == 1 else f"over {counted(days, 'day')}"
    scale = float(days)
    if first.visitors_per_day is None:
        span = f"for every {_VISITS:,} visits"
        scale = _VISITS / sum(found.traffic for found in store.found.values())
    pages: list[dict[str, Any]] = []
    for label, segments in store.pages.items():
        gain = total_of(segments.values(), with_stock=True)
        pages.append(
            {
                "name": label or "The shop",
                "action": action_of(segments.values()),
                "gain": gain,
                "money": [scale * gain.visits * bound for bound in gain[:3]] if gain else [],
                "segments": [_segment(name, found) for name, found in segments.items()],
            }
        )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"money": _money, "signed": lambda x: "+" * bool(x > 0) + _money(x)}
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(
        store=store,
        total=total,
        scale=scale,
        span=span,
        pages=pages,
        across=_Axis([bound for page in pages for bound in page["money"]]),
        change_in=verdicts.change_in,
        measured=store.measured and _measured(store.measured),
        splitting=store_tables.on_splitting(store),
        bad_days=first.parameters["alpha"] if first.period else BAD_DAYS,
    )


class _Axis:
    """Gives values their place, in percent, on an axis that holds them and 0."""

    def __init__(self, values: Sequence[float]) -> None:
        self.low, self.high = min([0.0, *values]), max([0.0, *values])

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low or 1)
        return round(4 + 92 * min(max(share, 0), 1), 2)


def _segment(name: str | None, found: Recommendation) -> dict[str, Any]:
    catalog, today, order = found.shop.catalog, found.current_ids, found.display_order

    def named(ids: Sequence[str]) -> list[tuple[str, str]]:
        return [(catalog.names[catalog.places[id_]] if catalog.names else "", id_) for id_ in ids]

    shelves = [name for name in ("current", "recommended") if name in found.shelves]
    visits, unit = found.visitors_per_day or _VISITS, f"for every {_VISITS:,} visits"
    unit = unit if found.visitors_per_day is None else "a day"
    figures = {
        f"Profit {unit}": [visits * found.shelves[name].mean for name in shelves],
        f"Orders {unit}": [visits * (1 - found.shelves[name].no_purchase) for name in shelves],
    }
    if found.bad_days:
        is_day = found.period is None or found.question.period == "day"
        period = "day" if is_day else f"day, or run of {found.parameters['customers']:,} visits"
        figures[f"Profit on a bad {period}"] = [found.bad_days[name] for name in shelves]
    stock = sorted(found.days_of_stock.items(), key=lambda pair: pair[1])
    sentences = verdicts.on_testing, verdicts.on_stock, verdicts.on_candidate, verdicts.on_ties
    notes = [sentence(found) for sentence in sentences]
    return {
        "name": name,
        "found": found,
        "add": named([id_ for id_ in order if id_ not in today]) if today else [],
        "drop": named([id_ for id_ in today if id_ not in order]),
        "order": named(order),
        "figures": figures,
        "stock": [
            (named([id_])[0][0] or id_, days, days < FEW_DAYS)
            for rank, (id_, days) in enumerate(stock)
            if not rank or days < FEW_DAYS
        ],
        "notes": [note for note in [*notes, *verdicts.faults_of_today(found)] if note],
    }


def _measured(measured: Measured) -> dict[str, Any]:
    days = measured.by_day
    # The first days' intervals are so wide that they would flatten the rest.
    up = _Axis([bound for day in days[len(days) // 8 :] for bound in (day.lower, day.upper)])
    across = [100 * index / max(len(days) - 1, 1) for index in range(len(days))]
    if len(days) == 1:
        days, across = days * 2, [0, 100]

    def line(bound: str) -> list[str]:
        return [
            f"{x:.2f},{100 - up(getattr(day, bound)):.2f}"
            for x, day in zip(across, days, strict=True)
        ]

    return {
        "test": measured,
        "words": verdicts.on_measured(measured),
        "line": " ".join(line("estimate")),
        "band": " ".join(line("upper") + line("lower")[::-1]),
        "up": up,
    }


def _money(value: float) -> str:
    digits = 0 if abs(value) >= 100 or value == 0 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{digits}f}"
