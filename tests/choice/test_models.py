"""The choice models, against chances worked out by hand."""

import numpy as np
import pytest

from banditpylib_risk import rewards
from banditpylib_risk._choice import Curve, Kinds, Logit, Rankings, shelf_scorer
from banditpylib_risk._kernels.choice import purchase_chance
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
        (Rankings([[3, 1], [1, 2], [2], []], [4, 2, 1, 1]), [2, 9, 1], [1 / 8, 1 / 8, 0, 6 / 8]),
        (Rankings(np.array([[1.0, 2], [2, 1]])), [2, 1], [0, 0.5, 0.5]),
        (Rankings([[]]), [1], [1, 0]),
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
    score = shelf_scorer(reward, np.array([0, 2, 16.0]))
    values = [score(model.probabilities([2, 1])) for model in (KINDS, Logit(V))]
    assert values == pytest.approx([2, 12 / 3.5])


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
        ([1], None, "expected a list"),
        (np.full(20_000, 1 / 20_000), np.ones((20_000, 2)), "over 10,000 entries"),
    ],
)
def test_bad_kinds_are_named(shares, rows, message):
    with pytest.raises(InputError, match=message):
        Kinds(shares, rows)


@pytest.mark.parametrize(("shelf", "message"), [([4], "from 1 to 3"), ([1, 1], "at most once")])
def test_a_bad_shelf_is_named(shelf, message):
    with pytest.raises(InputError, match=message):
        KINDS.probabilities(shelf)


class HostsMean:
    def set_preference_params(self, v):
        self.v = v

    def set_revenues(self, r):
        self.r = r

    def calc(self, shelf):
        return self.v[list(shelf)] @ self.r[list(shelf)] / (1 + self.v[list(shelf)].sum())


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        (OwnMean(), 5),
        (HostsMean(), 5),
        (rewards.ValueAtRiskReward(0.01), 4),
        (rewards.EntropyRiskReward(1e6), 4),
    ],
)
def test_people_who_always_buy_are_scored(reward, expected):
    score = shelf_scorer(reward, np.array([0, 4.0, 8]))
    assert score(Rankings([[1, 2], [2]], [3, 1]).probabilities([1, 2])) == pytest.approx(expected)


def test_rankings_come_back_as_given():
    people = Rankings(iter([(3, np.int8(1)), [], np.array([2.0])]))
    assert (people.rankings, people.counts.tolist()) == ([[3, 1], [], [2]], [1, 1, 1])


@pytest.mark.parametrize(
    ("lists", "counts", "message"),
    [
        ([[1], [2, 3, 2]], None, r"rankings\[1\] has the product 2 twice"),
        ([[1], [4], [2]], None, r"rankings\[1\] names the unknown product 4; .* from 1 to 3"),
        *(([[1], [2, bad]], None, r"rankings\[1\] has ") for bad in (0, 1.5, "1", True, None)),
        *(([[bad]], None, "expected product ids") for bad in (np.nan, np.inf, 10**30, [1])),
        *(([bad], None, r"rankings\[0\] is .*expected a list") for bad in (1, {1, 2}, "12")),
        ([range(1, 10**30)], None, "over 10,000,000 entries"),
        ([], None, "rankings is empty"),
        ([[1], [2]], [1], "counts has 1 entries and rankings has 2"),
        ([[1], [2]], [1, -1], r"counts\[1\] is -1"),
        ([[1], [2]], [0, 0], "counts sum to 0"),
    ],
)
def test_bad_rankings_are_named(lists, counts, message):
    with pytest.raises(InputError, match=message):
        Rankings(lists, counts).check_products(3)
