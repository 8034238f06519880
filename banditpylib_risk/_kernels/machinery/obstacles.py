"""Saying where, and why, a user's function cannot be compiled."""

import dis
import inspect
import linecache
import random
import re
from collections.abc import Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np

_GLOBAL_STATES = ("numba_get_np_random_state", "numba_get_py_random_state")
# What numba says, and what the user can do about it.
_ADVICE = {
    "invalid type in signature|VAR_KEYWORD": "name each parameter as an argument, in place of **",
    "Resolution failure(?s:.*)NumPyRandomGenerator": (
        "compiled draws take no arrays, so loop over the products"
    ),
    "readonly array|Cannot lower constant of type 'NumPyRandom": (
        "it keeps state outside `parameters`, where no trial resets it and no seed reaches it"
    ),
}


def array_defaults(function: FunctionType) -> dict[str, Any]:
    """The arguments whose default is an array, which numba would freeze."""
    given = inspect.signature(function, follow_wrapped=False).parameters.values()
    return {each.name: each.default for each in given if isinstance(each.default, np.ndarray)}


def explain(error: Exception, own: Sequence[FunctionType]) -> str:
    """numba's message, cut down to its first cause and the first line of the user's in it."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines())
    causes = (line for line in lines if line and not line.startswith("Failed in "))
    first = next(causes, type(error).__name__).strip("-:. ")[:200]
    cause = next((advice for sign, advice in _ADVICE.items() if re.search(sign, text)), first)
    # numba writes a place as `File "path", line 7` or as `path (7)`.
    for match in re.finditer(r'File "(.+?)", line (\d+)|(\S+) \((\d+)(?::\d+)?\)', text):
        name, number = re.split(r"[/\\]", match[1] or match[3])[-1], int(match[2] or match[4])
        for each in own:
            code = each.__code__
            if code.co_filename.endswith(name) and number >= code.co_firstlineno:
                return f"{_place(each, number)}: {cause}"
    return f"{_place(own[0])}: {cause}"


def hidden_state(compiled: Mapping[Any, Any]) -> str | None:
    """State that is not among the arguments, where no check sees it. The helpers come after."""
    for index, (original, dispatcher) in reversed(list(enumerate(compiled.items()))):
        function = getattr(original, "py_func", original)
        if index > 0 and array_defaults(function):
            return f"{_place(function)}: a helper's default array would be frozen, so pass it in"
        for signature in dispatcher.overloads:
            if any(state in dispatcher.inspect_llvm(signature) for state in _GLOBAL_STATES):
                cause = "no seed would reach a global generator, so draw from the argument `random`"
                return f"{_place(function, _line_of_global_draw(function))}: {cause}"
    return None


def _line_of_global_draw(function: FunctionType) -> int | None:
    lines, line, named = dict(dis.findlinestarts(function.__code__)), None, None
    for step in dis.get_instructions(function):
        line = lines.get(step.offset, line)
        if step.opname == "LOAD_GLOBAL":
            named = function.__globals__.get(step.argval)
        else:
            named = np.random if named is np and step.argval == "random" else None
        if named is np.random or named is random:
            return line
    return None


def _place(function: FunctionType, line: int | None = None) -> str:
    path, line = function.__code__.co_filename, line or function.__code__.co_firstlineno
    source = linecache.getline(path, line).strip()
    return f"line {line} of {path}" + (f", `{source}`" if source else "")
