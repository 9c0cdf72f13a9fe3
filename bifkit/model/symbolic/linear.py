"""Linear algebra on expressions whose coefficients depend on the parameters."""

from collections.abc import Collection, Sequence
from typing import Any

import sympy
from sympy import S

from bifkit.model.symbolic.algebra import Algebra, Unbuildable, symbols_in
from bifkit.model.symbolic.interpreter import Expr

Row = dict[int, Expr]  # the nonzero weights of a sum, by the position of the state
_MOST_TERMS = 2_000
_MOST_COEFFICIENT_TERMS = 40
_HIGHEST_DEGREE = 12


class Terms:
    """Splits expressions into coefficients, which hold only parameters, and what they multiply."""

    def __init__(self, algebra: Algebra, parameters: Collection[Expr]) -> None:
        self._algebra, self._parameters = algebra, set(parameters)
        self._known: dict[Expr, dict[Expr, Expr]] = {}

    def of(self, node: Expr) -> dict[Expr, Expr]:
        """Return {term: coefficient}, with products of sums multiplied out."""
        if node not in self._known:
            collected: dict[Expr, list[Expr]] = {}
            for term, coefficient in self._pairs(node):
                collected.setdefault(term, []).append(coefficient)
            sums = ((term, self._algebra.add(parts)) for term, parts in collected.items())
            self._known[node] = {term: total for term, total in sums if total is not S.Zero}
        return self._known[node]

    def _pairs(self, node: Expr) -> list[tuple[Expr, Expr]]:
        if symbols_in([node]) <= self._parameters:
            return [(S.One, node)]
        if node.is_Add:
            return [pair for part in node.args for pair in self.of(part).items()]
        if not node.is_Mul:
            return [(node, S.One)]
        pairs, multiply = [(S.One, S.One)], self._algebra.multiply
        for factor in node.args:
            terms = self.of(factor)
            if len(pairs) * len(terms) > _MOST_TERMS:
                raise Unbuildable("there are too many terms to multiply out.")
            pairs = [
                (multiply([term, other]), multiply([coefficient, more]))
                for term, coefficient in pairs
                for other, more in terms.items()
            ]
        return pairs


def symbolic_null_vectors(columns: dict[int, dict[Expr, Expr]], algebra: Algebra) -> list[Row]:
    """Return the weights, polynomial in the parameters, with which the columns sum to zero.

    Gaussian elimination over rational functions, which gives up when a coefficient grows long.
    """
    atoms: dict[Expr, None] = {}
    for column in columns.values():
        for coefficient in column.values():
            _collect_atoms(coefficient, atoms)
    if not 0 < len(atoms) <= 100:
        return []
    field, *generators = sympy.field([sympy.Dummy() for _ in atoms], sympy.QQ)
    known = dict(zip(atoms, generators))
    reduced: list[tuple[Expr, dict[Any, Any]]] = []
    vectors = []
    for position, column in columns.items():
        # Integer keys record how much of each column has gone into this one.
        entries = {("term", k): _rational(value, field, known) for k, value in column.items()}
        row: dict[Any, Any] = {key: value for key, value in entries.items() if value}
        row[position] = field.one
        for pivot, other in reduced:
            if pivot in row:
                ratio = _short(row[pivot] / other[pivot])
                algebra.spend(200 * len(other))
                for key, value in other.items():
                    row[key] = _short(row.get(key, field.zero) - _short(ratio * value))
                row = {key: value for key, value in row.items() if value}
        terms = [key for key in row if not isinstance(key, int)]
        if terms:
            reduced.append((min(terms, key=lambda key: _length(row[key])), row))
            continue
        for key in list(row):
            below = row[key].denom
            row = {k: _short(value * below) for k, value in row.items()}
        sign = 1 if row[min(row)].numer.LC > 0 else -1
        vectors.append({k: _expression(sign * v, list(atoms), algebra) for k, v in row.items()})
    return vectors


def _is_rational_operation(node: Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp in range(-3, 4)))


def _collect_atoms(node: Expr, atoms: dict[Expr, None]) -> None:
    if _is_rational_operation(node):
        for part in node.args:
            _collect_atoms(part, atoms)
    elif not node.is_Rational:
        atoms[node] = None


def _rational(node: Expr, field: Any, known: dict[Expr, Any]) -> Any:
    if node not in known:
        if node.is_Rational:
            return field(sympy.QQ(node.p, node.q))
        value = _rational(node.args[0], field, known)
        if node.is_Pow:
            if not value:
                raise Unbuildable("division by zero.")
            value = _short(value**node.exp.p)
        for part in () if node.is_Pow else node.args[1:]:
            other = _rational(part, field, known)
            value = _short(value + other if node.is_Add else value * other)
        known[node] = value
    return known[node]


def _length(value: Any) -> int:
    return len(value.numer) + len(value.denom)


def _short(value: Any) -> Any:
    degree = max(map(sum, (*value.numer, *value.denom)))
    if _length(value) > _MOST_COEFFICIENT_TERMS or degree > _HIGHEST_DEGREE:
        raise Unbuildable("the weights are too long.")
    return value


def _expression(value: Any, atoms: Sequence[Expr], algebra: Algebra) -> Expr:
    def polynomial(terms: Any) -> Expr:
        return algebra.add(
            algebra.multiply(
                [
                    sympy.Rational(int(number.numerator), int(number.denominator)),
                    *(algebra.power(atom, sympy.Integer(k)) for atom, k in zip(atoms, powers) if k),
                ]
            )
            for powers, number in terms.items()
        )

    return algebra.divide(polynomial(value.numer), polynomial(value.denom))


def solve_for(
    rows: Sequence[Row],
    totals: Sequence[Expr],
    steps: Sequence[tuple[int, int]],
    symbols: Sequence[Expr],
    algebra: Algebra,
) -> dict[Expr, Expr]:
    """Solve ``rows @ symbols = totals`` by Gauss-Jordan elimination with the given pivots.

    Each step is (row, position of the state). Returns the expression of each of those states.
    """
    work = [{**row, -1: total} for row, total in zip(rows, totals)]
    for chosen, pivot in steps:
        lead = work[chosen].pop(pivot)
        work[chosen] = {k: algebra.divide(value, lead) for k, value in work[chosen].items()}
        for row in work:
            if pivot in row:
                factor = algebra.negate(row.pop(pivot))
                for k, value in work[chosen].items():
                    row[k] = algebra.add([row.get(k, S.Zero), algebra.multiply([factor, value])])
    return {
        symbols[pivot]: algebra.add(
            value if k < 0 else algebra.multiply([S.NegativeOne, value, symbols[k]])
            for k, value in work[chosen].items()
        )
        for chosen, pivot in steps
    }
