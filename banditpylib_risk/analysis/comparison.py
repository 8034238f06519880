"""Each learner's regret beside a baseline's, paired by instance."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.analysis.estimates import Group, Setting, log_contrast, split
from banditpylib_risk.analysis.layouts import Table, interval, number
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
    def setting(self) -> Setting:
        """What both learners played under."""
        return Setting(self.criterion, self.horizon, self.batch_size)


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


def compare(groups: Sequence[Group], baseline: str) -> list[Comparison]:
    """Return a row for each setting and each learner that shares an instance with `baseline`."""
    rows = []
    for members in split(groups, "setting").values():
        theirs = {group.instance: group for group in members if group.learner == baseline}
        for learner, own in split(members, "learner").items():
            paired = [group for group in own if group.instance in theirs]
            if paired and learner != baseline:
                rows.append(_row(paired, [theirs[group.instance] for group in paired]))
    return rows


def warn_of_unpaired(groups: Sequence[Group], baseline: str) -> None:
    """Say which learners `compare` has to leave out."""
    played = {(g.setting, g.instance) for g in groups if g.learner == baseline}
    paired = {(g.setting, g.learner) for g in groups if (g.setting, g.instance) in played}
    if left := [g for g in groups if (g.setting, g.learner) not in paired]:
        warn(
            f"{baseline} played no instance of {', '.join(split(left, 'learner'))} under "
            f"{describe(left[0].setting)}, so they are not compared there."
        )


def as_table(rows: Sequence[Comparison], where: str = "") -> Table:
    """Return comparisons as they are printed."""
    return Table(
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


def _row(own: list[Group], theirs: list[Group]) -> Comparison:
    # A ratio of sums, as a mean of ratios fails where a learner has no regret on one instance.
    ratio, low, high = np.exp(log_contrast([1, -1], [own, theirs])).tolist()
    mine, base = (np.array([g.final_regrets.mean() for g in side]) for side in (own, theirs))
    tied = np.isclose(mine, base, rtol=1e-9, atol=0)
    score = int(((mine < base) & ~tied).sum()), int(tied.sum()), len(own)
    return Comparison(own[0].learner, theirs[0].learner, ratio, low, high, *score, *own[0].setting)
