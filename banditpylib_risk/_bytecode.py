"""What a function does, read from its bytecode.

Source text would not serve: a console keeps none, and a file may be edited after its import.
"""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType

# These come and go with the layout of the lines, or with where a module was imported.
_PADDING = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
_SAME_AS = {"LOAD_METHOD": "LOAD_ATTR"}
_NOTES = {"__doc__", "__firstlineno__", "__qualname__"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


def outline(code: CodeType) -> list[tuple[object, ...]]:
    """Return the signature and the steps of `code`, with no docstring, line number or file name.

    An inner function or class appears as its code object.
    """
    bytecode = dis.Bytecode(code)
    steps: list[dis.Instruction] = []
    for step in bytecode:
        if step.opname == "STORE_NAME" and step.argval in _NOTES:
            steps.pop()
        elif step.opname not in _PADDING:
            steps.append(step)
    offsets = [step.offset for step in steps]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    rows: list[tuple[object, ...]] = [arguments]
    for step in steps:
        value = bisect_left(offsets, step.argval) if step.opcode in _JUMPS else step.argval
        rows.append((_SAME_AS.get(step.opname, step.opname), value))
    for handler in getattr(bytecode, "exception_entries", ()):
        rows.append(tuple(bisect_left(offsets, offset) for offset in handler[:3]))
    return rows


def names_in(code: CodeType, *operations: str) -> list[str]:
    """Return the names that `code` or the code inside it applies one of `operations` to."""
    return sorted({step.argval for step in _all_steps(code) if step.opname in operations})


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_steps(constant)
