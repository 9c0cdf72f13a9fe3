"""Looking up names: from the trees of a text to sympy expressions."""

import re
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import sympy

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import Algebra, Unbuildable
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.builtin import BUILTINS, XPP_BUILTINS
from bifkit.model.text.source import Source, listed, suggestion
from bifkit.model.text.syntax import Document, Node, Statement, step_of

_COMPARISONS = {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}
_COMPARISONS |= {"==": sympy.Eq, "!=": sympy.Ne}
_CONSTANTS = {"pi": sympy.pi, "π": sympy.pi}
_MAX_LEVELS = 250  # of the tree with its helper functions written out; Python's stack holds it
_MOST_UNKNOWN = 200  # names in one message
_ADVICE = {"e": " Write exp(x) for a power of Euler's number.", "nan": " NaN is not a value."}


class Scope:
    """The meaning of each name in a model.

    `values` holds the states, parameters, time and named expressions, and `rates` the right side
    of each state's equation. The text of the helper functions is in `source`.
    """

    def __init__(self, source: Source, names: Iterable[str] = (), index: str | None = None) -> None:
        self.source, self.index = source, index
        self.values: dict[str, Expr] = {name: sympy.Symbol(name) for name in names}
        self.rates: dict[str, Expr] = {}
        self.helpers: dict[str, Statement] = {}
        self.document = Document(source)
        self.varying: dict[str, None] = {}  # the states and definitions, which may take (t) or [n]

    def define(self, definitions: list[Statement], equations: list[Statement]) -> None:
        """Build the statements, each after those that it uses."""
        self.helpers = {entry.name: entry for entry in definitions if entry.arguments}
        self.varying = dict.fromkeys(entry.name for entry in (*equations, *definitions))
        entries = {(entry.name, False): entry for entry in definitions}
        entries |= {(entry.name, True): entry for entry in equations}
        uses = {key: [k for k in self._uses(e) if k in entries] for key, e in entries.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][:0:-1]
            first = cycle.index(min(cycle, key=lambda key: entries[key].start))
            cycle = cycle[first:] + cycle[: first + 1]
            chain = listed(name + "'" * rate for name, rate in cycle).replace(",", " ->")
            raise self.source.error(
                f"circular definition: {chain}. No name can be defined through itself.",
                entries[cycle[0]].start,
            ) from None
        builder = Builder(self, self.source)
        for name, is_rate in order:
            entry = entries[name, is_rate]
            # A helper function is built once on its own, so that its faults show even if unused.
            value = builder.number(entry.value, {a: sympy.Dummy(a) for a in entry.arguments})
            if not entry.arguments:
                (self.rates if is_rate else self.values)[name] = value

    def unknown_names(self) -> list[str]:
        """Return the names in the document that have no meaning."""
        known = {*self.values, *self.varying, *_CONSTANTS, self.index}
        names = (node.text for node in self.document.mentions() if node.kind == "name")
        return [name for name in dict.fromkeys(names) if name not in known]

    def _uses(self, entry: Statement) -> Iterable[tuple[str, bool]]:
        for node in entry.value.walk():
            if node.kind == "rate":
                yield node.text, True
            elif node.kind == "name":
                if node.text not in entry.arguments and node.text not in self.helpers:
                    yield node.text, False
            elif node.kind in ("call", "indexed"):
                is_next = len(node.parts) == 1 and step_of(node.parts[0], self.index) == 1
                if node.text in self.helpers:
                    yield node.text, False
                elif node.text not in BUILTINS:
                    yield node.text, is_next


