"""A field with abs, min, max or conditions, as smooth pieces and the switches between them.

A *switch* is a function h whose sign, or for floor whose whole part, chooses a formula. That
choice is its *side*: 1 where h > 0 and else 0, or floor(h). With the sides as parameters the field
is smooth, and goes on smoothly beyond the switches.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from bifkit.model.compiled.field import Array, Field, GraphField, SymbolicField
from bifkit.model.compiled.graph import STEPS, Graph, Node

_ORDERINGS = ("less", "less_equal")
_PARTIAL = ("sqrt", "pow", "log", "asin", "acos", "acosh", "atanh")  # they can give NaN
_WIDEST_GUARD = 1e-3  # a series stands in for a quotient only this near to its 0/0
_PROBES = 12
_PROPORTIONAL = 1e-10  # the spread of a ratio that is constant but for rounding


def _moving(graph: Graph, outputs: list[Node], leaves: Collection[tuple[str, int]]) -> set[Node]:
    """Return the nodes that vary with those leaves, other than in steps."""
    found: set[Node] = set()
    for node in graph.needed_for(outputs):
        operation = graph.operations[node]
        operands = graph.operands(node)[operation[0] == "select" :]
        if operation in leaves or (operation[0] not in STEPS and not found.isdisjoint(operands)):
            found.add(node)
    return found


def _is_guard(graph: Graph, node: Node, moving: set[Node]) -> bool:
    """Tell whether a choice only steps round a removable singularity, as in x/(1 - exp(-x))."""
    kind, *operands = graph.operations[node]
    if kind != "select" or graph.operations[operands[0]][0] not in _ORDERINGS:
        return False
    compared = {
        k: rest[0] for k, *rest in map(graph.operations.__getitem__, graph.operands(operands[0]))
    }
    return (
        compared.keys() == {"fabs", "constant"}
        and compared["constant"] <= _WIDEST_GUARD
        and any(
            graph.operations[part][0] == "divide" and graph.operands(part)[1] in moving
            for part in graph.needed_for(operands[1:])
        )
    )


def _switching_nodes(graph: Graph, outputs: list[Node], moving: set[Node]) -> list[Node]:
    """Return the comparisons, abs and floor of something that moves, innermost first."""
    needed, found = set(outputs), []
    for node in reversed(graph.needed_for(outputs)):
        if node in needed:
            operands = graph.operands(node)
            needed.update(operands[_is_guard(graph, node, moving) :])
            is_switch = graph.operations[node][0] in (*_ORDERINGS, "fabs", "floor")
            found += [node] * (is_switch and not moving.isdisjoint(operands))
    return found[::-1]


def _function_of(graph: Graph, kind: str, operands: Collection[Node]) -> Node:
    """Return h. Where it is 0, a comparison has the value that it has for h < 0."""
    if kind in ("fabs", "floor"):
        return next(iter(operands))
    a, b = operands
    return graph.subtract(b, a) if kind == "less" else graph.subtract(a, b)


class Pieces:
    """The switches of a field that depend on the states, the `free` parameters, or time if `timed`.

    The fields here take a side for each switch after the `first_side` parameters of `source`.

    Attributes
    ----------
    field
        The piece that the sides choose.
    switching
        Each h on that piece, and then the derivative of each by time.
    is_floor, is_clock, is_even
        Whether each switch is a floor; ignores the states; is an abs or a sign, for which the
        side 1/2 stands for the value at h = 0.
    """

    def __init__(
        self, source: SymbolicField, first_side: int, free: Collection[int], timed: bool
    ) -> None:
        graph, n = source.graph.copy(), source.size
        states = {("state", i) for i in range(n)}
        leaves = {*states, *(("parameter", i) for i in free), *[("time", 0)] * timed}
        moving = _moving(graph, source.nodes, leaves)
        nodes = _switching_nodes(graph, source.nodes, moving)
        functions = [_function_of(graph, graph.operations[a][0], graph.operands(a)) for a in nodes]
        self._functions = GraphField(graph, functions, n)
        owners, signs = self._merged(nodes, first_side)
        self._kept = sorted(set(owners))
        self.count = len(self._kept)
        places = {a: (self._kept.index(k), sign) for a, k, sign in zip(nodes, owners, signs)}
        frozen = _frozen(graph, source.nodes, places, first_side)
        outputs = [frozen[node] for node in source.nodes]
        if any(graph.operations[node][0] in _PARTIAL for node in moving):
            # A piece such as sqrt(x) ends at its switch, and steps must still reach beyond it.
            outputs = [
                graph.select(graph.node("equal", own, own), own, natural)
                for own, natural in zip(outputs, source.nodes, strict=True)
            ]
        kinds = [graph.operations[nodes[k]][0] for k in self._kept]
        heights = [
            _function_of(graph, kind, [frozen[a] for a in graph.operands(nodes[k])])
            for kind, k in zip(kinds, self._kept, strict=True)
        ]
        clock = {graph.node("time", 0): {0: graph.one}} if timed else {}
        rates = [slope.get(0, graph.zero) for slope in graph.differentiate(heights, clock)]
        self.field, self.switching = (
            GraphField(graph, outputs, n),
            GraphField(graph, heights + rates, n),
        )
        of_states = _moving(graph, heights, states)
        self.is_floor = np.array([kind == "floor" for kind in kinds])
        self.is_clock = np.array([height not in of_states for height in heights])
        self.is_even = np.zeros(self.count, bool)
        for node, (k, sign) in places.items():
            self.is_even[k] |= graph.operations[node][0] == "fabs" or sign < 0

    def _merged(self, nodes: list[Node], parameters: int) -> tuple[list[int], list[float]]:
        """Return for each node the first whose h is a multiple of its own, and the sign of that."""
        owners, signs = list(range(len(nodes))), [1.0] * len(nodes)
        if len(nodes) < 2:
            return owners, signs
        graph, random = self._functions.graph, np.random.default_rng(0)
        u, p = (random.uniform(0.5, 2, (_PROBES, k)) for k in (self._functions.size, parameters))
        heights = self._functions.evaluate(u, p, random.random(_PROBES)).T
        # Probes see one piece only of an h that has switches inside.
        plain = [
            k
            for k, (node, h) in enumerate(zip(nodes, self._functions.nodes, strict=True))
            if graph.operations[node][0] != "floor" and set(nodes).isdisjoint(graph.needed_for([h]))
        ]
        pairs: dict[frozenset[Node], int] = {}
        for k, node in enumerate(nodes):
            if graph.operations[node][0] == "floor":
                continue
            first = pairs.setdefault(frozenset([*graph.operands(node), graph.zero][:2]), k)
            for other in (i for i in range(k) if i == first or (i in plain and k in plain)):
                with np.errstate(all="ignore"):
                    ratios = heights[k] / heights[other]
                ratios = ratios[np.isfinite(ratios)]
                if len(ratios) > 1 and np.ptp(ratios) < _PROPORTIONAL * abs(ratios[0]):
                    owners[k], signs[k] = owners[other], signs[other] * float(np.sign(ratios[0]))
                    break
        return owners, signs

    def sides_of(self, heights: Array) -> Array:
        return np.where(self.is_floor, np.floor(np.nan_to_num(heights)), heights > 0)

    def natural(self, u: ArrayLike, p: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """Return each h as the model itself has it."""
        return self._functions.evaluate(u, p, t)[..., self._kept]

    def heights(self, u: ArrayLike, p: Array, sides: Array, t: ArrayLike = 0.0) -> Array:
        """Return each h on the piece with those sides."""
        return self.switching.evaluate(u, with_sides(p, sides), t)[..., : self.count]

    def across(self, sides: Array, heights: Array) -> Array:
        """Return the side that lies beyond the nearest level of each switch."""
        return np.where(self.is_floor, sides + np.where(heights > sides + 0.5, 1, -1), 1 - sides)


def _frozen(
    graph: Graph, outputs: list[Node], places: dict[Node, tuple[int, float]], first_side: int
) -> dict[Node, Node]:
    """Return each node rebuilt, with those in `places` reading a side and a sign instead."""
    new: dict[Node, Node] = {}
    ordered = {frozenset(graph.operands(a)) for a in places if len(graph.operands(a)) == 2}
    for node in graph.needed_for(outputs):
        kind, operands = graph.operations[node][0], [new[a] for a in graph.operands(node)]
        if node in places:
            k, sign = places[node]
            side = graph.node("parameter", first_side + k)
            if (sign < 0) != (kind == "less_equal"):
                side = graph.subtract(graph.one, side)
            if kind == "fabs":
                side = graph.multiply(graph.subtract(graph.add(side, side), graph.one), operands[0])
            new[node] = side
        elif kind == "equal" and frozenset(graph.operands(node)) in ordered:
            new[node] = graph.zero  # the value that a step has on its very edge
        else:
            new[node] = graph.node(kind, *operands) if operands else node
    return new


def with_sides(p: Array, sides: Array) -> Array:
    """Return the parameters of a piece; the leading axes of `sides` carry over."""
    return np.concatenate([np.broadcast_to(p, (*sides.shape[:-1], len(p))), sides], axis=-1)


def may_switch(field: Field) -> bool:
    """Tell whether the text of a field shows any abs, min, max, floor or condition."""
    return isinstance(field, SymbolicField) and field.kept(
        "may switch",
        lambda: any(
            field.graph.operations[node][0] in (*STEPS, "fabs")
            for node in field.graph.needed_for(field.nodes)
        ),
    )


def pieces_of(
    field: Field, parameters: int, free: Collection[int] = (), timed: bool = False
) -> Pieces | None:
    """Return the pieces of a field with so many parameters, or None if it has just one."""
    if not may_switch(field):
        return None
    assert isinstance(field, SymbolicField)
    key = ("pieces", frozenset(free), timed)
    pieces = field.kept(key, lambda: Pieces(field, parameters, free, timed))
    return pieces if pieces.count else None
