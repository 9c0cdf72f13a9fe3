"""Transport equations in age, read from text and discretised into a system of ODEs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from bifkit.errors import ArgumentError, ModelError
from bifkit.kernels.struct import Vector
from bifkit.model.compiled.field import SymbolicField
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.system import System
from bifkit.model.systems.textual import Recipe, TextSystem, read
from bifkit.model.systems.transport_field import AgeGrid, TransportField
from bifkit.model.text.parser import parse_expression
from bifkit.model.text.scope import Builder
from bifkit.model.text.source import source_of
from bifkit.model.text.syntax import Document, Node, Statement

MOST_CELLS = 20_000


class AgeRecipe(NamedTuple):
    """The plain data from which an age system is built, and which a saved file keeps."""

    text: str
    parameters: tuple[str, ...]
    age: str
    edges: tuple[float, ...]
    sizes: tuple[float, ...]  # typical values of each compartment's density, then the parameters


class AgeSystem(System):
    """``dx/dt + dx/da = g(a, x, z)`` with ``x = b(z)`` at birth and ``z = integral of h(a, x, z)``.

    Attributes
    ----------
    compartments
        The names of x. The states are their values at the ages of `grid`, one after the other.
    rates, births, integrands
        g, b and h in sympy; `integrals` are the symbols of z.
    """

    def __init__(self, recipe: AgeRecipe) -> None:
        self.recipe, self.grid = recipe, AgeGrid(np.array(recipe.edges))
        document, count = _opened(read("bifkit", recipe.text, ""), recipe.age)
        hidden = [f"integral {k}" for k in range(count)]
        names = (*recipe.parameters, recipe.age, *hidden)
        self._local = local = TextSystem(Recipe("bifkit", recipe.text, names, (), None), document)
        self.compartments = local.states
        nodes = range(len(self.grid.ages))
        super().__init__((f"{x}_{k}" for x in local.states for k in nodes), recipe.parameters)
        self.age, self.integrals = sympy.Symbol(recipe.age), [sympy.Symbol(z) for z in hidden]
        self.local_symbols = [*local.symbols, self.age, *self.integrals]
        self.rates = list((local.equations or {}).values())
        self.births = [local.definitions.get(f"{x}(0)", sympy.S.Zero) for x in local.states]
        self.integrands = [local.definitions[f"integrand {k}"] for k in range(count)]
        self._varying = {*local.symbols, self.age}
        self._check(document)
        # In a result, a compartment's name stands for its total over all ages.
        self._totals: dict[str, Expr] = dict(zip(local.states, local.symbols, strict=True))
        self._totals |= zip(hidden, self.integrands, strict=True)
        self.definitions = {x: sympy.Symbol(x) for x in local.states} | {
            name: value
            for name, value in local.definitions.items()
            if name.isidentifier() and not symbols_in([value]) & self._varying
        }
        self.scope.values |= self.definitions

    def _check(self, document: Document) -> None:
        if self._local.time in symbols_in([*self.rates, *self.births, *self.integrands]):
            raise ModelError("The rates of an age model cannot depend on the time t.")
        for x, birth in zip(self.compartments, self.births, strict=True):
            if symbols_in([birth]) & self._varying:
                raise ModelError(
                    f"{x}(0) is the rate of births into {x}, so it can use the age and the "
                    "compartments only inside integral(...)."
                )
        if not any(entry.name.endswith("(0)") for entry in document.definitions):
            raise ModelError(
                f"No one is born. Add a boundary condition, such as {self.compartments[0]}(0) = 1."
            )
        waiting = set(range(len(self.integrals)))
        self.passes = 0  # how deeply the integrals are nested
        while waiting:
            unknown = {self.integrals[k] for k in waiting}
            ready = [k for k in sorted(waiting) if not symbols_in([self.integrands[k]]) & unknown]
            if not ready:
                raise ModelError("circular definition: an integral is defined through itself.")
            waiting, self.passes = waiting - set(ready), self.passes + 1

    def local_field(self, expressions: list[Expr]) -> SymbolicField:
        """Compile expressions as functions of one age's compartments, the age and the integrals."""
        parameters = [sympy.Symbol(name) for name in self.parameters]
        return SymbolicField(expressions, self.local_symbols, parameters)

    @cached_property
    def parts(self) -> tuple[SymbolicField, SymbolicField, SymbolicField]:
        """The compiled g, b and h."""
        rates, births, integrands = map(
            self.local_field, (self.rates, self.births, self.integrands)
        )
        return rates, births, integrands

    def field(self) -> TransportField:
        count = len(self.compartments)
        densities = np.repeat(self.recipe.sizes[:count], len(self.grid.ages))
        sizes = np.append(densities, self.recipe.sizes[count:])
        return TransportField(self.grid, *self.parts, self.passes, sizes)

    def local_expression(self, text: str) -> Expr:
        """Return the expression of a text in the age, the compartments there, and named values."""
        source = source_of(text, "The expression")
        return self._built(parse_expression(source), Builder(self._local.scope, source))

    def expression(self, text: str) -> Expr:
        source = source_of(text, "The expression")
        return self._built(parse_expression(source), Builder(self.scope, source))

    def _built(self, node: Node, builder: Builder) -> Expr:
        """Build an expression in which each integral(...) becomes a symbol that `derived` knows."""
        found: list[Node] = []
        bound: dict[str, Expr] = {}
        node = _without_integrals(node, found, builder.source, "part")
        local = Builder(self._local.scope, builder.source)
        for k, integrand in enumerate(found):
            value = local.number(integrand, bound)
            self._totals[name := f"integral of {value}"] = value
            bound[f"part {k}"] = sympy.Symbol(name)
        return builder.number(node, bound)

    def derived(self, name: str, states: Vector, values: Mapping[str, Any]) -> Any:
        return self.profile(self._totals[name], states, values) @ self.grid.weights

    def profile(self, expression: Expr, states: Vector, values: Mapping[str, Any]) -> Any:
        """Return an expression at each age of the grid, as the last axis."""
        ages = self.grid.ages
        densities = states.reshape(*states.shape[:-1], len(self.compartments), len(ages))
        known = dict(zip(self._local.symbols, np.moveaxis(densities, -2, 0), strict=True))
        known[self.age] = ages
        for symbol in symbols_in([expression]) - known.keys():
            if symbol.name in values:
                known[symbol] = np.asarray(values[symbol.name], dtype=float)[..., None]
            elif symbol.name in self._totals:
                known[symbol] = self.derived(symbol.name, states, values)[..., None]
            else:
                raise ArgumentError(f"An expression over age cannot use '{symbol.name}'.")
        return value_of(expression, known) + np.zeros_like(densities[..., 0, :])

    def record(self) -> dict[str, Any]:
        return {"language": "age", **self.recipe._asdict()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> AgeSystem:
        edges, sizes = (tuple(map(float, record[name])) for name in ("edges", "sizes"))
        text, names = source_of(record["text"]).text, tuple(record["parameters"])
        if not 2 <= len(edges) <= MOST_CELLS + 2 or not (np.diff(edges) > 0).all():
            raise ModelError("the saved age classes are not in order")
        system = age_system(AgeRecipe(text, names, str(record["age"]), edges, sizes))
        if len(sizes) != len(system.compartments) + len(names):
            raise ModelError("the saved values do not belong to the saved equations")
        return system

    @property
    def key(self) -> Hashable:
        return self.recipe[:-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return age_system, (self.recipe,)


@lru_cache(maxsize=16)
def age_system(recipe: AgeRecipe) -> AgeSystem:
    """Return the system of a recipe. Equal recipes share one system, and so its compiled code."""
    return AgeSystem(recipe)


def _opened(document: Document, age: str) -> tuple[Document, int]:
    """Turn integrands and boundary conditions into definitions; also count the integrals."""
    source = document.source
    if document.index is not None or document.constraints or document.period is not None:
        raise ModelError("An age model takes equations x' = ..., without constraints or a period.")
    for entry in (*document.equations, *document.definitions, *document.params):
        if entry.name == age:
            raise source.error(f"'{age}' is the age. Choose another name with age=.", entry.start)
    found: list[Node] = []

    def opened(node: Node) -> Node:
        return _without_integrals(node, found, source, "integral")

    states = {entry.name for entry in document.equations}
    states.update(name for flow in document.flows for name in flow[:2] if name)
    for entry in document.init:
        if entry.name not in states:
            raise source.error(f"'{entry.name}' has no equation.", entry.start)
    births = [entry._replace(name=f"{entry.name}(0)") for entry in document.init]
    equations, definitions = (
        [entry._replace(value=opened(entry.value)) for entry in entries]
        for entries in (document.equations, document.definitions + births)
    )
    flows = [flow._replace(rate=opened(flow.rate)) for flow in document.flows]
    definitions += [Statement(f"integrand {k}", node, node.start) for k, node in enumerate(found)]
    changed = replace(document, equations=equations, definitions=definitions, flows=flows, init=[])
    return changed, len(found)


def _without_integrals(node: Node, found: list[Node], source: Any, prefix: str) -> Node:
    """Replace each integral(...) by a numbered name, and append its integrand to `found`."""
    parts = tuple(_without_integrals(part, found, source, prefix) for part in node.parts)
    if (node.kind, node.text) != ("call", "integral"):
        return node._replace(parts=parts)
    if len(parts) != 1:
        raise source.error("integral takes one argument; it runs over all ages.", node.start)
    found.append(parts[0])
    return Node("name", f"{prefix} {len(found) - 1}", (), node.start)
