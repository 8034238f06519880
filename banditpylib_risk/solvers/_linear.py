"""The linear step: maximise E h(X) by Dinkelbach's method.

An assortment beats the level λ exactly when Σ vᵢ (hᵢ − λ) > λ − h₀, so the K largest positive
terms are the best try.
"""

from banditpylib_risk._checks import Floats
from banditpylib_risk._jit import inlined
from banditpylib_risk.rewards._formulas import expectation
from banditpylib_risk.solvers._workspace import (
    MARGIN,
    Workspace,
    adopt,
    count_above,
    incumbent_floor,
    pick_largest,
    place_alone,
    same_shelf,
)


@inlined
def maximise_expectation(work: Workspace, gains: Floats, falling: bool, size: int) -> int:
    """Improve the shelf until it is the best, and return its size.

    `falling` says that gains fall with rank, so that only a prefix can add anything.
    """
    v, terms = work.preferences, work.terms
    level = expectation(gains, v, work.shelf, size + 1)
    while True:
        slack = MARGIN * abs(level)
        reach = count_above(gains, level + slack) if falling else len(gains) - 1
        for rank in range(reach):
            terms[rank] = v[rank] * (gains[rank] - (level + slack))
        picked = pick_largest(
            work, terms, reach, work.card_limit, incumbent_floor(work, reach, size)
        )
        if picked == 0:
            if falling:
                return size
            least_harmful = 0
            for rank in range(reach):
                if terms[rank] > terms[least_harmful]:
                    least_harmful = rank
            picked = place_alone(work, work.candidate, least_harmful)
        if same_shelf(work.candidate, picked, work.shelf, size):
            return size
        value = expectation(gains, v, work.candidate, picked + 1)
        if value < level - slack:
            return size
        # A tie is adopted too, which sheds products that add nothing.
        adopt(work.candidate, work.shelf, picked)
        if value <= level:
            return picked
        size, level = picked, value
