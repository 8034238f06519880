"""The measured gain in words, and what measured.html.jinja needs for the report's section."""

from typing import Any

from banditpylib_risk._support.wording import amount, counted, option, signed
from banditpylib_risk.retail.measuring.results import Difference, Measured
from banditpylib_risk.retail.report import sentences
from banditpylib_risk.retail.report.figures import Axis

_VERDICTS = {"gain": "is a gain", "loss": "is a loss", "unclear": "may still be chance"}


def on_measured(measured: Measured | None) -> str:
    """Say what a test has shown so far, or why it has shown nothing."""
    if measured is None:
        return ""
    arms = f"{measured.arm} against {measured.control}"
    if measured.verdict is None:
        return f"Measured: no verdict on {arms}. {' '.join(measured.problems)}"
    words = (
        f"Measured: {arms} comes to {sentences.worth_of(measured, 'visit')} in profit, "
        f"{sentences.interval_of(measured)} that holds however often you look. "
        f"That {_VERDICTS[measured.verdict]}."
    )
    if measured.per_day is not None:
        words += f" Over all visitors it is {signed(measured.per_day)} a day."
    visits = " and ".join(f"{n:,} visits in {arm}" for arm, n in measured.visits.items())
    words += f" It rests on {visits}, and on {measured.money}."
    if measured.left_out:
        words += f" Left out, with no other arm that day: {counted(measured.left_out, 'visit')}."
    if measured.visitor_column is None:
        words += (
            " It takes each visit for another person, so it is too sure if visitors come back: "
            f"name their ids with {option('visitor_column')}."
        )
    if measured.values is not None:
        values = " and ".join(f"{amount(x)} in {arm}" for arm, x in measured.values.items())
        words += f" The criterion came to {values}."
    return words


def measured_rows(measured: Measured | None) -> list[list[str]]:
    """Return a table of the pages and the weeks, where there are several and a verdict."""
    if measured is None or measured.verdict is None:
        return []
    scale, span = sentences.unit_of(measured.visits_per_day)
    rows = [
        [name, *sentences.cells_of(part), signed(money[0]), str(part.verdict)]
        for parts in _parts(measured, scale).values()
        for name, part, money in parts
    ]
    return [["Measured", "Gain", "90% interval", span.capitalize(), "Verdict"], *rows] * bool(rows)


def measured_section(measured: Measured) -> dict[str, Any]:
    """Return the test, its parts in money, and the points of its figure."""
    if measured.verdict is None:
        return {"test": measured, "causes": [text.partition(". ")[0] for text in measured.problems]}
    scale, span = sentences.unit_of(measured.visits_per_day)
    days, parts = measured.by_day, _parts(measured, scale)
    bounds = {key: [scale * day[key] for day in days] for key in ("estimate", "lower", "upper")}
    # The first days' intervals are so wide that they would flatten the rest.
    up = Axis([*bounds["lower"][len(days) // 8 :], *bounds["upper"][len(days) // 8 :]])

    def line(key: str) -> list[str]:
        values = bounds[key] * (2 if len(days) == 1 else 1)
        return [
            f"{100 * index / (len(values) - 1):.2f},{100 - up(value):.2f}"
            for index, value in enumerate(values)
        ]

    return {
        "test": measured,
        "verdict": _VERDICTS[measured.verdict],
        "money": [values[-1] for values in bounds.values()],
        "span": span,
        "parts": parts,
        "across": Axis([x for each in parts.values() for *_, money in each for x in money]),
        "line": " ".join(line("estimate")),
        "band": " ".join(line("upper") + line("lower")[::-1]),
        "up": up,
    }


def _parts(
    measured: Measured, scale: float
) -> dict[str, list[tuple[str, Difference, list[float]]]]:
    """Return the name, the difference and the money of each page and week, if there are several."""

    def in_money(name: str, part: Difference) -> tuple[str, Difference, list[float]]:
        share = sum(part.visits.values()) / sum(measured.visits.values())
        visits = part.visits_per_day or share * scale
        return name, part, [visits * each for each in (part.estimate, part.lower, part.upper)]

    parts = {
        "page": [in_money(str(each.page), each) for each in measured.by_page if each.verdict],
        "week": [in_money(f"From {w.first_day}", w) for w in measured.by_week if w.verdict],
    }
    return {kind: each for kind, each in parts.items() if len(each) > 1}
