"""A model's machine code: its life in memory, Ctrl-C while it is made, and other systems."""

import ctypes
import gc
import platform
import re
import signal
import weakref

import llvmlite.binding as llvm
import numpy as np
import pytest
import sympy

import bifkit as bk
from bifkit.dynamics.tangents.vector_code import LANES, VectorModule
from bifkit.kernels import cache
from bifkit.kernels.calls import call_model_on_rows
from bifkit.model.compiled import bound, native
from bifkit.model.compiled.field import SymbolicField
from bifkit.model.compiled.llvm_text import function_text
from bifkit.model.numerics import numerics

x = sympy.Symbol("x")
x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="emits x86 code")


@pytest.fixture
def no_cache(monkeypatch):
    monkeypatch.setattr(cache, "read", lambda name: None)
    monkeypatch.setattr(cache, "write", lambda name, content: None)


def texts(expressions):
    """Return LLVM for the expressions in x, on numbers and on SIMD rows."""
    field, module = SymbolicField(expressions, [x], []), VectorModule()
    module.define_graph("model", field.graph, dict(enumerate(field.nodes)))
    return function_text(field.graph, field.nodes), module.text()


def test_rows_hold_what_single_numbers_give():
    pieces = sympy.Piecewise((x**2, x < 0), (1 / x, sympy.Ne(x, 2)), (7, True))
    expressions = [pieces, sympy.sign(x), sympy.floor(x), sympy.sqrt(abs(x)), sympy.atan2(x, 3)]
    single, wide = map(native.NativeFunction, texts([*expressions, sympy.S.Zero]))
    u, t, p = np.linspace(-1.5, 2, LANES), np.zeros(1), np.zeros((1, 1))
    numbers, rows = np.ones((LANES, 6)), np.ones((1, 6 * LANES))
    call_model_on_rows(single.address, t, u[:, None].copy(), p, numbers)
    call_model_on_rows(wide.address, t, u[None], p, rows)
    np.testing.assert_array_equal(rows.reshape(6, LANES).T, numbers)
    assert numbers[0].tolist() == [2.25, -1, -2, 1.5**0.5, pytest.approx(-np.arctan(0.5)), 0]


def test_a_regime_map_keeps_no_model_alive():
    model = bk.Model("x' = y; y' = a*y - x - y^3/17", dict(a=1), init=[0.1, 0])
    bk.regime_map(model, {"a": [-1, 1]}, progress=False)
    field = weakref.ref(numerics(model).field)
    del model
    for k in range(40):  # the last few models are remembered
        numerics(bk.Model(f"x' = {k} - x"))
    gc.collect()
    assert field() is None


def test_the_code_of_a_dropped_function_is_freed_and_no_other():
    text = texts([x + 1])[0]
    kept, dropped = native.NativeFunction(text), native.NativeFunction(text)
    engines = [native._ENGINES[weakref.ref(function)] for function in (kept, dropped)]
    del dropped
    native.NativeFunction(text)
    assert [engine.closed for engine in engines] == [False, True]


@pytest.mark.parametrize("kind", [llvm.ModuleRef, llvm.ObjectFileRef, llvm.ExecutionEngine])
def test_ctrl_c_is_not_lost_where_llvm_frees_an_object(kind, monkeypatch, no_cache):
    field, dispose, pressed = SymbolicField([x + 1], [x], []), kind._dispose, []
    native.NativeFunction(texts([x])[0])

    def press(self):
        if not pressed:
            pressed.append(self)
            signal.raise_signal(signal.SIGINT)
        dispose(self)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        monkeypatch.setattr(kind, "_dispose", press)
        with pytest.raises(KeyboardInterrupt):
            field.rhs  # noqa: B018
    finally:
        signal.signal(signal.SIGINT, previous)
    assert field.evaluate([2.0], []) == 3


def hard_texts():
    """Return code that calls every function of the C library, with a frame of several pages."""
    names = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc floor"
    calls = [getattr(sympy, name)(x) for name in [*names.split(), "gamma", "loggamma"]]
    calls += [sympy.atan2(x, 2), x**x, sympy.sqrt(abs(x)), *[sympy.S.Zero] * 100]
    return [
        *texts(calls + [sympy.atan(k * x) for k in range(2, 600)])[:1],
        *texts(calls),
        bound._TEXT,
    ]


def outside_symbols(text, triple):
    """Return what code for the oldest x86-64 processor would need from outside on that system."""
    native.host()
    machine = llvm.Target.from_triple(triple).create_target_machine(opt=0, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    used = re.findall(r"(?:movabsq\s+\$|callq\s+)(\w+)", machine.emit_assembly(module))
    return {name for name in used if not re.fullmatch(r"\d+|L\w+|_?binding", name)}


@x86
def test_on_windows_every_outside_symbol_is_bound(monkeypatch):
    class Library(dict):
        def __missing__(self, name):
            return ctypes.c_void_p(self["address"])

    bound_to, needed = {}, set()
    monkeypatch.setattr(llvm, "add_symbol", bound_to.__setitem__)
    for text in hard_texts():
        # llvmlite asks for ELF there, since its engine cannot load COFF.
        needed |= (symbols := outside_symbols(text, "x86_64-pc-windows-msvc-elf"))
        with monkeypatch.context() as patch:
            patch.setattr(ctypes, "CDLL", lambda home: Library(address=len(home)))
            native._bind_windows_runtime(text)
        assert symbols <= bound_to.keys()
    assert {"__chkstk", "memset", "floor", "lgamma", "malloc"} <= needed
    assert bound_to["__chkstk"] == len("ntdll") and bound_to["floor"] == len("ucrtbase")


@x86
def test_on_macos_the_code_needs_only_the_system_library():
    needed = set().union(*(outside_symbols(t, "x86_64-apple-darwin21") for t in hard_texts()))
    declared = {f"_{name}" for text in hard_texts() for name in native._DECLARED.findall(text)}
    assert "_lgamma" in needed and needed - declared <= {"___bzero", "___sincos_stret"}
