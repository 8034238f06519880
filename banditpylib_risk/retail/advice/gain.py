"""What switching from today's shelf is worth, and how sure the log makes us of it."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.shelves import Shelf, plausible_values, shelf_of
from banditpylib_risk.rewards import Reward, as_built_in

LEVEL = 0.9

_MOST_DRAWS, _FEWEST_DRAWS = 2000, 200
_MOST_WORK = 1_000_000  # Draws times products.
_MOST_TO_TEST = 3
_ROUNDING = 1e-12
_NOTABLE = 0.1  # Of the interval's width.
# These are amounts of money that count from 0, so a share of one has a meaning.
_IN_MONEY = (
    *("mean", "var", "cvar", "mean_cvar", "entropy", "mean_variance"),
    *("period_var", "period_cvar"),
)


class Gain(NamedTuple):
    """In the criterion's units. The true gain lies from `lower` to `upper` with chance `level`.

    `estimate` is the difference between the shelves' values. The interval, the `chance` of a gain
    and `expected` allow for luck, even where those values do not. `base` is today's value where a
    percentage of it has a meaning. `worth_testing` has the products that the doubt mostly comes
    from, if the interval holds both a gain and a loss.
    """

    estimate: float
    lower: float
    upper: float
    level: float
    chance: float
    expected: float
    base: float | None
    worth_testing: list[int]

    @property
    def is_unclear(self) -> bool:
        return self.lower <= 0 <= self.upper and self.lower < self.upper

    @property
    def owes_to_luck(self) -> bool:
        """Whether `estimate` is too high by enough to matter beside the interval."""
        return self.estimate - self.expected > _NOTABLE * (self.upper - self.lower)


def gain_of(shop: Shop, reward: Reward, new: Shelf, current: Shelf) -> Gain:
    """Score both shelves on each of many plausible sets of preferences.

    The new shelf was picked for its high estimates, so draws around those would flatter it. Pooled
    draws do not, however it was picked.
    """
    products = np.union1d(new.products, current.products)
    shop = shop.allowing_for_luck(products)
    count = 2 * int(np.clip(_MOST_WORK / len(products), _FEWEST_DRAWS, _MOST_DRAWS) / 2)
    models = shop.plausible(products, 2 if shop.posterior is None else count)

    def values(shelf: Shelf) -> Floats:
        random = np.random.default_rng(sorted(shelf.products))  # Its noise, in whatever order.
        return plausible_values(shop, reward, shelf, products, models, random)

    today = current.score(reward)
    sober_new, sober_today = (shelf_of(shop, s.products).score(reward) for s in (new, current))
    gains = np.append(
        [new.score(reward) - today, sober_new - sober_today], values(new) - values(current)
    )
    # Rounding is neither a gain nor a doubt, and it differs between processors.
    rounding = _ROUNDING * max(abs(today), abs(gains[0]))
    gains[np.abs(gains) <= rounding] = 0
    gains[np.abs(gains - gains[0]) <= rounding] = gains[0]
    (estimate, expected), gains = gains[:2].tolist(), gains[2:]
    lower, upper = np.quantile(gains, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    lower, upper = min(lower, estimate), max(upper, estimate)
    built_in = as_built_in(reward)
    has_base = built_in is not None and built_in.criterion in _IN_MONEY and today > 0
    gain = Gain(
        *(estimate, lower, upper, LEVEL, float(np.mean(gains > 0))),
        expected=min(max(expected, lower), upper),  # A prior's long tail can pull it outside.
        base=today if has_base else None,
        worth_testing=[],
    )
    if not gain.is_unclear:
        return gain
    # The variance of the gain that would go if one product's preference were known.
    drawn = np.transpose([model.nearest_logit(len(products))[1:] for model in models])
    centred = drawn - drawn.mean(axis=1, keepdims=True)
    doubts = (centred @ (gains - gains.mean())) ** 2 / (centred**2).sum(axis=1).clip(1e-300)
    doubts[shop.rows[products] < 0] = 0
    most = np.argsort(-doubts, kind="stable")[:_MOST_TO_TEST]
    return gain._replace(worth_testing=products[most[doubts[most] > doubts.max() / 10]].tolist())
