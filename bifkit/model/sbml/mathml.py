"""The value of a MathML formula, with the file's own functions written out."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

from bifkit.model.sbml.document import library
from bifkit.model.text import terms
from bifkit.model.text.builtin import BUILTINS
from bifkit.model.text.terms import Term, Value, add, call, compare, divide, power

MAX_OPERATIONS = 300_000  # in a file, with its functions written out
MAX_DEPTH = 200

_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_SIGNS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}


class BadFormula(Exception):
    """A formula has no value. The caller knows where it stands."""


def _chain(sign: str, *sides: Value) -> Value:
    return reduce(terms.both, [1.0, *(compare(sign, a, b) for a, b in pairwise(sides))])


def _inverse(function: str, a: Value) -> Value:
    return call(function, divide(1.0, a))


def _exclusive(a: Value, b: Value) -> Value:
    return compare("!=", terms.truth(a), terms.truth(b))


def _logarithm(base: Value, a: Value) -> Value:
    return call("log10", a) if base == 10 else divide(call("log", a), call("log", base))


# By libsbml's names. Any other is the model language's function of that name.
_OPERATIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_chain, sign) for name, sign in _SIGNS.items()},
    **{
        f"arc{name}{h}": partial(_inverse, f"a{other}{h}")
        for name, other in _RECIPROCALS.items()
        for h in ("", "h")
    },
    "+": lambda *parts: terms.total(parts),
    "*": lambda *parts: terms.product(parts),
    "-": lambda a, b=None: terms.negate(a) if b is None else terms.subtract(a, b),
    "/": divide,
    "^": power,
    "power": power,
    "root": lambda degree, a: call("sqrt", a) if degree == 2 else power(a, divide(1.0, degree)),
    "log": _logarithm,
    "factorial": lambda a: call("tgamma", add(a, 1.0)),
    "quotient": lambda a, b: terms.truncate(divide(a, b)),
    "rem": terms.remainder,
    "and": lambda *parts: reduce(terms.both, [1.0, *parts]),
    "or": lambda *parts: reduce(terms.either, [0.0, *parts]),
    "xor": lambda *parts: reduce(_exclusive, [0.0, *parts]),
    "not": terms.deny,
    "implies": lambda a, b: terms.either(terms.deny(a), b),
}


class Formulas:
    """`named` gives the value of an id of the model, and `rate_of` its rate of change."""

    def __init__(
        self, model: Any, named: Callable[[str], Value], rate_of: Callable[[Value], Value]
    ) -> None:
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._named, self._rate_of = named, rate_of
        self._operations = 0
        self.is_guessed = False  # whether a piecewise has had a gap
        self._sbml = sbml = library()
        self._constants: dict[int, Value] = {
            sbml.AST_NAME_TIME: terms.TIME,
            sbml.AST_NAME_AVOGADRO: _AVOGADRO,
            sbml.AST_CONSTANT_E: math.e,
            sbml.AST_CONSTANT_PI: math.pi,
            sbml.AST_CONSTANT_TRUE: 1.0,
            sbml.AST_CONSTANT_FALSE: 0.0,
        }

    def value(self, node: Any, local: Mapping[str, Value], depth: int = 0) -> Value:
        """`local` holds a reaction's own parameters, or a function's arguments."""
        self._operations += 1
        if self._operations > MAX_OPERATIONS or depth > MAX_DEPTH:
            raise BadFormula(
                f"with its functions written out, the file is over the limit of "
                f"{MAX_OPERATIONS:,} operations or {MAX_DEPTH} levels. Does a function call itself?"
            )
        if node is None:
            raise BadFormula("a formula is missing.")
        kind, sbml = node.getType(), self._sbml
        if kind in self._constants:
            return self._constants[kind]
        if kind == sbml.AST_REAL_E:  # libsbml's own product is off in the last digit
            mantissa = node.getMantissa()
            is_plain = math.isfinite(mantissa) and "e" not in repr(mantissa)
            return float(f"{mantissa!r}e{node.getExponent()}" if is_plain else node.getValue())
        if node.isNumber():
            return float(node.getValue())
        name = (node.getCharacter() if node.isOperator() else node.getName()) or ""
        if kind == sbml.AST_NAME:
            return local[name] if name in local else self._named(name)
        parts = []
        for operand in _operands(node, is_chain=name in ("+", "*")):
            parts.append(self.value(operand, local, depth + 1))
        if kind == sbml.AST_FUNCTION_RATE_OF or (name == "rateOf" and len(parts) == 1):
            return self._rate_of(terms.total(parts))  # Level 2 has it as a function without a body
        if kind == sbml.AST_FUNCTION:
            return self._own(name, parts, depth)
        if not node.hasCorrectNumberArguments() or not (parts or name in _OPERATIONS):
            raise BadFormula(f"<{name}> cannot have {len(parts)} operands.")
        if kind == sbml.AST_FUNCTION_PIECEWISE:
            return self._piecewise(parts)
        if name in ("root", "log") and len(parts) == 1:
            parts.insert(0, 2.0 if name == "root" else 10.0)
        if name in _OPERATIONS:
            return _OPERATIONS[name](*parts)
        if name not in BUILTINS:
            raise BadFormula(f"<{name}> is not read.")
        return call(name, *parts)

    def _own(self, name: str, parts: list[Value], depth: int) -> Value:
        if name not in self._functions:
            raise BadFormula(f"unknown function '{name}'.")
        function = self._functions[name]
        arguments = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(arguments) != len(parts):
            raise BadFormula(f"{name} takes {len(arguments)} arguments, not {len(parts)}.")
        return self.value(function.getBody(), dict(zip(arguments, parts)), depth + 1)

    def _piecewise(self, parts: list[Value]) -> Value:
        cases = list(zip(parts[1::2], parts[::2]))
        if len(parts) % 2:
            result = parts[-1]
        else:  # SBML gives no value where no condition holds; the last piece goes on there
            last, result = cases.pop()
            self.is_guessed |= last != 1 and not any(_are_opposite(last, c) for c, _ in cases)
        for condition, value in reversed(cases):
            result = terms.choose(condition, value, result)
        return result


def _operands(node: Any, is_chain: bool) -> list[Any]:
    """Return the children of a node; libsbml nests a long sum or product to the left."""
    groups = [[node.getChild(k) for k in range(node.getNumChildren())]]
    while is_chain and groups[-1] and groups[-1][0].getType() == node.getType():
        first = groups[-1].pop(0)
        groups.append([first.getChild(k) for k in range(first.getNumChildren())])
    return [child for group in reversed(groups) for child in group]


def _are_opposite(a: Value, b: Value) -> bool:
    is_comparison = isinstance(a, Term) and a.kind == "compare"
    return isinstance(a, Term) and is_comparison and b is compare(_OPPOSITES[a.text], *a.parts)
