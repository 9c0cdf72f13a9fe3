"""Cheaper compilation of kernels that call one another, through numba's internals.

numba optimises and emits machine code for a function together with all that it calls, and does
so again at every level of the call tree. Here a function that only kernels call is just linked,
and the kernel on top is optimised once. `jit` does without this module where it does not work.
"""

import inspect
import os
import pickle
from collections.abc import Callable
from functools import cache as memoize
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, serialize
from numba.core.caching import NullCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from bifkit.kernels import cache

# What LLVM may use for x86-64-v3, which has the vector registers that the kernels are written for.
_LEVEL_3 = (
    "avx",
    "avx2",
    "bmi",
    "bmi2",
    "cx16",
    "f16c",
    "fma",
    "lzcnt",
    "movbe",
    "popcnt",
    "sahf",
    "sse3",
    "sse4.1",
    "sse4.2",
    "ssse3",
    "xsave",
)
_CHOICES = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")


@memoize
def portable() -> str:
    """Return LLVM's name of the family for which this machine's prebuilt kernels are made."""
    if not binding.get_process_triple().startswith("x86_64"):
        return "generic"
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return "x86-64"
    return "x86-64-v3" if all(features.get(name) for name in _LEVEL_3) else "x86-64"


def _may_use_prebuilt() -> bool:
    """Tell whether the user has left the choice of machine code to bifkit."""
    return os.environ.get("BIFKIT_PREBUILT") != "0" and not os.environ.keys() & _CHOICES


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


class _KernelPipeline(compiler.Compiler):
    library_class = _Optimised

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class _InnerPipeline(_KernelPipeline):
    library_class = _Linked

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        return super().compile_extra(function)


def _rebuilt(context: Any, library: Any, description: Any, *rest: Any) -> Any:
    """Load a stored kernel, but parse its LLVM form only if a new kernel is to call it.

    That takes longer than loading the machine code, and numba reads only its names.
    """
    title, kind, (machine_code, bitcode) = library
    entries = description.llvm_cpython_wrapper_name, description.llvm_cfunc_wrapper_name
    names = binding.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in entries))
    library = title, kind, (machine_code, names.as_bitcode())
    result = compiler.CompileResult._rebuild(context, library, description, *rest)
    result.library._get_module_for_linking = memoize(lambda: binding.parse_bitcode(bitcode))
    return result


class _KernelCache(NullCache):
    """numba's own cache sees only edits of a function's own file, and trusts damaged files."""

    def __init__(self, entry: Callable[..., str]) -> None:
        self._entry = entry

    def load_overload(self, signature: Any, context: Any) -> Any:
        own = context.codegen().magic_tuple()
        content = cache.read(self._entry(signature, own))
        if content is None and _may_use_prebuilt():
            content = cache.read_prebuilt(self._entry(signature, (own[0], portable(), "")))
        if content is None:
            return None
        # numba would load all that it can compile, and scipy.linalg with it: 0.4 s.
        rtsys.initialize(context)
        # Only code that bifkit wrote, to this user's cache or to its package, gets here:
        # numba's form is a pickle.
        return _rebuilt(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            entry = self._entry(signature, result.codegen.magic_tuple())
            cache.write(entry, serialize.dumps(result._reduce()))


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise numba compiles the callee again for each constant and each struct subclass.
        parameters = inspect.signature(self.py_func).parameters.values()
        general = tuple(
            getattr(parameter.annotation, "_numba_type_", None) or types.unliteral(given)
            for given, parameter in zip(args, parameters, strict=False)
        )
        return super().get_call_template(general, kws)


class Kernel(_Dispatcher):
    """A function that Python calls. `entry` names its file from a signature and a processor."""

    def __init__(self, function: Any, options: dict[str, Any], entry: Callable[..., str]) -> None:
        options = {**options, "_nrt": False}
        super().__init__(function, targetoptions=options, pipeline_class=_KernelPipeline)
        self._cache = _KernelCache(entry)

    def address(self, signature: Any) -> int:
        """Return the address at which C would call it."""
        self.compile(signature)
        result = self.overloads[signature.args]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


class Inner(_Dispatcher):
    """A function that only kernels call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = {**options, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_InnerPipeline)

    def add_overload(self, result: Any) -> None:
        # There is no machine code to enter; callers find the function's library under this key.
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result

    def _compile_for_args(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can be called only from a kernel")
