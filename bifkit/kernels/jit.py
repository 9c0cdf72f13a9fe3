"""The decorators of compiled code.

Kernels release the GIL, follow IEEE rules on division by zero, and neither allocate nor
count references: their callers pass work arrays in. numba's own cache notices a change
only in a function's own file and trusts damaged files, so kernels use `cache` instead.
"""

import gc
import hashlib
import inspect
import pickle
import sys
import time
from collections.abc import Callable
from functools import cache as memoize
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.registry import CPUDispatcher

from bifkit.kernels import cache
from bifkit.kernels.pipeline import InnerPipeline, KernelPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
}


def _compiled_parts(module: str) -> set[str]:
    """Return the bifkit modules whose kernels, intrinsics or structs `module` names."""
    homes = set()
    for value in vars(sys.modules[module]).values():
        source = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if inspect.isclass(value) and hasattr(value, "_numba_type_"):
            source = value
        if source is not None and source.__module__.startswith("bifkit."):
            homes.add(source.__module__)
    return homes


@memoize
def _module_digest(module: str) -> str:
    namespace = vars(sys.modules[module])
    constants: list[Any] = [item for item in namespace.items() if isinstance(item[1], int | float)]
    constants += [(k, v.tobytes()) for k, v in namespace.items() if isinstance(v, np.ndarray)]
    text = Path(namespace["__file__"]).read_bytes() + repr(constants).encode()
    return hashlib.sha256(text).hexdigest()


@memoize
def _source_digests(module: str) -> list[str]:
    """Return a digest of each module whose code can end up in a kernel of `module`."""
    seen, waiting = set(), {module, __name__, KernelPipeline.__module__}
    while waiting:
        seen.add(name := waiting.pop())
        waiting |= _compiled_parts(name) - seen
    return sorted(map(_module_digest, seen))


@memoize
def _announce_compilation() -> None:
    print("bifkit: compiling the kernels that this needs; each compiles once.", file=sys.stderr)


class _KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _entry(self, signature: Any, codegen: Any) -> str:
        function = self._function
        sources = _source_digests(function.__module__)
        platform = (sys.version, numba.__version__, codegen.magic_tuple())
        return cache.entry_name(
            function.__name__, function.__module__, signature, sources, platform
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = cache.read(self._entry(signature, context.codegen()))
        if content is None:
            _announce_compilation()
            return None
        context.refresh()
        # Only code that this user's bifkit wrote gets here: numba serialises it as a pickle.
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            cache.write(self._entry(signature, result.codegen), serialize.dumps(result._reduce()))


def working_time() -> float:
    """Return a clock in seconds that stands still while kernels compile."""
    return time.monotonic() - _Kernel.seconds_compiling


class _Kernel(CPUDispatcher):
    seconds_compiling = 0.0

    def compile(self, signature: Any) -> Any:
        before, started = _Kernel.seconds_compiling, time.monotonic()
        was_collecting = gc.isenabled()
        gc.disable()  # collecting would take a tenth of the time
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()
            # This covers the kernels compiled within, so it replaces what they added.
            _Kernel.seconds_compiling = before + time.monotonic() - started

    def annotated_structs(self) -> list[Any]:
        parameters = inspect.signature(self.py_func).parameters.values()
        return [getattr(parameter.annotation, "_numba_type_", None) for parameter in parameters]

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise numba compiles the callee again for each constant and each struct subclass.
        pairs = zip(args, self.annotated_structs(), strict=False)
        general = tuple(struct or types.unliteral(given) for given, struct in pairs)
        return super().get_call_template(general, kws)


class _Inner(_Kernel):
    def add_overload(self, result: Any) -> None:
        # There is no machine code to enter; callers find the function's library under this key.
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result

    def _compile_for_args(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can be called only from a kernel")


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls; the code is cached on disk."""
    compiled = _Kernel(function, targetoptions=dict(_OPTIONS), pipeline_class=KernelPipeline)
    compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, _Inner(function, targetoptions=options, pipeline_class=InnerPipeline))


@memoize
def address_of(method: Callable[[Any], int]) -> int:
    """Return the address, for `call_method`, of a kernel from one struct to an int."""
    compiled = cast(_Kernel, method)
    arguments = tuple(compiled.annotated_structs())
    compiled.compile(types.int64(*arguments))
    result = compiled.overloads[arguments]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
