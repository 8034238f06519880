"""An assortment that the bandit has been asked to show, and the messages that answer for it."""

from banditpylib_risk import _host
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels import Stream, draw_choices


class Shown:
    """Serves customers from one assortment. `outcomes` are its ids by falling profit, then 0."""

    def __init__(
        self, products: list[int], outcomes: Ints, weights: Floats, revenues: Floats, gap: float
    ) -> None:
        self._products, self._outcomes, self._weights = products, outcomes, weights
        self._revenues, self.regret_per_customer = revenues, gap
        self._answers: dict[int, tuple[_host.Feedback, object]] = {}

    def serve(self, customers: int, stream: Stream, feedback: _host.Feedback) -> None:
        """Add these customers' choices to `feedback`."""
        choices = draw_choices(self._weights, self._outcomes, customers, stream)
        self._answer(choices.tolist(), feedback)

    def serve_one(self, stream: Stream) -> _host.Feedback:
        """Return one customer's choice.

        On protobuf 3.20, building a message takes longer than all the rest of a round. So the
        last one for this choice is used again, unless its receiver has changed it.
        """
        choice = draw_choices(self._weights, self._outcomes, 1, stream).item()
        feedback, content = self._answers.get(choice, (None, None))
        if feedback is None or _content(feedback) != content:
            feedback = _host.Feedback()
            self._answer([choice], feedback)
            self._answers[choice] = feedback, _content(feedback)
        return feedback

    def _answer(self, choices: list[int], feedback: _host.Feedback) -> None:
        answer = feedback.arm_feedbacks.add()
        answer.arm.set.id.extend(self._products)
        answer.rewards.extend(self._revenues[choices].tolist())
        answer.customer_feedbacks.extend(choices)


def _content(feedback: _host.Feedback) -> object:
    # Slices are several times quicker than iterating over a repeated field.
    return [
        (answer.arm.set.id[:], answer.rewards[:], answer.customer_feedbacks[:])
        for answer in feedback.arm_feedbacks[:]
    ]
