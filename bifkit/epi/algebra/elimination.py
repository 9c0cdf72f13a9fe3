"""Closed-form solutions of small systems, at a bounded cost (sympy.solve has no bound)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy

from bifkit.epi.algebra.forms import expanded_size, is_undefined, tidy
from bifkit.epi.algebra.limits import NoClosedForm
from bifkit.model.symbolic.interpreter import Expr

_MOST_STEPS = 400
_LARGEST = 1500  # operations in one expression
_MOST_TERMS = 150  # after multiplying out, in an expression that is to be factored

Solution = dict[Expr, Expr]
Cases = list[tuple[Solution, list[Expr]]]


def solve(equations: Sequence[Expr], unknowns: Sequence[Expr]) -> list[Solution]:
    """Solve ``equations = 0`` by eliminating one unknown at a time, and splitting on factors.

    An unknown that nothing determines is left out of its solution. Denominators are dropped on
    the way, so the caller must check each solution.
    """
    steps = iter(range(_MOST_STEPS))

    def branches(waiting: list[Expr]) -> Iterator[Solution]:
        waiting = [equation for equation in waiting if equation != 0]
        if any(map(is_undefined, waiting)):
            return
        if not waiting:
            yield {}
            return
        if next(steps, None) is None or max(map(sympy.count_ops, waiting)) > _LARGEST:
            raise NoClosedForm("its equations are too large")
        waiting.sort(key=lambda e: (len(e.free_symbols.intersection(unknowns)), sympy.count_ops(e)))
        for position, equation in enumerate(waiting):
            cases = _cases(equation, tuple(x for x in unknowns if equation.has(x)))
            if cases is None:
                continue
            others = waiting[:position] + waiting[position + 1 :]
            for known, extra in cases:
                for rest in branches([other.xreplace(known) for other in others] + extra):
                    yield rest | {x: tidy(value.xreplace(rest)) for x, value in known.items()}
            return
        raise NoClosedForm("its equations cannot be solved one by one")

    return [
        solution
        for solution in branches(list(equations))
        if not any(map(is_undefined, solution.values()))
    ]


@lru_cache(maxsize=256)
def _cases(equation: Expr, present: tuple[Expr, ...]) -> Cases | None:
    """Return the ways in which one equation can hold: unknowns solved for, and new equations."""
    for x in present:
        slope = equation.diff(x)
        if slope != 0 and not slope.has(*present):
            return [({x: tidy(-equation.xreplace({x: sympy.S.Zero}) / slope)}, [])]
    # Factoring is slow in many unknowns, and seldom leads anywhere.
    if max(expanded_size(equation)) * len(present) ** 2 > 2 * _MOST_TERMS:
        return None
    numerator = sympy.factor(sympy.together(equation).as_numer_denom()[0])
    if numerator == 0:
        return [({}, [])]
    cases: Cases = []
    for factor in sympy.Mul.make_args(numerator):
        if not factor.free_symbols.intersection(present) or factor.func is sympy.exp:
            continue
        roots = _roots(factor.base if factor.is_Pow else factor, present)
        if roots is None:
            return None
        cases += roots
    return cases


def _roots(factor: Expr, present: Sequence[Expr]) -> Cases | None:
    present = [x for x in present if factor.has(x)]
    polynomials = {x: factor.as_poly(x) for x in present if factor.is_polynomial(x)}
    lines = [(x, *p.all_coeffs()) for x, p in polynomials.items() if p and p.degree() == 1]
    if lines:
        x, slope, rest = min(lines, key=lambda line: line[1].has(*present))
        vertical: Cases = [({}, [slope, rest])]
        return [({x: -rest / slope}, [])] + (vertical if slope.has(*present) else [])
    if len(present) != 1:
        return None
    (x,) = present
    if polynomials.get(x) and polynomials[x].degree() == 2:
        a, b, c = polynomials[x].all_coeffs()
        root = sympy.sqrt(tidy(b**2 - 4 * a * c))
        return [({x: (sign * root - b) / (2 * a)}, []) for sign in (1, -1)]
    value = isolated(factor, x, sympy.S.Zero)
    return None if value is None else [({x: value}, [])]


def isolated(expression: Expr, x: Expr, value: Expr) -> Expr | None:
    """Solve ``expression = value`` for a positive x that occurs once, as in b*exp(-x) - d."""
    if expression.count(x) != 1:
        return None
    while expression != x:
        inside = next(part for part in expression.args if part.has(x))
        if expression.is_Add:
            value -= expression - inside
        elif expression.is_Mul:
            value /= expression / inside
        elif expression.func in (sympy.exp, sympy.log):
            value = expression.inverse()(value)
        elif expression.is_Pow and inside == expression.base:
            value **= 1 / expression.exp
        else:
            return None
        expression = inside
    return value
