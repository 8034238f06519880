"""An assortment that the bandit has been asked to show, and the messages that answer for it."""

from typing import Any

import numpy as np

from banditpylib_risk import _host
from banditpylib_risk._kernels import Stream, draw_choices
from banditpylib_risk._support.checks import Floats, Ints


class Shown:
    """Serves customers from one assortment. The arrays have an entry for each of its outcomes."""

    def __init__(self, outcomes: Ints, weights: Floats, profits: Floats, gap: float) -> None:
        self._outcomes, self._weights, self._profits = outcomes, weights, profits
        self._positions, self.regret_per_customer = np.arange(len(outcomes)), gap
        self._answers: dict[int, tuple[_host.Feedback, object]] = {}

    def serve(self, customers: int, stream: Stream, answer: Any) -> None:
        """Add these customers' choices to the answer to a pull."""
        self._report(draw_choices(self._weights, self._positions, customers, stream), answer)

    def serve_one(self, products: tuple[int, ...], stream: Stream) -> _host.Feedback:
        """Return one customer's choice.

        On protobuf 3.20, building a message takes longer than all the rest of a round. So the
        last one for this choice is used again, unless its receiver has changed it.
        """
        choice = draw_choices(self._weights, self._positions, 1, stream).item()
        feedback, content = self._answers.get(choice, (None, None))
        if feedback is None or _content(feedback) != content:
            feedback = _host.Feedback()
            self._report([choice], new_answer(feedback, products))
            self._answers[choice] = feedback, _content(feedback)
        return feedback

    def _report(self, positions: Any, answer: Any) -> None:
        answer.rewards.extend(self._profits[positions].tolist())
        answer.customer_feedbacks.extend(self._outcomes[positions].tolist())


def new_answer(feedback: _host.Feedback, products: tuple[int, ...]) -> Any:
    """Begin the answer to a pull."""
    answer = feedback.arm_feedbacks.add()
    answer.arm.set.id.extend(products)
    return answer


def _content(feedback: _host.Feedback) -> object:
    # Slices are several times quicker than iterating over a repeated field.
    return [
        (answer.arm.set.id[:], answer.rewards[:], answer.customer_feedbacks[:])
        for answer in feedback.arm_feedbacks[:]
    ]
