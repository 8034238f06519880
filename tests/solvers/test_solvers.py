import json
import signal
import zlib

import numpy as np
import pytest

from banditpylib_risk import rewards
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers import best_assortment
from banditpylib_risk.solvers.solver import Solver
from tests import reference
from tests.reference import close
from tests.support import DATA, needs_data

every_criterion = pytest.mark.parametrize("criterion", rewards.CRITERIA)


def generator(criterion):
    return np.random.default_rng(zlib.crc32(criterion.encode()))


class OwnCvar(rewards.RiskReward):
    def score(self, profits, probabilities):
        return rewards.CvarReward(0.5).score(profits, probabilities)


@every_criterion
def test_equals_brute_force(criterion):
    rng = generator(criterion)
    for _ in range(2000):
        v, r, limit = reference.random_instance(rng)
        reward = reference.random_reward(criterion, rng)
        found = best_assortment(reward, v, r, limit)
        values = reference.all_values(reward, v, r, limit)
        case = (reward, v.tolist(), r.tolist(), limit, found)
        assert found.exact, case
        assert 1 <= len(found.assortment) <= limit, case
        assert close(found.value, values.max()), case
        assert close(found.value, reference.value(reward, v, r, found.assortment)), case
        if found.flat:
            assert close(values.min(), values.max()), case
            best_mean = reference.all_values(rewards.MeanReward(), v, r, limit).max()
            mean = reference.value(rewards.MeanReward(), v, r, found.assortment)
            assert close(mean, best_mean), case


@every_criterion
def test_stays_exact_from_any_incumbent(criterion):
    """Learners solve from their last answer, with multipliers left from other preferences."""
    rng = generator(criterion)
    for products, limit in [(10, 4)] * 12 + [(12, 12)] * 4 + [(26, 3), (60, 2)]:
        r = np.r_[0, rng.uniform(0.1, 1, products).round(rng.choice([1, 9]))]
        reward = reference.random_reward(criterion, rng)
        solver = Solver(reward, r, limit, repeated=True)
        shown = reference.all_assortments(products, limit)
        v = np.r_[1, rng.random(products)]
        for _ in range(25):
            v[1:] = np.clip(v[1:] + rng.normal(0, rng.choice([0.01, 0.4]), products), 0, 2)
            assert close(solver.best(v).value, reference.values(reward, v, r, shown).max())


@pytest.mark.parametrize(("rise", "fall"), [(1.02, 1), (1, 0.99)])
def test_cvar_returns_to_a_threshold_once_small_steps_have_used_up_its_slack(rise, fall):
    """Products off the shelf creep up and those on it creep down, as an optimist's do."""
    rng = np.random.default_rng(5)
    shown = reference.all_assortments(48, 2)
    for alpha in [0.2, 0.35, 0.5] * 3:
        r, reward = np.r_[0, rng.uniform(0.4, 1, 48)], rewards.CvarReward(alpha)
        v = np.r_[1, rng.uniform(0.8, 1, 48) * 1.5 / r[1:] ** 2]
        solver = Solver(reward, r, 2, repeated=True)
        for step in range(120):
            found = solver.best(v)
            assert close(found.value, reference.values(reward, v, r, shown).max())
            if step % 20 == 0:
                climber = rng.choice(np.setdiff1d(range(1, 49), found.shelf))
            v[climber] *= rise
            v[list(found.shelf)] *= fall


@pytest.mark.parametrize("alpha", [0.03, 0.1, 0.5, 0.95])
def test_cvar_of_large_catalogues_equals_trying_every_threshold(alpha):
    rng = np.random.default_rng(3)
    for limit, scale, slope in [(5, 10, 0), (40, 1, 0), (100, 1, 0), (300, 0.5, 0), (3, 900, 10)]:
        r = rng.uniform(0.1, 1, 300)
        v = scale * (np.exp(-slope * r) if slope else rng.random(300) ** 2)
        best = 0.0
        for eta in r:
            gains, level = np.minimum(r, eta), 0.0
            for _ in range(25):
                terms = v * (gains - level)
                top = [i for i in np.argsort(-terms)[:limit] if terms[i] > 0]
                level = v[top] @ gains[top] / (1 + v[top].sum())
            best = max(best, eta - (eta - level) / alpha)
        found = best_assortment(rewards.CvarReward(alpha), np.r_[1, v], np.r_[0, r], limit)
        assert close(found.value, best)


@every_criterion
def test_no_product_is_idle(criterion):
    rng = generator(criterion)
    for _ in range(200):
        v, r, limit = reference.random_instance(rng, 8)
        reward = reference.random_reward(criterion, rng)
        found = best_assortment(reward, v, r, limit)
        reward.set_preference_params(v)
        reward.set_revenues(r)
        if len(found.assortment) > 1 and not found.flat:
            assert all(reward.calc(found.assortment - {i}) < found.value for i in found.assortment)


