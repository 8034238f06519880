"""Laying a function's arguments out as 64-bit words, and reading them back in compiled code.

A number is stored as itself, an array as its address and shape, and a tuple as its parts in turn.
Arrays must be writable. Nothing is owned, so whoever keeps the words must keep the arguments too.
"""

import ctypes
import functools
import struct
from collections.abc import Callable, Hashable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from banditpylib_risk._kernels.machinery.spans import Span, make_span

_NO_BYTES: Any = ctypes.c_char * 0
HEADER = 2  # The words before the arguments, which say what to call.
WORD = ir.IntType(64)
_GENERATOR_FUNCTIONS = ("next_uint64", "next_uint32", "next_double")


def pack(value: Any, words: list[int]) -> Hashable:
    """Append a value's words, and return a description of its layout."""
    if isinstance(value, np.ndarray):
        # Four times as fast as `value.ctypes.data`, and it refuses an array with gaps.
        words.append(ctypes.addressof(_NO_BYTES.from_buffer(value)))
        words += value.shape
        return np.ndarray, value.dtype, value.ndim
    if isinstance(value, tuple):
        return tuple, type(value), *[pack(part, words) for part in value]
    if isinstance(value, float):
        words.extend(struct.unpack("q", struct.pack("d", value)))
        return types.float64
    if isinstance(value, int | np.integer | np.bool_):
        words.append(int(value))
        return types.boolean if isinstance(value, bool | np.bool_) else types.int64
    if isinstance(value, np.random.Generator):
        bits = value.bit_generator.ctypes
        words.append(bits.state_address)
        for name in _GENERATOR_FUNCTIONS:
            words.append(ctypes.cast(getattr(bits, name), ctypes.c_void_p).value or 0)
        return numba.typeof(value)
    return pack(value.words, words)  # A closure inside a closure.


@functools.cache
def pointer_type(layout: Hashable, *, spans: bool) -> Any:
    """The type of a pointer to words of this layout. `spans` makes flat arrays into spans."""

    def type_of(part: Any) -> Any:
        if not isinstance(part, tuple):
            return part
        if part[0] is tuple:
            return types.BaseTuple.from_types(list(map(type_of, part[2:])), part[1])
        _, dtype, dimensions = part
        if spans and dimensions == 1:
            return Span(numba.from_dtype(dtype))
        return types.Array(numba.from_dtype(dtype), dimensions, "C")

    return types.CPointer(type_of(layout))


@intrinsic
def unpack(typing: Any, pointer: Any) -> Any:
    """Return the arguments that a closure was made with."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        words, taken = builder.bitcast(arguments[0], WORD.as_pointer()), [HEADER]

        def next_word() -> Any:
            word = builder.load(builder.gep(words, [WORD(taken[0])]))
            # Lets the compiler load each word where it is needed, and not all at the start.
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
            taken[0] += 1
            return word

        return _emit_value(context, builder, pointer.dtype, next_word)

    return pointer.dtype(pointer), emit


def _emit_value(context: Any, builder: Any, kind: Any, next_word: Callable[[], Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_emit_value(context, builder, part, next_word) for part in kind]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, Span):
        address = builder.inttoptr(next_word(), cgutils.voidptr_t)
        return make_span(context, builder, kind, address, next_word())
    if isinstance(kind, types.Array):
        return _emit_array(context, builder, kind, next_word)
    if isinstance(kind, types.NumPyRandomGeneratorType):
        return _emit_generator(context, builder, kind, next_word)
    if kind == types.float64:
        return builder.bitcast(next_word(), ir.DoubleType())
    return context.cast(builder, next_word(), types.int64, kind)


def _emit_array(context: Any, builder: Any, kind: Any, next_word: Callable[[], Any]) -> Any:
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data = builder.inttoptr(next_word(), element.as_pointer())
    shape, steps = [next_word() for _ in range(kind.ndim)], [WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        steps.append(builder.mul(steps[-1], length))
    context.populate_array(
        array, data=data, shape=shape, strides=steps[::-1], itemsize=steps[0], meminfo=None
    )
    return array._getvalue()


def _emit_generator(context: Any, builder: Any, kind: Any, next_word: Callable[[], Any]) -> Any:
    bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(
        context, builder
    )
    bits.state_address = bits.state = next_word()
    for name in _GENERATOR_FUNCTIONS:
        setattr(bits, f"fnptr_{name}", next_word())
    generator = cgutils.create_struct_proxy(kind)(context, builder)
    generator.bit_generator = bits._getvalue()
    return generator._getvalue()
