"""A model of another format, written out in bifkit's own language.

Every model then passes through one parser and one set of checks, and a saved file needs neither
the original nor its reader.
"""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from bifkit.errors import ModelError
from bifkit.model.text import terms
from bifkit.model.text.printing import as_text
from bifkit.model.text.source import MAX_CHARACTERS, MAX_NESTING, Source
from bifkit.model.text.syntax import Node
from bifkit.model.text.terms import Term, Value
from bifkit.model.text.tokens import quoted

_LONGEST_REPEATED = 40  # operations; a longer part that is used twice gets a name
_DEEPEST = MAX_NESTING // 2  # levels; a deeper part gets a name
_LARGEST_DENOMINATOR = 1000  # of a fraction that is written in place of its endless decimal
_SHORT_DECIMAL = 12  # characters


class Reading(NamedTuple):
    """A text that is ready for `read`, and what its reader has to say."""

    source: Source
    language: str = "bifkit"
    remarks: tuple[str, ...] = ()  # where the model differs from a plain reading of the original
    spent: frozenset[str] = frozenset()  # the keys of `params` that were written into the text
    is_file: bool = False  # if so, a key of `params` that it never mentions is a slip


@dataclass
class Transcript:
    """The parts of a model, by name. `lines` tells where the original states each."""

    origin: str = ""
    equations: dict[str, Value] = field(default_factory=dict)
    definitions: dict[str, Value] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    init: dict[str, Value] = field(default_factory=dict)
    nonnegative: list[str] = field(default_factory=list)
    lines: dict[str, int] = field(default_factory=dict)
    is_map: bool = False

    @property
    def _tables(self) -> tuple[dict[str, Value], ...]:
        return self.definitions, self.equations, self.init

    def every_term(self) -> list[Term]:
        return list(terms.below(value for table in self._tables for value in table.values()))

    def uses_time(self) -> bool:
        return terms.TIME in self.every_term()

    def rewrite(self, leaf: Callable[[Term], Value]) -> None:
        """Put ``leaf(term)`` for each name, rate and time."""
        for table in self._tables:
            table |= {name: terms.substitute(value, leaf) for name, value in table.items()}

    def rename(self, old: str, new: str) -> None:
        leaves = {terms.name(old): terms.name(new), terms.rate(old): terms.rate(new)}
        self.rewrite(lambda leaf: leaves.get(leaf, leaf))
        tables: list[dict[str, Any]] = [*self._tables, self.params, self.lines]
        for table in tables:
            entries = {new if x == old else x: table[x] for x in table}
            table.clear()
            table.update(entries)
        self.nonnegative = [new if state == old else state for state in self.nonnegative]

    def source(self) -> Source:
        """Return the model as text."""
        writer = _Writer(self)
        rows = [(x, f"{quoted(x)} = {value!r}") for x, value in self.params.items()]
        ending = "[n+1]" if self.is_map else "'"
        for table, form in (
            (self.definitions, "{} = {}"),
            (self.equations, "{}" + ending + " = {}"),
            (self.init, "{}(0) = {}"),
        ):
            for name, value in table.items():
                text = writer.text(name, value, defines=table is self.definitions)
                rows.append((name, form.format(quoted(name), text)))
        rows += writer.parts
        rows += [(state, f"domain {quoted(state)} >= 0") for state in self.nonnegative]
        text = "\n".join(row for _, row in rows)
        if len(text) > MAX_CHARACTERS:
            raise ModelError(
                f"Written out, the equations of {self.origin or 'the text'} are over the limit of "
                f"{MAX_CHARACTERS:,} characters. Use Model.from_function for a system of that size."
            )
        lines = tuple(self.lines.get(name, 1) for name, _ in rows)
        return Source(text, self.origin, lines or (1,))


def unused_name(wanted: str, taken: Container[str]) -> str:
    """Return a name, with a number added if it is taken."""
    name, count = wanted, 1
    while name in taken:
        count += 1
        name = f"{wanted}_{count}"
    return name


