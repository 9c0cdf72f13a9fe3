"""LLVM text that does the same arithmetic for several independent orbits, one in each SIMD lane.

Memory is an array of rows with one number for each lane. No instruction mixes lanes, so an
orbit's result does not depend on its neighbours.
"""

from collections.abc import Mapping

from bifkit.dynamics.tangents.vector_math import expand_functions
from bifkit.model.compiled.graph import Graph, Node
from bifkit.model.compiled.llvm_text import Module, literal

LANES = 8  # one AVX-512 register, or two of AVX2; more lanes overflow the first-level cache

_ROW = f"<{LANES} x double>"
_BITS = f"<{LANES} x i64>"
_WHOLE = 2.0**52  # adding it moves a whole number into the low bits


class VectorModule(Module):
    """Functions whose rows have `LANES` numbers. The time t stays one number."""

    row, flags, intrinsic_suffix = _ROW, f"<{LANES} x i1>", f"v{LANES}f64"
    arithmetic = Module.arithmetic | {"add": "fadd contract", "multiply": "fmul contract"}
    alignment = ", align 8"

    def define_graph(
        self, name: str, graph: Graph, outputs: Mapping[int, Node], target: str = "%out"
    ) -> None:
        """Define a function that sets rows of `target`. It reads all before it writes any."""
        body, values = self.evaluate(graph, expand_functions(graph, list(outputs.values())))
        for row, value in zip(outputs, values, strict=True):
            body += self.store(f"%row{row}", value, target, row)
        self.define(name, body)

    def define_sums(
        self, name: str, rows: int, sums: Mapping[int, tuple[bool, list[float]]]
    ) -> None:
        """Define a function that forms weighted sums of blocks of `rows` rows of out.

        `sums` maps the block to write to whether the first block of u is added, and the weights.
        """
        body = ["br label %loop", "loop:", "%i = phi i64 [0, %entry], [%next, %loop]"]
        body += [self.row_address("%base", "%out", "%i"), *self.load("%start", "%u", "%i")]
        used = {j for _, weights in sums.values() for j, weight in enumerate(weights) if weight}
        for j in sorted(used):
            body += self.load(f"%k{j}", "%base", j * rows)
        for block, (from_start, weights) in sums.items():
            total = "%start" if from_start else self.constant(-0.0)
            for j in (j for j, weight in enumerate(weights) if weight):
                term = f"%term{block}.{j}"
                body.append(f"{term} = fmul contract {_ROW} %k{j}, {self.constant(weights[j])}")
                body.append(f"{term}.sum = fadd contract {_ROW} {total}, {term}")
                total = f"{term}.sum"
            body += self.store(f"%to{block}", total, "%base", block * rows)
        body += ["%next = add i64 %i, 1", f"%more = icmp slt i64 %next, {rows}"]
        self.define(name, [*body, "br i1 %more, label %loop, label %done", "done:"])

    def constant(self, value: float) -> str:
        return f"splat (double {literal(value)})"

    def operation(self, name: str, kind: str, operands: list[str]) -> list[str]:
        if kind == "time":
            return [
                f"{name}.first = insertelement {_ROW} poison, double %t, i64 0",
                f"{name} = shufflevector {_ROW} {name}.first, {_ROW} poison, "
                f"<{LANES} x i32> zeroinitializer",
            ]
        if kind == "two_to":
            return [
                f"{name}.low = fadd {_ROW} {operands[0]}, {self.constant(_WHOLE + 1023)}",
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
                f"{name} = fsub {_ROW} {name}.real, {self.constant(_WHOLE + 1023)}",
            ]
        return super().operation(name, kind, operands)

    def library_function(self, name: str, kind: str, operands: list[str]) -> list[str]:
        """Call a function of the C library once for each lane."""
        lines, partial = [], "poison"
        for lane in range(LANES):
            scalars = [f"{name}.{lane}.{k}" for k in range(len(operands))]
            for scalar, operand in zip(scalars, operands, strict=True):
                lines.append(f"{scalar} = extractelement {_ROW} {operand}, i64 {lane}")
            lines += super().library_function(f"{name}.{lane}.f", kind, scalars)
            filled = name if lane == LANES - 1 else f"{name}.{lane}"
            lines.append(
                f"{filled} = insertelement {_ROW} {partial}, double {name}.{lane}.f, i64 {lane}"
            )
            partial = filled
        return lines
