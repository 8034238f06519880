"""A small shop whose customers follow the model."""

import numpy as np

from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import MeanReward

PROFITS = {"tea": 3.0, "jam": 5.0, "007": 2.0, 7: 4.0, "=1+1": 1.0}
LIKING = {"tea": 0.9, "jam": 0.05, "007": 2.0, 7: 0.5, "=1+1": 0.3}
FEATURES = {
    "tea": {"kind": "drink", "grams": 100},
    "jam": {"kind": "food", "grams": 340.5},
    "007": {"kind": "drink"},
    7: {"kind": "food", "grams": 20},
    "=1+1": {"kind": None, "grams": 75},
}
EVERY_OPTION = {"features": FEATURES, "half_life": 150, "positions": True}


def policy(reward=None, seed=0, **options):
    return AssortmentPolicy(PROFITS, reward or MeanReward(), 2, seed, **options)


def choose(shown, rng, liking=LIKING, worth=None):
    bounds = np.cumsum([1, *(liking[x] * (worth[i] if worth else 1) for i, x in enumerate(shown))])
    return [None, *shown][np.searchsorted(bounds, rng.random() * bounds[-1])]


def serve(shop, visits, seed=0, liking=LIKING):
    rng, log = np.random.default_rng(seed), []
    for _ in range(visits):
        shown = shop.recommend()
        log.append((shown, choose(shown, rng, liking)))
        shop.observe(*log[-1])
    return log


def random_visits(count, seed=0, worth=None):
    rng, ids = np.random.default_rng(seed), list(PROFITS)
    shelves = [[ids[i] for i in rng.permutation(5)[: rng.integers(1, 5)]] for _ in range(count)]
    return [(shown, choose(shown, rng, worth=worth)) for shown in shelves]


def saved(shop, folder):
    shop.save(folder / "snapshot.pb")
    return (folder / "snapshot.pb").read_bytes()
