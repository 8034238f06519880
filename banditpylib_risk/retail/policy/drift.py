"""A half-life that the visits choose.

Visits are taken in rounds of some sales each. Light tallies of each product's sales and exposure
fade at several speeds, and each forecasts which products the next round will sell. The policy's
counts fade as the slowest does that forecasts about as well as any: Dawid's prequential principle.
How much a round sells in all is no part of that, so a busy hour is no change of taste.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation.slots import SLOT_STARTS, slots_of
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits

HALF_LIVES = np.array([np.inf, 128, 32, 8, 2])  # In rounds. Saved policies depend on them.
_SALES_IN_A_ROUND = 64
_MARGIN = 4.0  # Of log-likelihood, by which a shorter half-life must lead.
_SCORES_KEPT = 0.95  # From one round to the next.
_PRIOR_SALES = 2.0
# A product's sales over its visits without a sale do not depend on its neighbours. Other visits
# count a little, for shops in which nearly everyone buys.
BUYERS_EXPOSURE = 0.02
_SALES, _LAST_CHOICE = range(2)


class Drift(NamedTuple):
    """Both tables have a row for each product: this round's tally, and one for each half-life."""

    sales: Floats
    exposures: Floats
    scores: Floats
    slot_weights: Floats
    progress: Floats
    """The round's count of sales, and the last visit's choice."""

    @classmethod
    def blank(cls, room: int, is_used: bool) -> "Drift":
        shape = room, (1 + len(HALF_LIVES)) * is_used
        rest = np.zeros(len(HALF_LIVES)), np.ones(len(SLOT_STARTS)), np.zeros(2)
        return cls(np.zeros(shape), np.zeros(shape), *rest)

    def add(self, places: Ints, slots: Ints, bought: list[int]) -> bool:
        """Count a visit, and return whether it completes the round.

        A run of sales of one product counts as one towards that. Visits that are reported sorted
        by their outcome would otherwise pass for a change of taste.
        """
        weights = self.slot_weights[slots]
        self.exposures[:, 0][places] += BUYERS_EXPOSURE * weights if bought else weights
        for place in bought:
            self.sales[place, 0] += 1
        choice = bought[0] if bought else -1
        if bought and choice != self.progress[_LAST_CHOICE]:
            self.progress[_SALES] += 1
        self.progress[_LAST_CHOICE] = choice
        return bool(self.progress[_SALES] >= _SALES_IN_A_ROUND)

    def end_round(self, rounds: float = 1.0) -> float:
        """Score the forecasts, and return how many sales are worth remembering.

        A log's day may be as long as several `rounds`.
        """
        shown = self.exposures[:, 0] > 0
        sales, exposures = self.sales[shown], self.exposures[shown]
        usual = (self.sales[:, 1:].sum(axis=0) + 1) / (self.exposures[:, 1:].sum(axis=0) + 1)
        rates = (sales[:, 1:] + _PRIOR_SALES) / (exposures[:, 1:] + _PRIOR_SALES / usual)
        expected = exposures[:, :1] * rates
        self.scores[:] *= _SCORES_KEPT**rounds
        self.scores[:] += sales[:, 0] @ np.log(expected / expected.sum(axis=0))
        decay = np.log(2) / HALF_LIVES
        kept, new = np.exp(-decay * rounds), special.exprel(-decay * (rounds - 1))
        for table in self.sales, self.exposures:
            table[:, 1:] = kept * table[:, 1:] + new * table[:, :1]
            table[:, 0] = 0.0
        self.progress[_SALES] = 0
        chosen = int(np.argmax(self.scores >= self.scores.max() - _MARGIN))
        return float(self.sales[:, 1 + chosen].sum()) if chosen else np.inf

    def take_log(self, visits: Visits, places: Ints, preferences: Floats) -> Floats:
        """Follow a log day by day, and return the weight that is left of each visit.

        `places` and `preferences` are its products'. The fit has levelled out the days' demand.
        """
        has_sale = visits.chosen != NO_PURCHASE
        times = np.zeros(len(has_sale)) if visits.days is None else visits.days
        days = np.unique(times, return_inverse=True)[1]
        sold = np.bincount(days, visits.counts * has_sale)
        rounds = np.unique((sold.cumsum() - sold) // _SALES_IN_A_ROUND, return_inverse=True)[1][
            days
        ]
        passing = np.where(has_sale, BUYERS_EXPOSURE, 1.0)
        order = np.zeros(1) if visits.positions is None else visits.positions
        worth = self.slot_weights[slots_of(order.astype(np.int64))]
        cells = visits.by_entry(rounds), places[visits.shown]
        sales, exposures = (
            sparse.csr_array((each, cells), shape=(rounds.max() + 1, len(self.sales)))
            for each in (visits.sales(), visits.by_entry(visits.counts * passing) * worth)
        )
        weights, remembered = np.ones(rounds.max() + 1), 0.0
        for index, count in enumerate(sales.sum(axis=1)):
            self.sales[:, :1], self.exposures[:, :1] = (
                each[[index]].toarray().T for each in (sales, exposures)
            )
            expected = self.exposures[places, 0] @ preferences
            self.exposures[:, 0] *= (count + 1) / (expected + 1)
            remembered += count
            if (kept := self.end_round(max(count / _SALES_IN_A_ROUND, 1))) < remembered:
                weights[: index + 1] *= kept / remembered
                remembered = kept
        return weights[rounds]
