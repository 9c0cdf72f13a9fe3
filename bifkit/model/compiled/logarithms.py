"""A flow in which any positive state may stand for its logarithm.

With x = exp(y), the equation y' = f(x)/x must not be evaluated as written, since x underflows in
a deep trough. So each node is rewritten as a sum of terms ``c * exp(k . y)``, and the powers k
are cancelled before any exponential is taken.
"""

import math
from collections.abc import Sequence
from functools import reduce

from bifkit.model.compiled.field import GraphField, SymbolicField
from bifkit.model.compiled.graph import Node

Powers = tuple[float, ...]
Terms = dict[Powers, Node]

_LARGEST_EXPONENT = 700.0  # so that a term which is exactly zero stays zero
_MOST_TERMS = 24  # a product of longer sums is taken at its value
_LIKE_IDENTITY = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh")
_LINEAR = 1e-8  # below this argument those functions are the identity, to rounding
_SERIES = 1e-2  # and below this one, (exp(a) - 1)/a is better summed than divided
_SERIES_TERMS = 7


class LogarithmicField(GraphField):
    """The field of `source`, with one more parameter for each state after its `first_flag` own.

    Where that flag is 1, the state is the logarithm of the model's. Only `states` may be flagged.
    """

    def __init__(self, source: SymbolicField, states: Sequence[int], first_flag: int) -> None:
        super().__init__(source.graph, source.nodes, source.size)
        graph, self._none = self.graph, (0.0,) * source.size
        self._exponents = [graph.zero] * source.size
        self._terms: dict[Node, Terms] = {}
        self._conditional: set[Node] = set()  # the nodes whose largest term a condition may cancel
        for state in states:
            leaf, flag = graph.node("state", state), graph.node("parameter", first_flag + state)
            self._exponents[state] = graph.select(flag, leaf, graph.zero)
            self._terms[leaf] = {self._unit(state): graph.select(flag, graph.one, leaf)}
        for node in graph.needed_for(source.nodes):
            operands = graph.operands(node)
            if graph.operations[node][0] == "select" or self._conditional.intersection(operands):
                self._conditional.add(node)
            if node not in self._terms:
                self._terms[node] = self._rewritten(node)
        self.nodes = [
            self._over(node, self._unit(state) if state in states else self._none)
            for state, node in enumerate(source.nodes)
        ]

    def _unit(self, state: int) -> Powers:
        return tuple(float(k == state) for k in range(self.size))

    def _exponential(self, powers: Powers) -> Node:
        graph = self.graph
        parts = [graph.multiply(graph.constant(k), y) for k, y in zip(powers, self._exponents) if k]
        if not parts:
            return graph.one
        exponent, most = reduce(graph.add, parts), graph.constant(_LARGEST_EXPONENT)
        if min(powers) < 0:
            exponent = graph.select(graph.node("less", exponent, most), exponent, most)
        return graph.node("exp", exponent)

    def _sum(self, terms: Terms, divisor: Powers) -> Node:
        graph = self.graph
        values = (
            graph.multiply(factor, self._exponential(_combined(powers, divisor, -1)))
            for powers, factor in terms.items()
        )
        return reduce(graph.add, values)

    def _value(self, node: Node) -> Node:
        return self._sum(self._terms[node], self._none)

    def _over(self, node: Node, divisor: Powers) -> Node:
        """Return a node over ``exp(divisor . y)``. A summand that is 0 must not hide the others."""
        graph, (kind, *operands) = self.graph, self.graph.operations[node]
        if kind == "add" and self._less_one(node) is None:
            return graph.add(*(self._over(operand, divisor) for operand in operands))
        if kind == "select":
            choices = (self._over(operand, divisor) for operand in operands[1:])
            return graph.select(self._value(operands[0]), *choices)
        return self._sum(self._terms[node], divisor)

    def _collected(self, node: Node, pairs: list[tuple[Powers, Node]]) -> Terms:
        """Add up terms. One with higher powers than another may underflow, so it joins that."""
        graph, terms = self.graph, dict[Powers, Node]()
        for powers, factor in sorted(pairs, key=lambda pair: sum(pair[0])):
            hosts = () if node in self._conditional else terms
            host = next((k for k in hosts if min(_combined(powers, k, -1)) >= 0), powers)
            terms[host] = graph.add(terms.get(host, graph.zero), self._sum({powers: factor}, host))
        return terms

    def _single(self, node: Node) -> tuple[Powers, Node]:
        terms = self._terms[node]
        return next(iter(terms.items())) if len(terms) == 1 else (self._none, self._value(node))

    def _scaled(self, node: Node, factor: Node) -> Terms:
        return {k: self.graph.multiply(c, factor) for k, c in self._terms[node].items()}

    def _less_one(self, node: Node) -> tuple[Node, float] | None:
        """Return a and the sign, if a sum is exp(a) - 1 or its negative and a can be tiny."""
        graph = self.graph
        minus, operands = graph.constant(-1.0), set(graph.operands(node))
        for constant, sign in ((minus, 1.0), (graph.one, -1.0)):
            for other in operands - {constant} if constant in operands else ():
                if sign < 0:
                    kind, *factors = graph.operations[other]
                    if kind != "multiply" or minus not in factors:
                        continue
                    other = sum(factors) - minus
                kind, argument = graph.operations[other][:2]
                if kind == "exp" and self._none not in self._terms[argument]:
                    return argument, sign
        return None

    def _ratio(self, argument: Node, value: Node, reach: float, series: Node) -> Node:
        """Return value/argument, or its series where the argument is within `reach` of zero."""
        graph = self.graph
        is_small = graph.node("less", graph.multiply(argument, argument), graph.constant(reach**2))
        return graph.select(is_small, series, graph.divide(value, argument))

    def _rewritten(self, node: Node) -> Terms:
        graph, terms = self.graph, self._terms
        kind, operands = graph.operations[node][0], graph.operands(node)
        if all(terms[operand] == {self._none: operand} for operand in operands):
            return {self._none: node}
        if kind == "add" and (found := self._less_one(node)):
            a, series = self._value(found[0]), graph.zero
            for order in range(_SERIES_TERMS, 0, -1):
                coefficient = graph.constant(1 / math.factorial(order))
                series = graph.add(coefficient, graph.multiply(a, series))
            ratio = self._ratio(a, graph.subtract(graph.node("exp", a), graph.one), _SERIES, series)
            return self._scaled(found[0], graph.multiply(graph.constant(found[1]), ratio))
        if kind == "add":
            return self._collected(
                node, [pair for operand in operands for pair in terms[operand].items()]
            )
        if kind == "multiply" and len(terms[operands[0]]) * len(terms[operands[1]]) <= _MOST_TERMS:
            one, other = (terms[operand].items() for operand in operands)
            return self._collected(
                node, [(_combined(j, k, 1), graph.multiply(a, b)) for j, a in one for k, b in other]
            )
        if kind == "divide":
            powers, divisor = self._single(operands[1])
            above = terms[operands[0]].items()
            return {_combined(k, powers, -1): graph.divide(c, divisor) for k, c in above}
        if kind == "sqrt":
            powers, factor = self._single(operands[0])
            return {tuple(k / 2 for k in powers): graph.node("sqrt", factor)}
        if kind == "select":
            condition = self._value(operands[0])
            then, otherwise = terms[operands[1]], terms[operands[2]]
            return {
                k: graph.select(condition, then.get(k, graph.zero), otherwise.get(k, graph.zero))
                for k in then | otherwise
            }
        value = graph.node(kind, *map(self._value, operands))
        if kind in _LIKE_IDENTITY and self._none not in terms[operands[0]]:
            ratio = self._ratio(self._value(operands[0]), value, _LINEAR, graph.one)
            return self._scaled(operands[0], ratio)
        return {self._none: value}


def _combined(one: Powers, other: Powers, sign: int) -> Powers:
    return tuple(a + sign * b for a, b in zip(one, other, strict=True))
