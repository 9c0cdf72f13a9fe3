"""An expression graph with shared subexpressions and forward-mode differentiation.

Differentiating here, not in sympy, keeps the cost proportional to the size of the graph.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import sympy

from bifkit.errors import ModelError

Node = int
Gradient = dict[int, Node]  # the nonzero derivatives of a node, by direction

# Leaves carry a value; every other operation carries nodes. Truth is 1.0 or 0.0.
LEAVES = ("constant", "time", "state", "parameter")
COMPARISONS = ("less", "less_equal", "equal")
STEPS = (*COMPARISONS, "floor")  # constant between their jumps
_LIBM = {
    getattr(sympy, name): name
    for name in [
        "exp",
        "log",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "atan2",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
        "erf",
        "erfc",
        "floor",
    ]
} | {sympy.Abs: "fabs", sympy.gamma: "tgamma", sympy.loggamma: "lgamma"}
_RECIPROCALS = {
    sympy.cot: "tan",
    sympy.sec: "cos",
    sympy.csc: "sin",
    sympy.coth: "tanh",
    sympy.sech: "cosh",
    sympy.csch: "sinh",
}
_LONGEST_PRODUCT = 64


class Graph:
    """Operations in an order in which they can be evaluated, each stored once."""

    def __init__(self) -> None:
        self.operations: list[tuple[Any, ...]] = []
        self._known: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def copy(self) -> "Graph":
        """Return a graph with the same nodes, which can be extended on its own."""
        other = Graph()
        other.operations = list(self.operations)
        other._known = {entry: node for node, entry in enumerate(other.operations)}
        return other

    def node(self, *operation: Any) -> Node:
        known = self._known.get(operation)
        if known is None:
            known = self._known[operation] = len(self.operations)
            self.operations.append(operation)
        return known

    def constant(self, value: float) -> Node:
        return self.node("constant", float(value))

    def add(self, a: Node, b: Node) -> Node:
        if self.zero in (a, b):
            return max(a, b)
        return self.node("add", min(a, b), max(a, b))

    def negate(self, a: Node) -> Node:
        return self.multiply(self.constant(-1.0), a)

    def subtract(self, a: Node, b: Node) -> Node:
        return self.add(a, self.negate(b))

    def multiply(self, a: Node, b: Node) -> Node:
        a, b = min(a, b), max(a, b)
        if a in (self.zero, self.one):
            return a if a == self.zero else b
        return self.node("multiply", a, b)

    def divide(self, a: Node, b: Node) -> Node:
        return a if b == self.one else self.node("divide", a, b)

    def select(self, condition: Node, then: Node, otherwise: Node) -> Node:
        return then if then == otherwise else self.node("select", condition, then, otherwise)

    def sign(self, a: Node) -> Node:
        return self.subtract(self.node("less", self.zero, a), self.node("less", a, self.zero))

    def power(self, base: Node, exponent: Node) -> Node:
        kind, value = self.operations[exponent][:2]
        if kind != "constant" or abs(value) > _LONGEST_PRODUCT or (2 * value) % 1:
            return self.node("pow", base, exponent)
        if value < 0:
            return self.divide(self.one, self.power(base, self.constant(-value)))
        if value % 1 and value > 1 and self.operations[base][0] == "select":
            return self.node("pow", base, exponent)  # sqrt would give max(x, 0)^1.5 a slope of NaN
        result = self.node("sqrt", base) if value % 1 else self.one
        for bit in reversed(f"{int(value):b}"):
            result = self.multiply(result, base) if bit == "1" else result
            base = self.multiply(base, base)
        return result

    def operands(self, node: Node) -> tuple[Node, ...]:
        operation = self.operations[node]
        return () if operation[0] in LEAVES else operation[1:]

    def needed_for(self, outputs: Iterable[Node]) -> list[Node]:
        """Return the nodes that `outputs` depend on, in evaluation order."""
        needed = set(outputs)
        for node in range(max(needed, default=0), -1, -1):
            if node in needed:
                needed.update(self.operands(node))
        return sorted(needed)

    def differentiate(self, outputs: list[Node], seeds: Mapping[Node, Gradient]) -> list[Gradient]:
        """Return the derivatives of `outputs`, given those of the leaves in `seeds`."""
        gradients = dict(seeds)
        for node in self.needed_for(outputs):
            kind, operands = self.operations[node][0], self.operands(node)
            if kind in STEPS or not any(operand in gradients for operand in operands):
                continue
            total: Gradient = {}
            if kind == "select":
                then, otherwise = (gradients.get(operand, {}) for operand in operands[1:])
                for way in then | otherwise:
                    choices = then.get(way, self.zero), otherwise.get(way, self.zero)
                    total[way] = self.select(operands[0], *choices)
            else:
                for position, operand in enumerate(operands):
                    if operand in gradients:
                        partial = self.partial(node, position)
                        for way, inner in gradients[operand].items():
                            term = self.multiply(partial, inner)
                            total[way] = self.add(total.get(way, self.zero), term)
            gradients[node] = total
        return [gradients.get(output, {}) for output in outputs]

    def partial(self, node: Node, position: int) -> Node:
        """Return the derivative of a node by one of its operands."""
        kind, a, *others = self.operations[node]
        if not others:
            return self._slope(kind, a, node)
        b = others[0]
        if kind == "add":
            return self.one
        if kind == "multiply":
            return a if position else b
        if kind == "divide":
            inverse = self.divide(self.one, b)
            return self.negate(self.multiply(node, inverse)) if position else inverse
        if kind == "atan2":
            radius = self.add(self.multiply(a, a), self.multiply(b, b))
            return self.divide(self.negate(a) if position else b, radius)
        if position:
            growth = self.multiply(node, self.node("log", a))
            return self.select(self.node("equal", node, self.zero), self.zero, growth)
        lowered = self.multiply(b, self.node("pow", a, self.subtract(b, self.one)))
        return self.select(self.node("equal", b, self.zero), self.zero, lowered)

    def _slope(self, kind: str, a: Node, value: Node) -> Node:
        one, square = self.one, self.multiply(a, a)

        def inverse_root(radicand: Node) -> Node:
            return self.divide(one, self.node("sqrt", radicand))

        def bell(sign: float) -> Node:
            height = self.constant(sign * 2 / math.sqrt(math.pi))
            return self.multiply(height, self.node("exp", self.negate(square)))

        slopes: dict[str, Callable[[], Node]] = {
            "exp": lambda: value,
            "log": lambda: self.divide(one, a),
            "sqrt": lambda: self.divide(self.constant(0.5), value),
            "fabs": lambda: self.sign(a),
            "sin": lambda: self.node("cos", a),
            "cos": lambda: self.negate(self.node("sin", a)),
            "tan": lambda: self.add(one, self.multiply(value, value)),
            "sinh": lambda: self.node("cosh", a),
            "cosh": lambda: self.node("sinh", a),
            "tanh": lambda: self.subtract(one, self.multiply(value, value)),
            "asin": lambda: inverse_root(self.subtract(one, square)),
            "acos": lambda: self.negate(inverse_root(self.subtract(one, square))),
            "atan": lambda: self.divide(one, self.add(one, square)),
            "asinh": lambda: inverse_root(self.add(square, one)),
            "acosh": lambda: inverse_root(self.subtract(square, one)),
            "atanh": lambda: self.divide(one, self.subtract(one, square)),
            "erf": lambda: bell(1.0),
            "erfc": lambda: bell(-1.0),
            "lgamma": lambda: self._digamma(a),
            "tgamma": lambda: self.multiply(value, self._digamma(a)),
        }
        return slopes[kind]()

    def _digamma(self, a: Node) -> Node:
        """Stirling's series after a shift by 20, which is exact to rounding for a > -5."""
        shifted = [self.add(a, self.constant(k)) for k in range(21)]
        total = self.node("log", shifted[-1])
        for coefficient, order in ((2, 1), (12, 2), (-120, 4), (252, 6), (-240, 8), (132, 10)):
            term = self.power(shifted[-1], self.constant(-order))
            total = self.add(total, self.multiply(self.constant(-1 / coefficient), term))
        return reduce(self.subtract, [self.divide(self.one, x) for x in shifted[:-1]], total)

    def from_sympy(self, expression: Any, known: dict[Any, Node]) -> Node:
        """Add an expression. `known` holds the nodes of its symbols and gains those it builds."""
        if expression not in known:
            known[expression] = self._translate(expression, lambda e: self.from_sympy(e, known))
        return known[expression]

    def _translate(self, expression: Any, build: Callable[[Any], Node]) -> Node:
        head, arguments = expression.func, expression.args
        if expression is sympy.true or expression is sympy.false:
            return self.constant(bool(expression))
        if expression.is_Number or expression.is_NumberSymbol:
            return self.constant(float(expression))
        if head is sympy.Mul:
            above, below = self.one, self.one
            for factor in arguments:
                if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                    below = self.multiply(below, self.power(build(factor.base), build(-factor.exp)))
                else:
                    above = self.multiply(above, build(factor))
            return self.divide(above, below)
        if head is sympy.Piecewise:
            result = self.constant(math.nan)
            for value, condition in reversed(arguments):
                result = self.select(build(condition), build(value), result)
            return result
        if head is sympy.Heaviside:
            a = build(arguments[0])
            step = self.node("less", self.zero, a)
            return self.select(self.node("equal", a, self.zero), build(arguments[1]), step)
        nodes = [build(argument) for argument in arguments]
        if head in _LIBM:
            return self.node(_LIBM[head], *nodes)
        if head in _RECIPROCALS:
            return self.divide(self.one, self.node(_RECIPROCALS[head], *nodes))
        if head in _UNARY:
            return _UNARY[head](self, nodes[0])
        if head is sympy.ITE:
            return self.select(*nodes)
        if head in _BINARY:
            return reduce(lambda a, b: _BINARY[head](self, a, b), nodes)
        raise ModelError(f"bifkit cannot compute {expression}; write it with real functions.")


