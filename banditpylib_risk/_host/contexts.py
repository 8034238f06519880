"""How a customer travels in BanditPyLib's Context.

`vectorized_context` has a vector of features for each id from 0 to N, which is empty where the
customer brings none. Where they bring profits, one more vector holds those N + 1 numbers.

Vectors of one length are records of one size on the wire, so they are written and read as a matrix
of bytes. That is several times as fast as a call for each.
"""

import functools

import numpy as np

from banditpylib_risk._host import Context
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError


@functools.cache
def _header(length: int) -> bytes:
    """What stands on the wire before the numbers of a vector."""
    vectors = Context().vectorized_context
    vectors.vectors.add(value=[0.0] * length)
    return vectors.SerializeToString()[: -4 * length or None]


def _wire(matrix: Floats) -> bytes:
    headers = np.frombuffer(_header(matrix.shape[1]) * len(matrix), np.uint8)
    with np.errstate(over="ignore"):  # Whoever reads an infinity refuses it.
        numbers = matrix.astype("<f4", order="C").view(np.uint8)
    return np.hstack([headers.reshape(len(matrix), -1), numbers]).tobytes()


def _matrix(wire: bytes, rows: int, length: int) -> Floats | None:
    """The vectors on a wire, or None unless they are so many and so long."""
    header = _header(length)
    if len(wire) != rows * (len(header) + 4 * length):
        return None
    table = np.frombuffer(wire, np.uint8).reshape(rows, -1)
    if table[:, : len(header)].tobytes() != header * rows:
        return None
    return table[:, len(header) :].copy().view("<f4").astype(np.float64)


def write_context(features: Floats, revenues: Floats) -> Context:
    """The message for one customer. Either array may hold no numbers."""
    context = Context()
    if features.size or revenues.size:
        profits = _wire(revenues[None]) if revenues.size else b""
        context.vectorized_context.MergeFromString(_wire(features) + profits)
    return context


def has_profits(context: object, entries: int) -> bool:
    """Whether a customer brings profits of their own."""
    vectors = context.vectorized_context.vectors if isinstance(context, Context) else ()
    return len(vectors) == entries + 1 and len(vectors[entries].value) == entries


def read_context(context: Context | None, entries: int) -> tuple[Floats | None, Floats | None]:
    """A customer's features and profits, each None where they bring none."""
    if context is None or not context.HasField("vectorized_context"):
        return None, None
    vectors, revenues = context.vectorized_context.vectors, None
    wire = context.vectorized_context.SerializeToString()
    if has_profits(context, entries):
        end = len(wire) - 4 * entries
        wire, revenues = wire[: end - len(_header(entries))], np.frombuffer(wire[end:], "<f4")
    features = _matrix(wire, entries, len(vectors[0].value) if vectors else 0)
    if features is None:
        raise InputError(
            f"The context has {len(vectors):,} vectors; expected {entries:,} of one length, with "
            "the features: vector 0, for buying nothing, and one for each product."
        )
    return features if features.size else None, None if revenues is None else revenues.astype(float)
