"""How far rounding alone can move the value of an expression (running error analysis)."""

import math

from bifkit.model.compiled.field import GraphField, SymbolicField
from bifkit.model.compiled.graph import STEPS, Graph, Node

_EXACT = ("select", "fabs")


def rounding_bounds(graph: Graph, outputs: list[Node], rounded_data: bool = False) -> list[Node]:
    """Return first-order bounds on the errors of `outputs`, in units of one rounding.

    Each operation adds its own size to its operands' bounds times the sizes of its partial
    derivatives. States and time carry their own rounding. With `rounded_data`, so do parameters
    and fractions: they add no noise to an orbit, but decide whether ``0.1*3 - 0.3`` is zero.
    """
    bounds: dict[Node, Node] = {}
    for node in graph.needed_for(outputs):
        (kind, first, *_), operands = graph.operations[node], graph.operands(node)
        is_datum = kind == "parameter" or (kind == "constant" and first % 1 > 0)
        if kind in ("state", "time") or (rounded_data and is_datum):
            bounds[node] = graph.node("fabs", node)
        elif kind == "select":
            choices = (bounds.get(operand, graph.zero) for operand in operands[1:])
            bounds[node] = graph.select(operands[0], *choices)
        elif kind not in STEPS and any(operand in bounds for operand in operands):
            total = graph.zero if kind in _EXACT else graph.node("fabs", node)
            for position, operand in enumerate(operands):
                if operand in bounds:
                    total = graph.add(total, _passed_on(graph, node, position, bounds[operand]))
            bounds[node] = total
    return [bounds.get(node, graph.zero) for node in outputs]


def _passed_on(graph: Graph, node: Node, position: int, bound: Node) -> Node:
    """Return what an operand's error does to a node; 0 where it has no slope, as in sqrt(0)."""
    partial = graph.partial(node, position)
    error = graph.multiply(partial if partial == graph.one else graph.node("fabs", partial), bound)
    if graph.operations[node][0] in ("add", "multiply"):
        return error
    return graph.select(graph.node("less", error, graph.constant(math.inf)), error, graph.zero)


def rounding_field(field: SymbolicField, rounded_data: bool = False) -> GraphField:
    """Return the field whose values are the `rounding_bounds` of another's."""
    bounds = GraphField(field.graph, field.nodes, field.size)
    bounds.nodes = rounding_bounds(bounds.graph, field.nodes, rounded_data)
    return bounds
