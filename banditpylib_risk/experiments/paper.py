"""The standard experiments, the paper's two first: their instances and their settings."""

import itertools
import json
import math
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import MAX_DIMENSION
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.bandits import Customers, Kinds
from banditpylib_risk.bandits.customers import clipped_normal_customers
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instances import MAX_INSTANCES, Instance, check_size
from banditpylib_risk.experiments.people import people_instances

PAPER_LEARNERS = ("RiskAwareUCB", "RiskAwareTS", "UCB", "TS")
PROFIT_RANGE = (0.1, 1.0)
EQUAL_PROFITS_CARD_LIMIT = 15
# The cars' attributes, in the order of the UCI file.
LEVELS = {
    "buying": ("vhigh", "high", "med", "low"),
    "maint": ("vhigh", "high", "med", "low"),
    "doors": ("2", "3", "4", "5more"),
    "persons": ("2", "4", "more"),
    "lug_boot": ("small", "med", "big"),
    "safety": ("low", "med", "high"),
}
_LIKED, _DISLIKED = 6.0, 0.1


def synthetic_instances(count: int = 10, products: int = 10, seed: int = 0) -> list[Instance]:
    """Return `count` instances like those of the paper's Figure 1, named synthetic_1 and so on.

    Each has `products` products, with v ~ U[0, 1] and r ~ U[0.1, 1] drawn from `seed`.
    A larger `count` adds instances and leaves the earlier ones as they were.

    >>> [(one.name, len(one.revenues)) for one in synthetic_instances(2, products=5)]
    [('synthetic_1', 6), ('synthetic_2', 6)]
    """
    products = checks.whole("products", products, most=checks.MAX_PRODUCTS)
    return [
        _with_drawn_profits(f"synthetic_{number}", generator.random(products), generator)
        for number, generator in enumerate(_generators(count, products, seed), 1)
    ]


def car_instance(seed: int = 0) -> Instance:
    """Return the 1,728 cars of the paper's Figure 2, with profits from U[0.1, 1] by `seed`.

    They are the Car Evaluation data of M. Bohanec (UCI, CC BY 4.0), in that file's order. The
    features are 21 indicators, one for each level of six attributes. A car's preference is the
    probability that a logistic regression on these gives to its being acceptable.

    >>> car_instance().features.shape
    (1729, 21)
    """
    generator = np.random.default_rng(checks.seed(seed))
    fit = json.loads(resources.files(__package__).joinpath("car_model.json").read_bytes())
    weights = [fit["weights"][name][level] for name in LEVELS for level in LEVELS[name]]
    columns = [(place, level) for place, levels in enumerate(LEVELS.values()) for level in levels]
    cars = itertools.product(*LEVELS.values())
    indicators = np.array([[car[at] == level for at, level in columns] for car in cars], float)
    # Summed row by row, as a matrix product rounds differently from one machine to the next.
    log_odds = fit["intercept"] + (indicators * weights).sum(axis=1)
    preferences = np.array([1 / (1 + math.exp(-x)) for x in log_odds])
    features = np.insert(indicators, 0, 0.0, axis=0)
    return replace(_with_drawn_profits("cars", preferences, generator), features=features)


def lower_bound_instances(
    count: int = 1,
    products: int = 40,
    seed: int = 0,
    *,
    card_limit: int = 4,
    horizon: int = 10**6,
    gap: float | None = None,
) -> list[Instance]:
    """Return the hard instances of Chen and Wang (2018), named lower_bound_1 and so on.

    Every profit is 1. K = `card_limit` products, drawn from the seed, have the preference
    (1 + `gap`)/K, and the others 1/K. The default gap is min(0.5, √(N/T)) at T = `horizon`, where
    every learner's regret under the mean is of the order of √(NT). Play them with this K and T.

    >>> (hard,) = lower_bound_instances(products=8, card_limit=2, gap=0.5)
    >>> sorted(hard.preference_params[1:].tolist())[-3:]
    [0.5, 0.75, 0.75]
    """
    products = checks.whole("products", products, 2, checks.MAX_PRODUCTS)
    card_limit = checks.whole("card_limit", card_limit, most=products - 1)
    if gap is None:
        gap = min(0.5, math.sqrt(products / checks.horizon(horizon)))
    elif not 0 < (gap := checks.finite("gap", gap)) <= 1:
        raise InputError(f"{option('gap')} is {gap:g}; expected a number above 0 and at most 1.")
    if 4 * card_limit > products:
        warn(
            f"The lower bound is proved for a card limit of at most a quarter of the products, "
            f"and here it is {card_limit:,} of {products:,}."
        )
    instances = []
    for number, generator in enumerate(_generators(count, products, seed), 1):
        preferences = np.full(products, 1 / card_limit)
        preferences[generator.random(products).argsort()[:card_limit]] = (1 + gap) / card_limit
        arrays = np.append(1.0, preferences), np.append(0.0, np.ones(products))
        instances.append(Instance(f"lower_bound_{number}", *arrays))
    return instances


