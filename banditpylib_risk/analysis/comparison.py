"""Each learner's regret beside a baseline's, paired by instance."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.analysis.estimates import (
    Conditions,
    TrialGroup,
    log_contrast,
    mean_regrets,
    split,
)
from banditpylib_risk.analysis.layouts import TextTable, interval, number
from banditpylib_risk.analysis.tables import FinalRow, describe
from banditpylib_risk.errors import InputError


class Comparison(NamedTuple):
    """A row of comparison.csv. `ratio` is below 1 where the learner has less regret."""

    learner: str
    baseline: str
    ratio: float
    ratio_low: float
    ratio_high: float
    instances_won: int
    instances_tied: int
    instances_compared: int
    criterion: str
    horizon: int
    batch_size: int

    @property
    def conditions(self) -> Conditions:
        """What both learners played under."""
        return Conditions(self.criterion, self.horizon, self.batch_size)


OWN_COLUMNS = tuple(name for name in Comparison._fields if name not in FinalRow._fields)


def find_baseline(name: object, learners: Iterable[str]) -> str:
    """Return the learner that `name` means, in any letter case."""
    known = list(dict.fromkeys(learners))
    found = [one for one in known if one == name] or [
        one for one in known if one.casefold() == str(name).strip().casefold()
    ]
    if len(found) != 1:
        raise InputError(
            f"{option('baseline')} is {name!r}; expected one of the learners: {', '.join(known)}."
        )
    return found[0]


def compare(groups: Sequence[TrialGroup], name: str) -> list[Comparison]:
    """Return a row for each table and each learner that shares an instance with the baseline."""
    baseline, rows = find_baseline(name, split(groups, "learner")), []
    left: list[TrialGroup] = []
    for members in split(groups, "conditions").values():
        theirs = {group.instance: group for group in members if group.learner == baseline}
        for learner, own in split(members, "learner").items():
            if not (paired := [group for group in own if group.instance in theirs]):
                left += own
            elif learner != baseline:
                rows.append(_comparison(paired, [theirs[group.instance] for group in paired]))
    if left:
        warn(
            f"{baseline} played no instance of {', '.join(split(left, 'learner'))} under "
            f"{describe(left[0].conditions)}, so they are not compared there."
        )
    return rows


def as_table(rows: Sequence[Comparison], where: str = "") -> TextTable:
    """Return comparisons as they are printed."""
    return TextTable(
        f"Regret as a multiple of {rows[0].baseline}'s, paired by instance{where}",
        ["learner", "ratio", "95% interval", "instances won"],
        [
            [row.learner, number(row.ratio), interval(row.ratio_low, row.ratio_high), _score(row)]
            for row in rows
        ],
        names=1,
    )


def _score(row: Comparison) -> str:
    ties = f", {row.instances_tied} tied" if row.instances_tied else ""
    return f"{row.instances_won} of {row.instances_compared}{ties}"


def _comparison(own: list[TrialGroup], theirs: list[TrialGroup]) -> Comparison:
    # A ratio of sums, as a mean of ratios fails where a learner has no regret on one instance.
    ratio, low, high = np.exp(log_contrast([1, -1], [own, theirs])).tolist()
    mine, base = mean_regrets(own), mean_regrets(theirs)
    tied = np.isclose(mine, base, rtol=1e-9, atol=0)
    score = int(((mine < base) & ~tied).sum()), int(tied.sum()), len(own)
    return Comparison(
        own[0].learner, theirs[0].learner, ratio, low, high, *score, *own[0].conditions
    )
