"""Building sympy expressions at a bounded cost.

Left to itself, sympy computes 9^9^9 exactly, factors radicands, and rewrites abs(exp(x)) for a
complex x. So nodes are made unevaluated here, after the tidying that is always cheap: like terms
and like factors are collected, as sympy would, and numbers stay exact while they are short.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cmp_to_key
from typing import Any, NamedTuple

import sympy
from sympy import S
from sympy.functions.elementary.piecewise import ExprCondPair

from bifkit.model.symbolic.interpreter import Expr, value_of

MAX_DEPTH = 120
MAX_SIZE = 500_000
MAX_EXPONENT = 10_000
_MAX_WORK = 600_000
_EXACT_BITS = 1_100  # enough for every decimal literal that a float can hold

_in_sympy_order = cmp_to_key(sympy.Basic.compare)
_SELECTING = (sympy.Abs, sympy.Min, sympy.Max)


class Unbuildable(Exception):
    """An expression has no real value or is over a limit. The caller knows where it stands."""


class Facts(NamedTuple):
    size: int  # of the tree, counting a shared part each time that it occurs
    depth: int
    constant: bool


def fraction(number: Expr) -> Fraction:
    return Fraction(number.p, number.q)


class Algebra:
    """A maker of expressions, with a budget. Use a new one for each job."""

    def __init__(self) -> None:
        self._facts: dict[Expr, Facts] = {}
        self._values: dict[Expr, Any] = {}
        self._work = 0

    def facts(self, node: Expr) -> Facts:
        facts = self._facts.get(node)
        if facts is None:
            parts = [self.facts(part) for part in node.args]
            facts = self._facts[node] = Facts(
                1 + sum(part.size for part in parts),
                1 + max((part.depth for part in parts), default=0),
                not node.is_Symbol and all(part.constant for part in parts),
            )
        return facts

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > _MAX_WORK:
            raise Unbuildable("with its definitions written out, the model is over the size limit.")

    def _checked(self, node: Expr) -> Expr:
        """Refuse a new node that is too large or has no value; fold one that is a whole number."""
        self.spend(4)
        facts = self.facts(node)
        if facts.size > MAX_SIZE or facts.depth > MAX_DEPTH:
            raise Unbuildable(
                "with its definitions written out, this expression is over the limit of "
                + (f"{MAX_SIZE:,} terms." if facts.size > MAX_SIZE else f"{MAX_DEPTH} levels.")
            )
        if not facts.constant:
            return node
        value = float(value_of(node, self._values))
        if is_condition(node):
            return S.true if value else S.false
        if not math.isfinite(value):
            problem = (
                "is not a real number (NaN)" if math.isnan(value) else "is infinite or too large"
            )
            raise Unbuildable(f"this value {problem}.")
        return self.number(Fraction(value)) if value.is_integer() else node

    def number(self, value: Fraction) -> Expr:
        value = _short(value)
        return sympy.Rational(value.numerator, value.denominator)

    def literal(self, text: str) -> Expr:
        """Return the exact value of a decimal number."""
        rounded = float(text)
        if math.isinf(rounded) or (rounded == 0 and text.lower().partition("e")[0].strip("0.")):
            raise Unbuildable("this number is outside the range of floating point.")
        return self.number(Fraction(text if rounded and len(text) < 60 else repr(rounded)))

    def add(self, terms: Iterable[Expr]) -> Expr:
        collected: dict[Expr, Fraction] = {}
        for group in terms:
            for term in sympy.Add.make_args(group):
                self.spend(1)
                number, rest = term.as_coeff_Mul()
                collected[rest] = _short(collected.get(rest, 0) + fraction(number))
        constant = collected.pop(S.One, 0)
        parts = [self._scaled(number, rest) for rest, number in collected.items() if number]
        return self._joined(sympy.Add, constant, parts)

    def _scaled(self, number: Fraction, rest: Expr) -> Expr:
        if rest is S.One:
            return self.number(number)
        if number == 1:
            return rest
        return sympy.Mul(self.number(number), *sympy.Mul.make_args(rest), evaluate=False)

    def _joined(self, head: Any, number: Fraction | int, parts: list[Expr]) -> Expr:
        parts.sort(key=_in_sympy_order)
        if number != (head is sympy.Mul) or not parts:
            parts.insert(0, self.number(Fraction(number)))
        return parts[0] if len(parts) == 1 else self._checked(head(*parts, evaluate=False))

    def multiply(self, factors: Iterable[Expr]) -> Expr:
        number = Fraction(1)
        powers: dict[Expr, list[Expr]] = {}
        for group in factors:
            for factor in sympy.Mul.make_args(group):
                self.spend(1)
                if factor.is_Rational:
                    number = _short(number * fraction(factor))
                else:
                    powers.setdefault(_as_power(factor)[0], []).append(factor)
        if number == 0:
            return S.Zero
        parts = [
            like[0] if len(like) == 1 else self.power(base, self.add(_as_power(f)[1] for f in like))
            for base, like in powers.items()
        ]
        if len(parts) < sum(map(len, powers.values())):  # a merged power may merge further
            return self.multiply([self.number(number), *parts])
        if len(parts) == 1 and parts[0].is_Add and number != 1:
            terms = (term.as_coeff_Mul() for term in parts[0].args)
            return self.add(self._scaled(number * fraction(own), rest) for own, rest in terms)
        return self._joined(sympy.Mul, number, parts)

    def negate(self, value: Expr) -> Expr:
        return self.multiply([S.NegativeOne, value])

    def subtract(self, left: Expr, right: Expr) -> Expr:
        return self.add([left, self.negate(right)])

    def divide(self, above: Expr, below: Expr) -> Expr:
        return self.multiply([above, self.power(below, S.NegativeOne)])

    def power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent is S.Zero or base is S.One:
            return S.One
        if exponent is S.One:
            return base
        if base is S.Exp1:
            return self.apply(sympy.exp, [exponent])
        if base is S.Zero and exponent.is_Rational and exponent.p < 0:
            raise Unbuildable("division by zero.")
        splits = (base.is_Mul or base.is_Pow) and exponent in (-1, 2)  # as in 1/(2*pi)
        if self.facts(base).constant and self.facts(exponent).constant and not splits:
            return self._constant_power(base, exponent)
        if exponent.is_Rational and abs(exponent.p) > MAX_EXPONENT * exponent.q:
            raise Unbuildable(f"this exponent is over the limit of {MAX_EXPONENT:,}.")
        if exponent.is_Integer:
            if base.is_Pow:
                return self.power(base.base, self.multiply([base.exp, exponent]))
            if base.func is sympy.exp:
                return self.apply(sympy.exp, [self.multiply([base.args[0], exponent])])
            # (x/20)^300 stays whole, since 20^300 alone would overflow.
            if base.is_Mul and (exponent == -1 or _is_modest(base.as_coeff_Mul()[0], exponent)):
                return self.multiply([self.power(factor, exponent) for factor in base.args])
        return self._checked(sympy.Pow(base, exponent, evaluate=False))

    def _constant_power(self, base: Expr, exponent: Expr) -> Expr:
        if base.is_Rational and exponent.is_Integer and _is_modest(base, exponent, _EXACT_BITS):
            return self.number(fraction(base) ** exponent.p)
        node = self._checked(sympy.Pow(base, exponent, evaluate=False))
        simple = exponent.is_Rational and max(abs(exponent.p), exponent.q) <= 12
        if node.is_Rational or (simple and not base.is_Rational):
            return node
        if simple and _is_modest(base, S.One, 32):
            return sympy.Pow(base, exponent)  # a small radical, such as sqrt(2)
        return self.number(Fraction(repr(float(value_of(node, self._values)))))

    def apply(self, function: Any, arguments: Sequence[Expr]) -> Expr:
        """Return a call of a sympy function, or a comparison."""
        if function is sympy.acos and arguments[0] is S.NegativeOne:
            return S.Pi
        if function is sympy.exp and arguments[0] is S.One:
            return S.Exp1
        node = self._checked(function(*arguments, evaluate=False))
        if node.func in _SELECTING and all(argument.is_Rational for argument in arguments):
            return function(*arguments)
        return node

    def connect(self, head: Any, conditions: Iterable[Expr]) -> Expr:
        """Return the `sympy.And` or `sympy.Or` of conditions."""
        deciding = S.true if head is sympy.Or else S.false
        parts = [part for part in dict.fromkeys(conditions) if part is not ~deciding]
        if deciding in parts:
            return deciding
        if len(parts) < 2:
            return parts[0] if parts else ~deciding
        # The constructor would try to solve the inequalities, and cannot be told not to.
        node = sympy.Basic.__new__(head, *parts)
        node._argset = frozenset(parts)
        return self._checked(node)

    def choose(self, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        if condition is S.false or then == otherwise:
            return otherwise
        if condition is S.true:
            return then
        rest = otherwise.args if otherwise.is_Piecewise else [_pair(otherwise, S.true)]
        self.spend(len(rest))
        return self._checked(sympy.Basic.__new__(sympy.Piecewise, _pair(then, condition), *rest))

    def as_condition(self, value: Expr) -> Expr:
        return value if is_condition(value) else self.apply(sympy.Ne, [value, S.Zero])

    def as_number(self, value: Expr) -> Expr:
        return self.choose(value, S.One, S.Zero) if is_condition(value) else value

    def substitute(self, node: Expr, known: dict[Expr, Expr]) -> Expr:
        """Replace the symbols in `known`, which gains the parts that are rebuilt."""
        if not node.args or node in known:
            return known.get(node, node)
        if node.is_Piecewise:
            live = []
            for value, condition in (pair.args for pair in node.args):
                condition = self.substitute(condition, known)
                if condition is not S.false:
                    live.append((condition, self.substitute(value, known)))
                if condition is S.true:
                    break
            result = live.pop()[1]
            for condition, value in reversed(live):
                result = self.choose(condition, value, result)
        else:
            parts = [self.substitute(part, known) for part in node.args]
            result = node if parts == list(node.args) else self._rebuilt(node.func, parts)
        known[node] = result
        return result

    def _rebuilt(self, head: Any, parts: list[Expr]) -> Expr:
        if head is sympy.Add:
            return self.add(parts)
        if head is sympy.Mul:
            return self.multiply(parts)
        if head is sympy.Pow:
            return self.power(*parts)
        if head in (sympy.And, sympy.Or):
            return self.connect(head, parts)
        return self.apply(head, parts)


def is_condition(node: Expr) -> bool:
    return bool(node.is_Relational or node.is_Boolean)


def symbols_in(expressions: Iterable[Expr]) -> set[Expr]:
    """Return the free symbols, visiting each shared part once."""
    seen, waiting = set(), list(expressions)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting.extend(node.args)
    return {node for node in seen if node.is_Symbol}


def _pair(value: Expr, condition: Expr) -> Expr:
    return sympy.Basic.__new__(ExprCondPair, value, condition)


def _as_power(factor: Expr) -> tuple[Expr, Expr]:
    return (
        (factor.base, factor.exp) if factor.is_Pow and factor.exp.is_Rational else (factor, S.One)
    )


def _is_modest(number: Expr, exponent: Expr, bits: int = 300) -> bool:
    return bool((max(abs(number.p), number.q) - 1).bit_length() * abs(exponent.p) <= bits)


def _short(value: Fraction) -> Fraction:
    """Round a number whose exact form has grown long, and refuse one that no float can hold."""
    bits = max(value.numerator.bit_length(), value.denominator.bit_length())
    if bits < 1_000:
        return value
    try:
        rounded = float(value)
    except OverflowError:
        rounded = 0.0
    if rounded == 0:
        raise Unbuildable("a number here is outside the range of floating point.")
    return value if bits <= _EXACT_BITS else Fraction(repr(rounded))
