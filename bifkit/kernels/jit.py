"""The decorators of compiled code.

Kernels release the GIL, follow IEEE rules on division by zero, and do not allocate: their callers
pass work arrays in. They are compiled by `pipeline`, which leans on numba's internals. Where those
are not as expected, numba's public decorators take over, with a longer wait and the same results.
"""

import ctypes
import gc
import hashlib
import inspect
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache as memoize
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba import config, types
from numba.core import event
from numba.core.errors import NumbaError

from bifkit.errors import BifkitError
from bifkit.kernels import cache
from bifkit.kernels.interrupts import interrupts_held

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_NEWEST_TESTED_NUMBA = (0, 68)  # a later release must first pass `_try_out`
_ONE_AT_A_TIME = threading.RLock()
_seconds_compiling = 0.0


def working_time() -> float:
    """Return a clock in seconds that stands still while kernels compile."""
    return time.monotonic() - _seconds_compiling


@contextmanager
def compiling() -> Iterator[None]:
    """Surround a call of numba's compiler. Each callee that it finishes lets a Ctrl-C through."""
    global _seconds_compiling
    with _ONE_AT_A_TIME, interrupts_held():
        before, started = _seconds_compiling, time.monotonic()
        was_collecting, was_disabled = gc.isenabled(), config.DISABLE_JIT
        gc.disable()  # collecting would take a tenth of the time
        config.DISABLE_JIT = 0  # kernels call machine code by address, so Python cannot run them
        try:
            yield
        except NumbaError as error:
            if not was_disabled:
                raise
            raise BifkitError(
                "numba could not compile a function while NUMBA_DISABLE_JIT is set, which leaves "
                "the functions that it calls uncompiled. Unset NUMBA_DISABLE_JIT."
            ) from error
        finally:
            config.DISABLE_JIT = was_disabled
            if was_collecting:
                gc.enable()
            # This covers the kernels compiled within, so it replaces what they added.
            _seconds_compiling = before + time.monotonic() - started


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
    numbers = ((k, v) for k, v in namespace.items() if isinstance(v, int | float))
    constants: list[Any] = [(k, v) for k, v in numbers if k.isupper()]  # others change as it runs
    constants += [(k, v.tobytes()) for k, v in namespace.items() if isinstance(v, np.ndarray)]
    text = Path(namespace["__file__"]).read_bytes() + repr(constants).encode()
    return hashlib.sha256(text).hexdigest()


@memoize
def _source_digests(module: str) -> list[str]:
    """Return a digest of each module whose code can end up in a kernel of `module`."""
    seen, waiting = set(), {module, __name__, "bifkit.kernels.pipeline"}
    while waiting:
        seen.add(name := waiting.pop())
        waiting |= _compiled_parts(name) - seen
    return sorted(map(_module_digest, seen))


@memoize
def _package_digest() -> str:
    folders = map(Path, sys.modules["bifkit"].__path__)
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]


def _entry(function: Callable[..., Any], signature: Any, processor: Any) -> str:
    """Return the name of a kernel's file in the cache."""
    interface = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    versions = interface, numba.__version__, llvmlite.__version__
    settings = int(config.OPT), config.BOUNDSCHECK, processor
    module = function.__module__
    return cache.entry_name(
        function.__name__, module, signature, _source_digests(module), versions, settings
    )


class _Announcer(event.Listener):
    """Explains the wait when the first kernel is not found in the cache."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("bifkit.") and not self.has_spoken:
            self.has_spoken = True
            message = "bifkit: compiling the kernels that this needs; each compiles once."
            print(message, file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _try_out(pipeline: Any) -> None:
    """Compile, store, load and call a small kernel; raise if any of that goes wrong."""
    doubled = pipeline.Inner(lambda x: 2 * x, _OPTIONS)

    def trial(x: int) -> int:
        return int(doubled(x)) + 1

    def caller(x: int) -> int:
        return int(compiled(x))

    for _ in ("stored", "loaded"):
        compiled = pipeline.Kernel(trial, _OPTIONS, partial(_entry, trial))
        address = compiled.address(types.int64(types.int64))
        by_address = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)
        if not (address and compiled(20) == by_address(20) == 41):
            raise ArithmeticError("a trial kernel gave a wrong answer")
    if pipeline.Kernel(caller, _OPTIONS, partial(_entry, caller))(20) != 41:
        raise ArithmeticError("a loaded kernel could not be called from a new one")


@memoize
def _pipeline() -> Any:
    """Return the module `pipeline`, or None if numba's public decorators must serve."""
    if os.environ.get("BIFKIT_PIPELINE") == "public":
        return None
    try:
        from bifkit.kernels import pipeline

        if numba.version_info.short > _NEWEST_TESTED_NUMBA:
            with compiling():
                _try_out(pipeline)
    except Exception as error:
        print(
            f"bifkit: numba {numba.__version__} has changed inside ({error!r:.100}), so compiling "
            "takes longer. The results are the same.",
            file=sys.stderr,
        )
        return None
    return pipeline


def _public(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply one of numba's decorators, with numba's cache if that finds a folder."""
    # That cache sees only edits of the function's own file, but it files code under this name.
    function.__qualname__ = f"{function.__name__}_{_package_digest()}"
    with compiling():
        try:
            return decorator(cache=True, **_OPTIONS)(function)
        except RuntimeError:
            return decorator(**_OPTIONS)(function)


def _guarded(dispatcher: Any) -> Any:
    dispatcher.compile = compiling()(dispatcher.compile)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls; the code is cached on disk."""
    if pipeline := _pipeline():
        compiled = pipeline.Kernel(function, _OPTIONS, partial(_entry, function))
    else:
        compiled = _public(numba.jit, function)
    return cast(Function, _guarded(compiled))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    if pipeline := _pipeline():
        return cast(Function, _guarded(pipeline.Inner(function, _OPTIONS)))
    return kernel(function)


@memoize
def _c_function(method: Any, signature: Any) -> Any:
    return _public(partial(numba.cfunc, signature), method.py_func)


@memoize
def address_of(method: Any, *arguments: Any) -> int:
    """Return the address at which C would call a kernel that returns an int.

    `arguments` are their numba types. By default it takes one struct, as for `call_method`.
    """
    parameters = inspect.signature(method.py_func).parameters.values()
    signature = types.int64(*(arguments or [each.annotation._numba_type_ for each in parameters]))
    return int(method.address(signature) if _pipeline() else _c_function(method, signature).address)
