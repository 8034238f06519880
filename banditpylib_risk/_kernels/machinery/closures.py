"""Functions bound to their arguments, which a kernel can call without knowing their types.

The trial loop reaches a solver this way, and a solver reaches a user's score. So each is compiled
once, not once for every combination, and no type of a user's enters a cached kernel. A closure
takes no arguments and returns a float: what varies between calls lies in its arrays. An exception,
whether from compiled code or from Python, passes through the kernels above it.
"""

import ctypes
import functools
import operator
import struct
from collections.abc import Callable, Hashable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from banditpylib_risk._kernels.machinery.jit import cached, entry, inlined, kernel, require_compiler
from banditpylib_risk._support.checks import Ints

# A flat array as bound kernels see it: an address and a length.
#
# A NumPy array is seven words, and each index is tested for its sign. A span compiles and runs much
# faster. It offers `len`, and indices and slices that are not negative. Nothing is checked.


class Span(types.Type):
    """numba's type of a span."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"span({dtype})")


@register_model(Span)
class _SpanLayout(models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        super().__init__(
            manager, span, [("data", types.CPointer(span.dtype)), ("size", types.intp)]
        )


def make_span(context: Any, builder: Any, span: Span, address: Any, size: Any) -> Any:
    """Emit the code that makes a span."""
    made = cgutils.create_struct_proxy(span)(context, builder)
    made.data, made.size = builder.bitcast(address, made.data.type), size
    return made._getvalue()


@intrinsic
def flattened(typing: Any, matrix: Any) -> Any:
    """A matrix's rows, one after another, as a span."""
    span = Span(matrix.dtype)

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        return make_span(context, builder, span, array.data, builder.mul(rows, columns))

    return span(matrix), emit


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return signature(types.intp, *arguments) if isinstance(arguments[0], Span) else None


@infer_global(operator.getitem)
class _Reading(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        span, index = arguments
        if isinstance(span, Span) and isinstance(index, types.Integer):
            return signature(span.dtype, span, types.intp)
        if isinstance(span, Span) and isinstance(index, types.SliceType) and not index.has_step:
            return signature(span, span, index)
        return None


@infer_global(operator.setitem)
class _Writing(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        span, index, _ = arguments
        if isinstance(span, Span) and isinstance(index, types.Integer):
            return signature(types.none, span, types.intp, span.dtype)
        return None


def _element(builder: Any, span: Any, index: Any) -> Any:
    return builder.gep(builder.extract_value(span, 0), [index], inbounds=True)


def _tagged(builder: Any, access: Any, dtype: Any) -> Any:
    """Tell the compiler that spans of different types never overlap."""
    module = builder.module
    root = module.add_metadata(["spans"])
    kind = module.add_metadata([str(dtype), root, ir.IntType(64)(0)])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, ir.IntType(64)(0)]))
    return access


