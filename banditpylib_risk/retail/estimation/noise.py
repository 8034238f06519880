"""Shelf noise: how far any one shelf's sales stray from the curve, however many visits it has.

On each shelf, ln v_i is off by τ·d_i·(z_i + z), for standard normal z_i and z. d_i is the share of
i's sales when alone that the rest of the shelf takes away, so a model errs where products compete.
A shelf's outcomes are taken as independent logarithms: the odds of a purchase, and each share.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation.shapes import log_odds

_LEVELS = np.linspace(0, 0.6, 25)  # Of τ, all equally likely beforehand.
_NUDGE = 1e-3


class Residuals(NamedTuple):
    """By how much logarithms were observed above their forecasts, and with what precision."""

    gaps: Floats
    precisions: Floats

    @classmethod
    def of(cls, observed: Floats, expected: Floats) -> "Residuals":
        """For counts. One more on both sides keeps a count of 0 finite."""
        return cls(np.log((observed + 1) / (expected + 1)), expected + 1)

    def correct(self, drift: Floats, spreads: Floats, random: np.random.Generator | None) -> Floats:
        """Return the noise on forecasts that lie `drift` above the fit's: its mean, or draws."""
        shares = 1 - weights(spreads, self.precisions)
        noise = 0 if random is None else random.standard_normal(drift.shape)
        return shares * (self.gaps - drift) + spreads * np.sqrt(1 - shares) * noise


def spreads(
    preferences: Floats, owners: Ints, purchase: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return the standard deviations at τ = 1 of each shelf's log odds, and of each log share."""
    totals = np.bincount(owners, preferences).clip(1e-300)
    shares, rates = preferences / totals[owners], purchase(totals)
    taken = (1 - shares * rates[owners] / purchase(preferences + 1e-300).clip(1e-300)).clip(0, 1)
    slopes = (log_odds(purchase(totals * np.exp(_NUDGE))) - log_odds(rates)) / _NUDGE
    moves = np.bincount(owners, shares * taken) ** 2 + np.bincount(owners, (shares * taken) ** 2)
    return slopes * np.sqrt(moves), taken


def weights(spreads: Floats, precisions: Floats) -> Floats:
    """Return the share of their precision that observations keep beside such noise."""
    return 1 / (1 + spreads**2 * precisions)


def noise_level(squares: Floats, information: Floats, freedom: Floats) -> float:
    """Return τ, with τ² averaged by restricted likelihood.

    `squares` are Pearson's, `information` is precision times d², and `freedom` is what the fit
    leaves of each observation's degree of freedom.
    """
    inflations = (1 + level**2 * information for level in _LEVELS)
    logs = np.array([-(squares @ (1 / each) + freedom @ np.log(each)) / 2 for each in inflations])
    return float(np.average(_LEVELS**2, weights=np.exp(logs - logs.max())) ** 0.5)
