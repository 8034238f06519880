"""How a customer travels in BanditPyLib's Context.

`vectorized_context` has a vector of features for each id from 0 to N, which is empty where the
customer brings none. Where they bring profits, one more vector holds those N + 1 numbers.
"""

import numpy as np

from banditpylib_risk._host import Context
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError


def write_context(features: Floats, revenues: Floats) -> Context:
    """The message for one customer. Either array may hold no numbers."""
    context = Context()
    if features.size or revenues.size:
        vectors = context.vectorized_context.vectors
        for values in features.tolist() + [revenues.tolist()] * bool(revenues.size):
            vectors.add().value.extend(values)
    return context


def has_profits(context: object, entries: int) -> bool:
    """Whether a customer brings profits of their own."""
    vectors = context.vectorized_context.vectors if isinstance(context, Context) else ()
    return len(vectors) == entries + 1 and len(vectors[entries].value) == entries


def read_context(context: Context | None, entries: int) -> tuple[Floats | None, Floats | None]:
    """A customer's features and profits, each None where they bring none."""
    if context is None or not context.HasField("vectorized_context"):
        return None, None
    rows = [vector.value[:] for vector in context.vectorized_context.vectors]
    revenues = np.array(rows.pop()) if has_profits(context, entries) else None
    if len(rows) != entries or len(set(map(len, rows))) > 1:
        raise InputError(
            f"The context has {len(rows):,} vectors of features; expected {entries:,} of one "
            "length: vector 0, for buying nothing, and one for each product."
        )
    return np.array(rows) if rows[0] else None, revenues
