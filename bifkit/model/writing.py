"""Writing sympy expressions and lists of flows as model text.

Every model then passes through one parser, with one set of checks, and is saved as text.
"""

import numbers
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from bifkit.errors import ModelError
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.builtin import BUILTINS
from bifkit.model.text.parser import parse_expression
from bifkit.model.text.source import MAX_CHARACTERS, MAX_NESTING, source_of, too_long
from bifkit.model.text.tokens import quoted
from bifkit.model.values import finite, name_of

_CALLED = {"gamma": "tgamma", "Heaviside": "step"}
_ATOM, _POWER, _PRODUCT, _SUM, _LOGIC = range(5)  # from the tightest binding to the loosest
_INFIX = {sympy.And: " and ", sympy.Or: " or "}


def expression_text(value: Any, role: str) -> str:
    """Return text, a number or a sympy expression as the text of one expression."""
    if isinstance(value, str):
        source = source_of(value, role)
        parse_expression(source)
        return source.text.strip()
    if isinstance(value, sympy.Basic | numbers.Real):
        return _Writer(role).write(value, _LOGIC, 0)
    raise ModelError(f"{role} must be text, a number or a sympy expression, not {value!r}.")


def equations_text(equations: Mapping[Any, Any]) -> str:
    lines = []
    for key, value in equations.items():
        name = name_of(key, "a state")
        lines.append(f"{quoted(name)}' = {expression_text(value, f'The equation of {name}')}")
    return "\n".join(lines)


def flows_text(flows: Any) -> str:
    """Return one line for each flow, so that the line of an error is the number of its flow."""
    form = "(source, target, rate), with None for the outside"
    if isinstance(flows, str | Mapping) or not isinstance(flows, Iterable):
        raise ModelError(f"The flows must be a list of {form}.")
    lines = []
    for number, flow in enumerate(flows, 1):
        if not isinstance(flow, tuple | list) or len(flow) != 3:
            raise ModelError(f"Flow {number} must be {form}, not {flow!r}.")
        ends = ["" if end is None else quoted(name_of(end, "a compartment")) for end in flow[:2]]
        rate = expression_text(flow[2], f"The rate of flow {number}")
        lines.append(f"{ends[0]} -> {ends[1]}".strip() + f": {rate}")
    if not lines:
        raise ModelError(f"There are no flows. Give a list of {form}.")
    return "\n".join(lines)


def constraint_texts(constraints: Any) -> tuple[str, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    texts = []
    for constraint in constraints:
        if isinstance(constraint, sympy.Eq):
            constraint = expression_text(constraint, "The constraint").replace(" == ", " = ")
        if not isinstance(constraint, str):
            raise ModelError(f'A constraint is text such as "x + y = 1", not {constraint!r:.80}.')
        texts.append(constraint)
    return tuple(texts)


class _Writer:
    def __init__(self, role: str) -> None:
        self._role = role
        self._nodes = 0

    def write(self, node: Expr, loosest: int, depth: int) -> str:
        self._nodes += 1
        if self._nodes > MAX_CHARACTERS / 2:
            raise too_long(self._role)
        if depth > 2 * MAX_NESTING:
            raise ModelError(f"{self._role} is nested deeper than the limit of {MAX_NESTING}.")
        text, binding = self._leaf(node) or self._operation(node, depth + 1)
        return text if binding <= loosest else f"({text})"

    def _leaf(self, node: Expr) -> tuple[str, int] | None:
        if isinstance(node, numbers.Real | sympy.Number):
            text = repr(finite(node, f"A number in {self._role[0].lower()}{self._role[1:]}"))
            if isinstance(node, numbers.Rational):
                exact = Fraction(int(node.numerator), int(node.denominator))
                text = str(exact) if abs(exact.numerator) + exact.denominator < 1e50 else text
            return text, _SUM if text[0] == "-" else _PRODUCT if "/" in text else _ATOM
        if node.is_Symbol or (isinstance(node, AppliedUndef) and str(node.args) == "(t,)"):
            return quoted(name_of(node, "a variable")), _ATOM
        if node in (sympy.pi, sympy.E):  # by their definitions: the names may be the user's
            return "acos(-1)" if node is sympy.pi else "exp(1)", _ATOM
        if node.is_NumberSymbol or node in (sympy.true, sympy.false):
            return repr(float(node if node.is_NumberSymbol else bool(node))), _ATOM
        return None

    def _operation(self, node: Expr, depth: int) -> tuple[str, int]:
        def joined(sign: str, loosest: int, parts: Iterable[Expr] = node.args) -> str:
            return sign.join([self.write(part, loosest, depth) for part in parts])

        if node.is_Add:
            return joined(" + ", _SUM).replace(" + -", " - "), _SUM
        if node.is_Mul:
            if node.args[0] == -1:
                return "-" + joined("*", _POWER, node.args[1:]), _SUM
            return joined("*", _POWER), _PRODUCT
        if node.is_Pow:
            return joined("^", _ATOM), _POWER
        if node.is_Relational or node.func in _INFIX:
            return joined(_INFIX.get(node.func) or f" {node.rel_op} ", _SUM), _LOGIC
        if node.func is sympy.Not:
            return "not " + joined("", _ATOM), _LOGIC
        if node.func is sympy.ITE:
            return f"if({joined(', ', _LOGIC)})", _ATOM
        if node.func in (sympy.re, sympy.conjugate, sympy.UnevaluatedExpr):
            return joined("", _LOGIC), _LOGIC
        if node.is_Piecewise:
            *cases, last = node.args
            if last.cond is not sympy.true:
                raise ModelError(f"{self._role} has a Piecewise without a last case (value, True).")
            heads = [f"if({joined(', ', _LOGIC, case.args[::-1])}, " for case in cases]
            return "".join(heads) + joined("", _LOGIC, [last.expr]) + ")" * len(heads), _ATOM
        name = _CALLED.get(node.func.__name__, node.func.__name__.lower())
        if name not in BUILTINS or isinstance(node, AppliedUndef):
            raise ModelError(
                f"{self._role} uses {node.func.__name__}, which bifkit cannot compute. "
                "Write it with elementary real functions."
            )
        return f"{name}({joined(', ', _LOGIC)})", _ATOM
