"""What a function does, read from its bytecode.

Source text would not serve: a console keeps none, and a file may be edited after its import.
"""

import dis
import functools
import inspect
import re
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType
from typing import Any

ATTRIBUTE_READS = ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
# These come and go with the layout of the lines, or with where a module was imported.
_PADDING = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
_NOTES = {"__doc__", "__firstlineno__", "__qualname__"}
_JUMPS = {dis.opname[code] for code in (*dis.hasjrel, *dis.hasjabs)}


def outline(code: CodeType) -> list[tuple[object, ...]]:
    """Return the signature and the steps of `code`, with no docstring, line number or file name.

    An inner function or class appears as its code object.
    """
    bytecode = dis.Bytecode(code)
    steps: list[tuple[str, Any]] = []
    offsets: list[int] = []
    for step in bytecode:
        if step.opname == "STORE_NAME" and step.argval in _NOTES:
            del steps[-1], offsets[-1]
        elif step.opname not in _PADDING:
            steps += _plain(step)
            offsets += [step.offset] * (len(steps) - len(offsets))
    rows: list[tuple[object, ...]] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for name, value in steps:
        rows.append((name, bisect_left(offsets, value) if name in _JUMPS else value))
    for handler in getattr(bytecode, "exception_entries", ()):
        rows.append(tuple(bisect_left(offsets, offset) for offset in handler[:3]))
    return rows


def _plain(step: dis.Instruction) -> list[tuple[str, Any]]:
    """Undo the compiler's shortcuts, such as one step for two variables on the same line."""
    if len(names := re.findall("(?:LOAD|STORE)_FAST", step.opname)) == 2:
        return list(zip(names, step.argval, strict=True))
    return [(step.opname.removesuffix("_BORROW").replace("_METHOD", "_ATTR"), step.argval)]


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType, *operations: str) -> tuple[str, ...]:
    """Return the names that `code` or the code inside it applies one of `operations` to."""
    return tuple(sorted({step.argval for step in _all_steps(code) if step.opname in operations}))


def reads_keywords(code: CodeType) -> bool:
    """Whether `code` takes `**keywords`, and makes use of them."""
    name = inspect.getargs(code).varkw
    if name is None:
        return False
    steps = [plain for step in dis.get_instructions(code) for plain in _plain(step)]
    return name in code.co_cellvars or ("LOAD_FAST", name) in steps


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_steps(constant)
