"""LLVM text that does the same arithmetic for several independent orbits, one in each SIMD lane.

Memory is an array of rows with one number for each lane. No instruction mixes lanes, so an
orbit's result does not depend on its neighbours.
"""

from collections.abc import Mapping

from bifkit.dynamics.tangents.vector_math import expand_functions
from bifkit.model.compiled.graph import Graph, Node
from bifkit.model.compiled.native import literal

LANES = 8  # one AVX-512 register, or two of AVX2; more lanes overflow the first-level cache

_ROW = f"<{LANES} x double>"
_BITS = f"<{LANES} x i64>"
_FLAGS = f"<{LANES} x i1>"
_ARITHMETIC = {"add": "fadd contract", "multiply": "fmul contract", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = ("sqrt", "fabs", "floor")
_POINTERS = {"state": "%u", "parameter": "%p"}
_WHOLE = 2.0**52  # adding it moves a whole number into the low bits

ARGUMENTS = "double %t, ptr %u, ptr %p, ptr %out"


def _constant(value: float) -> str:
    return f"splat (double {literal(value)})"


def row_address(name: str, pointer: str, row: int | str) -> str:
    return f"{name} = getelementptr {_ROW}, ptr {pointer}, i64 {row}"


def _load(name: str, pointer: str, row: int | str) -> list[str]:
    return [
        row_address(f"{name}.at", pointer, row),
        f"{name} = load {_ROW}, ptr {name}.at, align 8",
    ]


def _store(name: str, value: str, pointer: str, row: int | str) -> list[str]:
    return [row_address(name, pointer, row), f"store {_ROW} {value}, ptr {name}, align 8"]


class VectorModule:
    """Collects functions of the form ``void f(double t, row *u, row *p, row *out)``."""

    def __init__(self) -> None:
        self._declarations: set[str] = set()
        self._functions: list[str] = []

    def text(self) -> str:
        return "\n".join([*sorted(self._declarations), *self._functions])

    def define(self, name: str, body: list[str]) -> None:
        linkage = "" if name == "model" else "internal "
        head = f"define {linkage}void @{name}({ARGUMENTS}) nounwind {{"
        self._functions.append("\n".join([head, "entry:", *body, "ret void", "}"]))

    def define_graph(
        self, name: str, graph: Graph, outputs: Mapping[int, Node], target: str = "%out"
    ) -> None:
        """Define a function that sets rows of `target`. It reads all before it writes any.

        The graph's states are rows of u, its parameters rows of p, and its time is the scalar t.
        """
        nodes = expand_functions(graph, list(outputs.values()))
        names: dict[Node, str] = {}
        body = []
        for node in graph.needed_for(nodes):
            kind, *arguments = graph.operations[node]
            value = names[node] = f"%v{len(names)}"
            if kind == "constant":
                names[node] = _constant(arguments[0])
            elif kind in _POINTERS:
                body += _load(value, _POINTERS[kind], arguments[0])
            else:
                body += self._operation(value, kind, [names[a] for a in graph.operands(node)])
        for row, node in zip(outputs, nodes, strict=True):
            body += _store(f"%row{row}", names[node], target, row)
        self.define(name, body)

    def define_sums(
        self, name: str, rows: int, sums: Mapping[int, tuple[bool, list[float]]]
    ) -> None:
        """Define a function that forms weighted sums of blocks of `rows` rows of out.

        `sums` maps the block to write to whether the first block of u is added, and the weights.
        """
        body = ["br label %loop", "loop:", "%i = phi i64 [0, %entry], [%next, %loop]"]
        body += [row_address("%base", "%out", "%i"), *_load("%start", "%u", "%i")]
        used = {j for _, weights in sums.values() for j, weight in enumerate(weights) if weight}
        for j in sorted(used):
            body += _load(f"%k{j}", "%base", j * rows)
        for block, (from_start, weights) in sums.items():
            total = "%start" if from_start else _constant(-0.0)
            for j in (j for j, weight in enumerate(weights) if weight):
                term = f"%term{block}.{j}"
                body.append(f"{term} = fmul contract {_ROW} %k{j}, {_constant(weights[j])}")
                body.append(f"{term}.sum = fadd contract {_ROW} {total}, {term}")
                total = f"{term}.sum"
            body += _store(f"%to{block}", total, "%base", block * rows)
        body += ["%next = add i64 %i, 1", f"%more = icmp slt i64 %next, {rows}"]
        self.define(name, [*body, "br i1 %more, label %loop, label %done", "done:"])

    def _operation(self, name: str, kind: str, operands: list[str]) -> list[str]:
        if kind == "time":
            return [
                f"{name}.first = insertelement {_ROW} poison, double %t, i64 0",
                f"{name} = shufflevector {_ROW} {name}.first, {_ROW} poison, "
                f"<{LANES} x i32> zeroinitializer",
            ]
        if kind in _ARITHMETIC:
            return [f"{name} = {_ARITHMETIC[kind]} {_ROW} {', '.join(operands)}"]
        if kind in _COMPARISONS:
            return [
                f"{name}.is = fcmp {_COMPARISONS[kind]} {_ROW} {', '.join(operands)}",
                f"{name} = select {_FLAGS} {name}.is, {_ROW} {_constant(1)}, {_ROW} {_constant(0)}",
            ]
        if kind == "select":
            condition, then, otherwise = operands
            test = f"fcmp one {_ROW} {condition}, zeroinitializer"
            return [
                f"{name}.if = {test}",
                f"{name} = select {_FLAGS} {name}.if, {_ROW} {then}, {_ROW} {otherwise}",
            ]
        if kind == "two_to":
            return [
                f"{name}.low = fadd {_ROW} {operands[0]}, {_constant(_WHOLE + 1023)}",
                f"{name}.bits = bitcast {_ROW} {name}.low to {_BITS}",
                f"{name}.high = shl {_BITS} {name}.bits, splat (i64 52)",
                f"{name} = bitcast {_BITS} {name}.high to {_ROW}",
            ]
        if kind == "exponent":
            return [
                f"{name}.bits = bitcast {_ROW} {operands[0]} to {_BITS}",
                f"{name}.low = lshr {_BITS} {name}.bits, splat (i64 52)",
                f"{name}.whole = or {_BITS} {name}.low, splat (i64 {(1023 + 52) << 52})",
                f"{name}.real = bitcast {_BITS} {name}.whole to {_ROW}",
                f"{name} = fsub {_ROW} {name}.real, {_constant(_WHOLE + 1023)}",
            ]
        if kind in _INTRINSICS:
            callee = f"@llvm.{kind}.v{LANES}f64"
            self._declarations.add(f"declare {_ROW} {callee}({_ROW})")
            return [f"{name} = call {_ROW} {callee}({_ROW} {operands[0]})"]
        return self._lane_by_lane(name, kind, operands)

    def _lane_by_lane(self, name: str, kind: str, operands: list[str]) -> list[str]:
        """Call a function of the C library once for each lane."""
        self._declarations.add(f"declare double @{kind}({', '.join(['double'] * len(operands))})")
        lines, partial = [], "poison"
        for lane in range(LANES):
            scalars = [f"{name}.{lane}.{k}" for k in range(len(operands))]
            for scalar, operand in zip(scalars, operands, strict=True):
                lines.append(f"{scalar} = extractelement {_ROW} {operand}, i64 {lane}")
            lines.append(
                f"{name}.{lane}.f = call double @{kind}(double {', double '.join(scalars)})"
            )
            filled = name if lane == LANES - 1 else f"{name}.{lane}"
            lines.append(
                f"{filled} = insertelement {_ROW} {partial}, double {name}.{lane}.f, i64 {lane}"
            )
            partial = filled
        return lines
