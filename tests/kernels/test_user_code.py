"""A user's function means what it means in Python, whatever numba makes of it."""

import copy
import sys
import types

import numba
import numpy as np
import pytest

from banditpylib_risk._kernels.machinery import user_code
from banditpylib_risk._kernels.machinery.comparison import State, run_both
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._support.signatures import BoundFunction, Role
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import RiskWarning
from banditpylib_risk.learners import RiskAwareUCB
from banditpylib_risk.rewards import CustomReward, CvarReward, ExpectedUtilityReward
from banditpylib_risk.solvers import best_assortment
from tests.messages import final_regret
from tests.reference import synthetic
from tests.support import run_python

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")
OUTCOMES = [0, 1.0, 2.0], [0.5, 0.25, 0.25]


def stepper(function, state, seed=0):
    random = np.random.default_rng(seed)
    given = {"random": random, "state": state}
    return UserClosure(BoundFunction(Role("step", tuple(given)), function, {}), given), random


def test_an_overlap_that_only_longer_shelves_show_gives_numpys_best_shelf():
    def cvar(profits, probabilities):
        shares = np.minimum(np.cumsum(probabilities) / 0.5, 1.0)
        shares[1:] -= shares[:-1]
        return (shares * profits).sum()

    v, r = synthetic(0, 50)  # The 50 products alone come first, and show no difference.
    with pytest.warns(RiskWarning, match="cvar compiles to another meaning") as caught:
        found = best_assortment(CustomReward(cvar), v, r, 2)
    assert len(caught) == 1
    expected = best_assortment(CvarReward(0.5), v, r, 2)
    assert found.assortment == expected.assortment
    assert found.value == pytest.approx(expected.value, rel=1e-12)


def test_an_overflow_is_seen_at_the_parameter_that_causes_it_however_small_the_result():
    def delta(profits, probabilities, horizon):
        return 1 / (horizon * horizon * horizon * horizon)

    for _ in range(40):
        assert CustomReward(delta, {"horizon": 10}).score(*OUTCOMES) == 1e-4
    with pytest.warns(RiskWarning, match="where Python returns 1e-24. Not every earlier call"):
        assert CustomReward(delta, {"horizon": 10**6}).score(*OUTCOMES) == 1 / 10**24


def test_a_late_difference_in_the_state_is_seen_and_python_goes_on_from_its_own_state():
    def count(random, state):
        state[0] += 1
        state[1] = 2 ** (100 - int(state[0]))
        return random.random()

    closure, _ = stepper(count, state := np.zeros(2))
    with pytest.warns(RiskWarning, match="writes 0 where Python writes"):
        draws = [closure() for _ in range(300)]
    assert draws == np.random.default_rng(0).random(300).tolist()
    assert state.tolist() == [300, 2.0**-200]


def test_checks_leave_no_trace_and_grow_rare(monkeypatch):
    def walk(random, state):
        for row in range(len(state)):
            state[row, 0] = np.sin(state[row, 0]) + random.normal() + random.integers(0, 3)
        return state.sum()  # NumPy adds in another order, so its last bits differ.

    def trial():
        closure, random = stepper(walk, state := np.zeros((40, 1)))
        return [closure() for _ in range(600)], state.tolist(), random.random()

    checks = []
    monkeypatch.setattr(user_code, "run_both", lambda *a: checks.append(1) or run_both(*a))
    first = trial()
    assert len(checks) == 32 + 1
    assert trial() == first
    assert len(checks) == 33 + len([1, 8, 64, 512])
    monkeypatch.setattr(user_code, "run_both", lambda python, compiled, state: (compiled(), None))
    assert trial() == first


@pytest.mark.parametrize(
    ("python", "compiled", "agree"),
    [
        (lambda x: x[0] + x[1] - x[2], lambda x: 0.0, True),
        (lambda x: np.sqrt(x[2] - x[1] - x[0]), lambda x: 0.0, True),
        (lambda x: float(x[0] + x[1] > x[2]), lambda x: 0.0, True),
        (lambda x: np.nan, lambda x: np.nan, True),
        (lambda x: x[0] * 1e-30, lambda x: 0.0, False),
        (lambda x: x[0], lambda x: x[0] * 1.0001, False),
        (lambda x: x[0], lambda x: np.nan, False),
        (lambda x: np.inf, lambda x: -np.inf, False),
        (lambda x: x[0], lambda x: x[9], False),
    ],
)
def test_rounding_is_no_difference_even_where_it_is_magnified(python, compiled, agree):
    x = np.array([0.1, 0.2, 0.3])
    with np.errstate(all="ignore"):
        result, difference = run_both(lambda: python(x), lambda: compiled(x), State((x,)))
    assert (difference is None) == agree
    np.testing.assert_equal(result, (compiled if agree else python)(x))
    assert x.tolist() == [0.1, 0.2, 0.3]


@numba.njit
def _at(values, index):
    return values[index]


def _halve(values, low, high):
    middle = (low + high) // 2
    return (
        values[low] if low == high else _halve(values, low, middle) + _halve(values, middle, high)
    )


