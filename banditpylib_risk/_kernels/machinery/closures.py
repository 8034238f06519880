"""Functions bound to their arguments, which a kernel can call without knowing their types.

The trial loop reaches a solver this way, and a solver reaches a user's score. So each is compiled
once, not once for every combination, and no type of a user's enters a cached kernel. A closure
takes no arguments and returns a float: what varies between calls lies in its arrays. An exception,
whether from compiled code or from Python, passes through the kernels above it.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from banditpylib_risk._kernels.machinery.jit import cached, entry, inlined, kernel, require_compiler
from banditpylib_risk._kernels.machinery.packing import WORD, pack, pointer_type
from banditpylib_risk._support.checks import Ints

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
