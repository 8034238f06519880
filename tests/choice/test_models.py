"""The choice models, against chances worked out by hand."""

import numpy as np
import pytest

from banditpylib_risk import rewards
from banditpylib_risk.choice import Curve, Kinds, Logit, purchase_chance, shelf_scorer
from banditpylib_risk.errors import InputError

V, KINDS = np.array([1, 0.5, 2, 1]), Kinds([0.25, 0.75], [[1, 1, 2, 0], [1, 0, 1, 2]])


@pytest.mark.parametrize(
    ("model", "shelf", "expected"),
    [
        (Logit(V), [3, 2], [0.25, 0.25, 0.5]),
        (Logit(V, np.array([2, 0.5])), [1, 2, 3], np.array([2, 2, 2, 1]) / 7),
        # V = 3, so P(buy) = 0.5 · (1 − 4⁻²) = 15/32.
        (Curve(V, 0.5, 2), [2, 3], [17 / 32, 10 / 32, 5 / 32]),
        (Curve(V, 0.5, 2, np.array([1, 4])), [2, 1], [13 / 25, 6 / 25, 6 / 25]),
        (Curve(V * [1, 0, 0, 0], 0.5, 2), [2], [1, 0]),
        (KINDS, [2, 1], [7 / 16, 8 / 16, 1 / 16]),
    ],
)
def test_chances_are_those_worked_out_by_hand(model, shelf, expected):
    assert model.probabilities(shelf) == pytest.approx(expected)


def test_the_curve_is_the_logit_at_one_and_takes_arrays():
    assert purchase_chance(V, 1, 1) == pytest.approx(V / (1 + V))


def test_customers_are_drawn_by_their_chances():
    chosen = KINDS.draw([2, 1], 16_000, np.random.default_rng(0))
    assert np.bincount(chosen) == pytest.approx([7000, 1000, 8000], abs=200)


class OwnMean(rewards.RiskReward):
    def score(self, profits, probabilities):
        return profits @ probabilities


@pytest.mark.parametrize("reward", [rewards.MeanReward(), OwnMean()])
def test_a_shelf_is_scored_under_any_model(reward):
    score = shelf_scorer(reward, np.array([0, 16.0, 2, 9]), [2, 1])
    assert [score(KINDS), score(Logit(V))] == pytest.approx([2, 12 / 3.5])


@pytest.mark.parametrize(
    ("shares", "rows", "message"),
    [
        ([0.5, 0.4], [[1, 1], [1, 2]], "shares sum to 0.9; expected 1"),
        ([1.5, -0.5], [[1, 1], [1, 2]], r"shares\[1\] is -0.5"),
        ([0.5, 0.5], [[1, 1]], "a row of preferences for each share"),
        ([0.5, 0.5], [[1, 1], [1, 2, 3]], r"preference_params\[1\] has 3 entries"),
        ([0.5, 0.5], [[1, 1], [0.5, 2]], r"preference_params\[1\]\[0\] is 0.5; expected 1"),
        ([0.5, 0.5], [[1, np.nan], [1, 2]], r"preference_params\[0\]\[1\] is nan"),
        ([0.5, 0.5], [1, 2], r"preference_params\[0\] has shape"),
        ([1], None, "expected a list of lists"),
        (np.full(20_000, 1 / 20_000), np.ones((20_000, 2)), "at most 10,000 kinds"),
    ],
)
def test_bad_kinds_are_named(shares, rows, message):
    with pytest.raises(InputError, match=message):
        Kinds(shares, rows)


@pytest.mark.parametrize(("shelf", "message"), [([4], "from 1 to 3"), ([1, 1], "at most once")])
def test_a_bad_shelf_is_named(shelf, message):
    with pytest.raises(InputError, match=message):
        KINDS.probabilities(shelf)