class Builder:
    """One job of turning trees from `source` into sympy, in a scope."""

    def __init__(self, scope: Scope, source: Source) -> None:
        self.scope, self.source, self.algebra = scope, source, Algebra()
        self._levels = 0

    def number(self, node: Node, bound: Mapping[str, Expr] | None = None) -> Expr:
        """Return the expression of a tree; `bound` holds the arguments of a helper function."""
        return self._build(node, bound or {})

    def _build(self, node: Node, bound: Mapping[str, Expr], truth: bool = False) -> Expr:
        self._levels += 1
        try:
            if self._levels > _MAX_LEVELS:
                raise Unbuildable(f"this is nested deeper than the limit of {_MAX_LEVELS} levels.")
            self.algebra.spend(1)
            value = self._operate(node, bound)
            return self.algebra.as_condition(value) if truth else self.algebra.as_number(value)
        except Unbuildable as error:
            raise self.source.error(str(error), node.start) from None
        finally:
            self._levels -= 1

    def _operate(self, node: Node, bound: Mapping[str, Expr]) -> Expr:
        algebra, kind = self.algebra, node.kind
        if kind == "number":
            return algebra.literal(node.text)
        if kind == "name":
            return self._variable(node, bound)
        if kind == "rate":
            return self._rate(node, is_next=False)
        if kind == "if":
            condition = self._build(node.parts[0], bound, truth=True)
            if condition in (sympy.true, sympy.false):  # the other side need not have a value
                return self._build(node.parts[1 if condition else 2], bound)
            then, otherwise = self._build(node.parts[1], bound), self._build(node.parts[2], bound)
            return algebra.choose(condition, then, otherwise)
        helper = self.scope.helpers.get(node.text) if kind == "call" else None
        if kind == "indexed" or (kind == "call" and not helper and self._is_variable(node, bound)):
            return self._at_time(node, bound)
        if kind == "call" and not helper and node.text not in BUILTINS:
            known = [*self.scope.helpers, *BUILTINS]
            raise self._error(
                f"unknown function '{node.text}'.{suggestion(node.text, known)}", node
            )
        parts = []
        for part in node.parts:
            parts.append(self._build(part, bound, truth=kind in ("and", "or", "not")))
        if helper:
            self._count(node, len(helper.arguments), len(helper.arguments))
            source, self.source = self.source, self.scope.source
            value = self._build(helper.value, dict(zip(helper.arguments, parts)))
            self.source = source
            return value
        if kind in ("call", "xpp"):
            function = (BUILTINS if kind == "call" else XPP_BUILTINS)[node.text]
            self._count(node, function.least, function.most)
            return function.build(algebra, parts)
        return self._combine(node, parts)

    def _combine(self, node: Node, parts: list[Expr]) -> Expr:
        algebra = self.algebra
        match node.kind:
            case "sum":
                return algebra.add(parts)
            case "product":
                return algebra.multiply(parts)
            case "negate":
                return algebra.negate(parts[0])
            case "invert":
                return algebra.power(parts[0], sympy.S.NegativeOne)
            case "power":
                return algebra.power(*parts)
            case "compare":
                return algebra.apply(_COMPARISONS[node.text], parts)
            case "not":
                return algebra.apply(sympy.Not, parts)
        return algebra.connect(sympy.And if node.kind == "and" else sympy.Or, parts)

    def _error(self, message: str, node: Node) -> ModelError:
        return self.source.error(message, node.start)

    def _variable(self, node: Node, bound: Mapping[str, Expr]) -> Expr:
        name, scope = node.text, self.scope
        for table in (bound, scope.values):
            if name in table:
                return table[name]
        if name in scope.helpers:
            call = f"{name}({', '.join(scope.helpers[name].arguments)})"
            raise self._error(f"'{name}' is a function. Give its arguments, as in {call}.", node)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        known = dict.fromkeys([*bound, *scope.values, *scope.varying])
        advice = suggestion(name, known) + _ADVICE.get(name, "")
        if not advice and len(name) < 40:
            cuts = (k for k in range(1, len(name)) if name[:k] in known and name[k:] in known)
            advice = next((f" Did you mean {name[:k]}*{name[k:]}?" for k in cuts), "")
        if not known:
            raise self._error(f"this value must be a number, so it cannot use '{name}'.", node)
        advice = advice or f" The known names are {listed(known)}."
        if self.source is scope.source:
            advice += " If it is a parameter, give it a value in params."
            if others := [f"'{other}'" for other in scope.unknown_names() if other != name]:
                advice += f" Also unknown: {listed(others, _MOST_UNKNOWN)}."
        raise self._error(f"unknown name '{name}'.{advice}", node)

    def _is_variable(self, node: Node, bound: Mapping[str, Expr]) -> bool:
        # A parameter called max does not hide the function, but gamma(1 - z) may well be a product.
        if node.text in BUILTINS and node.text != "gamma":
            return False
        return node.text in bound or node.text in self.scope.values

    def _at_time(self, node: Node, bound: Mapping[str, Expr]) -> Expr:
        """Read ``x(t)``, ``x[n]`` or ``x[n+1]``."""
        name, index = node.text, self.scope.index
        step = step_of(node.parts[0], index or "t") if len(node.parts) == 1 else None
        if step == 0 and name in self.scope.varying:
            return self._variable(node, bound)
        if step == 1 and index:
            return self._rate(node, is_next=True)
        message = (
            f"'{name}' is not a function. Multiplication is never implied: write {name}*(...)."
        )
        if name == "gamma":
            message += " The gamma function is also called tgamma."
        elif any(part.text == (index or "t") for part in node.parts[0].walk()):
            if name in self.scope.varying:
                message += " Delays are not supported; in a map, keep a past value as a state."
        elif node.kind == "indexed":
            message += " There are no arrays: write x1, x2, ..."
        raise self._error(message, node)

    def _rate(self, node: Node, is_next: bool) -> Expr:
        if is_next != bool(self.scope.index):
            raise self._error(f"a map has no derivatives. Write {node.text}[n+1].", node)
        if node.text not in self.scope.rates:
            raise self._error(f"'{node.text}' has no equation.", node)
        return self.scope.rates[node.text]

    def _count(self, node: Node, least: int, most: int) -> None:
        count = len(node.parts)
        if not least <= count <= most:
            wanted = f"{least} to {most}" if least < most else str(least)
            commas = (self.source.text[part.start - 2 : part.start + 1] for part in node.parts[1:])
            comma = count > most and any(re.fullmatch(r"\d,\d", text) for text in commas)
            raise self._error(
                f"{node.text} takes {wanted} argument{'s' * (most > 1)}, not {count}."
                + " Is there a decimal comma? Write 0.5, not 0,5." * comma,
                node,
            )
