"""What a cluster's workers must share with this process, for a pickle to mean the same there."""

from collections.abc import Mapping
from typing import NamedTuple


class Need(NamedTuple):
    """`expression` gives the version in any Python. Its first `parts` numbers must agree."""

    expression: str
    parts: int


# A wrong Python or NumPy comes first, as it may be why this package does not import.
NEEDS = {
    "Python": Need("__import__('platform').python_version()", 2),
    "NumPy": Need("__import__('numpy').__version__", 2),
    "banditpylib_risk": Need("__import__('banditpylib_risk').__version__", 4),
}


def installed() -> dict[str, str]:
    """Return this process's versions."""
    return {name: eval(need.expression) for name, need in NEEDS.items()}


def mismatch(wanted: Mapping[str, str], found: Mapping[str, str | ImportError]) -> str | None:
    """Say what is wrong with a worker that has `found`, and how to mend it, if anything is."""
    for name, theirs in found.items():
        parts = NEEDS[name].parts
        ours = wanted[name].split(".")[:parts]
        advice = f"Install {name} {'.'.join(ours)} on every worker."
        if isinstance(theirs, ImportError):
            return f"cannot import {name} ({theirs}). {advice}"
        if theirs.split(".")[:parts] != ours:
            return f"has {name} {theirs}, and this machine has {wanted[name]}. {advice}"
    return None