@needs_data
@pytest.mark.parametrize(
    ("reward", "optimum"),
    [
        (rewards.CvarReward(0.05), 0.6517022793364745),
        (rewards.MeanCvarReward(0.05, 0.5), 0.7779369467476847),
        (rewards.SharpeReward(0.2, 0.01), 4.798617449032921),
    ],
)
def test_known_optima_of_the_cars(reward, optimum):
    cars = json.loads((DATA / "cars" / "real_params.json").read_text())
    found = best_assortment(reward, cars["preference_params"], cars["revenues"], 100)
    assert found.exact
    assert found.value == pytest.approx(optimum, abs=1e-10)


@pytest.mark.parametrize(
    "reward",
    [rewards.CvarReward(0.05), rewards.ValueAtRiskReward(0.05), rewards.SemiVarianceReward(0)],
)
def test_a_flat_criterion_falls_back_on_the_mean(reward):
    found = best_assortment(reward, [1, 0.1, 0.9, 0.5], [0, 10, 8, 1], 1)
    assert found == (0, {2}, True, True)


@every_criterion
def test_where_nothing_sells_the_top_earner_stands_alone(criterion):
    found = best_assortment(reference.default_reward(criterion), [1, 0, 0, 0], [0, 1, 3, 2])
    assert (found.assortment, found.flat) == ({2}, True)


def test_identical_products_make_one_slot_flat():
    assert best_assortment(rewards.MeanReward(), [1, 0.5, 0.5], [0, 2, 2], 1).flat
    assert not best_assortment(rewards.MeanReward(), [1, 0.5, 0.5], [0, 2, 2], 2).flat


@pytest.mark.parametrize("cls", [rewards.SharpeReward, rewards.SortinoReward])
def test_a_large_negative_ratio_is_a_local_optimum_and_says_so(cls):
    rng = np.random.default_rng(0)
    v, r, reward = np.r_[1, rng.random(60)], np.r_[0, rng.uniform(0.1, 1, 60)], cls(1.5, 0.01)
    found = best_assortment(reward, v, r, 10)
    assert not found.exact
    assert close(found.value, reference.value(reward, v, r, found.assortment))
    moves = [
        found.assortment - {out} | {into} - {0}
        for out in [0, *found.assortment]
        for into in range(61)
    ]
    rivals = [reference.value(reward, v, r, move) for move in moves if 1 <= len(move) <= 10]
    assert max(rivals) <= found.value + 1e-10


def test_own_criterion_is_enumerated_while_that_is_cheap():
    rng = np.random.default_rng(1)
    for _ in range(40):
        v, r, limit = reference.random_instance(rng, 6)
        own = best_assortment(OwnCvar(), v, r, limit)
        assert own.exact
        assert close(own.value, reference.all_values(rewards.CvarReward(0.5), v, r, limit).max())


def test_own_criterion_is_searched_locally_beyond_that():
    class ShiftedMean(rewards.RiskReward):
        def score(self, profits, probabilities):
            return profits @ probabilities - 5

    rng = np.random.default_rng(2)
    v, r = np.r_[1, rng.random(60)], np.r_[0, rng.uniform(0.1, 1, 60)]
    found = best_assortment(ShiftedMean(), v, r, 6)
    assert not found.exact
    assert close(found.value + 5, best_assortment(rewards.MeanReward(), v, r, 6).value)


def test_own_flat_criterion_falls_back_on_the_mean():
    assert best_assortment(OwnCvar(), [1, 0.1, 0.9, 0.5], [0, 10, 8, 1], 1) == (0, {2}, True, True)


def test_own_criterion_must_be_finite():
    class Broken(rewards.RiskReward):
        def score(self, profits, probabilities):
            return np.nan

    with pytest.raises(InputError, match=r"Broken scores the assortment \[1\] as nan"):
        best_assortment(Broken(), [1, 1], [0, 1])


def test_the_callers_reward_is_left_alone():
    reward = OwnCvar()
    best_assortment(reward, [1, 1], [0, 1])
    with pytest.raises(InputError, match="no profits yet"):
        _ = reward.revenues


@pytest.mark.parametrize("limit", [None, np.inf, 2, 99, np.int32(2), 2.0])
def test_ways_to_say_no_limit(limit):
    assert best_assortment(rewards.MeanReward(), [1, 1, 1], [0, 1, 1], limit).assortment == {1, 2}


