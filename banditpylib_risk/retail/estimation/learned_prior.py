"""A normal prior in two parts, whose sizes are learned from the effects that it is put on."""

import numpy as np
from scipy import linalg

from banditpylib_risk._support.checks import Floats


class LearnedPrior:
    """The covariance is a · `smooth` + b · `rough`, and `rough` must have full rank.

    a and b begin at `start`. Each is believed to be `usual` as firmly as by one observation.
    """

    def __init__(self, smooth: Floats, rough: Floats, start: float, usual: float) -> None:
        spectrum, self._waves = linalg.eigh(smooth, rough)  # These are independent in both parts.
        self._spectra = np.array([spectrum.clip(0), np.ones(len(spectrum))])
        self._sizes, self._usual = np.full(2, start), usual

    @property
    def precision(self) -> Floats:
        return (self._waves / (self._sizes @ self._spectra)) @ self._waves.T

    def learn(self, effects: Floats, covariance: Floats) -> None:
        """Update a and b from the effects' posterior, by MacKay's fixed point of the evidence."""
        waves, parts = self._waves, self._sizes[:, None] * self._spectra
        variances, left = parts.sum(axis=0), (waves * (covariance @ waves)).sum(axis=0)
        known = parts @ ((1 - left / variances).clip(0) / variances)
        squares = self._sizes * (parts @ (effects @ waves / variances) ** 2)
        self._sizes = (squares + self._usual) / (known + 1)
