"""A whole store's advice as a table, as rows and as JSON."""

from typing import Any

from banditpylib_risk._support.terminal import printable
from banditpylib_risk._support.wording import amount, counted, signed
from banditpylib_risk.retail.advice.store import Store, name_of, total_of
from banditpylib_risk.retail.report import exports, verdicts
from banditpylib_risk.retail.report.exports import Row
from banditpylib_risk.retail.report.text import aligned, paragraph


def as_table(store: Store) -> str:
    """Return the store's gain, then a row and a shelf for each page and segment."""
    first, is_daily = store.first, store.first.visitors_per_day is not None
    titles = ["Page", "Visits a day" if is_daily else "Visits", "Gain", "90% interval", "Action"]
    lines, shelves = [titles], []
    for key, found in store.found.items():
        assert found.gain is not None
        bounds = found.gain.estimate, found.gain.lower, found.gain.upper
        gain, lower, upper = (verdicts.change_in(found.gain, each) for each in bounds)
        lines.append(
            [name_of(key), f"{found.traffic:,.0f}", gain, f"{lower} to {upper}", str(found.action)]
        )
        shelf = f"{name_of(key)}: {', '.join(found.display_order)}. {verdicts.on_testing(found)}"
        shelves.append(paragraph(shelf.rstrip(), indent="  "))
    parts = [
        paragraph(verdicts.on_measured(store.measured)),
        paragraph(verdicts.on_total(total_of(store.found.values()), is_daily)),
        paragraph(on_stock(store)),
        paragraph(on_splitting(store)),
        f"The forecast gain by {printable(first.criterion)}:\n{aligned(lines)}",
        "The shelves, in display order:\n" + "\n".join(shelves),
        *(paragraph(f"No advice for {page}: {each.cause}") for page, each in store.failed.items()),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def on_splitting(store: Store) -> str:
    """Say what a shelf for each segment adds."""
    if (total := total_of(store.found.values())) is None or store.splitting is None:
        return ""
    return (
        f"Of that, {verdicts.change_in(total, store.splitting)} comes from splitting: a shelf for "
        "each segment, in place of one shelf for all."
    )


def on_stock(store: Store) -> str:
    """Give the profit over the days that were asked for."""
    if (over := _over_days(store)) is None:
        return ""
    profit, today = over["profit"], over["current_profit"]
    return (
        f"Over {counted(over['days'], 'day')} with the units in stock, the forecast is "
        f"{amount(profit)} against {amount(today)} for today's shelves: {signed(profit - today)}."
    )


def rows(store: Store) -> list[Row]:
    """Return a row for each page and segment."""
    return [
        {
            "page": page,
            "segment": segment,
            "action": found.action,
            "visitors_per_day": found.visitors_per_day,
            "value": found.choice.value,
            "current_value": found.shelves["current"].score(found.reward),
            **{
                "gain": gain["estimate"],
                **{key: gain[key] for key in ("lower", "upper", "relative")},
            },
            "display_order": found.display_order,
            "current": found.current_ids,
        }
        for (page, segment), found in store.found.items()
        for gain in [exports.PARTS["gain"](found)]
    ]


def gain(store: Store) -> Row:
    """Return the store's gain in expected profit."""
    total = total_of(store.found.values())
    assert total is not None  # Each page has a shelf today.
    is_daily = store.first.visitors_per_day is not None
    return {
        **exports.interval(total),
        "per_day": total.estimate * total.visits if is_daily else None,
        "from_splitting": store.splitting,
    }


def content_of(store: Store) -> dict[str, Any]:
    """Return everything, in the types of JSON."""
    return {
        "measured": exports.measured(store.measured),
        "gain": gain(store),
        "over_days": _over_days(store),
        "failed": {page: each.cause for page, each in store.failed.items()},
        "pages": [
            {"page": page, "segment": segment, **exports.content_of(found)}
            for (page, segment), found in store.found.items()
        ],
    }


def _over_days(store: Store) -> Row | None:
    if not (pages := [found.over_days for found in store.found.values() if found.over_days]):
        return None
    return {
        "days": pages[0].days,
        "profit": sum(page.profit for page in pages),
        "current_profit": sum(page.current_profit or 0.0 for page in pages),
    }
