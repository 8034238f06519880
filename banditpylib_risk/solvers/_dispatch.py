"""Sets up a problem for a built-in criterion and hands it to the right solver."""

import math

import numpy as np

from banditpylib_risk._checks import Floats
from banditpylib_risk._jit import entry, inlined, kernel
from banditpylib_risk.rewards import _formulas
from banditpylib_risk.rewards._formulas import Formula, squared_shortfall
from banditpylib_risk.solvers._below_target import enumerate_ratios, search_ratios
from banditpylib_risk.solvers._hull import MAX_DEPTH, maximise_on_hull
from banditpylib_risk.solvers._linear import maximise_expectation
from banditpylib_risk.solvers._quantiles import maximise_cvar, maximise_var, shed_for_var
from banditpylib_risk.solvers._workspace import Workspace, adopt, place_alone, value_of

_MAX_SIZE_TO_TRIM = 1000  # Trimming is quadratic, and only rounding can leave it any work.


def new_workspace(
    formula: Formula, profits: Floats, card_limit: int, may_enumerate: bool
) -> Workspace:
    """Allocate a problem over `profits` in rank order. The incumbent is the top earner."""
    outcomes = len(profits)
    work = Workspace(
        formula=formula,
        card_limit=card_limit,
        may_enumerate=may_enumerate,
        profits=profits.copy(),
        preferences=np.ones(outcomes),
        shelf=np.zeros(card_limit + 1, np.int64),
        size=np.ones(1, np.int64),
        candidate=np.empty(outcomes, np.int64),
        terms=np.empty(outcomes),
        pool=np.empty(outcomes),
        gains=np.empty(outcomes),
        notes=np.zeros(outcomes),
        best=np.empty(card_limit + 1, np.int64),
        corners=np.empty((MAX_DEPTH, 4)),
    )
    work.shelf[1] = outcomes - 1
    _tabulate(formula, work.profits, work.gains, work.notes)
    return work


@entry
def _tabulate(formula: Formula, profits: Floats, gains: Floats, notes: Floats) -> None:
    kind, parameter = formula.kind, formula.parameter
    for rank in range(len(profits)):
        profit = profits[rank]
        if kind == _formulas.MOMENT:
            gains[rank] = profit**parameter
        elif kind == _formulas.ENTROPY:
            # The two forms differ by a constant. Each keeps its digits where the other loses them.
            steep, exponent = parameter * profits[0] > 1.0, -parameter * profit
            gains[rank] = -math.exp(exponent) if steep else -math.expm1(exponent)
        elif kind == _formulas.SEMIVARIANCE:
            gains[rank] = -squared_shortfall(parameter, profit)
        elif kind == _formulas.SORTINO:
            notes[rank] = squared_shortfall(parameter, profit)
        elif kind >= _formulas.NEGATIVE_VARIANCE:
            notes[rank] = profit * profit
        else:
            gains[rank] = profit


@kernel
def _maximise_rising(work: Workspace, gains: Floats, size: int) -> int:
    return maximise_expectation(work, gains, True, size)


@kernel
def _maximise_two_moments(work: Workspace, size: int) -> tuple[int, bool]:
    size, proven = maximise_on_hull(work, size)
    if proven or work.formula.kind < _formulas.SHARPE:
        return size, proven
    if work.may_enumerate:
        return enumerate_ratios(work), True
    return search_ratios(work, size), False


@inlined
def solve(work: Workspace) -> tuple[bool, bool]:
    """Replace the shelf by the best at `work.preferences`. Return (exact, flat)."""
    kind, parameter, size = work.formula.kind, work.formula.parameter, work.size[0]
    first_wanted = 0
    while work.preferences[first_wanted] == 0.0:
        first_wanted += 1
    if first_wanted == len(work.profits) - 1:
        work.size[0] = place_alone(work, work.shelf, 0)
        return True, True
    exact = True
    if kind == _formulas.CVAR and parameter < 1.0:
        size = maximise_cvar(work, size)
    elif kind == _formulas.VAR:
        size = maximise_var(work)
    elif kind >= _formulas.NEGATIVE_VARIANCE:
        size, exact = _maximise_two_moments(work, size)
    elif kind == _formulas.SEMIVARIANCE and parameter == 0.0:
        size = 0
    else:
        size = _maximise_rising(work, work.gains, size)
    flat = size == 0
    if flat:
        size = _maximise_rising(work, work.profits, place_alone(work, work.shelf, first_wanted))
    work.size[0] = size
    return exact, flat


@kernel
def _singles_tie(work: Workspace, value: float) -> bool:
    """Whether there are several products, and each alone scores `value`."""
    products = len(work.profits) - 1
    for rank in range(products):
        if value_of(work, work.candidate, place_alone(work, work.candidate, rank)) != value:
            return False
    return products > 1


@kernel
def _trim(work: Workspace, value: float) -> None:
    """Drop each product without which the shelf still scores `value`."""
    for leaving in range(work.size[0] - 1, -1, -1):
        rest = work.size[0] - 1
        for position in range(rest + 1):
            work.candidate[position] = work.shelf[position + (position >= leaving)]
        if rest > 0 and value_of(work, work.candidate, rest) >= value:
            adopt(work.candidate, work.shelf, rest)
            work.size[0] = rest


@entry
def solve_and_score(work: Workspace, tidy: bool) -> tuple[float, bool, bool]:
    """`solve` and return (value, exact, flat). `tidy` adds what a learner has no time for."""
    exact, flat = solve(work)
    value = value_of(work, work.shelf, work.size[0])
    if not tidy:
        return value, exact, flat
    singles_decide = work.card_limit == 1 or work.formula.kind == _formulas.VAR
    if not flat and singles_decide and _singles_tie(work, value):
        flat = True
        work.size[0] = _maximise_rising(work, work.profits, work.size[0])
    if not flat and work.formula.kind == _formulas.VAR:
        shed_for_var(work)
    elif not flat and work.size[0] <= _MAX_SIZE_TO_TRIM:
        _trim(work, value)
    return value_of(work, work.shelf, work.size[0]), exact, flat
