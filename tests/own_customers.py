"""Customers and contextual learners as a user would write them."""

import numpy as np

from banditpylib_risk.bandits import Customers, RiskAwareMNLBandit


def from_tables(t, random, features, preferences, revenues, x, v, r):
    for i in range(len(preferences)):
        preferences[i], revenues[i] = v[t, i], r[t, i]
        for j in range(features.shape[1]):
            features[i, j] = x[t, i, j]


def tastes_from_table(t, random, preferences, v):
    for i in range(len(preferences)):
        preferences[i] = v[t % len(v), i]


def listed(v, r, card_limit, reward, x=None, **options):
    """A bandit whose customer t has preferences v[t], profits r[t] and features x[t]."""
    v, r = np.array(v, float), np.array(r, float)
    x = np.zeros((*v.shape, 1)) if x is None else np.array(x, float)
    customers = Customers(from_tables, {"x": x, "v": v, "r": r})
    start = np.ones(v.shape[1]), np.arange(v.shape[1])
    options |= {"customers": customers, "features": np.zeros(x.shape[1:])}
    return RiskAwareMNLBandit(*start, card_limit, reward, **options)


def greedy(counts, random, preferences, features, mean):
    for i in range(1, len(preferences)):
        utility = 0.0
        for j in range(len(mean)):
            utility += features[i, j] * mean[j]
        preferences[i] = np.exp(utility)


def nudge(features, shown, chosen, mean, rate):
    """Moves towards what was bought, and away from the rest of the shelf."""
    for i in shown:
        for j in range(len(mean) * (chosen > 0)):
            mean[j] += rate * ((i == chosen) - 1 / len(shown)) * features[i, j]


def linear_update(features, shown, chosen, mean, precision):
    """LinearTS's step, in plain NumPy."""
    x = features[shown]
    weights = np.exp(x @ mean)
    chances = weights / (1 + weights.sum())
    centre = chances @ x
    precision += (x.T * chances) @ x - np.outer(centre, centre)
    mean += np.linalg.solve(precision, (features[chosen] if chosen else 0 * centre) - centre)
