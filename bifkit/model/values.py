"""Checking the numbers of a model: parameter values, the starting state and the domain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import value_of
from bifkit.model.text.scope import Builder, Scope
from bifkit.model.text.source import Source, listed, normal_name, suggestion
from bifkit.model.text.syntax import Document, Statement

Item = TypeVar("Item")
Bounds = tuple[float, float]
_UNBOUNDED = (-math.inf, math.inf)


class Table(Mapping[str, Item]):
    """A read-only mapping that prints as a dict and whose keys complete with Tab."""

    __slots__ = ("_items",)

    def __init__(self, items: Mapping[str, Item]) -> None:
        self._items = items

    def __getitem__(self, name: str) -> Item:
        try:
            return self._items[name]
        except KeyError:
            nearest = suggestion(name, self._items) if isinstance(name, str) else ""
            raise KeyError(f"{name}.{nearest}" if nearest else name) from None

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def get(self, name: str, default: Any = None) -> Any:
        return self._items.get(name, default)

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __or__(self, other: Mapping[str, Item]) -> dict[str, Item]:
        return {**self._items, **other}

    def __ror__(self, other: Mapping[str, Item]) -> dict[str, Item]:
        return {**other, **self._items}

    def __repr__(self) -> str:
        return repr(self._items)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._items)


def name_of(key: Any, role: str) -> str:
    """Return the name of a string, a sympy symbol, ``x(t)`` or its derivative."""
    if isinstance(key, sympy.Derivative) and key.derivative_count == 1:
        key = key.expr
    name = key.name if isinstance(key, sympy.Symbol | AppliedUndef) else key
    if not isinstance(name, str) or not name.isprintable() or not name or "`" in name:
        raise ModelError(f"{key!r} cannot be the name of {role}. Use a string or a sympy Symbol.")
    return normal_name(str(name))


def real(value: Any, role: str) -> float:
    """Return a real number, which may be infinite, as a float."""
    try:
        if not isinstance(value, float | int) and (
            isinstance(value, str | bytes) or np.iscomplexobj(value) or np.ndim(value)
        ):
            raise TypeError
        number = float(value)
    except OverflowError:
        raise ModelError(f"{role} is too large for floating point.") from None
    except (TypeError, ValueError):
        raise ModelError(f"{role} must be one real number, not {value!r:.80}.") from None
    if math.isnan(number):
        raise ModelError(f"{role} is NaN. Give it a finite value.")
    return number


def finite(value: Any, role: str) -> float:
    number = real(value, role)
    if math.isinf(number):
        raise ModelError(f"{role} is infinite. Give it a finite value.")
    return number


def named_numbers(given: Any, argument: str) -> dict[str, float]:
    """Check the argument `params` or `init`."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError(
            f"{argument} must map names to numbers, as in dict(a=1), not {given!r:.80}."
        )
    values = {}
    for key, value in given.items():
        name = name_of(key, f"an entry of {argument}")
        if name in values:
            raise ModelError(f"{argument} gives '{name}' twice, in two spellings.")
        values[name] = finite(value, f"The value of '{name}' in {argument}")
    return values


