"""A simulated store of ten pages, with the troubles of a real one and a known truth.

Customers follow a nested logit, in four segments with three sensitivities to price each. Position
matters, more so on a phone. There are promotions, changes of price, a weekly rhythm, good and bad
days and drifting tastes. Last week's bestsellers decide what is shown, but for one slot that
rotates. The sizes of all effects are assumed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Floats, Ints

# Products, usual price, and visitors a day.
PAGES = {
    "shoes": (45, 70, 6000),
    "jackets": (35, 120, 4000),
    "shirts": (40, 30, 4000),
    "bags": (30, 60, 2500),
    "tents": (22, 220, 1200),
    "socks": (24, 12, 2000),
    "bottles": (26, 22, 1500),
    "lamps": (28, 40, 1000),
    "knives": (32, 55, 800),
    "stoves": (20, 80, 500),
}
SLOTS, DAYS = 8, 91
DEVICES: dict[str | None, Any] = {"mobile": [0, 1], "desktop": [2, 3]}  # New and returning.
_NESTING = 0.7
_POSITIONS = np.arange(1, SLOTS + 1) ** -np.array([0.6, 0.6, 0.25, 0.25])[:, None]
_WEEKLY_TRAFFIC = np.array([1.0, 0.95, 0.95, 0.95, 0.9, 1.05, 1.2])
_WEEKLY_DEMAND = np.array([0.05, 0, 0, -0.05, -0.1, -0.05, 0.15])
_SENSITIVITY = np.outer([2.6, 2.1, 2.1, 1.6], [0.6, 1, 1.4])


def _mix(day: int) -> Floats:
    mobile = 0.68 if day % 7 >= 5 else 0.56
    return np.array([0.7 * mobile, 0.3 * mobile, 0.55 * (1 - mobile), 0.45 * (1 - mobile)])


_USUAL_MIX = np.mean([_mix(day) for day in range(7)], 0)


class Page:
    """One page, with its `catalog`, its `log` and the ids shown `today`."""

    def __init__(self, name: str, seed: int) -> None:
        size, self._usual_price, self.visitors = PAGES[name]
        self.name, self._rng = name, np.random.default_rng([seed, list(PAGES).index(name)])

        def normal(spread: float, count: int) -> Floats:
            return self._rng.normal(0, spread, count)

        self.ids = np.array([f"{name}-{i:02d}" for i in range(size)])
        self._price = np.round(self._usual_price * np.exp(normal(0.4, size))) - 0.01
        self._cost = np.round(self._price * self._rng.uniform(0.45, 0.7, size), 2)
        self._kind, brand = self._rng.integers(0, 4, size), self._rng.integers(0, 5, size)
        dearness = np.log(self._price / self._usual_price)
        quality = 1.2 * dearness + normal(0.5, size) + normal(0.25, 5)[brand]
        device = 0.7 * (normal(0.45, size) + normal(0.45, 4)[self._kind])
        loyalty = 0.5 * (normal(0.45, size) + normal(0.45, 5)[brand])
        self._taste = quality + np.array(
            [
                device - loyalty - 0.45,
                device + loyalty + 0.2,
                -device - loyalty - 0.05,
                loyalty - device + 0.6,
            ]
        )
        appeal = self._taste.mean(0) - 2.1 * dearness
        for _ in range(5):  # About one visitor in 40 buys.
            self._taste += np.log(
                0.025 / (_mix(2) @ self._chances(np.argsort(-appeal)[:SLOTS], self._price).sum(1))
            )
        self._live_through_a_quarter(appeal + normal(0.6, size))
        self.catalog = pd.DataFrame(
            {
                "product": self.ids,
                "brand": [f"b{each}" for each in brand],
                "kind": [f"{name}{each}" for each in self._kind],
                "price": self._price.round(2),
                "cost": self._cost,
                "promotion": 0,
            }
        )

    def value(self, shelf: Sequence[str], device: str | None = None) -> float:
        """The true profit for each visitor, of ids in display order, as things are today."""
        places, segments = self._places(shelf), DEVICES.get(device, slice(None))
        profits = self._chances(places, self._price) @ (self._price - self._cost)[places]
        return float(np.average(profits[segments], weights=_USUAL_MIX[segments]))

    def share(self, device: str | None) -> float:
        """A device's share of the visitors."""
        return float(_USUAL_MIX[DEVICES.get(device, slice(None))].sum())

    def days(self, shelf: Sequence[str], weeks: int = 600) -> Floats:
        """The true profits of many days with this shelf."""
        places, rng, profits = self._places(shelf), np.random.default_rng(0), []
        for day in range(7):
            busy = (
                self.visitors
                * _WEEKLY_TRAFFIC[day]
                * np.exp(_WEEKLY_DEMAND[day] + rng.normal(0, 0.144, (weeks, 1)))
            )
            profits.append(
                rng.poisson(busy * (_mix(day) @ self._chances(places, self._price)))
                @ (self._price - self._cost)[places]
            )
        return np.concatenate(profits)

    def _places(self, shelf: Sequence[str]) -> Ints:
        return np.searchsorted(self.ids, list(shelf))

    def _chances(self, places: Any, price: Floats, lift: Any = 0.0) -> Floats:
        """By segment and slot."""
        utility = (self._taste[:, places] + np.log(_POSITIONS[:, : len(places)]) + lift)[:, None]
        weight = np.exp(
            (utility - _SENSITIVITY[:, :, None] * np.log(price[places] / self._usual_price))
            / _NESTING
        )
        weight *= (weight @ (self._kind[places][:, None] == self._kind[places])) ** (_NESTING - 1)
        return (weight / (1 + weight.sum(2, keepdims=True))).mean(1)

    def _live_through_a_quarter(self, hunch: Floats) -> None:
        rng, size, rows, mood = self._rng, len(self.ids), [], 0.0
        sold = np.zeros((DAYS, size))

        def bestsellers(day: int) -> Ints:
            return np.argsort(
                -sold[max(0, day - 7) : day].sum(0) - 1e-3 * np.exp(hunch - hunch.max())
            )

        for day in range(DAYS):
            if day % 7 == 0:
                promoted, discount = rng.random(size) < 0.08, rng.choice([0.15, 0.2, 0.25], size)
                repriced = np.round(self._price * rng.choice([0.92, 1.08, 1.12], size)) - 0.01
                self._price = np.where(rng.random(size) < 0.03, repriced, self._price)
            if day % 2 == 0:
                rotation = rng.permutation(size)
            self._taste += rng.normal(0, 0.015, size)
            mood = 0.5 * mood + rng.normal(0, 0.09)
            price, shelf = (
                np.round(self._price * (1 - promoted * discount), 2),
                bestsellers(day)[: SLOTS - 1].tolist(),
            )
            shelf.insert(
                3,
                max(
                    (each for each in rotation if each not in shelf),
                    key=lambda each: promoted[each] and day % 4 < 2,
                ),
            )
            chances = self._chances(
                shelf, price, _WEEKLY_DEMAND[day % 7] + mood + 0.2 * promoted[shelf]
            )
            visitors = rng.multinomial(
                rng.poisson(self.visitors * _WEEKLY_TRAFFIC[day % 7] * np.exp(rng.normal(0, 0.1))),
                _mix(day),
            )
            counts = np.array(
                [
                    rng.multinomial(n, [*p, 1 - p.sum()])
                    for n, p in zip(visitors, chances, strict=True)
                ]
            )
            sold[day, shelf] = counts.sum(0)[:-1]
            shown = {
                "date": str(np.datetime64("2026-01-05") + day),
                "page": self.name,
                "shown": "|".join(self.ids[shelf]),
                "price": "|".join(map(str, price[shelf])),
                "promotion": "|".join(str(int(each)) for each in promoted[shelf]),
            }
            rows += [
                dict(shown, device=device, chosen=chosen, count=count)
                for device, segments in DEVICES.items()
                for chosen, count in zip(
                    [*self.ids[shelf], "none"], counts[segments].sum(0), strict=True
                )
                if count
            ]
        self.log, self.today = pd.DataFrame(rows), self.ids[bestsellers(DAYS)[:SLOTS]].tolist()


def store(seed: int, is_tiny: bool = False) -> tuple[dict[str, Page], pd.DataFrame, pd.DataFrame]:
    """The pages by name, and the whole store's catalogue and log."""
    pages = {name: Page(name, seed) for name in (["stoves"] if is_tiny else PAGES)}
    catalog = pd.concat(
        [page.catalog.assign(page=name) for name, page in pages.items()], ignore_index=True
    )
    return pages, catalog, pd.concat([page.log for page in pages.values()], ignore_index=True)