@lower_builtin(len, Span)
def _length(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@lower_builtin(operator.getitem, Span, types.intp)
def _read(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    value = _tagged(builder, builder.load(_element(builder, *arguments)), call.return_type)
    return context.data_model_manager[call.return_type].from_data(builder, value)


@lower_builtin(operator.setitem, Span, types.intp, types.Any)
def _write(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    span, index, value = arguments
    stored = context.data_model_manager[call.args[2]].as_data(builder, value)
    _tagged(builder, builder.store(stored, _element(builder, span, index)), call.args[2])
    return context.get_dummy_value()


@lower_builtin(operator.getitem, Span, types.SliceType)
def _slice(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    span, part = arguments[0], context.make_helper(builder, call.args[1], arguments[1])
    size = builder.extract_value(span, 1)
    stop = builder.select(builder.icmp_signed("<", part.stop, size), part.stop, size)
    start = _element(builder, span, part.start)
    return make_span(context, builder, call.return_type, start, builder.sub(stop, part.start))


# Laying a function's arguments out as 64-bit words, and reading them back in compiled code.
#
# A number is stored as itself, an array as its address and shape, and a tuple as its parts in turn.
# Arrays must be writable. Nothing is owned, so whoever keeps the words must keep the arguments too.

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


# Making closures, and calling them.

_WORDS = types.CPointer(types.int64)


def address_of(dispatcher: Any, pointer: Any) -> int:
    """Compile a function of one pointer that returns a float, and say where its code is."""
    require_compiler()
    dispatcher.compile(types.float64(pointer))
    result = dispatcher.overloads[pointer,]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


class Bindable:
    """A cached kernel of the form `def name(bound): first, second = unpack(bound)`."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        functools.update_wrapper(self, function)
        self._dispatcher = cached(function, no_cpython_wrapper=True)
        self._addresses: dict[Hashable, int] = {}

    def __call__(self, *arguments: Any) -> "Closure":
        """Bind it to numbers, arrays, closures and tuples of those."""
        return Closure(self, arguments)

    def address(self, layout: Hashable) -> int:
        """Where its code for such arguments is."""
        if (address := self._addresses.get(layout)) is None:
            address = address_of(self._dispatcher, pointer_type(layout, spans=True))
            self._addresses[layout] = address
        return address

    def __reduce__(self) -> str:
        return vars(self)["__name__"]


class Closure:
    """A function with its arguments. The function is compiled if it has an `address`.

    It is compiled on first use. A copy is bound to the copied arguments.
    """

    def __init__(self, function: Any, arguments: tuple[Any, ...] = ()) -> None:
        self._function, self._arguments = function, arguments
        self._words: Ints | None = None

    @property
    def words(self) -> Ints:
        """What a kernel sees of it: the compiled code's address or 0, itself, and the arguments."""
        if self._words is None:
            words = [0, id(self)]
            if hasattr(self._function, "address"):
                words[0] = self._function.address(pack(self._arguments, words))
            self._words, self._is_compiled = np.array(words, np.int64), words[0] != 0
        return self._words

    def load(self) -> None:
        """Compile or load it now, with the closures among its arguments."""
        _ = self.words

    def __call__(self) -> float:
        words = self.words
        if self._is_compiled:
            return _call_from_python(words)
        return float(self._function(*self._arguments))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_words": None}


@intrinsic
def _call_compiled(typing: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        pointer = context.make_helper(builder, words, arguments[0]).data
        convention = context.call_conv
        shape = convention.get_function_type(types.float64, [_WORDS])
        callee = builder.inttoptr(builder.load(pointer), shape.as_pointer())
        status, result = convention.call_function(
            builder, callee, types.float64, [_WORDS], [pointer]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(words), emit


def _emit_python(context: Any, builder: Any, work: Callable[[Any], Any]) -> Any:
    """Emit `work` under the interpreter's lock, and pass on an exception that it leaves."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    result = work(python)
    failed = python.c_api_error()
    python.gil_release(lock)
    with cgutils.if_unlikely(builder, failed):
        context.call_conv.return_exc(builder)
    return result


@intrinsic
def call_python(typing: Any, identity: Any) -> Any:
    """Call the Python object that has this `id`, with no arguments, for a float."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        def work(python: Any) -> Any:
            number = cgutils.alloca_once_value(builder, ir.DoubleType()(0.0))
            returned = python.call_function_objargs(
                builder.inttoptr(arguments[0], python.pyobj), []
            )
            with builder.if_then(cgutils.is_not_null(builder, returned)):
                builder.store(python.float_as_double(returned), number)
                python.decref(returned)
            return builder.load(number)

        return _emit_python(context, builder, work)

    return types.float64(types.int64), emit


@intrinsic
def _check_signals(typing: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(builder.module, shape, "PyErr_CheckSignals")
        _emit_python(context, builder, lambda python: builder.call(check, []))
        return WORD(0)

    return types.int64(), emit


@inlined
def call(closure: Any) -> float:
    """Call a closure from a kernel."""
    return _call_compiled(closure) if closure[0] != 0 else call_python(closure[1])


@kernel
def heed_interrupt() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed. Long loops call it every so often."""
    _check_signals()


@entry
def _call_from_python(words: Ints) -> float:
    return _call_compiled(words)