def named_entries(name: str, given: Any, argument: str) -> dict[str, float]:
    """Name a number, or the entries of an array ``v`` as v_0, v_1, ..."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or not array.size:
        forms = "init gives the states and their number: an array, or"
        raise ModelError(
            f"{forms if argument == 'init' else f'{argument} must be'} a mapping from names to "
            f"numbers or arrays, not {given!r:.80}."
        )
    names = [f"{name}_{k}" for k in range(array.size)] if array.ndim else [name]
    return named_numbers(dict(zip(names, array.ravel().tolist())), argument)


def named_states(init: Any, default: str) -> tuple[dict[str, float], dict[str, list[str]]]:
    """Return the states that `init` gives to a function, and the names in each of its arrays."""
    start: dict[str, float] = {}
    groups = {}
    for key, given in (init if isinstance(init, Mapping) else {default: init}).items():
        name = name_of(key, "an entry of init")
        entries = named_entries(name, given, "init")
        if clash := start.keys() & entries.keys():
            raise ModelError(f"init names the state '{min(clash)}' twice.")
        start |= entries
        groups[name] = list(entries)
    if not start:
        raise ModelError("init is empty. It must give every state a starting value.")
    return start, groups


def grouped(domain: Any, groups: Mapping[str, list[str]]) -> Any:
    """Return a domain in which the name of an array is replaced by those of its entries."""
    if not isinstance(domain, Mapping):
        return domain
    return {state: domain[key] for key in domain for state in groups.get(key, [key])}


def stated(
    entries: list[Statement], source: Source, states: Sequence[str] = ()
) -> dict[str, float]:
    """Return the values that a text gives; if `states` is given, each name must be among them."""
    builder = Builder(Scope(source), source)
    entries = _distinct(entries, source, states)
    return {entry.name: float(value_of(builder.number(entry.value), {})) for entry in entries}


def stated_init(
    document: Document, scope: Scope, states: Sequence[str], params: Mapping[str, float]
) -> dict[str, float]:
    """Return the starting values that a text gives. They may use the parameters."""
    source, values = document.source, {}
    builder = Builder(scope, source)
    known = {scope.values[name]: np.float64(value) for name, value in params.items()}
    for name, node, start, _ in _distinct(document.init, source, states):
        formula = builder.number(node)
        if not symbols_in([formula]) <= known.keys():
            raise source.error("a starting value may use only numbers and parameters.", start)
        values[name] = float(value_of(formula, known))
        if not math.isfinite(values[name]):
            raise source.error(f"the starting value of '{name}' is {values[name]}.", start)
    return values


def _distinct(entries: list[Statement], source: Source, states: Sequence[str]) -> list[Statement]:
    allowed, seen = {"", *states}, set()
    for name, _, start, _ in entries:
        if name in seen:
            raise source.error(f"'{name or 'nonnegative'}' is given twice.", start)
        if states and name not in allowed:
            raise source.error(f"'{name}' is not a state.{_among(name, states)}", start)
        seen.add(name)
    return entries


def check_used(params: Mapping[str, float], document: Document) -> None:
    """Refuse a parameter that a file never mentions: it is a slip for one that the file sets."""
    known = [entry.name for entry in document.params]
    used = {node.text for node in document.mentions()}.union(known)
    for name in params:
        if name not in used:
            nearest = suggestion(name, known) or f" It sets {listed(known)}."
            raise ModelError(f"{document.source.name} has no parameter '{name}'.{nearest}")


def given_init(init: Any, states: Sequence[str]) -> dict[str, float]:
    """Check `init`: a mapping for some of the states, or a sequence for all."""
    if isinstance(init, list | tuple) or (isinstance(init, np.ndarray) and init.ndim == 1):
        if len(init) != len(states):
            raise ModelError(
                f"init has {len(init)} values for {len(states)} states ({listed(states)})."
            )
        init = dict(zip(states, init))
    values, known = named_numbers(init, "init"), set(states)
    for name in values:
        if name not in known:
            raise ModelError(f"'{name}' is in init but is not a state.{_among(name, states)}")
    return values


def stated_domain(document: Document, states: Sequence[str]) -> dict[str, Bounds]:
    lower = stated(document.lower, document.source, states)
    upper = stated(document.upper, document.source, states)
    floor = lower.get("", -math.inf)
    return {state: (lower.get(state, floor), upper.get(state, math.inf)) for state in states}


def checked_domain(
    domain: Any, states: Sequence[str], default: Mapping[str, Bounds] | None = None
) -> dict[str, Bounds]:
    """Return the bounds of every state."""
    bounds: dict[str, Any] = dict(default or dict.fromkeys(states, _UNBOUNDED))
    if isinstance(domain, Mapping):
        for key, value in domain.items():
            name = name_of(key, "an entry of domain")
            if name not in bounds:
                raise ModelError(f"'{name}' is in domain but is not a state.{_among(name, states)}")
            bounds[name] = value
    elif domain is not None:
        bounds = dict.fromkeys(states, domain)
    return {state: _bounds(value, state) for state, value in bounds.items()}


def _bounds(value: Any, state: str) -> Bounds:
    if isinstance(value, str) and value == "nonnegative":
        return 0.0, math.inf
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ModelError(
            f"The domain of '{state}' must be \"nonnegative\" or a pair (low, high), "
            f"not {value!r:.80}."
        )
    low, high = (
        missing if bound is None else real(bound, f"A bound of '{state}'")
        for bound, missing in zip(value, _UNBOUNDED)
    )
    if not low < high:
        problem = "reversed" if low > high else "empty"
        raise ModelError(
            f"The domain of '{state}', ({low:g}, {high:g}), is {problem}: give low < high."
        )
    return low, high


def whole_init(given: Mapping[str, float], domain: Mapping[str, Bounds]) -> dict[str, float]:
    """Check the given values against the domain, and start each other state at or near zero."""
    for state, value in given.items():
        low, high = domain[state]
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            raise ModelError(
                f"init puts '{state}' at {value:g}, outside its domain ({low:g}, {high:g})."
            )
    return {
        state: given.get(state, min(max(0.0, low), high)) for state, (low, high) in domain.items()
    }


def _among(name: str, states: Sequence[str]) -> str:
    return suggestion(name, states) or f" The states are {listed(states)}."
