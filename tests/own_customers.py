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


def linear_rule(counts, random, preferences, features, mean, precision):
    z = random.standard_normal(len(mean))
    theta = mean + np.linalg.solve(np.linalg.cholesky(precision).T, z)
    preferences[1:] = np.exp(features[1:] @ theta)


def linear_update(features, shown, chosen, mean, precision):
    x = features[shown]
    weights = np.exp(x @ mean)
    chances = weights / (1 + weights.sum())
    centre = chances @ x
    precision += (x.T * chances) @ x - np.outer(centre, centre)
    mean += np.linalg.solve(precision, (features[chosen] if chosen else 0 * centre) - centre)
