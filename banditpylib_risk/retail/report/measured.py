"""The measured gain in words, and what measured.html.jinja needs for the report's section."""

from typing import Any

from banditpylib_risk._support.wording import amount
from banditpylib_risk.retail.measuring.arms import Measured
from banditpylib_risk.retail.report.figures import Axis
from banditpylib_risk.retail.report.sentences import interval_of, worth_of


def on_measured(measured: Measured | None) -> str:
    """Say what a test has shown so far."""
    if measured is None:
        return ""
    verdict = "is a gain" if measured.lower > 0 else "is a loss"
    if measured.lower <= 0 <= measured.upper:
        verdict = "may still be chance"
    words = (
        f"Measured: {measured.arm} against {measured.control} comes to "
        f"{worth_of(measured, 'visit')} in profit, {interval_of(measured)} that holds however "
        f"often you look. That {verdict}. It rests on "
        f"{' and '.join(f'{n:,} visits in {arm}' for arm, n in measured.visits.items())}."
    )
    if measured.values is not None:
        values = " and ".join(f"{amount(x)} in {arm}" for arm, x in measured.values.items())
        words += f" The criterion came to {values}."
    return words


def measured_section(measured: Measured) -> dict[str, Any]:
    """Return the test, its words, and the points of its figure."""
    days = measured.by_day
    # The first days' intervals are so wide that they would flatten the rest.
    up = Axis([bound for day in days[len(days) // 8 :] for bound in (day.lower, day.upper)])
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
        "words": on_measured(measured),
        "line": " ".join(line("estimate")),
        "band": " ".join(line("upper") + line("lower")[::-1]),
        "up": up,
    }
