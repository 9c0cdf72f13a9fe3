"""Motion along a discontinuity that the flow runs into from both sides."""

from itertools import pairwise

import numpy as np

from bifkit.dynamics.integration.derived import Structure, substitute
from bifkit.dynamics.integration.stepper import EPSILON, Stepper
from bifkit.model.compiled.field import GraphField
from bifkit.model.compiled.graph import COMPARISONS, Graph, Node


def _frozen_sides(shape: Structure, s: Stepper) -> list[dict[Node, float]]:
    """Return the values, on each side of the surface at hand, of the switches that it flips."""
    assert shape.switches is not None
    assert shape.source is not None
    operations = shape.source.graph.operations
    reach = EPSILON * max(abs(s.t), 1e-3 * s.h) * 16.0 ** np.arange(1, 8)
    shifts = np.stack([-reach, reach], axis=1)
    values = shape.switches.evaluate(
        s.u + shifts[..., None] * s.f, s.p, s.direction * (s.t + shifts)
    )
    last = len(shape.switch_nodes) - shape.exit_switches
    for near, far in pairwise(values):
        flipped = [k for k in range(shape.clock_switches, last) if near[0, k] != near[1, k]]
        if flipped:
            flipped = [k for k in range(shape.clock_switches, last) if far[0, k] != far[1, k]]
            sides = [{shape.switch_nodes[k]: side[k] for k in flipped} for side in far]
            pairs = [set(operations[node][1:]) for node in sides[0]]
            ties = {
                node: 0.0
                for node in shape.switch_nodes
                if operations[node][0] == "equal" and set(operations[node][1:]) in pairs
            }
            return [side | ties for side in sides] if flipped else []
    return []


def _rate(graph: Graph, surface: Node, field: list[Node]) -> Node:
    seeds = {graph.node("state", i): {0: node} for i, node in enumerate(field)}
    seeds[graph.node("time", 0)] = {0: graph.one}
    return graph.differentiate([surface], seeds)[0].get(0, graph.zero)


def sliding_motion(shape: Structure, s: Stepper) -> Structure | None:
    """Return Filippov's field on the surface where `s` chatters, or None if it does not slide.

    With the fields f and g of the two sides, and the rates a and b at which they cross the
    surface, the motion is ``(b f - a g) / (b - a)``. It ends when a or b changes sign.
    """
    sides = _frozen_sides(shape, s)
    if not sides or shape.source is None:
        return None
    # Stick and slip return to one surface in every period, and each field has to be compiled.
    key = ("sliding", *(tuple(side.items()) for side in sides))
    rates, motion = shape.source.kept(key, lambda: _filippov(shape, sides))
    return motion if np.sign(rates.evaluate(s.u, s.p, s.direction * s.t)).prod() < 0 else None


def _filippov(shape: Structure, sides: list[dict[Node, float]]) -> tuple[GraphField, Structure]:
    """Return the rates at which the two sides cross their surface, and the motion along it."""
    assert shape.source is not None
    graph, n = shape.source.graph.copy(), shape.source.size
    kind, *operands = graph.operations[next(iter(sides[0]))]
    surface = graph.subtract(*operands) if kind in COMPARISONS else operands[0]
    outputs = (
        shape.source.nodes + shape.switch_nodes[len(shape.switch_nodes) - shape.exit_switches :]
    )
    first, second = (
        substitute(graph, outputs, {node: graph.constant(value) for node, value in side.items()})
        for side in sides
    )
    a, b = (_rate(graph, surface, field[:n]) for field in (first, second))
    gap = graph.subtract(b, a)
    motion = [
        f
        if f == g
        else graph.divide(graph.subtract(graph.multiply(b, f), graph.multiply(a, g)), gap)
        for f, g in zip(first[:n], second[:n], strict=True)
    ]
    exits = [graph.node("less", graph.zero, rate) for rate in (a, b)]
    along = Structure(GraphField(graph, motion, n), (*exits, *first[n:], *second[n:]))
    return GraphField(graph, [a, b], n), along
