"""The settings of the paper's two experiments, the hard instance, and customers who differ."""

from typing import NamedTuple

PAPER_LEARNERS = ("RiskAwareUCB", "RiskAwareTS", "UCB", "TS")


class Experiment(NamedTuple):
    """`figure` is a key of `analysis.FIGURES`."""

    instances: int
    products: int
    card_limit: int
    alpha: float
    trials: int
    horizon: int
    checkpoint_every: int
    figure: str
    criterion: str = "cvar"
    learners: tuple[str, ...] = PAPER_LEARNERS
    shifts: int = 0
    dimension: int = 0
    equal_profits: bool = False


SYNTHETIC = Experiment(10, 10, 4, 0.5, 20, 10**6, 10_000, "regret")
CARS = Experiment(1, 1728, 100, 0.05, 40, 10**6, 1000, "criterion")
# Under the mean, UCB and TS are the same as the first two.
LOWER_BOUND = SYNTHETIC._replace(
    instances=1,
    products=40,
    criterion="mean",
    learners=("RiskAwareUCB", "RiskAwareTS", "PosteriorTS"),
)
KINDS = SYNTHETIC._replace(
    products=12,
    horizon=100_000,
    figure="mean_regret",
    learners=("RiskAwareUCB", "PosteriorTS", "PooledTS"),
)
SHIFTS = KINDS._replace(products=SYNTHETIC.products, shifts=4)
CONTEXTUAL = KINDS._replace(
    dimension=5,
    products=100,
    card_limit=5,
    trials=4,
    horizon=3000,
    learners=("LinearTS", "LinearUCB", "MeanLinearTS"),
)
EXPERIMENTS = {
    "synthetic": SYNTHETIC,
    "cars": CARS,
    "lower_bound": LOWER_BOUND,
    "contextual": CONTEXTUAL,
    "shifts": SHIFTS,
    "kinds": KINDS,
}
EQUAL_PROFITS_CARD_LIMIT = 15
PROFIT_RANGE = (0.1, 1.0)
