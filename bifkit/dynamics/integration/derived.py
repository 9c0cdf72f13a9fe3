"""What the integrators read from a model's expression graph: its switches and rounding error."""

import math
from collections.abc import Mapping
from functools import cached_property

from bifkit.model.compiled.field import Field, GraphField, SymbolicField
from bifkit.model.compiled.graph import LEAVES, STEPS, Graph, Node
from bifkit.model.compiled.rounding import rounding_field


def dependents(graph: Graph, outputs: list[Node], leaf: str) -> set[Node]:
    """Return the nodes under `outputs` that depend on a leaf of that kind."""
    found: set[Node] = set()
    for node in graph.needed_for(outputs):
        if graph.operations[node][0] == leaf or not found.isdisjoint(graph.operands(node)):
            found.add(node)
    return found


def substitute(graph: Graph, outputs: list[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Return `outputs` rebuilt with some nodes replaced."""
    new = dict(replacements)
    for node in graph.needed_for(outputs):
        operands = graph.operands(node)
        if node not in new and not new.keys().isdisjoint(operands):
            new[node] = graph.node(graph.operations[node][0], *(new.get(a, a) for a in operands))
    return [new.get(node, node) for node in outputs]


def _landmarks(graph: Graph, node: Node, timed: set[Node]) -> list[Node]:
    """Return switches between which a smooth function of time alone hides no pulse.

    A bump or a front sits where an argument passes zero, and a wave turns each quarter of its
    period. A step that must end there cannot miss it.
    """
    kind, varying = graph.operations[node][0], [a for a in graph.operands(node) if a in timed]
    if kind in ("sin", "cos", "tan"):
        return [graph.node("floor", graph.multiply(graph.constant(2 / math.pi), varying[0]))]
    if kind in (*LEAVES, "add", "select") or (kind in ("multiply", "divide") and len(varying) < 2):
        return []
    return [graph.node("less", a, graph.zero) for a in varying]


def _is_kink(graph: Graph, node: Node) -> bool:
    """Say whether a node is a minimum or a maximum, which is continuous."""
    kind, *operands = graph.operations[node]
    return kind == "select" and set(graph.operands(operands[0])) == set(operands[1:])


class Structure:
    """The switches and the rounding error of a field; nothing is known of a Python function.

    Attributes
    ----------
    switch_nodes
        Whole-number functions of time and state that change wherever the field may not be
        smooth: first those of time alone, last the `exits`.
    jumps
        Whether the field itself may be discontinuous.
    """

    def __init__(self, field: Field, exits: tuple[Node, ...] = ()) -> None:
        self.switch_nodes: list[Node] = []
        self.clock_switches, self.exit_switches, self.jumps = 0, len(exits), False
        self.source: GraphField | None = None
        if not isinstance(field, SymbolicField):
            return
        self.source = GraphField(field.graph, field.nodes, field.size)
        graph, nodes = self.source.graph, field.nodes
        moving, timed = dependents(graph, nodes, "state"), dependents(graph, nodes, "time")
        clock: list[Node] = []
        others: list[Node] = []
        for node in sorted(moving | timed):
            kind, operands = graph.operations[node][0], graph.operands(node)
            found = others if node in moving else clock
            if kind in STEPS:
                found.append(node)
            elif kind == "fabs":
                found.append(graph.node("less", operands[0], graph.zero))
            elif node not in moving:
                found += _landmarks(graph, node, timed)
            steps = [a for a in operands if graph.operations[a][0] in STEPS]
            if not _is_kink(graph, node) and any(a in moving or a in timed for a in steps):
                self.jumps = True
        self.jumps |= any(graph.operations[node][0] in STEPS for node in nodes)
        self.clock_switches = len(set(clock))
        self.switch_nodes = [*dict.fromkeys(clock + others), *exits]

    @cached_property
    def switches(self) -> Field | None:
        if self.source is None or not self.switch_nodes:
            return None
        return GraphField(self.source.graph, self.switch_nodes, self.source.size)

    @cached_property
    def rounding(self) -> Field | None:
        return None if self.source is None else rounding_field(self.source)


def structure(field: Field) -> Structure:
    """Return the structure of a field, which lives as long as the field does."""
    return field.kept(Structure, lambda: Structure(field))
