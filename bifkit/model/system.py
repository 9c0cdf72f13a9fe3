"""The equations of a model without its values: all that copies made by `replace` share."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import sympy

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.parser import parse_expression
from bifkit.model.text.scope import Builder, Scope
from bifkit.model.text.source import Source, source_of

Item = TypeVar("Item")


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

    @cached_property
    def clocks(self) -> tuple[str, ...]:
        """The states of a flow that move at a constant rate."""
        varying = {self.time, *self.symbols}
        rates = {} if self.is_map else self.equations or {}
        return tuple(
            x for x, rate in rates.items() if rate != 0 and not varying & symbols_in([rate])
        )

    def expression(self, text: str) -> Expr:
        """Return the expression of a text in the names of this system."""

        def build() -> Expr:
            source = source_of(text, "The expression")
            return Builder(self.scope, source).number(parse_expression(source))

        return self.remember(("expression", text), build)