class _Tree(NamedTuple):
    node: Node
    size: int = 1
    depth: int = 1


class _Writer:
    def __init__(self, model: Transcript) -> None:
        self._model = model
        every = model.every_term()
        self._uses = Counter(part for term in every for part in term.parts)
        self._taken = {*model.params, *model.definitions, *model.equations}
        self._taken |= {term.text for term in every if term.kind == "name"}
        if "t" in self._taken and terms.TIME in every:
            raise ModelError(
                f"{model.origin or 'The text'} uses the time, and also has a quantity called 't'. "
                "Rename that."
            )
        self._names: dict[Value, str] = {}
        for name, value in model.definitions.items():
            if isinstance(value, Term) and value.parts:
                self._names.setdefault(value, name)
        self._trees: dict[Term, _Tree] = {}
        self._owner = ""
        self.parts: list[tuple[str, str]] = []  # the lines that name long or deep parts

    def text(self, name: str, value: Value, defines: bool) -> str:
        self._owner = name
        for term in terms.below([value], self._trees):
            self._trees[term] = self._tree(term)
        if defines and isinstance(value, Term) and self._names.get(value) == name:
            return as_text(self._trees[value].node)
        return as_text(self._used(value).node)

    def _used(self, value: Value) -> _Tree:
        if not isinstance(value, Term):
            return _Tree(self._number(value))
        tree = self._trees[value]
        is_unwieldy = tree.depth > _DEEPEST or (
            tree.size > _LONGEST_REPEATED and self._uses[value] > 1
        )
        if is_unwieldy and value not in self._names and value.kind != "invert":
            name = self._names[value] = unused_name(f"part{len(self.parts) + 1}", self._taken)
            self._taken.add(name)
            self.parts.append((self._owner, f"{name} = {as_text(tree.node)}"))
        return _Tree(_node("name", self._names[value])) if value in self._names else tree

    def _tree(self, term: Term) -> _Tree:
        if term.kind == "time":
            return _Tree(_node("name", "t"))
        parts = [self._used(part) for part in term.parts]
        nodes, depths = [part.node for part in parts], [part.depth for part in parts]
        if term.kind in ("sum", "product") and nodes[0].kind == term.kind:
            nodes[:1], depths[0] = nodes[0].parts, depths[0] - 1
        size = 1 + sum(part.size for part in parts)
        return _Tree(_node(term.kind, term.text, nodes), size, 1 + max(depths, default=0))

    def _number(self, value: float) -> Node:
        if not math.isfinite(value):
            model = self._model
            place = f", line {model.lines[self._owner]}" if self._owner in model.lines else ""
            raise ModelError(
                f"{model.origin or 'The text'}{place}: the formula of '{self._owner}' holds a "
                f"value that is {'not a real number (NaN)' if math.isnan(value) else 'infinite'}."
            )
        if value < 0:
            return _node("negate", "", [self._number(-value)])
        text = repr(abs(value)).removesuffix(".0")
        units = {"1": 1.0} | ({} if "pi" in self._taken else {"pi": math.pi})
        for name, unit in units.items() if len(text) > _SHORT_DECIMAL else ():
            ratio = Fraction(value / unit).limit_denominator(_LARGEST_DENOMINATOR)
            above, below = ratio.as_integer_ratio()
            if above * unit / below == value and above <= _LARGEST_DENOMINATOR:
                factors = [_node("name", name)] * (name == "pi")
                factors[:0] = [_node("number", str(above))] * (above != 1 or not factors)
                factors += [_node("invert", "", [_node("number", str(below))])] * (below != 1)
                return _node("product", "", factors) if len(factors) > 1 else factors[0]
        return _node("number", text)


def _node(kind: str, text: str, parts: Iterable[Node] = ()) -> Node:
    return Node(kind, text, tuple(parts), 0)
