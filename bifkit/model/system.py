"""The equations of a model without its values: all that copies made by `replace` share."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import sympy

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import Algebra, symbols_in
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.parser import parse_expression
from bifkit.model.text.scope import Builder, Scope
from bifkit.model.text.source import MAX_STATES, Source, source_of
from bifkit.model.text.statements import read_constraint, read_text
from bifkit.model.text.syntax import Document, Node, Statement
from bifkit.model.xpp.reader import read_xpp

Item = TypeVar("Item")
_MAX_TOTAL_SIZE = 3_000_000


class Recipe(NamedTuple):
    """The plain data from which a system is built, and which a saved file keeps."""

    language: str  # "bifkit" or "xpp"
    text: str
    parameters: tuple[str, ...]
    constraints: tuple[str, ...]
    period: str | None


class MissingCode(ModelError):
    """The model was made from a function and read from a file, which cannot hold it."""


class System:
    """Named states and parameters, with a rule of motion that need not be symbolic.

    A subclass without equations supplies `field`, `record` and `key`.
    """

    is_map = False
    starts_at_zero = False  # in XPP that is a stated value, not the lack of one
    equations: Mapping[str, Expr] | None = None
    flows: tuple[tuple[str | None, str | None, Expr], ...] | None = None
    period: Expr | None = None
    constraints: tuple[tuple[str, Expr], ...] = ()  # the text, and what is zero on the set

    def __init__(self, states: Iterable[str], parameters: Iterable[str]) -> None:
        self.states, self.parameters = tuple(states), tuple(parameters)
        self.definitions: Mapping[str, Expr] = {}
        self.scope = Scope(Source(""), (*self.states, *self.parameters))
        self.time = sympy.Dummy("t") if "t" in self.scope.values else sympy.Symbol("t")
        self.scope.values.setdefault("t", self.time)
        self._remembered: dict[Hashable, Any] = {}

    def field(self) -> Any:
        """Return the `Field` of a system that has no equations."""
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """Return the data from which the system is built again."""
        raise NotImplementedError

    def derived(self, name: str, states: Any, values: Mapping[str, Any]) -> Any:
        """Return the value of a symbol that a subclass's `expression` has brought in."""
        raise NotImplementedError

    @property
    def key(self) -> Hashable:
        """What two equal systems have in common."""
        return id(self)

    def remember(self, key: Hashable, make: Callable[[], Item]) -> Item:
        """Return ``make()``, computed once for all the models that share this system."""
        if key not in self._remembered:
            # setdefault: of two threads, both must get the one object that stays alive.
            self._remembered.setdefault(key, make())
        item: Item = self._remembered[key]
        return item

    @cached_property
    def positions(self) -> dict[str, int]:
        return {state: position for position, state in enumerate(self.states)}

    @cached_property
    def symbols(self) -> list[Expr]:
        """The symbols of the states."""
        return [self.scope.values[state] for state in self.states]

    @cached_property
    def has_time(self) -> bool:
        return self.equations is not None and self.time in symbols_in(self.equations.values())

    def expression(self, text: str) -> Expr:
        """Return the expression of a text in the names of this system."""

        def build() -> Expr:
            source = source_of(text, "The expression")
            return Builder(self.scope, source).number(parse_expression(source))

        return self.remember(("expression", text), build)


class TextSystem(System):
    """A system read from text. Models from flows or sympy are written as text first."""

    def __init__(self, recipe: Recipe, document: Document) -> None:
        source = document.source
        equations = document.equations + _balances(document)
        _check_names(document, equations, recipe.parameters)
        super().__init__((entry.name for entry in equations), recipe.parameters)
        self.recipe, self.is_map = recipe, document.index is not None
        self.starts_at_zero = recipe.language == "xpp"
        scope = self.scope
        scope.source, scope.index = source, document.index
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
        if not self.has_time:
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
        return build_system, (self.recipe, "")


@lru_cache(maxsize=32)
def read(language: str, text: str, name: str) -> Document:
    """Return the statements of a text, which the caller must not change."""
    source = Source(text, name)
    if language == "xpp":
        return read_xpp(source)
    return read_text(source)


@lru_cache(maxsize=32)
def build_system(recipe: Recipe, name: str) -> TextSystem:
    """Return the system of a recipe. Equal recipes share one system, and so its compiled code."""
    return TextSystem(recipe, read(recipe.language, recipe.text, name))


def system_from_record(record: Mapping[str, Any]) -> System:
    if record["language"] == "function":
        from bifkit.model.function import FunctionSystem

        return FunctionSystem.from_record(record)
    if record["language"] == "age":
        from bifkit.model.transport import AgeSystem

        return AgeSystem.from_record(record)
    language, text, period = record["language"], record["text"], record["period"]
    names, constraints = tuple(record["parameters"]), tuple(record["constraints"])
    if language not in ("bifkit", "xpp"):
        raise ModelError(f"the model is in an unknown language, {language!r}")
    return build_system(Recipe(language, source_of(text).text, names, constraints, period), "")


def _balances(document: Document) -> list[Statement]:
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
