"""Regret as papers print it: a row for each instance, and a column for each learner."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from banditpylib_risk.analysis.estimates import TrialGroup, estimate, split
from banditpylib_risk.analysis.layouts import TextTable, number


def wide_table(
    title: str, labels: Sequence[str], parts: Mapping[Any, Sequence[TrialGroup]]
) -> TextTable:
    """Return a row for each instance of each part. A part's key is its cells under `labels`.

    A cell is the mean ± half the width of Student's 95% interval. A row's least mean is bold,
    among the learners that served every customer.
    """
    learners = list(dict.fromkeys(group.learner for part in parts.values() for group in part))
    rows, bold = list[list[str]](), set()
    for key, part in parts.items():
        for instance, groups in split(part, "instance").items():
            row = [*key, instance, *("" for _ in learners)]
            least = min((g.regret.mean[-1] for g in groups if not g.stops_early), default=math.nan)
            for group in groups:
                column = len(key) + 1 + learners.index(group.learner)
                row[column] = _cell(group)
                if (
                    len(groups) > 1
                    and not group.stops_early
                    and math.isclose(group.regret.mean[-1], least)
                ):
                    bold.add((len(rows), column))
            rows.append(row)
    return TextTable(title, [*labels, "instance", *learners], rows, len(labels) + 1, bold)


def _cell(group: TrialGroup) -> str:
    mean, _, _, high = map(float, estimate(group.final_regrets))
    margin = high - mean
    if math.isnan(margin):
        return number(mean)
    # Both to one decimal place: that of the mean's third digit, or the first after the point.
    size = max(abs(mean), margin)
    places = max(1, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 0
    pattern = f",.{places}f" if places < 8 and size < 1e15 else ".3g"
    return f"{number(mean, pattern)} ± {number(margin, pattern)}"
