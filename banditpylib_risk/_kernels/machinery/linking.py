"""Optimising each kernel once, as a whole program.

numba optimises every function and emits its machine code, and then does both again inside each
caller. That took four fifths of the time to compile. Here a function that only kernels call stays
as it was written, until it is linked into one that Python can reach.
"""

import gc
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba.core import codegen, compiler


class _Whole(codegen.JITCodeLibrary):
    """Code that is run. What it has linked in becomes its own, to inline, specialise or drop."""

    _hidden: ClassVar = {llvm.Linkage.linkonce_odr}

    def _optimize_functions(self, module: Any) -> None:
        """As numba's, which also sets up a whole pipeline for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage in self._hidden:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        # Shelves are short, and an unrolled loop costs more to enter than it saves.
        tuning.loop_unrolling = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _Part(_Whole):
    """Code that is only linked. It keeps a copy for that, and optimises all else away."""

    _hidden: ClassVar = {llvm.Linkage.linkonce_odr, llvm.Linkage.external}

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        super()._optimize_final_module()


class WholeCompiler(compiler.Compiler):
    """The pipeline of a kernel that Python or a closure calls."""

    _library: ClassVar[type[_Whole]] = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and the collector would walk them again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class PartCompiler(WholeCompiler):
    """The pipeline of a kernel that only other kernels call."""

    _library = _Part
