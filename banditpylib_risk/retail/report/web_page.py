"""report.html: one self-contained page for a manager. report.html.jinja lays it out."""

import re
from collections.abc import Sequence
from typing import Any

import jinja2
from markupsafe import Markup, escape

from banditpylib_risk._support.wording import counted
from banditpylib_risk.retail.advice.period import BAD_DAYS
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.store import Store, action_of, total_of
from banditpylib_risk.retail.report import sentences
from banditpylib_risk.retail.report.figures import Axis
from banditpylib_risk.retail.report.measured import measured_section

_BOUNDS = "estimate", "lower", "upper"
_TURNS = re.compile(r"[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_LEFTWARD = r"[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_LEFTWARD_RUN = re.compile(rf"{_LEFTWARD}(?:[-\d \u200c\u200d]*{_LEFTWARD})*")


def as_html(store: Store) -> str:
    """Return the report. Every value is escaped, and the page may load nothing."""
    first, total = store.first, total_of(store.found.values(), with_stock=True)
    visits, span = sentences.unit_of(first.visitors_per_day)
    scale = visits / sum(found.traffic for found in store.found.values())
    if first.visitors_per_day is not None:
        scale = days = first.over_days.days if first.over_days else 1
        span = span if days == 1 else f"over {counted(days, 'day')}"
    pages: list[dict[str, Any]] = []
    for label, segments in store.pages.items():
        gain = total_of(segments.values(), with_stock=True)
        pages.append(
            {
                "name": label or "The shop",
                "action": action_of(segments.values()),
                "gain": gain,
                "money": [scale * gain.visits * gain[key] for key in _BOUNDS] if gain else [],
                "segments": [_segment(name, found) for name, found in segments.items()],
            }
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, ""),
        autoescape=True,
        finalize=_isolated,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": _money, "signed": lambda x: "+" * bool(x >= 0.005) + _money(x)}
    return environment.get_template("report.html.jinja").render(
        store=store,
        total=total,
        scale=scale,
        span=span,
        pages=pages,
        across=Axis([bound for page in pages for bound in page["money"]]),
        change_in=sentences.change_in,
        measured=store.measured and measured_section(store.measured),
        splitting=sentences.on_splitting(store),
        aims=list(dict.fromkeys(map(sentences.aim_of, store.found.values()))),
        bad_days=first.parameters["alpha"] if first.period else BAD_DAYS,
    )


def _segment(name: str | None, found: Recommendation) -> dict[str, Any]:
    catalog, today, order = found.shop.catalog, found.current_ids, found.display_order

    def named(ids: Sequence[str]) -> list[tuple[str, str]]:
        return [(catalog.names[catalog.places[id_]] if catalog.names else "", id_) for id_ in ids]

    shelves = [name for name in ("candidate", "current", "recommended") if name in found.shelves]
    visits, unit = sentences.unit_of(found.visitors_per_day)
    figures = {
        f"Profit {unit}": [visits * found.shelves[name].mean for name in shelves],
        f"Orders {unit}": [visits * (1 - found.shelves[name].no_purchase) for name in shelves],
    }
    if found.bad_days:
        figures[f"Profit in a bad {found.period_name}"] = [found.bad_days[name] for name in shelves]
    notes = [
        sentences.verdict_of(found),
        sentences.on_testing(found),
        *sentences.faults_of_today(found),
    ]
    technical = (
        sentences.on_switching,
        sentences.on_candidate,
        sentences.on_ties,
        sentences.on_swings,
    )
    return {
        "name": name,
        "found": found,
        "add": named([id_ for id_ in order if id_ not in today]) if today else [],
        "drop": named([id_ for id_ in today if id_ not in order]),
        "order": named(order),
        "figures": figures,
        "stock": min(found.days_of_stock.values(), default=None),
        "steps": found.over_days and found.over_days.steps[1:] and sentences.on_stock(found),
        "notes": " ".join(filter(None, notes)),
        "technical": list(filter(None, (say(found) for say in technical))),
    }


def _isolated(value: object) -> object:
    """Keep a name, even within a sentence, from turning the words and figures around it."""
    if type(value) is not str:
        return value
    return Markup(_LEFTWARD_RUN.sub(r"<bdi>\g<0></bdi>", str(escape(_TURNS.sub("", value)))))


def _money(value: float) -> str:
    value = round(value, 2) + 0.0  # Which is never −0.
    digits = 0 if abs(value) >= 100 or value == 0 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{digits}f}"
