"""A flat array as bound kernels see it: an address and a length.

A NumPy array is seven words, and each index is tested for its sign. A span compiles and runs much
faster. It offers `len`, and indices and slices that are not negative. Nothing is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model


class Span(types.Type):
    """numba's type of a span."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"span({dtype})")


@register_model(Span)
class _Layout(models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        super().__init__(
            manager, span, [("data", types.CPointer(span.dtype)), ("size", types.intp)]
        )


def make_span(context: Any, builder: Any, span: Span, address: Any, size: Any) -> Any:
    """Emit the code that makes a span."""
    made = cgutils.create_struct_proxy(span)(context, builder)
    made.data, made.size = builder.bitcast(address, made.data.type), size
    return made._getvalue()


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
