"""The general search under other customers and under positions, against brute force."""

import itertools
import pickle

import numpy as np
import pytest

from banditpylib_risk import rewards
from banditpylib_risk._choice import Curve, Kinds, Logit, Rankings, shelf_scorer
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers import best_assortment, search
from banditpylib_risk.solvers.rules import constraints_for
from banditpylib_risk.solvers.solver import Solver
from tests import reference
from tests.reference import close

INSTANCES = 1000


@pytest.fixture
def _no_enumeration(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ENUMERATED", (0, 0))


def random_kinds(rng, products, shown):
    """The customers, and their chances for each row of `shown`."""
    kinds = rng.integers(2, 5)
    shares, v = rng.dirichlet(np.ones(kinds)), rng.lognormal(-0.5, 1.5, (kinds, products + 1))
    v[rng.random(v.shape) < 0.2], v[:, 0] = 0, 1
    weights = np.c_[np.ones(len(shown)), shown][:, None] * v
    return Kinds(shares, v), shares @ (weights / weights.sum(axis=2, keepdims=True))


def random_rankings(rng, products, shown):
    shortest, appeal = rng.choice([0, 1, products // 2]), rng.lognormal(0, 1, products)
    lengths = rng.integers(shortest, shortest + products // 2 + 1, rng.integers(1, 40))
    lists = [rng.choice(products, n, replace=False, p=appeal / appeal.sum()) + 1 for n in lengths]
    counts = rng.integers(1, 5, len(lists)) if rng.random() < 0.5 else rng.random(len(lists))
    is_shown, chances = np.c_[np.ones(len(shown)), shown], np.zeros((len(shown), products + 1))
    for ranking, share in zip(lists, counts / counts.sum(), strict=True):
        options = np.r_[ranking, 0]
        chances[np.arange(len(shown)), options[is_shown[:, options].argmax(axis=1)]] += share
    return Rankings(lists, counts), chances


def solved(random_customers, seed):
    """Yield each instance's solution, and the values of all shelves that its rules allow."""
    rng, criteria, done = np.random.default_rng(seed), list(rewards.CRITERIA), 0
    while done < INSTANCES:
        products, limit = int(rng.integers(4, 12)), int(rng.integers(1, 7))
        rules = reference.random_rules(rng, products) if rng.random() < 0.5 else None
        shown = reference.all_assortments(products, limit)
        shown = shown[reference.allowed(rules, shown)] if rules else shown
        if not len(shown):
            continue
        reward = reference.random_reward(criteria[done % len(criteria)], rng)
        r, done = np.r_[0, rng.uniform(0.1, 1, products)], done + 1
        customers, chances = random_customers(rng, products, shown)
        values = reference.scores(reward, chances, r)
        found = best_assortment(reward, None, r, limit, rules=rules, customers=customers)
        is_found = shown == np.isin(np.arange(1, products + 1), list(found.assortment))
        (row,) = np.flatnonzero(is_found.all(axis=1))
        assert close(found.value, values[row])
        if found.flat and found.exact:
            assert close(chances[row] @ r, (chances @ r).max())
        yield found, values


@pytest.mark.parametrize("random_customers", [random_kinds, random_rankings])
def test_few_shelves_are_solved_exactly(random_customers):
    for found, values in solved(random_customers, seed=0):
        assert found.exact
        assert close(found.value, values.max())
        assert close(values.min(), values.max()) or not found.flat
        assert found.flat or values.any() or len(values) == 1


@pytest.mark.usefixtures("_no_enumeration")
@pytest.mark.parametrize("random_customers", [random_kinds, random_rankings])
def test_climbing_alone_comes_within_half_a_percent(random_customers):
    gaps = []
    for found, values in solved(random_customers, seed=1):
        assert not found.exact
        best = values.max()
        gaps.append(0 if close(found.value, best) else min((best - found.value) / abs(best), 1))
    print(f"Mean gap {np.mean(gaps):.3%}, and {np.count_nonzero(gaps)} of {len(gaps)} missed.")
    assert np.mean(gaps) < 0.005


@pytest.mark.usefixtures("_no_enumeration")
def test_a_product_that_nobody_reaches_is_dropped():
    people = Rankings([[1, 2], [3], []])
    found = best_assortment(rewards.MeanReward(), None, [0, 5, 5, 5], customers=people)
    assert len(found.assortment) == 2


def test_one_kind_is_the_logit():
    v, r = reference.synthetic(0, 60)
    for reward in (rewards.CvarReward(0.3), rewards.ValueAtRiskReward(0.3)):
        found = best_assortment(reward, None, r, 8, customers=Kinds([1], [v]))
        assert close(found.value, best_assortment(reward, v, r, 8).value)


def test_a_flat_criterion_falls_back_on_the_mean_among_many_shelves():
    v, r = reference.synthetic(0, 60)
    solver, browsers = Solver(rewards.CvarReward(0.5), r, 6, repeated=True), Curve(v, 0.3, 2)
    found = solver.best(browsers)
    assert (found.value, found.flat) == (0, True)
    assert found.shelf == Solver(rewards.MeanReward(), r, 6, repeated=False).best(browsers).shelf


def ordered_instance(rng, products, limit):
    """A model with positions, profits, every order, and the chances under each."""
    v, r = np.r_[1, rng.lognormal(-0.5, 1, products)], np.r_[0, rng.uniform(0.1, 1, products)]
    weights = rng.lognormal(0, 1, limit) if rng.random() < 0.5 else 0.7 ** np.arange(limit)
    ids = range(1, products + 1)
    orders = [o for size in range(1, limit + 1) for o in itertools.permutations(ids, size)]
    placed = np.zeros((len(orders), products + 1))
    for row, order in zip(placed, orders, strict=True):
        row[list(order)] = v[list(order)] * weights[: len(order)]
    a, k = (1, 1) if rng.random() < 0.6 else (rng.uniform(0.5, 1), rng.lognormal())
    total = placed.sum(axis=1, keepdims=True)
    chances = placed / total * a * (1 - (1 + total / (a * k)) ** -k)
    chances[:, 0] = 1 - chances.sum(axis=1)
    return Logit(v, weights) if a == 1 else Curve(v, a, k, weights), r, orders, chances


def ordered_gaps(seed, *, exact):
    rng = np.random.default_rng(seed)
    for criterion in list(rewards.CRITERIA) * (INSTANCES // 40):
        reward, rules = reference.random_reward(criterion, rng), reference.random_rules(rng, 7)
        model, r, orders, chances = ordered_instance(rng, 7, 4)
        is_allowed = reference.allowed(rules, chances[:, 1:] > 0)
        if rng.random() < 0.5 or not is_allowed.any():
            rules, is_allowed = None, np.ones(len(orders), bool)
        found = Solver(reward, r, 4, repeated=False, rules=constraints_for(rules, 7)).best(model)
        values, row = reference.scores(reward, chances, r), orders.index(found.shelf)
        assert is_allowed[row]
        assert close(found.value, values[row])
        score = shelf_scorer(reward, r[[0, *found.shelf]])
        assert close(found.value, score(model.probabilities(found.shelf)))
        assert found.exact == exact or criterion == "mean"
        best = values[is_allowed].max()
        yield 0 if close(found.value, best) else min((best - found.value) / abs(best), 1)


def test_few_orders_are_solved_exactly():
    assert max(ordered_gaps(0, exact=True)) == 0


@pytest.mark.usefixtures("_no_enumeration")
def test_climbing_over_orders_comes_within_half_a_percent():
    assert np.mean(list(ordered_gaps(1, exact=False))) < 0.005


@pytest.mark.usefixtures("_no_enumeration")
def test_the_mean_is_exact_under_any_positions():
    rng = np.random.default_rng(2)
    for _ in range(60):
        model, r, orders, chances = ordered_instance(rng, 6, 4)
        if isinstance(model, Logit):
            found = Solver(rewards.MeanReward(), r, 4, repeated=True).best(model, quick=True)
            assert (found.shelf, found.exact) == (orders[np.argmax(chances @ r)], True)


def test_a_poor_position_is_filled_to_reach_a_good_one():
    model = Logit([1, 1, 1], np.array([0.1, 1]))
    found = Solver(rewards.MeanReward(), np.array([0, 10, 0.1]), 2, repeated=False).best(model)
    assert found[:2] == ((2, 1), pytest.approx(10.01 / 2.1))


class OwnCvar(rewards.RiskReward):
    def score(self, profits, probabilities):
        return max(eta - probabilities @ np.maximum(eta - profits, 0) / 0.6 for eta in profits)


def test_a_criterion_in_python_and_a_copied_solver_serve_too():
    model, r, orders, chances = ordered_instance(np.random.default_rng(3), 4, 3)
    solver = Solver(OwnCvar(), r, 3, repeated=True)
    best = orders[np.argmax(reference.scores(rewards.CvarReward(0.6), chances, r))]
    assert solver.best(model, quick=True).shelf == best
    assert pickle.loads(pickle.dumps(solver)).best(model).shelf == best


@pytest.mark.parametrize(
    ("customers", "message"),
    [
        (Kinds([1], [[1, 1, 1]]), "preferences for 2 products, and revenues has profits for 1"),
        ("kinds", r"expected Kinds\(...\) or Rankings"),
        (None, "preference_params"),
    ],
)
def test_customers_that_do_not_fit_are_named(customers, message):
    with pytest.raises(InputError, match=message):
        best_assortment(rewards.MeanReward(), None, [0, 1], customers=customers)