@pytest.mark.parametrize(
    ("v", "r", "limit", "message"),
    [
        ([1, np.nan], [0, 1], 1, r"preference_params\[1\] is nan"),
        ([1, 1], [0, np.inf], 1, r"revenues\[1\] is inf"),
        ([1, -0.5], [0, 1], 1, r"preference_params\[1\] is -0.5"),
        ([1, 1], [0, 0], 1, r"revenues\[1\] is 0; expected a profit > 0"),
        ([1, 1, 1], [0, 1], 1, "3 entries and revenues has 2"),
        ([0.5, 1], [0, 1], 1, r"preference_params\[0\] is 0.5; expected 1"),
        ([1, 1], [2, 1], 1, r"revenues\[0\] is 2; expected 0"),
        ([1], [0], 1, "has 1 entries"),
        ([[1, 1]], [0, 1], 1, r"shape \(1, 2\)"),
        (["1", "1"], [0, 1], 1, "not a list of numbers"),
        ([1, 1e60], [0, 1], 1, r"at most 1e\+50"),
        ([1, 1], [0, 1], 0, "card_limit is 0"),
        ([1, 1], [0, 1], 1.5, "card_limit is 1.5"),
        ([1, 1], [0, 1], np.nan, "card_limit is nan"),
    ],
)
def test_bad_input_is_named(v, r, limit, message):
    with pytest.raises(InputError, match=message):
        best_assortment(rewards.MeanReward(), v, r, limit)


@pytest.mark.parametrize("reward", ["cvar", None, rewards.MeanReward])
def test_a_reward_that_is_none_is_named(reward):
    with pytest.raises(InputError, match="expected a criterion such as"):
        best_assortment(reward, [1, 1], [0, 1])


@pytest.mark.parametrize("alpha", [1, 1 - 1e-15, 1 - 2e-13])
@pytest.mark.parametrize("limit", [1, 2])
def test_cvar_near_the_mean_keeps_a_rare_large_profit(alpha, limit):
    v, r = [1, 1e-12, 0.005], [0, 2.8e6, 0.027]
    found = best_assortment(rewards.CvarReward(alpha), v, r, limit)
    total, spared = (1.005, 0.027) if limit == 1 else (1.005 + 1e-12, 2.8e6)
    mean = (0.005 * 0.027 + (limit - 1) * 2.8e-6) / total
    assert found.value == pytest.approx((mean - (1 - alpha) * spared) / alpha, rel=1e-13)


@pytest.mark.parametrize("weight", [0.3, 1])
@pytest.mark.parametrize(("alpha", "limit"), [(0.999, 1), (0.9, 2), (0.4, 2)])
def test_a_broad_optimum_among_many_thresholds_is_found_from_any_incumbent(alpha, limit, weight):
    rng, reward = np.random.default_rng(0), rewards.MeanCvarReward(alpha, weight)
    r, shown = np.r_[0, rng.uniform(0.1, 1, 90)], reference.all_assortments(90, limit)
    solver = Solver(reward, r, limit, repeated=True)
    for slope in rng.uniform(2, 6, 12):
        v = np.r_[1, 10 * np.exp(-slope * r[1:])]
        assert close(solver.best(v).value, reference.values(reward, v, r, shown).max())


def test_the_best_single_product_of_a_large_catalogue_is_found():
    r = np.random.default_rng(0).uniform(0.1, 1, 50_000)
    v = 10 * np.exp(-5 * r)
    found = best_assortment(rewards.CvarReward(0.999), np.r_[1, v], np.r_[0, r], 1)
    assert close(found.value, ((v / (1 + v) - 0.001) * r).max() / 0.999)


def test_a_negative_ratio_over_a_large_catalogue_gains_from_no_add_or_drop():
    rng, reward = np.random.default_rng(0), rewards.SharpeReward(1.5, 0.01)
    v, r = rng.uniform(0.0005, 0.0015, 20_000), rng.uniform(0.1, 1, 20_000)
    found = best_assortment(reward, np.r_[1, v], np.r_[0, r])
    shown = np.isin(np.arange(1, 20_001), list(found.assortment))
    weight, first, second = ((v * r**n)[shown].sum() + (1 - 2 * shown) * v * r**n for n in range(3))
    mean, square = first / (1 + weight), second / (1 + weight)
    assert ((mean - 1.5) / np.sqrt(0.01 + square - mean**2)).max() <= found.value + 1e-10


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer's signal")
def test_a_signal_ends_a_solve_inside_its_kernel():
    def never_quick(profits, probabilities):
        return np.sin(np.arange(2000.0) * profits.sum()).sum()

    def interrupt(number, frame):
        raise KeyboardInterrupt

    _, r = reference.synthetic(0, 16)
    solver = Solver(rewards.CustomReward(never_quick), r, 16, repeated=False)
    solver.chooser.improve.load()
    usual = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            solver.chooser.improve()
    finally:
        signal.signal(signal.SIGVTALRM, usual)
    assert 0 < np.count_nonzero(solver.criterion.old_values) < 2**16 - 1


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
def test_an_answer_does_not_depend_on_the_calls_before_it(criterion):
    rng, reward = np.random.default_rng(0), reference.default_reward(criterion)
    for _ in range(40):
        v = np.r_[1, rng.choice([0, 0.1, 0.5], 20)]
        r = np.r_[0, rng.uniform(0.1, 1, 20).round(rng.integers(1, 4))]
        fresh = Solver(reward, r, 4, repeated=False).best(v)
        assert best_assortment(reward, v, r, 4) == (fresh.value, set(fresh.shelf), *fresh[2:])
