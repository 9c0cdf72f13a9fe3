"""One adaptive step of an orbit and its tangents, as SIMD code made for the model.

The method is that of `integration/explicit.py`, with its coefficients and its measure of error.
It is written out again because a kernel cannot put orbits in lanes: a regime map of 64 Lorenz
orbits takes 0.07 s with this step, and 2.1 s with the integrator (`shadows.py`).
"""

from collections.abc import Iterable
from functools import reduce
from itertools import count, islice

from bifkit.dynamics.integration.derived import substitute
from bifkit.dynamics.integration.stepper import BIRTH, DRIFT, SMALLEST
from bifkit.dynamics.integration.tableaus import (
    COUPLING,
    FINE_ERROR,
    NODES,
    ROUGH_ERROR,
    ROUGH_WEIGHT,
    STAGES,
)
from bifkit.dynamics.tangents.vector_code import VectorModule
from bifkit.dynamics.tangents.vector_math import scaled
from bifkit.dynamics.tangents.window import UNBOUNDED, TangentEquations
from bifkit.model.compiled.field import SymbolicField
from bifkit.model.compiled.graph import Node
from bifkit.model.compiled.llvm_text import literal
from bifkit.model.compiled.native import NativeFunction
from bifkit.model.compiled.rounding import rounding_bounds

_TANGENT_LENIENCY = 10  # tangents have length one in every state together, not in each
_TINY = 1e-280
# The work array holds the stages and then these blocks, each as long as an orbit's rows.
_POINT, _FINE, _ROUGH = range(STAGES, STAGES + 3)


