"""The settings of the paper's two experiments, and of the hard instance."""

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


SYNTHETIC = Experiment(10, 10, 4, 0.5, 20, 10**6, 10_000, "regret")
CARS = Experiment(1, 1728, 100, 0.05, 40, 10**6, 1000, "criterion")
# Under the mean, UCB and TS are the same as the first two.
LOWER_BOUND = SYNTHETIC._replace(
    instances=1,
    products=40,
    criterion="mean",
    learners=("RiskAwareUCB", "RiskAwareTS", "PosteriorTS"),
)
EXPERIMENTS = {"synthetic": SYNTHETIC, "cars": CARS, "lower_bound": LOWER_BOUND}
PROFIT_RANGE = (0.1, 1.0)
