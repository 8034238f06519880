"""What one customer adds to the regret."""

from banditpylib_risk._jit import entry


@entry
def shortfall(best_value: float, value: float) -> float:
    """The gap to the best value. An assortment that ties but for rounding costs nothing."""
    gap = best_value - value
    return 0.0 if abs(gap) <= 1e-14 * abs(best_value) else gap
