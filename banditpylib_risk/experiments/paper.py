"""The settings of the paper's two experiments, and of the hard instance."""

from typing import NamedTuple

from banditpylib_risk._support import checks

PAPER_LEARNERS = ("RiskAwareUCB", "RiskAwareTS", "UCB", "TS")


class Experiment(NamedTuple):
    """`figure` is a key of `analysis.PAPER_FIGURES`."""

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


def checkpoint_every(figure: str | None, horizon: int) -> int:
    """Return the paper's step for a figure, or a tenth of a horizon too short to hold one."""
    horizon = checks.horizon(horizon)
    step = (CARS if figure == CARS.figure else SYNTHETIC).checkpoint_every
    return step if step < horizon else max(1, horizon // 10)
