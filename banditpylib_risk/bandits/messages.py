"""Customers and their choices in BanditPyLib's messages.

A Context's `vectorized_context` has a vector of features for each id from 0 to N, which is empty
where the customer brings none. Where they bring profits, one more vector holds those N + 1 numbers.
In a season, its `sequential_context` has the customers to come, each product's units, and then −∞.

Vectors of one length are records of one size on the wire, so they are written and read as a matrix
of bytes. That is several times as fast as a call for each.
"""

import functools
from typing import Any

import numpy as np

from banditpylib_risk._host import Context, Feedback
from banditpylib_risk._kernels.loop import draw_choices
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints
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


def write_stock(left: Floats) -> Context:
    """The message that tells what is left."""
    context = Context()
    context.sequential_context.value.extend([*left.tolist(), -np.inf])
    return context


def read_stock(context: object, entries: int) -> Floats | None:
    """What is left, or None if the context is not that of a season."""
    numbers = context.sequential_context.value[:] if isinstance(context, Context) else []
    return np.array(numbers[:-1]) if numbers[entries:] == [-np.inf] else None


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


class Shown:
    """Serves customers from one assortment. The arrays have an entry for each of its outcomes."""

    def __init__(self, outcomes: Ints, weights: Floats, profits: Floats, gap: float) -> None:
        self._outcomes, self._weights, self._profits = outcomes, weights, profits
        self._positions, self.regret_per_customer = np.arange(len(outcomes)), gap
        self._answers: dict[int, tuple[Feedback, object]] = {}

    @property
    def chance_of_leaving(self) -> float:
        """The chance that a customer buys nothing."""
        return float(self._weights[-1] / self._weights.sum())

    def serve(self, customers: int, stream: Stream, answer: Any) -> None:
        """Add these customers' choices to the answer to a pull."""
        self._report(draw_choices(self._weights, self._positions, customers, stream), answer)

    def serve_one(self, products: tuple[int, ...], stream: Stream) -> Feedback:
        """Return one customer's choice.

        On protobuf 3.20, building a message takes longer than all the rest of a round. So the
        last one for this choice is used again, unless its receiver has changed it.
        """
        choice = draw_choices(self._weights, self._positions, 1, stream).item()
        feedback, content = self._answers.get(choice, (None, None))
        if feedback is None or _content(feedback) != content:
            feedback = Feedback()
            self._report([choice], new_answer(feedback, products))
            self._answers[choice] = feedback, _content(feedback)
        return feedback

    def _report(self, positions: Any, answer: Any) -> None:
        answer.rewards.extend(self._profits[positions].tolist())
        answer.customer_feedbacks.extend(self._outcomes[positions].tolist())


def new_answer(feedback: Feedback, products: tuple[int, ...]) -> Any:
    """Begin the answer to a pull."""
    answer = feedback.arm_feedbacks.add()
    answer.arm.set.id.extend(products)
    return answer


def _content(feedback: Feedback) -> object:
    # Slices are several times quicker than iterating over a repeated field.
    return [
        (answer.arm.set.id[:], answer.rewards[:], answer.customer_feedbacks[:])
        for answer in feedback.arm_feedbacks[:]
    ]