class LaneStep:
    """The compiled step ``f(weight, rows, rows, work)``, and the meaning of its rows.

    The step first makes the tangents orthonormal (Gram-Schmidt) and adds the logarithms of their
    growth, times the weight, to `growth`. It then tries one step of Dormand and Prince's method
    of order 8 for ``u' = f(u)``, ``v' = J(u) v``, or one iteration of a map. Each lane has its
    own step length, and keeps or drops its own step.
    """

    def __init__(self, equations: TangentEquations, parameters: int) -> None:
        field = equations.field
        assert isinstance(field, SymbolicField)
        self._equations, self._field = equations, field.nodes
        self._graph = field.graph.copy()
        n, k, numbers = field.size, equations.tangents, count()

        def rows(size: int) -> list[int]:
            return list(islice(numbers, size))

        self.u, self.tangents = rows(n), [rows(n) for _ in range(k)]
        self.p, self.growth = rows(parameters), rows(k)
        self.inverse_scale, self.low, self.high = rows(n), rows(n), rows(n)
        self._heading, self._noise = rows(n), rows(n)
        self.t, self.h, self.longest, self.tolerance, self.elapsed, self.weighted_time = rows(6)
        self.speed, self.speed_growth, self.turning, self._taken = rows(4)
        self.rows, self._size = next(numbers), n * (k + 1)
        self.work_rows = (_ROUGH + 1) * self._size
        self._function = NativeFunction(self._text())
        self.address = self._function.address

    def _row(self, row: int) -> Node:
        return self._graph.node("state", row)

    def _sum(self, terms: Iterable[Node]) -> Node:
        return reduce(self._graph.add, terms, self._graph.zero)

    def _dot(self, a: list[Node], b: list[Node]) -> Node:
        return self._sum(map(self._graph.multiply, a, b))

    def _larger(self, a: Node, b: Node) -> Node:
        return self._graph.select(self._graph.node("less", a, b), b, a)

    def _smaller(self, a: Node, b: Node) -> Node:
        return self._graph.select(self._graph.node("less", a, b), a, b)

    def _placed(self, nodes: list[Node], time: Node) -> list[Node]:
        """Return the model's nodes with its parameters and time taken from the rows of p."""
        g = self._graph
        leaves = {g.node("parameter", j): g.node("parameter", row) for j, row in enumerate(self.p)}
        return substitute(g, nodes, leaves | {g.node("time", 0): time})

    def _slopes(self) -> dict[int, Node]:
        """Return h f and h J v at the fraction of the step that the scalar argument gives."""
        g = self._graph
        h = g.node("parameter", self.h)
        time = g.add(g.node("parameter", self.t), g.multiply(g.node("time", 0), h))
        values = self._placed(self._field, time)
        seeds = {
            self._row(state): {
                j: self._row(vector[state]) for j, vector in enumerate(self.tangents)
            }
            for state in self.u
        }
        gradients = g.differentiate(values, seeds)
        values += [slope.get(j, g.zero) for j in range(len(self.tangents)) for slope in gradients]
        return {row: g.multiply(h, value) for row, value in enumerate(values)}

    def _unit(self, vector: list[Node]) -> tuple[list[Node], Node]:
        """Return a vector of length one, and the logarithm of the length that it had."""
        g = self._graph
        square = g.add(self._dot(vector, vector), g.constant(_TINY))
        shrink = g.divide(g.one, g.node("sqrt", square))
        return [g.multiply(shrink, x) for x in vector], scaled(g, 0.5, g.node("log", square))

    def _measure(self) -> dict[int, Node]:
        g, row, equations = self._graph, self._row, self._equations
        weight, inverse = g.node("time", 0), [row(r) for r in self.inverse_scale]
        out: dict[int, Node] = {}

        def accumulate(target: int, amount: Node) -> None:
            out[target] = g.add(row(target), g.multiply(weight, amount))

        motion = self._placed(self._field, row(self.t))
        if equations.is_map:
            motion = [g.subtract(f, row(state)) for f, state in zip(motion, self.u, strict=True)]
        heading, out[self.speed] = self._unit(list(map(g.multiply, motion, inverse)))
        accumulate(self.speed_growth, g.subtract(out[self.speed], row(self.speed)))
        accumulate(self.weighted_time, row(self._taken))
        if not equations.is_map:
            turn = [g.subtract(a, row(r)) for a, r in zip(heading, self._heading, strict=True)]
            out[self.turning] = g.add(row(self.turning), g.node("sqrt", self._dot(turn, turn)))
            out |= zip(self._heading, heading, strict=True)
        basis = [heading] if equations.autonomous else []
        for j, rows in enumerate(self.tangents):
            vector = [g.multiply(row(r), factor) for r, factor in zip(rows, inverse, strict=True)]
            for other in basis:
                share = g.negate(self._dot(vector, other))
                vector = [
                    g.add(a, g.multiply(share, b)) for a, b in zip(vector, other, strict=True)
                ]
            if equations.is_map:  # a singular Jacobian must not end the vector for good
                vector = [g.add(a, g.constant(1e-130 / (1 + i + j))) for i, a in enumerate(vector)]
            unit, growth = self._unit(vector)
            basis.append(unit)
            accumulate(self.growth[j], growth)
            out |= zip(rows, map(g.divide, unit, inverse), strict=True)
        for state, low, high in zip(self.u, self.low, self.high, strict=True):
            out[low], out[high] = (
                self._smaller(row(state), row(low)),
                self._larger(row(high), row(state)),
            )
        if not equations.is_map:
            noise = self._placed(rounding_bounds(g, self._field), row(self.t))
            finite = (g.select(g.node("less", x, g.constant(1e300)), x, g.zero) for x in noise)
            out |= zip(self._noise, finite, strict=True)
        return out

    def _work(self, block: int, row: int) -> Node:
        return self._graph.node("parameter", block * self._size + row)

    def _error_square(self) -> Node:
        """Return the square of the step's error over what is allowed."""
        g, row = self._graph, self._row
        weights = {}
        for state, noise in zip(self.u, self._noise, strict=True):
            old, new = g.node("fabs", row(state)), g.node("fabs", self._work(_POINT, state))
            drift = g.multiply(scaled(g, DRIFT, row(self.h)), row(noise))
            allowed = self._sum(
                [
                    g.multiply(row(self.tolerance), self._larger(old, new)),
                    drift,
                    g.constant(SMALLEST),
                ]
            )
            # A state that leaves zero has no size yet; the tangents limit that step.
            born = g.node("less", old, scaled(g, BIRTH, new))
            weights[state] = g.select(born, g.zero, g.divide(g.one, allowed))
        strictness = g.divide(g.one, scaled(g, _TANGENT_LENIENCY, row(self.tolerance)))
        for rows in self.tangents:
            weights |= {
                r: g.multiply(strictness, row(inverse))
                for r, inverse in zip(rows, self.inverse_scale, strict=True)
            }
        fine, rough = (
            self._sum(
                g.power(g.multiply(self._work(block, r), w), g.constant(2))
                for r, w in weights.items()
            )
            for block in (_FINE, _ROUGH)
        )
        blend = self._sum([fine, scaled(g, ROUGH_WEIGHT, rough), g.constant(_TINY)])
        return g.multiply(fine, g.divide(fine, blend))

    def _conclude(self) -> dict[int, Node]:
        """Keep or drop the step, and choose the next one's length."""
        g, row = self._graph, self._row
        size = self._sum(g.node("fabs", row(state)) for state in self.u)
        keep, out = g.node("less", size, g.constant(UNBOUNDED)), {}
        if not self._equations.is_map:
            square = root = self._error_square()
            keep = g.multiply(keep, g.node("less_equal", square, g.one))
            for _ in range(4):
                root = g.node("sqrt", root)
            factor = self._larger(g.constant(0.2), g.divide(g.constant(0.8), root))
            longer = g.multiply(row(self.h), self._smaller(factor, g.constant(4)))
            out[self.h] = self._smaller(longer, row(self.longest))
        for r in range(self._size):
            new = self._work(0 if self._equations.is_map else _POINT, r)
            if r < len(self.u):  # subnormal numbers are slow
                new = g.select(g.node("less", g.node("fabs", new), g.constant(1e-300)), g.zero, new)
            out[r] = g.select(keep, new, row(r))
        taken = out[self._taken] = g.select(keep, row(self.h), g.zero)
        return out | {r: g.add(row(r), taken) for r in (self.t, self.elapsed)}

    def _text(self) -> str:
        module, g, size = VectorModule(), self._graph, self._size
        module.define_graph("measure", g, self._measure(), "%u")
        module.define_graph("slopes", g, self._slopes())
        module.define_graph("conclude", g, self._conclude(), "%u")

        def call(name: str, t: str = "0.0", u: str = "%u", p: str = "%u", out: str = "%out") -> str:
            return f"call void @{name}(double {t}, ptr {u}, ptr {p}, ptr {out})"

        body = [
            call("measure", t="%t"),
            call("slopes"),
            module.row_address("%point", "%out", _POINT * size),
        ]
        for stage in range(1, 0 if self._equations.is_map else STAGES + 1):
            sums = {_POINT: (True, COUPLING[stage].tolist())}
            if stage == STAGES:
                sums |= {_FINE: (False, FINE_ERROR.tolist()), _ROUGH: (False, ROUGH_ERROR.tolist())}
            module.define_sums(f"sum{stage}", size, sums)
            body.append(call(f"sum{stage}"))
            if stage < STAGES:
                body.append(module.row_address(f"%k{stage}", "%out", stage * size))
                body.append(call("slopes", literal(NODES[stage]), "%point", "%u", f"%k{stage}"))
        module.define("model", [*body, call("conclude", p="%out")])
        return module.text()