def contextual_instances(
    count: int,
    products: int = 100,
    dimension: int = 5,
    *,
    seed: int = 0,
    equal_profits: bool = False,
) -> list[Instance]:
    """Return the instances of Lee and Oh (NeurIPS 2024), named contextual_1 and so on.

    With d = `dimension` and c = 1/√d, an instance is a θ ~ U[−c, c]ᵈ. For each customer, every
    feature of every product is a standard normal clipped to [−c, c], and vᵢ = exp(xᵢ · θ). Profits
    are drawn from U[0, 1] for each customer, or are all 1 with `equal_profits`.

    >>> (instance,) = contextual_instances(1, products=20, dimension=3)
    >>> instance.features.shape, sorted(instance.customers.changes)
    ((21, 3), ['features', 'preferences', 'revenues'])
    """
    products = checks.whole("products", products, most=checks.MAX_PRODUCTS)
    dimension = checks.whole("dimension", dimension, most=MAX_DIMENSION)
    instances, bound = [], 1 / math.sqrt(dimension)
    for number, generator in enumerate(_generators(count, products * dimension, seed), 1):
        theta = generator.uniform(-bound, bound, dimension)
        customers = clipped_normal_customers(theta, equal_profits=equal_profits)
        v, r = np.ones(products + 1), np.append(0.0, np.ones(products))
        features = np.zeros((products + 1, dimension))
        instances.append(Instance(f"contextual_{number}", v, r, features, customers=customers))
    return instances


def shifting_instances(
    count: int, products: int, seed: int, *, shifts: int, horizon: int
) -> list[Instance]:
    """Return synthetic instances whose preferences are drawn anew `shifts` times in a trial."""
    horizon = checks.horizon(horizon)
    periods = 1 + checks.whole("shifts", shifts, 0, horizon - 1)
    customers = Customers(shifting, {"periods": periods, "horizon": horizon})
    return [
        replace(instance, name=f"shifts_{number}", customers=customers)
        for number, instance in enumerate(synthetic_instances(count, products, seed), 1)
    ]


def shifting(
    t: int, random: np.random.Generator, preferences: Floats, periods: int, horizon: int
) -> None:
    """Draw v ~ U[0, 1] at the start of each of the horizon's equal periods but the first."""
    if t > 0 and t * periods % horizon < periods:
        for product in range(1, len(preferences)):
            preferences[product] = random.random()


def two_kind_instances(count: int, products: int, seed: int) -> list[Instance]:
    """Return synthetic instances with two kinds of customers, each of which likes another half."""
    products = checks.whole("products", products, 2, checks.MAX_PRODUCTS)
    in_first_half = np.arange(products) < products // 2
    tastes = np.where([in_first_half, ~in_first_half], _LIKED, _DISLIKED)
    tastes = np.insert(tastes, 0, 1.0, axis=1)
    return [
        Instance(
            f"kinds_{number}",
            None,
            one.revenues,
            customers=Kinds([0.5, 0.5], one.preference_params * tastes),
        )
        for number, one in enumerate(synthetic_instances(count, products, seed), 1)
    ]


