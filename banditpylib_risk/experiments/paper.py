"""The settings of the paper's two experiments."""

from typing import NamedTuple


class Experiment(NamedTuple):
    """`figure` is a key of `analysis.summary.PAPER_FIGURES`."""

    instances: int
    products: int
    card_limit: int
    alpha: float
    trials: int
    horizon: int
    checkpoint_every: int
    figure: str


SYNTHETIC = Experiment(10, 10, 4, 0.5, 20, 10**6, 10_000, "regret")
CARS = Experiment(1, 1728, 100, 0.05, 40, 10**6, 1000, "criterion")
EXPERIMENTS = {"synthetic": SYNTHETIC, "cars": CARS}
PROFIT_RANGE = (0.1, 1.0)


def checkpoint_every(figure: str, horizon: int) -> int:
    """Return the paper's step for a figure, or a tenth of a horizon too short to hold one."""
    step = next(e.checkpoint_every for e in EXPERIMENTS.values() if e.figure == figure)
    return step if step < horizon else max(1, horizon // 10)
