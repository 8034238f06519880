"""Random numbers inside kernels.

A stream is the four words of an SFC64 generator and yields the same bits as NumPy's. It is
stepped here because a NumPy generator costs numba a call through a pointer for each draw and
some 15 µs on each entry from Python, and because a saved stream must not change its meaning
when NumPy or numba change their samplers.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._kernels.machinery.jit import inlined, kernel
from banditpylib_risk._support.checks import Codes, Floats

Stream = NDArray[np.uint64]

UNIFORM_RANGE = 2.0**53
_LAYERS = 256
_TAIL_START = 3.6541528853610088  # Makes 256 layers of equal area cover the bell curve.
_QUANTILE = (
    tuple(map(np.float32, [3.3871327179, 50.434271938, 159.29113202, 59.109374720])),
    tuple(map(np.float32, [1.0, 17.895169469, 78.757757664, 67.187563600])),
)


def new_stream(seed: int | np.random.SeedSequence | None) -> Stream:
    """Start a stream from a seed, or from the system's entropy."""
    return np.array(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)


def stream_from_numpy() -> Stream:
    """Start a stream from `np.random`, which BanditPyLib seeds before each trial."""
    return np.random.randint(0, 2**64, size=4, dtype=np.uint64)


def _layer_widths() -> NDArray[np.float64]:
    height = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    widths = [area / height, _TAIL_START]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.array([math.exp(-0.5 * width**2) for width in _WIDTHS])


@inlined
def _step(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, ...]:
    """Return 64 bits, and the next state."""
    bits, turned = a + b + counter, (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return bits, a, b, turned + bits, counter + np.uint64(1)


@inlined
def _bits(stream: Stream) -> np.uint64:
    bits, a, b, c, counter = _step(stream[0], stream[1], stream[2], stream[3])
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter
    return bits


@inlined
def uniform_integer(stream: Stream) -> int:
    """Draw a whole number below UNIFORM_RANGE."""
    return np.int64(_bits(stream) >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(stream: Stream) -> float:
    """Draw from [0, 1)."""
    return uniform_integer(stream) * (1.0 / UNIFORM_RANGE)


@inlined
def fill_with_bits(stream: Stream, words: Codes) -> None:
    """Draw an even number of signed 32-bit integers."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for pair in range(len(words) >> 1):
        bits, a, b, c, counter = _step(a, b, c, counter)
        words[2 * pair], words[2 * pair + 1] = np.int32(bits), np.int32(bits >> np.uint64(32))
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


@inlined
def central_quantile(offset: np.float32) -> np.float32:
    """The standard normal's quantile at 1/2 + `offset`, to six digits for |offset| ≤ 0.425.

    The coefficients are those of PPND7 in Wichura, Algorithm AS 241 (Applied Statistics, 1988).
    """
    r, (a, b) = np.float32(0.180625) - offset * offset, _QUANTILE
    above = ((a[3] * r + a[2]) * r + a[1]) * r + a[0]
    return offset * above / (((b[3] * r + b[2]) * r + b[1]) * r + b[0])


@inlined
def normal(stream: Stream) -> float:
    """Draw a standard normal, by the ziggurat method of Marsaglia and Tsang."""
    while True:
        bits = _bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = (np.int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        x = _normal_at_edge(stream, int(layer), x)
        if not math.isnan(x):
            return x


@kernel
def _normal_at_edge(stream: Stream, layer: int, x: float) -> float:
    """Settle a point that may lie outside the curve. NaN rejects it."""
    if layer > 0:
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        return x if height < math.exp(-0.5 * x * x) else math.nan
    while True:
        beyond = -math.log(1.0 - uniform(stream)) / _TAIL_START
        if -2.0 * math.log(1.0 - uniform(stream)) > beyond * beyond:
            return math.copysign(_TAIL_START + beyond, x)


@inlined
def gamma(stream: Stream, shape: float) -> float:
    """Draw from Gamma(shape, 1), by the squeeze method of Marsaglia and Tsang."""
    scale = 1.0
    if shape < 1.0:
        scale = (1.0 - uniform(stream)) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    step = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(stream)
        root = 1.0 + step * x
        if root <= 0.0:
            continue
        cube, square, u = root * root * root, x * x, uniform(stream)
        # The log of the acceptance rate is −x⁴ / (108 d ξ) for some ξ between 1 and `root`.
        # Unlike the authors' fixed squeeze, this one tightens as the counts grow.
        if (1.0 - u) * 108.0 * d * min(root, 1.0) > square * square:
            return scale * d * cube
        if math.log(u) < 0.5 * square + d * (1.0 - cube + math.log(cube)):
            return scale * d * cube


@kernel
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """Draw a number of successes, in a time that does not grow with the trials."""
    rare = min(chance, 1.0 - chance)
    if trials * rare < 10.0:
        hits = _binomial_by_inversion(stream, trials, rare)
    else:
        hits = _binomial_by_rejection(stream, trials, rare)
    return hits if rare == chance else trials - hits


@inlined
def _binomial_by_inversion(stream: Stream, trials: int, chance: float) -> int:
    left, hits = uniform(stream), 0
    mass, odds = math.exp(trials * math.log1p(-chance)), chance / (1.0 - chance)
    while left > mass > 0.0 and hits < trials:
        left -= mass
        mass *= odds * (trials - hits) / (hits + 1)
        hits += 1
    return hits


@inlined
def _binomial_by_rejection(stream: Stream, trials: int, chance: float) -> int:
    """Algorithm BTRS of Hörmann, "The generation of binomial random variates" (1993)."""
    deviation, mode = math.sqrt(trials * chance * (1.0 - chance)), np.floor((trials + 1) * chance)
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        hits = np.floor((2.0 * a / edge + b) * u + trials * chance + 0.5)
        if not 0 <= hits <= trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(hits)
        fall = (hits - mode) * math.log(chance / (1.0 - chance))
        fall += math.lgamma(mode + 1) + math.lgamma(trials - mode + 1)
        fall -= math.lgamma(hits + 1) + math.lgamma(trials - hits + 1)
        if math.log(v * (2.83 + 5.1 / b) * deviation / (a / edge**2 + b)) <= fall:
            return int(hits)


@kernel
def multinomial(stream: Stream, trials: int, cumulative: Floats, drawn: Floats) -> None:
    """Divide trials among outcomes, given the running sums of their weights, which are above 0."""
    last = len(cumulative) - 1
    while trials > 4 * last > 0:  # Fewer are quicker to draw one by one.
        hits = binomial(stream, trials, 1.0 - cumulative[last - 1] / cumulative[last])
        drawn[last], trials, last = hits, trials - hits, last - 1
    for outcome in range(last + 1):
        drawn[outcome] = 0.0 if last else trials
    for _ in range(trials if last else 0):
        point, outcome = uniform(stream) * cumulative[last], 0
        for below in range(last):
            outcome += cumulative[below] <= point
        drawn[outcome] += 1.0


# Giving each trial a random stream of its own.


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