def season_instances(
    count: int = 10, products: int = 12, seed: int = 0, *, horizon: int = 10_000
) -> list[Instance]:
    """Return synthetic instances with stock for a season, named season_1 and so on.

    Each of the N products has ⌈U[0.2, 1.8] · T / N⌉ units. Play them with this T = `horizon`.

    >>> (season,) = season_instances(1, products=4, horizon=100)
    >>> all(5 <= units <= 45 for units in season.stock[1:])
    True
    """
    products = checks.whole("products", products, most=checks.MAX_PRODUCTS)
    instances, even_share = [], checks.horizon(horizon) / products
    for number, generator in enumerate(_generators(count, products, seed), 1):
        drawn = _with_drawn_profits(f"season_{number}", generator.random(products), generator)
        units = np.ceil(generator.uniform(0.2, 1.8, products) * even_share)
        instances.append(replace(drawn, stock=np.append(0.0, units)))
    return instances


def _generators(count: int, products: int, seed: int) -> list[np.random.Generator]:
    """Return a generator for each instance to draw, or refuse too many."""
    count = checks.whole("instances", count, most=MAX_INSTANCES)
    check_size(count, count * products)
    return list(map(np.random.default_rng, np.random.SeedSequence(checks.seed(seed)).spawn(count)))


def _with_drawn_profits(name: str, preferences: Floats, generator: np.random.Generator) -> Instance:
    """Return an instance of products with these preferences, and profits as in the paper."""
    profits = generator.uniform(*PROFIT_RANGE, len(preferences))
    return Instance(name, np.append(1.0, preferences), np.append(0.0, profits))


class Experiment(NamedTuple):
    """What `--experiment` chooses: instances, a figure, and a default for each flag named here.

    `draw` is given the flags that it takes, by name, with --instances as `count`. `figure` is a
    key of `summary.FIGURES`. `checkpoint_every` is shortened to a hundredth of a short horizon.
    """

    about: str
    draw: Callable[..., list[Instance]]
    figure: str = "regret"
    learners: tuple[str, ...] = PAPER_LEARNERS
    criterion: str = "cvar"
    alpha: float = 0.5
    card_limit: int = 4
    trials: int = 20
    horizon: int = 10**6
    checkpoint_every: int = 10_000
    instances: int = 10
    products: int = 10
    shifts: int = 4
    dimension: int = 5


EXPERIMENTS = {
    "synthetic": Experiment("the paper's Figure 1", synthetic_instances),
    "cars": Experiment(
        "the paper's Figure 2",
        lambda seed: [car_instance(seed)],
        figure="criterion",
        alpha=0.05,
        card_limit=100,
        trials=40,
        checkpoint_every=1000,
        instances=1,
        products=1728,
    ),
    "lower_bound": Experiment(
        "the hard instance behind √(NT), under the mean",
        lower_bound_instances,
        learners=("RiskAwareUCB", "RiskAwareTS", "PosteriorTS"),  # UCB and TS are the first two.
        criterion="mean",
        instances=1,
        products=40,
    ),
    "contextual": Experiment(
        "each customer has features",
        contextual_instances,
        figure="mean_regret",
        learners=("LinearTS", "LinearUCB", "MeanLinearTS"),
        card_limit=5,
        trials=4,
        horizon=3000,
        products=100,
    ),
    "shifts": Experiment(
        "tastes change",
        shifting_instances,
        figure="mean_regret",
        learners=("RiskAwareUCB", "PosteriorTS", "PooledTS"),
        horizon=100_000,
    ),
    "kinds": Experiment(
        "two hidden kinds of customers",
        two_kind_instances,
        figure="mean_regret",
        learners=("RiskAwareUCB", "PosteriorTS", "PooledTS", "MixtureTS"),
        horizon=100_000,
        products=12,
    ),
    "people": Experiment(
        "real people's rankings, under the mean",
        people_instances,
        figure="mean_regret",
        learners=("PosteriorTS", "PooledTS", "MixtureTS"),
        criterion="mean",
        trials=4,
        horizon=100_000,
        instances=3,
    ),
    "season": Experiment(
        "a limited stock",
        season_instances,
        figure="season",
        learners=("PosteriorTS", "PooledTS", "StockTS"),
        horizon=10_000,
        products=12,
    ),
    "identify": Experiment(
        "finding the best assortment, and stopping", synthetic_instances, learners=("TopTwoTS",)
    ),
}
SYNTHETIC, CARS, CONTEXTUAL = (EXPERIMENTS[name] for name in ("synthetic", "cars", "contextual"))
