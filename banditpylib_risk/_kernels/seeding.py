"""Giving each trial a random stream of its own."""

import functools

import numpy as np

from banditpylib_risk._kernels.streams import Stream, new_stream, stream_from_numpy


class Seeded:
    """An object with one stream for each trial.

    A stream made in `__init__` would repeat in every trial, as protocols pickle their players.
    """

    _next_seed: np.random.SeedSequence | None = None

    def seed_next_trial(self, seed: np.random.SeedSequence) -> None:
        self._next_seed = seed

    def _start_stream(self) -> None:
        seed, self._next_seed = self._next_seed, None
        self._stream = stream_from_numpy() if seed is None else new_stream(seed)

    @functools.cached_property
    def _stream(self) -> Stream:
        """Serves an object that is used before its first reset."""
        return stream_from_numpy()
