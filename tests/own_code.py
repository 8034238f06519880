"""Rules and scores as a user would write them."""

import numpy as np


def ucb(counts, random, preferences, width):
    products = len(preferences) - 1
    confidence = width * np.log(np.sqrt(products) * (counts.misses[0] + 1) + 1)
    for i in range(1, products + 1):
        preferences[i] = 1.0
        if counts.misses[i] > 0:
            mean, bonus = counts.purchases[i] / counts.misses[i], confidence / counts.misses[i]
            preferences[i] = min(1.0, mean + np.sqrt(mean * bonus) + bonus)


def sampler(counts, random, preferences):
    for i in range(1, len(preferences)):
        bought = random.standard_gamma(counts.purchases[i] + 1)
        preferences[i] = bought / random.standard_gamma(counts.misses[i] + 1)


def cvar(profits, probabilities, alpha):
    left, total = alpha, 0.0
    for profit, probability in zip(profits, probabilities):  # noqa: B905
        share = min(probability, left)
        total, left = total + share * profit, left - share
    return total / alpha
