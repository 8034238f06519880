"""What a cluster's workers must share with this process, for a pickle to mean the same there."""

from collections.abc import Mapping

# What gives each version in any Python. A wrong Python or NumPy comes first, as it may be why
# this package does not import.
EXPRESSIONS = {
    "Python": "__import__('platform').python_version()",
    "NumPy": "__import__('numpy').__version__",
    "banditpylib_risk": "__import__('banditpylib_risk').__version__",
}


def installed() -> dict[str, str]:
    """Return this process's versions."""
    return {name: eval(expression) for name, expression in EXPRESSIONS.items()}


def mismatch(wanted: Mapping[str, str], found: Mapping[str, str | ImportError]) -> str | None:
    """Say what is wrong with a worker that has `found`, and how to mend it, if anything is."""
    for name, theirs in found.items():
        parts = None if name == "banditpylib_risk" else 2
        ours = wanted[name].split(".")[:parts]
        advice = f"Install {name} {'.'.join(ours)} on every worker."
        if isinstance(theirs, ImportError):
            return f"cannot import {name} ({theirs}). {advice}"
        if theirs.split(".")[:parts] != ours:
            return f"has {name} {theirs}, and this machine has {wanted[name]}. {advice}"
    return None