_UNARY: dict[Any, Callable[[Graph, Node], Node]] = {
    sympy.sign: Graph.sign,
    sympy.ceiling: lambda g, a: g.negate(g.node("floor", g.negate(a))),
    sympy.Not: lambda g, a: g.subtract(g.one, a),
    sympy.re: lambda g, a: a,
    sympy.im: lambda g, a: g.zero,
}
_BINARY: dict[Any, Callable[[Graph, Node, Node], Node]] = {
    sympy.Add: Graph.add,
    sympy.Pow: Graph.power,
    sympy.And: Graph.multiply,
    sympy.Or: lambda g, a, b: g.select(a, g.one, b),
    sympy.Min: lambda g, a, b: g.select(g.node("less", a, b), a, b),
    sympy.Max: lambda g, a, b: g.select(g.node("less", a, b), b, a),
    sympy.Mod: lambda g, a, b: g.subtract(a, g.multiply(b, g.node("floor", g.divide(a, b)))),
    sympy.StrictLessThan: lambda g, a, b: g.node("less", a, b),
    sympy.StrictGreaterThan: lambda g, a, b: g.node("less", b, a),
    sympy.LessThan: lambda g, a, b: g.node("less_equal", a, b),
    sympy.GreaterThan: lambda g, a, b: g.node("less_equal", b, a),
    sympy.Equality: lambda g, a, b: g.node("equal", a, b),
    sympy.Unequality: lambda g, a, b: g.subtract(g.one, g.node("equal", a, b)),
}
