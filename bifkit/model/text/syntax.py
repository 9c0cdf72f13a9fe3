"""What a reader makes of a text: trees of expressions, and the statements that hold them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bifkit.model.text.source import Source


class Node(NamedTuple):
    """One operation of an expression.

    The kinds are "number", "name", "call" (of the name in `text`), "xpp" (a call of one of XPP's
    own functions), "rate" (``x'``), "indexed" (``x[n]``), "sum", "negate", "product",
    "invert", "power", "compare" (by the sign in `text`), "and", "or", "not" and "if".
    """

    kind: str
    text: str
    parts: tuple["Node", ...]
    start: int

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, in the order of the text."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting.extend(reversed(node.parts))


class Statement(NamedTuple):
    """A name and the expression given for it; `arguments` are those of a helper function."""

    name: str
    value: Node
    start: int
    arguments: tuple[str, ...] = ()


class Flow(NamedTuple):
    source: str | None
    target: str | None
    rate: Node
    start: int


@dataclass
class Document:
    """All that a model's text says, before any name is looked up."""

    source: Source
    equations: list[Statement] = field(default_factory=list)
    definitions: list[Statement] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    params: list[Statement] = field(default_factory=list)
    init: list[Statement] = field(default_factory=list)
    # In these two, the name "" stands for every state.
    lower: list[Statement] = field(default_factory=list)
    upper: list[Statement] = field(default_factory=list)
    constraints: list[Node] = field(default_factory=list)  # each is zero on the invariant set
    period: Node | None = None
    angles: list[Statement] = field(
        default_factory=list
    )  # states that XPP wraps, and their periods
    remarks: list[str] = field(default_factory=list)  # where it differs from a plain reading
    index: str | None = None  # the n of x[n+1]; None for differential equations

    def mentions(self) -> list[Node]:
        """Return each use of a name in a formula, in the order of the text."""
        entries = (*self.equations, *self.definitions, *self.init)
        trees = [(entry.value, entry.arguments) for entry in entries]
        others = (*(flow.rate for flow in self.flows), *self.constraints, self.period)
        trees += [(tree, ()) for tree in others if tree]
        nodes = (node for tree, own in trees for node in tree.walk() if node.text not in own)
        return sorted((node for node in nodes if node.text), key=lambda node: node.start)


def difference(left: Node, right: Node) -> Node:
    return Node("sum", "", (left, Node("negate", "", (right,), right.start)), left.start)


def step_of(node: Node, index: str | None) -> int | None:
    """Return 0 for the expression ``n``, 1 for ``n+1``, and None for any other."""
    if node.kind == "name":
        return 0 if node.text == index else None
    parts = [(part.kind, part.text) for part in node.parts]
    return 1 if node.kind == "sum" and parts == [("name", index), ("number", "1")] else None
