"""Logs drawn from the model, and the likelihood written out plainly."""

import numpy as np
import pandas as pd


def simulate(preferences, visits, seed, *, sizes=(1, 4), groups=1):
    """Return a row for each visit. Product i is shown only with those of the same i % groups."""
    random = np.random.default_rng(seed)
    rows = []
    for _ in range(visits):
        pool = np.arange(random.integers(groups), len(preferences), groups)
        shelf = random.permutation(pool)[: random.integers(sizes[0], sizes[1] + 1)].tolist()
        bounds = np.cumsum([*preferences[shelf], 1])
        rows.append((shelf, [*shelf, None][np.searchsorted(bounds, random.random() * bounds[-1])]))
    return pd.DataFrame(rows, columns=["shown", "chosen"])


def to_long(log):
    rows = [
        (visit, product, int(product == chosen))
        for visit, (shown, chosen) in enumerate(zip(log["shown"], log["chosen"], strict=True))
        for product in shown
    ]
    return pd.DataFrame(rows, columns=["visit", "product", "chosen"])


def indicators(log, products):
    """Return visits × products matrices of what was shown and what was bought."""
    shown = np.array([[i in shelf for i in range(products)] for shelf in log["shown"]], float)
    return shown, (log["chosen"].to_numpy(float)[:, None] == np.arange(products)).astype(float)
