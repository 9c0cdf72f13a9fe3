"""The states and parameters that MATLAB code stands on, and the names that it gives them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bifkit.model import values
from bifkit.model.matlab.arrays import Failure, Matrix, each, row
from bifkit.model.text import terms
from bifkit.model.text.source import Source
from bifkit.model.text.terms import Term, Value

MAX_SYMBOLS = 10_000


@dataclass(eq=False)
class Symbol:
    """A state or a parameter. Its term is a placeholder until all names are known."""

    term: Term
    name: str
    value: float | None
    source: Source  # where it first stands
    start: int
    is_entry: bool  # of a vector, so that ``beta = p(1)`` has a better name for it
    alias: str = ""
    sharers: float = math.inf  # the entries of the variable that gave the alias
    has_parts: bool = False  # it was used as a vector or a struct
    is_frozen: bool = False  # it has decided a size or an index, so it cannot be varied


@dataclass(frozen=True, eq=False)
class Outside:
    """A value that the code does not give. Its use shows a number, a vector or a struct."""

    symbol: Symbol
    parts: dict[str | int, Any] = field(default_factory=dict)


class Symbols:
    """`given` is the user's `params`, whose arrays and dicts stand for vectors and structs."""

    def __init__(self, given: Any, source: Source) -> None:
        self.given = dict(given.items()) if hasattr(given, "items") else {}
        self.given = {values.name_of(key, "an entry of params"): x for key, x in self.given.items()}
        self.spent: set[str] = set()
        self.source, self.start = source, 0  # the place that the interpreter has come to
        self.by_term: dict[Value, Symbol] = {}
        self.entries: dict[
            Symbol, tuple[Symbol, int]
        ] = {}  # the vector from outside, and the index
        self._by_key: dict[Any, Symbol] = {}
        self._outside: dict[str, Any] = {}

    def symbol(
        self, key: Any, name: str, value: float | None = None, is_entry: bool = False
    ) -> Symbol:
        if key not in self._by_key:
            if len(self._by_key) >= MAX_SYMBOLS:
                message = f"the code is over the limit of {MAX_SYMBOLS:,} named values."
                raise self.source.error(message, self.start)
            term = terms.name(f"#{len(self._by_key)}")
            made = Symbol(term, name, value, self.source, self.start, is_entry)
            self._by_key[key] = self.by_term[term] = made
        return self._by_key[key]

    def outside(self, name: str) -> Any:
        """Return the value of an argument, a global or any other name that the code never sets."""
        if name not in self._outside:
            self._outside[name] = self._taken(("outside", name), name, False)
        return self._outside[name]

    def part(self, whole: Outside, key: str | int) -> Any:
        """Return a field, or an entry of a vector."""
        if key not in whole.parts:
            name = key if isinstance(key, str) else f"{whole.symbol.name}{key}"
            whole.parts[key] = self._taken((whole.symbol, key), name, isinstance(key, int))
            whole.symbol.has_parts = True
            if isinstance(key, int) and isinstance(part := whole.parts[key], Outside):
                self.entries[part.symbol] = whole.symbol, key
        return whole.parts[key]

    def _taken(self, key: Any, name: str, is_entry: bool) -> Any:
        if not self.is_compound(name):
            return Outside(self.symbol(key, name, is_entry=is_entry))
        self.spent.add(name)
        return self._converted(name, self.given[name])

    def is_compound(self, name: str) -> bool:
        """Tell whether `params` has a vector, a matrix or a struct of that name."""
        given = self.given.get(name)
        return isinstance(given, Mapping | list | tuple) or getattr(given, "ndim", 0) > 0

    def _converted(self, name: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(key): self._converted(str(key), item) for key, item in given.items()}
        numbers = list(values.named_entries(name, given, "params").values())
        if np.ndim(given) == 0:
            return row([self.symbol(("given", name), name, numbers[0]).term])
        shape = np.shape(given) if np.ndim(given) == 2 else (len(numbers), 1)
        return self.parameters(("given", name), name, row(numbers).reshape(shape))

    def parameters(self, key: Any, name: str, numbers: Matrix) -> Matrix:
        """Return a matrix of numbers as one of parameters with those values."""
        result = np.array(numbers)
        for (i, j), number in np.ndenumerate(numbers):
            is_entry, label = numbers.size > 1, f"{i + 1}_{j + 1}"
            label = (str(i + j + 1) if 1 in numbers.shape else label) * is_entry
            result[i, j] = self.symbol((key, i, j, number), name + label, number, is_entry).term
        return result

    def note_alias(self, name: str, value: Any) -> None:
        """Name entries of a vector after a variable that takes them: one, or else a few."""
        if isinstance(value, Outside):
            value = row([value.symbol.term])
        found = (
            [self.by_term.get(x) for x in value.ravel("F")] if isinstance(value, np.ndarray) else []
        )
        entries = [symbol for symbol in found if symbol and symbol.is_entry]
        for k, symbol in enumerate(entries if len(entries) == len(found) else (), 1):
            if len(entries) < symbol.sharers and symbol.name != f"{name}{k}":
                symbol.alias, symbol.sharers = name + str(k) * (len(entries) > 1), len(entries)

    def name_entries_in_order(self) -> None:
        """Let the names in `params` stand for p(1), p(2), ... if nothing else names either."""
        known = {name for x in self.by_term.values() for name in (x.name, x.alias)}
        spare = [name for name in self.given if name not in known and not self.is_compound(name)]
        places = self.entries.values()
        if len({vector for vector, _ in places}) != 1 or len(spare) != max(k for _, k in places):
            return
        if not any(symbol.alias or symbol.name in self.given for symbol in self.entries):
            for symbol, (_, k) in self.entries.items():
                symbol.alias = spare[k - 1]

    def value_of(self, symbol: Symbol) -> float | None:
        for name in (symbol.alias, symbol.name):
            if name in self.given and not self.is_compound(name):
                return values.finite(self.given[name], f"The value of '{name}' in params")
        return symbol.value

    def numbers(self, matrix: Matrix) -> Matrix:
        """Return a matrix with the values of its parameters, which can then not be varied."""

        def number(leaf: Term) -> Value:
            symbol = self.by_term.get(leaf)
            if symbol is None or (value := self.value_of(symbol)) is None:
                name = (symbol.alias or symbol.name) if symbol else "t"
                raise Failure(
                    f"a size, an index or the end of a loop must be a known number, but this uses "
                    f"'{name}'. If that is a parameter, give it a value in params."
                )
            symbol.is_frozen = True
            return value

        return each(lambda x: x if isinstance(x, float) else terms.substitute(x, number), matrix)
