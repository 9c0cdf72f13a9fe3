"""Systems whose equations are written as text."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import Algebra, symbols_in
from bifkit.model.system import System
from bifkit.model.text.parser import parse_expression
from bifkit.model.text.scope import Builder
from bifkit.model.text.source import MAX_STATES, Source, source_of
from bifkit.model.text.statements import read_constraint, read_text
from bifkit.model.text.syntax import Document, Node, Statement
from bifkit.model.xpp.reader import read_xpp

_MAX_TOTAL_SIZE = 3_000_000


class Recipe(NamedTuple):
    """The plain data from which a system is built, and which a saved file keeps."""

    language: str  # "bifkit" or "xpp"
    text: str
    parameters: tuple[str, ...]
    constraints: tuple[str, ...]
    period: str | None


class TextSystem(System):
    """A system read from text. Models from flows or sympy are written as text first."""

    def __init__(self, recipe: Recipe, document: Document) -> None:
        source = document.source
        equations = document.equations + balances(document)
        _check_names(document, equations, recipe.parameters)
        super().__init__((entry.name for entry in equations), recipe.parameters)
        self.recipe, self.is_map = recipe, document.index is not None
        self.starts_at_zero = recipe.language == "xpp"
        scope = self.scope
        scope.source, scope.index, scope.document = source, document.index, document
        if any(entry.name == "t" for entry in document.definitions):
            self.time = sympy.Dummy("t")
            del scope.values["t"]
        scope.define(document.definitions, equations)
        self.equations = {state: scope.rates[state] for state in self.states}
        self.definitions = {
            entry.name: scope.values[entry.name]
            for entry in document.definitions
            if not entry.arguments
        }
        sizes = Algebra()
        if sum(sizes.facts(value).size for value in self.equations.values()) > _MAX_TOTAL_SIZE:
            raise ModelError(
                f"With its definitions written out, the model is over the limit of "
                f"{_MAX_TOTAL_SIZE:,} terms. Use Model.from_function for a system of that size."
            )
        builder = Builder(scope, source)
        if document.flows:
            self.flows = tuple((*flow[:2], builder.number(flow.rate)) for flow in document.flows)
        self._read_constraints(document, builder)
        self._read_period(document, builder)

    def _read_constraints(self, document: Document, builder: Builder) -> None:
        for node in document.constraints:
            text = document.source.text[node.start : node.start + 200].partition("\n")[0]
            self.constraints += ((text.partition("#")[0].strip(), builder.number(node)),)
        for text in self.recipe.constraints:
            source = source_of(text, "The constraint")
            self.constraints += (
                (text, Builder(self.scope, source).number(read_constraint(source))),
            )

    def _read_period(self, document: Document, builder: Builder) -> None:
        if self.recipe.period is not None:
            source = source_of(self.recipe.period, "The period")
            self.period = Builder(self.scope, source).number(parse_expression(source))
        elif document.period is not None:
            self.period = builder.number(document.period)
        else:
            return
        if self.is_map:
            raise ModelError("A map has no forcing period. Leave period out.")
        used = {symbol.name for symbol in symbols_in((self.equations or {}).values())}
        if not (self.has_time or used.intersection(self.clocks)):
            raise ModelError(
                "A period is given, but the equations do not use the time t"
                + (" (t is one of the model's own names)." if self.time.is_Dummy else ".")
                + " Only a forced flow takes a period: leave it out."
            )
        if symbols_in([self.period]) & {self.time, *self.symbols}:
            raise ModelError("The period may use only parameters, not the states or the time.")

    def record(self) -> dict[str, Any]:
        return self.recipe._asdict()

    @property
    def key(self) -> Hashable:
        return self.recipe

    def __reduce__(self) -> tuple[Any, ...]:
        return build_system, (self.recipe, "", ())


@lru_cache(maxsize=32)
def read(language: str, text: str, name: str, lines: tuple[int, ...] = ()) -> Document:
    """Return the statements of a text, which the caller must not change."""
    source = Source(text, name, lines)
    if language == "xpp":
        return read_xpp(source)
    return read_text(source)


@lru_cache(maxsize=32)
def build_system(recipe: Recipe, name: str, lines: tuple[int, ...]) -> TextSystem:
    """Return the system of a recipe. Equal recipes share one system, and so its compiled code."""
    return TextSystem(recipe, read(recipe.language, recipe.text, name, lines))


def balances(document: Document) -> list[Statement]:
    """Return each compartment's equation: what flows in, less what flows out."""
    if document.flows and document.equations:
        raise document.source.error(
            "a model has either flows or equations, not both.", document.flows[0].start
        )
    terms: dict[str, list[Node]] = {}
    for source, target, rate, start in document.flows:
        if source is not None:
            terms.setdefault(source, []).append(Node("negate", "", (rate,), start))
        if target is not None:
            terms.setdefault(target, []).append(Node("sum", "", (rate,), start))
    return [
        Statement(state, Node("sum", "", tuple(parts), parts[0].start), parts[0].start)
        for state, parts in terms.items()
    ]


def _check_names(document: Document, equations: list[Statement], given: Iterable[str]) -> None:
    """Refuse a model without states or with too many, and a name with two meanings."""
    source = document.source
    if not equations:
        raise ModelError(
            f"{source.name or 'The text'} has no equation. Write x' = ... or dx/dt = ... for a "
            "differential equation, and x[n+1] = ... for a map."
        )
    if len(equations) > MAX_STATES:
        raise source.error(
            f"the model is over the limit of {MAX_STATES:,} states. Use Model.from_function.",
            equations[MAX_STATES].start,
        )
    roles = [(entry, "state") for entry in equations]
    roles += [(entry, "parameter") for entry in document.params]
    roles += [(entry, "definition") for entry in document.definitions]
    seen: dict[str, tuple[Statement, str]] = {}
    for entry, role in sorted(roles, key=lambda pair: pair[0].start):
        name = entry.name
        if name in seen:
            line, earlier = source.line_of(seen[name][0].start), seen[name][1]
            if role == earlier == "state":
                message = f"the state '{name}' has two equations; the first is on line {line}."
            else:
                message = f"'{name}' is defined twice: it is already a {earlier}, on line {line}."
            if {role, earlier} == {"state", "parameter"}:
                message += f" For a starting value, write {name}(0) = ..."
            raise source.error(message, entry.start)
        seen[name] = entry, role
        for argument, count in Counter(entry.arguments).items():
            if count > 1:
                raise source.error(f"{name} has two arguments called '{argument}'.", entry.start)
    for name in given:
        if name in seen and seen[name][1] != "parameter":
            entry, role = seen[name]
            advice = "Its starting value belongs in init." if role == "state" else "Remove one."
            raise source.error(
                f"'{name}' is a {role}, but is also in params. {advice}", entry.start
            )
