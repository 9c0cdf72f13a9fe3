"""From LLVM text to machine code in this process, through numba's LLVM binding."""

import ctypes
import re
import sys
import threading
import weakref
from functools import cache as memoize
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from numba import config

from bifkit.kernels import cache
from bifkit.kernels.interrupts import interrupts_held

_LONGEST_OPTIMISED_TEXT = 300_000  # instruction scheduling is quadratic beyond this
_DECLARED = re.compile(r"^declare [^@]*@(?:llvm\.)?(\w+)", re.MULTILINE)

# An engine outlives its function until the next is made: a finaliser would drop a Ctrl-C.
_ENGINES: dict[weakref.ref["NativeFunction"], Any] = {}
_LOCK = threading.Lock()


@memoize
def host() -> tuple[str, str, str]:
    """Return the target triple, processor and features, as numba's settings choose them."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every system
            features = ""
        features = features if config.ENABLE_AVX else features.replace("+avx", "-avx")
    return llvm.get_process_triple(), config.CPU_NAME or llvm.get_host_cpu_name(), features


def _new_machine(optimisation: int) -> Any:
    triple, processor, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=processor, features=features, opt=optimisation, jit=True
    )


# A machine that has emitted code keeps large tables, so engines get one that never does.
_emitting_machine = memoize(_new_machine)


def _object_code(text: str) -> bytes:
    entry = cache.entry_name(cache.MODEL, text, host(), llvmlite.__version__)
    code = cache.read(entry)
    if code is None:
        machine = _emitting_machine(2 if len(text) < _LONGEST_OPTIMISED_TEXT else 0)
        # The global context would keep every constant of every model.
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple = machine.triple
            code = machine.emit_object(module)
        cache.write(entry, code)
    return code


def _bind_windows_runtime(text: str) -> None:
    """Tell LLVM where the functions are that the code calls, which it would seek in any DLL."""
    # A frame of more than a page calls __chkstk, and an intrinsic may call its namesake.
    homes = {"ntdll": ["__chkstk"], "ucrtbase": _DECLARED.findall(text)}
    for home, names in homes.items():
        library = ctypes.CDLL(home)
        for name in names:
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)


class NativeFunction:
    """The function `@model` of an LLVM text. `address` is valid while this object lives."""

    def __init__(self, text: str) -> None:
        with _LOCK, interrupts_held():
            for owner in [owner for owner in _ENGINES if owner() is None]:
                _ENGINES.pop(owner).close()
            if sys.platform == "win32":
                _bind_windows_runtime(text)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine(0))
            _ENGINES[weakref.ref(self)] = engine
            engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(text)))
            engine.finalize_object()
            self.address: int = engine.get_function_address("model")

    def variable_address(self, name: str) -> int:
        """Return the address of a global variable of the text."""
        with interrupts_held():
            return int(_ENGINES[weakref.ref(self)].get_global_value_address(name))