@pytest.mark.parametrize(
    ("score", "error"),
    [
        (lambda p, q: _at(p, 10**12), IndexError),
        (lambda p, q: p.flat[7], IndexError),
        (lambda p, q: len(p) // (len(q) - 3), ZeroDivisionError),
        (lambda p, q: _halve(p, 0, len(p) - 1), RecursionError),
    ],
)
def test_what_python_raises_is_passed_on(score, error):
    with pytest.raises(error):
        CustomReward(score).score(*OUTCOMES)


def test_helpers_keep_their_signatures():
    @numba.njit("int64(float64)")
    def whole(number):
        return number

    def weighted(*numbers, weight=2.0):
        return weight * numbers[0]

    assert CustomReward(lambda p, q: whole(p[2] + q[2])).score(*OUTCOMES) == 2
    with pytest.warns(RiskWarning):
        assert CustomReward(lambda p, q: weighted(5.0, 7.0)).score(*OUTCOMES) == 10


def test_a_float_divided_by_zero_is_infinite_also_in_a_checked_call():
    closure, _ = stepper(lambda random, state: 1.0 / random.standard_gamma(0.0), np.zeros(1))
    assert [closure() for _ in range(40)] == [np.inf] * 40


def test_changed_globals_count_wherever_they_lie(monkeypatch):
    settings = types.ModuleType("my_settings")
    monkeypatch.setitem(sys.modules, settings.__name__, settings)
    exec("import numba\nLEVEL = 1.0\n@numba.njit\ndef level(): return LEVEL", vars(settings))
    settings.TABLE = np.ones(200_000)  # numba does not copy an array of over a megabyte.
    scope = {"settings": settings}
    exec("def score(p, q): return settings.TABLE[len(p)] * settings.level()", scope)
    reward = CustomReward(scope["score"])
    reward.set_revenues([0, 1])
    reward.set_preference_params([1, 1])
    assert reward.calc({1}) == 1
    settings.TABLE *= 3
    assert reward.calc({1}) == copy.deepcopy(reward).calc({1}) == 3
    settings.TABLE = np.ones(200_000)
    assert [reward.calc({1}) for _ in range(40)] == [1] * 40
    settings.LEVEL = 5.0
    assert reward.calc({1}) == reward.score(*OUTCOMES) == 5


def test_a_change_during_a_trial_is_no_difference_of_meaning():
    scope = {"LEVEL": 1.0}
    exec("def step(random, state): return LEVEL", scope)
    closure, _ = stepper(scope["step"], np.zeros(1))
    assert closure() == 1
    scope["LEVEL"] = 2.0
    assert closure() == 1


@pytest.mark.parametrize("kind", ["score", "utility"])
def test_a_used_bandit_counts_regret_by_the_criterion_as_it_is_now(kind):
    scope = {"RHO": 3.0}
    exec("def utility(x): return x - RHO * x * x", scope)
    exec("def score(p, q): return sum([utility(p[i]) * q[i] for i in range(len(p))])", scope)
    reward = (CustomReward if kind == "score" else ExpectedUtilityReward)(scope[kind])
    v, r = synthetic(0, 4)

    def regret(bandit):
        return final_regret(bandit, RiskAwareUCB(r, reward, 2), 300)

    before = regret(used := RiskAwareMNLBandit(v, r, 2, reward))
    scope["RHO"] = 0.0
    assert before != regret(used) == regret(RiskAwareMNLBandit(v, r, 2, reward)) >= 0


def test_calc_follows_a_changed_utility():
    taste = {"power": 1}
    reward = ExpectedUtilityReward(lambda profit: profit ** taste["power"])
    reward.set_revenues([0, 4])
    reward.set_preference_params([1, 1])
    assert [reward.calc({1}) for taste["power"] in (1, 2)] == [2, 8]


def test_a_function_gets_the_parameters_that_it_names():
    def ignoring(profits, probabilities, width, **_):
        return width

    def reading(profits, probabilities, **others):
        return sum(others[name] for name in "ab")

    with pytest.warns(RiskWarning, match="name each parameter"):
        assert CustomReward(reading, {"a": 1, "b": 2}).score(*OUTCOMES) == 3
    assert CustomReward(ignoring, {"depth": 1, "width": 2}).score(*OUTCOMES) == 2


def test_the_users_own_numba_code_is_left_alone():
    @numba.njit
    def lifted(x):
        with numba.objmode(digits="float64"):
            digits = float(len(str(x)))
        return min(digits, x, 9.0) + abs(x)

    assert lifted(4.5) == 7.5


def test_with_numba_turned_off_we_import_and_then_name_the_cause():
    code = """
from banditpylib_risk import errors, rewards, solvers
try: solvers.best_assortment(rewards.MeanReward(), [1, 1], [0, 1])
except errors.InputError as error: print(error)
"""
    assert "NUMBA_DISABLE_JIT is set" in run_python("-c", code, NUMBA_DISABLE_JIT="1").stdout
