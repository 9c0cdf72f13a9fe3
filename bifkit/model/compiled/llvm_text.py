"""From an expression graph to LLVM text, on single numbers or on SIMD rows of them.

Writing the text directly takes a few hundredths of a second a function, where `numba.cfunc` takes
most of a second, and no Python source is ever generated or run.
"""

import struct
from typing import ClassVar

from bifkit.model.compiled.graph import Graph, Node

_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_ARRAYS = {"state": "%u", "parameter": "%p"}
_INTRINSICS = ("sqrt", "fabs", "floor")


def literal(value: float) -> str:
    """Return the exact LLVM spelling of a double."""
    return f"0x{struct.pack('>d', value).hex().upper()}"


class Module:
    """Collects functions of the form ``void f(double t, row *u, row *p, row *out)``.

    A row is one double here. A subclass may widen it.
    """

    row, flags, intrinsic_suffix = "double", "i1", "f64"
    arithmetic: ClassVar = {"add": "fadd", "multiply": "fmul", "divide": "fdiv"}
    alignment = ""

    def __init__(self) -> None:
        self._declarations: set[str] = set()
        self._functions: list[str] = []

    def text(self) -> str:
        return "\n".join([*sorted(self._declarations), *self._functions])

    def define(self, name: str, body: list[str]) -> None:
        linkage = "" if name == "model" else "internal "
        head = f"define {linkage}void @{name}(double %t, ptr %u, ptr %p, ptr %out) nounwind {{"
        self._functions.append("\n".join([head, "entry:", *body, "ret void", "}"]))

    def evaluate(self, graph: Graph, outputs: list[Node]) -> tuple[list[str], list[str]]:
        """Return the instructions that compute `outputs`, and the names of the results.

        The graph's states are rows of u, its parameters rows of p, and its time is t.
        """
        names: dict[Node, str] = {}
        body = []
        for node in graph.needed_for(outputs):
            kind, *arguments = graph.operations[node]
            # Numbering by position keeps the text, and so the cache key, free of graph history.
            name = names[node] = f"%v{len(names)}"
            if kind == "constant":
                names[node] = self.constant(arguments[0])
            elif kind in _ARRAYS:
                body += self.load(name, _ARRAYS[kind], arguments[0])
            else:
                body += self.operation(name, kind, [names[a] for a in graph.operands(node)])
        return body, [names[node] for node in outputs]

    def constant(self, value: float) -> str:
        return literal(value)

    def row_address(self, name: str, pointer: str, row: int | str) -> str:
        return f"{name} = getelementptr {self.row}, ptr {pointer}, i64 {row}"

    def load(self, name: str, pointer: str, row: int | str) -> list[str]:
        address = self.row_address(f"{name}.at", pointer, row)
        return [address, f"{name} = load {self.row}, ptr {name}.at{self.alignment}"]

    def store(self, name: str, value: str, pointer: str, row: int | str) -> list[str]:
        address = self.row_address(name, pointer, row)
        return [address, f"store {self.row} {value}, ptr {name}{self.alignment}"]

    def call(self, callee: str, kind: str, operands: list[str]) -> str:
        """Return a call of a function whose arguments and result are all of one type."""
        self._declarations.add(f"declare {kind} @{callee}({', '.join([kind] * len(operands))})")
        return f"call {kind} @{callee}({', '.join(f'{kind} {operand}' for operand in operands)})"

    def clear(self, pointer: str, doubles: int) -> str:
        self._declarations.add("declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)")
        return f"call void @llvm.memset.p0.i64(ptr {pointer}, i8 0, i64 {8 * doubles}, i1 0)"

    def operation(self, name: str, kind: str, operands: list[str]) -> list[str]:
        row = self.row
        if kind == "time":
            return [f"{name} = bitcast double %t to double"]
        if kind in self.arithmetic:
            return [f"{name} = {self.arithmetic[kind]} {row} {', '.join(operands)}"]
        if kind in _COMPARISONS:
            yes, no = self.constant(1), self.constant(0)
            return [
                f"{name}.is = fcmp {_COMPARISONS[kind]} {row} {', '.join(operands)}",
                f"{name} = select {self.flags} {name}.is, {row} {yes}, {row} {no}",
            ]
        if kind == "select":
            condition, then, otherwise = operands
            return [
                f"{name}.is = fcmp one {row} {condition}, zeroinitializer",
                f"{name} = select {self.flags} {name}.is, {row} {then}, {row} {otherwise}",
            ]
        if kind in _INTRINSICS:
            return [f"{name} = {self.call(f'llvm.{kind}.{self.intrinsic_suffix}', row, operands)}"]
        return self.library_function(name, kind, operands)

    def library_function(self, name: str, kind: str, operands: list[str]) -> list[str]:
        return [f"{name} = {self.call(kind, 'double', operands)}"]


def function_text(graph: Graph, outputs: list[Node]) -> str:
    """Return LLVM for ``void model(double t, double *u, double *p, double *out)``."""
    module = Module()
    body, values = module.evaluate(graph, outputs)
    if graph.zero in outputs:  # most of a large Jacobian
        body.append(module.clear("%out", len(outputs)))
    for row, (node, value) in enumerate(zip(outputs, values, strict=True)):
        if node != graph.zero:
            body += module.store(f"%out{row}", value, "%out", row)
    module.define("model", body)
    return module.text()
