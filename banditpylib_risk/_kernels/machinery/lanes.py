"""Eight floats that a kernel works on at once, where the compiler would not see that it can.

Lanes take arithmetic, `abs`, `min` and `max`, also with a float. `>` and `!=` give a bit for each.
As in `jit.vectorised`, the last bits depend on the processor, so lanes are only for bounds.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
NOUGHT = 1e-300  # For `max`, which takes one instruction with this and two with 0.
_FUSED = ("contract",)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Layout(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _address(builder: Any, span: Any, start: Any) -> Any:
    first = builder.gep(builder.extract_value(span, 0), [start])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def lanes_at(typing: Any, span: Any, start: Any) -> Any:
    """Read `span[start : start + WIDTH]`, all of which must exist."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, *arguments), align=8)

    return _LANES(span, types.intp), emit


@intrinsic
def put_lanes(typing: Any, span: Any, start: Any, lanes: Any) -> Any:
    """Write what `lanes_at` reads."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(span, types.intp, _LANES), emit


@intrinsic
def sum_of(typing: Any, lanes: Any) -> Any:
    """Add the lanes up."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(n)) for n in range(WIDTH)]
        while half := len(parts) // 2:
            parts = list(map(builder.fadd, parts[:half], parts[half:]))
        return parts[0]

    return types.float64(_LANES), emit


@intrinsic
def largest(typing: Any, lanes: Any) -> Any:
    """Lanes that each hold the largest of these."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        lanes, step = arguments[0], WIDTH
        while step := step // 2:
            partners = ir.VectorType(ir.IntType(32), WIDTH)([n ^ step for n in range(WIDTH)])
            lanes = _pick(">", builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return lanes

    return _LANES(_LANES), emit


@intrinsic
def all_of(typing: Any, number: Any) -> Any:
    """Lanes that each hold this number."""
    return _LANES(types.float64), lambda context, builder, call, given: _spread(builder, given[0])


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    """How many lanes a comparison held for."""
    return types.int64(types.int64), lambda context, builder, call, given: builder.ctpop(given[0])


@intrinsic
def bit_length(typing: Any, bits: Any) -> Any:
    """One more than the last lane that a comparison held for, or 0."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        return builder.sub(given[0].type(64), builder.ctlz(given[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, work: Callable[..., Any], result: Any = _LANES, arity: int = 2) -> None:
    """Teach numba `function` for lanes. An `overload` would be compiled, and tried on each `+`."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if len(arguments) != arity or _LANES not in arguments:
                return None
            return result(*(each if each == _LANES else types.float64 for each in arguments))

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return work(builder, *(_spread(builder, each) for each in arguments))

    for kinds in itertools.product((_Lanes, types.Float), repeat=arity):
        if _Lanes in kinds:
            lower_builtin(function, *kinds)(emit)


def _pick(comparison: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _bits(comparison: str, builder: Any, left: Any, right: Any) -> Any:
    packed = builder.bitcast(builder.fcmp_ordered(comparison, left, right), ir.IntType(WIDTH))
    return builder.zext(packed, ir.IntType(64))


_define(operator.add, functools.partial(ir.IRBuilder.fadd, flags=_FUSED))
_define(operator.sub, functools.partial(ir.IRBuilder.fsub, flags=_FUSED))
_define(operator.mul, functools.partial(ir.IRBuilder.fmul, flags=_FUSED))
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.gt, functools.partial(_bits, ">"), types.int64)
_define(operator.ne, functools.partial(_bits, "!="), types.int64)
_define(min, functools.partial(_pick, "<"))
_define(max, functools.partial(_pick, ">"))
_define(abs, lambda builder, a: _pick(">", builder, a, builder.fneg(a)), arity=1)
