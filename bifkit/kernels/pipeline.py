"""Cheaper compilation of kernels that call one another.

numba optimises and emits machine code for a function together with all that it calls, and does
so again at every level of the call tree. Here a function that only kernels call is just linked,
and the kernel on top is optimised once. This leans on numba's internals, hence its pinned range.
"""

from typing import Any

from numba.core import codegen, compiler


class _Optimised(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # numba's first round of passes only serves reference counting, which kernels do without.
        # Most loops here run over a few states, so vectorising them would only add to the wait.
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False)
        passes.run(self._final_module, builder)


class _Linked(_Optimised):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class KernelPipeline(compiler.Compiler):
    library_class = _Optimised

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class InnerPipeline(KernelPipeline):
    library_class = _Linked

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        return super().compile_extra(function)
