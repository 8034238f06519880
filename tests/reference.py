"""The criteria and the best assortment in plain Python, sharing no code with the package."""

import itertools
import math

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from banditpylib_risk import learners, rewards
from banditpylib_risk.solvers import Group, ShelfRules
from tests import own_code

LEARNERS = ["LowSwitchUCB", "PooledTS", "PosteriorTS", "RiskAwareTS", "RiskAwareUCB"]
ALL_LEARNERS = [*LEARNERS, "CustomLearner"]
PAPER_CRITERIA = [name for name in rewards.CRITERIA if not name.startswith("period_")]
_PARAMETER_CHOICES = {
    "alpha": [0.05, 0.2, 0.25, 1 / 3, 0.5, 0.5, 0.75, 0.9, 0.999, 1.0],
    "weight": [0.0, 0.1, 0.5, 0.9, 1.0],
    "order": [1, 2, 3, 7],
    "theta": [0.01, 1.0, 5.0, 40.0, 5000.0],
    "target": [0.0, 0.1, 0.2, 0.5, 1.0],
    "rho": [0.0, 0.5, 1.0, 3.0, 30.0],
    "epsilon": [1e-4, 0.01, 1.0],
    "customers": [1, 4, 100],
}


def default_reward(criterion):
    period = {"alpha": 0.1, "customers": 25} if criterion.startswith("period_") else {}
    return rewards.make_reward(criterion, **period)


def random_reward(criterion, rng):
    names = rewards.CRITERIA[criterion].defaults
    parameters = {name: rng.choice(_PARAMETER_CHOICES[name]).item() for name in names}
    if criterion == "period_var":
        parameters["alpha"] = min(parameters["alpha"], 0.5)
    reward = rewards.make_reward(criterion, **parameters)
    if not reward.options:
        return reward
    swing = min(reward.swing_limit, 10) * rng.choice([0, 0, 0.05, 0.5, 0.999])
    return rewards.make_reward(criterion, **parameters, swing=swing)


def random_instance(rng, most_products=12):
    """Smooth or full of ties, with zeros, equal preferences and preferences above 1."""
    n = int(rng.integers(1, most_products + 1))
    v = [
        rng.random(n),
        rng.choice([0, 0.25, 0.5, 1], n),
        np.full(n, rng.choice([0.1, 1.0])),
        rng.lognormal(0, 2, n),
        rng.random(n) * (rng.random(n) < 0.5),
        rng.random(n) / 20,
    ][rng.integers(6)]
    r = [
        rng.uniform(0.1, 1, n),
        rng.uniform(0.1, 1, n),
        rng.choice([0.25, 0.5, 0.75, 1], n),
        np.full(n, 0.5),
        rng.uniform(1, 3000, n),
    ][rng.integers(5)]
    return np.r_[1, v], np.r_[0, r], int(rng.integers(1, n + 2))


def values(reward, v, r, shown):
    """The criterion of each row of `shown`, a boolean matrix over products 1…N."""
    return scores(reward, np.c_[np.ones(len(shown)), shown] * v, r)


def scores(reward, weights, r):
    """The criterion of each row of `weights`, the chances of outcomes 0…N up to a factor."""
    order = np.argsort(r, kind="stable")
    weights = weights[:, order]
    p, x = weights / weights.sum(axis=1, keepdims=True), np.asarray(r, float)[order]
    given = reward.parameters
    alpha, target = given.get("alpha"), given.get("target", 0)
    mean = p @ x
    variance = (p * (x - mean[:, None]) ** 2).sum(axis=1)
    semivariance = p @ np.maximum(target - x, 0) ** 2
    deviation = np.sqrt(variance / given.get("customers", 1) + (given.get("swing", 0) * mean) ** 2)

    def cvar():
        return (x - p @ np.maximum(x - x[:, None], 0) / alpha).max(axis=1)

    return {
        "mean_cvar": lambda: (1 - given["weight"]) * mean + given["weight"] * cvar(),
        "mean": lambda: mean,
        "var": lambda: x[np.argmax(p.cumsum(axis=1) >= alpha * (1 - 1e-12), axis=1)],
        "cvar": cvar,
        "moment": lambda: p @ x ** given["order"],
        "entropy": lambda: -logsumexp(-given["theta"] * x, b=p, axis=1) / given["theta"],
        "semivariance": lambda: -semivariance,
        "negative_variance": lambda: -variance,
        "mean_variance": lambda: mean - given["rho"] * variance,
        "sharpe": lambda: (mean - target) / np.sqrt(given["epsilon"] + variance),
        "sortino": lambda: (mean - target) / np.sqrt(given["epsilon"] + semivariance),
        "period_var": lambda: mean + norm.ppf(alpha) * deviation,
        "period_cvar": lambda: mean - norm.pdf(norm.ppf(alpha)) / alpha * deviation,
    }[reward.criterion]()


