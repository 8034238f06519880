"""A small store of logit customers, whose true values are worked out plainly."""

import numpy as np
import pandas as pd

PAGES = {"hats": 6, "pots": 5}
DEVICES = ("phone", "desk")


def ids_of(page):
    return [f"{page}{number}" for number in range(PAGES[page])]


def catalog():
    rows = [
        (id_, page, 10.0 + 2 * number, "pq"[number % 2])
        for page in PAGES
        for number, id_ in enumerate(ids_of(page))
    ]
    return pd.DataFrame(rows, columns=["product", "page", "profit", "brand"])


def preference(id_, device):
    """Phones like the first two of a page, and desks the last two."""
    number, count = int(id_[-1]), PAGES[id_[:-1]]
    is_liked = number < 2 if device == "phone" else number >= count - 2
    return 0.08 if is_liked else 0.01


def visits(random, shelf, device, count, **columns):
    """Return the rows of so many visits to a shelf."""
    weights = np.array([*(preference(id_, device) for id_ in shelf), 1])
    sales = zip([*shelf, "none"], random.multinomial(count, weights / weights.sum()), strict=True)
    shown = {"shown": "|".join(shelf), "device": device, **columns}
    return [{**shown, "chosen": id_, "count": sold} for id_, sold in sales if sold]


def log(seed=0, days=12, count=1500):
    """Each day has other shelves of two, but the last shows products 3 and 2, in that order."""
    random, rows = np.random.default_rng(seed), []
    for day in range(days):
        for page in PAGES:
            ids, date = ids_of(page), np.datetime64("2026-03-01") + day
            shelf = [ids[day % len(ids)], ids[(day + 1 + day // len(ids)) % len(ids)]]
            shelf = [ids[3], ids[2]] if day == days - 1 else shelf
            for device in DEVICES:
                rows += visits(random, shelf, device, count, page=page, date=str(date))
    return pd.DataFrame(rows)
