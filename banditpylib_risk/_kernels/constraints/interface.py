"""What every constraint offers.

Every exact method asks one question: which allowed shelf has the largest sum of given terms? A
constraint answers it, and so every criterion obeys every constraint.
"""

from typing import Any

from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import inlined, operation
from banditpylib_risk._kernels.workspace import TERMS_SEEN, Workspace, count_above, total_over
from banditpylib_risk._support.checks import Floats, Ints

# A solver asks much the same questions in each episode, and numbers them by slot, so that a
# constraint can keep what settled each last time.
SLOTS = 64
OWN_LEVEL = 0  # The slot of the question whose answer is probably the incumbent.
_SHORT_PASS = 16
_TERMS_PER_INTERRUPT_CHECK = 1 << 18


@operation
def pick(constraint: Any, work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """Put the allowed shelf with the largest sum of `work.terms[:reach]` on `work.candidate`.

    Return its size. Where no shelf's sum exceeds `needed`, it may return 0 instead. `size` is
    that of the incumbent.
    """
    raise NotImplementedError


@operation
def ceilings(constraint: Any, work: Workspace, terms: Floats, slot: int) -> Any:
    """Lanes that bound the largest sums of several questions, from what settled each last time.

    `terms` has lanes for each product in turn, and the questions' slots run on from `slot`.
    """
    raise NotImplementedError


@operation
def allows(constraint: Any, work: Workspace, shelf: Ints, size: int) -> bool:
    """Whether a shelf keeps the constraint."""
    raise NotImplementedError


@operation
def is_plain(constraint: Any) -> bool:
    """Whether it only counts products, so that terms that are not positive do not matter."""
    raise NotImplementedError


@inlined
def reach_for(work: Workspace, falling: Floats, level: float) -> int:
    """How many terms to give `pick`, where only those with `falling` above `level` are positive."""
    products = len(falling) - 1
    is_worth_a_search = is_plain(work.constraint) and products > _SHORT_PASS
    return count_above(falling, level) if is_worth_a_search else products


@inlined
def best_try(work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """`pick`, under the workspace's constraint."""
    if reach > _SHORT_PASS:
        work.state[TERMS_SEEN] += reach
        if work.state[TERMS_SEEN] > _TERMS_PER_INTERRUPT_CHECK:
            work.state[TERMS_SEEN] = 0
            heed_interrupt()
    return pick(work.constraint, work, reach, size, needed, slot)


@inlined
def find_rival(work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """Like `best_try`, but 0 wherever the sum does not exceed `needed`."""
    picked = best_try(work, reach, size, needed, slot)
    return picked if picked > 0 and total_over(work.terms, work.candidate, picked) > needed else 0


@inlined
def next_slot(slot: int) -> int:
    return slot + 1 if slot + 1 < SLOTS else OWN_LEVEL + 1