def value(reward, v, r, assortment):
    return values(reward, v, r, np.isin(np.arange(1, len(v)), list(assortment))[None])[0]


def all_assortments(product_num, card_limit):
    if product_num <= 12:
        shown = np.arange(1, 2**product_num)[:, None] >> np.arange(product_num) & 1
        return shown[shown.sum(axis=1) <= card_limit].astype(bool)
    sizes = range(1, card_limit + 1)
    subsets = [s for size in sizes for s in itertools.combinations(range(product_num), size)]
    shown = np.zeros((len(subsets), product_num), bool)
    for row, subset in zip(shown, subsets, strict=True):
        row[list(subset)] = True
    return shown


def all_values(reward, v, r, card_limit):
    return values(reward, v, r, all_assortments(len(v) - 1, card_limit))


def close(first, second):
    return math.isclose(first, second, rel_tol=1e-10, abs_tol=1e-11)


def synthetic(seed, products=10):
    """An instance drawn as in the paper."""
    rng = np.random.default_rng(seed)
    return np.r_[1, rng.random(products)], np.r_[0, rng.uniform(0.1, 1, products)]


def make_learner(class_name, revenues, reward, card_limit, horizon=10**6, **options):
    if class_name == "RiskAwareTS":
        options["horizon"] = horizon
    if class_name == "CustomLearner":
        options["rule"] = own_code.sampler
    return getattr(learners, class_name)(revenues, reward=reward, card_limit=card_limit, **options)


def random_rules(rng, products, *, forest=None):
    """Rules of every kind, often impossible. A `forest` has no space and no groups that overlap."""
    forest = rng.random() < 0.6 if forest is None else forest
    ids = rng.permutation(products) + 1
    pins, bans = rng.integers(0, 3, 2) * (rng.random(2) < 0.4)
    spans = [(0, products)]
    groups = []
    for _ in range(rng.integers(0, 4)):
        start, stop = spans.pop(rng.integers(len(spans))) if spans else (0, 0)
        middle = rng.integers(start, stop + 1)
        spans += [span for span in [(start, middle), (middle, stop)] if span[0] < span[1]]
        members = ids[start:middle] if forest else ids[rng.random(products) < 0.5]
        least = int(rng.integers(0, 3)) * (rng.random() < 0.5) * (len(members) > 0)
        most = int(rng.integers(least, least + 3)) if rng.random() < 0.7 else None
        groups.append(Group(members, least, most))
    space = {}
    if not forest and rng.random() < 0.7:
        sizes = [rng.integers(0, 4, products + 1), rng.uniform(0.2, 2, products + 1)][
            rng.integers(2)
        ]
        space = {"sizes": sizes, "space": float(rng.integers(1, 7))}
    picked = rng.integers(1, products + 1, 4)
    return ShelfRules(picked[:pins], picked[2 : 2 + bans], groups, **space)


def allowed(rules, shown):
    """Which rows of `shown` keep the rules."""

    def count(members):
        return shown[:, np.array(members, int) - 1].sum(axis=1)

    keeps = (count(rules.include) == len(rules.include)) & (count(rules.exclude) == 0)
    for group in rules.groups:
        most = math.inf if group.most is None else group.most
        keeps &= (group.least <= count(group.members)) & (count(group.members) <= most)
    if rules.space is not None:
        keeps &= shown @ np.array(rules.sizes[1:], float) <= rules.space + 1e-9
    return keeps


def keeps(rules, products, assortment):
    return allowed(rules, np.isin(np.arange(1, products + 1), list(assortment))[None])[0]
