"""From an expression graph to machine code, through numba's LLVM binding.

Writing the LLVM text directly takes a few hundredths of a second a function, where
`numba.cfunc` takes most of a second, and no Python source is ever generated or run.
"""

import struct
from functools import cache as memoize
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from bifkit.kernels import cache
from bifkit.model.compiled.graph import Graph, Node

_ARITHMETIC = {"add": "fadd", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_ARRAYS = {"state": "%u", "parameter": "%p"}
_INTRINSICS = ("sqrt", "fabs", "floor")
_LONGEST_OPTIMISED_TEXT = 300_000  # instruction scheduling is quadratic beyond this


def literal(value: float) -> str:
    """Return the exact LLVM spelling of a double."""
    return f"0x{struct.pack('>d', value).hex().upper()}"


def function_text(graph: Graph, outputs: list[Node]) -> str:
    """Return LLVM for ``void model(double t, double *u, double *p, double *out)``."""
    names: dict[Node, str] = {}
    body, declarations = [], set()
    for node in graph.needed_for(outputs):
        kind, *arguments = graph.operations[node]
        # Numbering by position keeps the text, and so the cache key, free of graph history.
        name = names[node] = f"%v{len(names)}"
        operands = [names[operand] for operand in graph.operands(node)]
        if kind == "constant":
            names[node] = literal(arguments[0])
        elif kind == "time":
            names[node] = "%t"
        elif kind in _ARRAYS:
            body.append(
                f"{name}.at = getelementptr double, ptr {_ARRAYS[kind]}, i64 {arguments[0]}"
            )
            body.append(f"{name} = load double, ptr {name}.at")
        elif kind in _ARITHMETIC:
            body.append(f"{name} = {_ARITHMETIC[kind]} double {', '.join(operands)}")
        elif kind in _COMPARISONS:
            body.append(f"{name}.is = fcmp {_COMPARISONS[kind]} double {', '.join(operands)}")
            body.append(f"{name} = uitofp i1 {name}.is to double")
        elif kind == "select":
            condition, then, otherwise = operands
            body.append(f"{name}.is = fcmp one double {condition}, 0.0")
            body.append(f"{name} = select i1 {name}.is, double {then}, double {otherwise}")
        else:
            callee = f"@llvm.{kind}.f64" if kind in _INTRINSICS else f"@{kind}"
            declarations.add(f"declare double {callee}({', '.join(['double'] * len(operands))})")
            body.append(f"{name} = call double {callee}(double {', double '.join(operands)})")
    if graph.zero in outputs:
        declarations.add("declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)")
        body.append(f"call void @llvm.memset.p0.i64(ptr %out, i8 0, i64 {8 * len(outputs)}, i1 0)")
    for index, node in enumerate(outputs):
        if node != graph.zero:
            body.append(f"%out{index} = getelementptr double, ptr %out, i64 {index}")
            body.append(f"store double {names[node]}, ptr %out{index}")
    head = "define void @model(double %t, ptr %u, ptr %p, ptr %out) nounwind {"
    return "\n".join([*sorted(declarations), head, *body, "ret void", "}"])


@memoize
def host() -> tuple[str, str, str]:
    """Return this machine's target triple, processor and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine(optimisation: int) -> Any:
    triple, processor, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=processor, features=features, opt=optimisation, jit=True
    )


class NativeFunction:
    """The function `@model` of an LLVM text. `address` is valid while this object lives."""

    def __init__(self, text: str) -> None:
        machine = _target_machine(2 if len(text) < _LONGEST_OPTIMISED_TEXT else 0)
        entry = cache.entry_name("model", text, host(), llvmlite.__version__)
        code = cache.read(entry)
        if code is None:
            module = llvm.parse_assembly(text)
            module.triple = machine.triple
            code = machine.emit_object(module)
            cache.write(entry, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("model")
