"""Testing identities by exact arithmetic at random points, modulo a prime.

A rational function that is not zero is zero at a random point with a chance of about its degree
over the prime (Schwartz and Zippel), so nothing needs expanding. Any other function is treated
as a random function of its arguments, odd or even if it is sin, tan or cos: what is found then
holds whatever that function is.
"""

import math
import random
import zlib
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.model.symbolic.interpreter import Expr

QUICK_PRIME = 2**31 - 1  # products fit in 64 bits
WIDE_PRIME = 2**255 - 19  # fractions of up to 38 digits can be recovered from their residues

# Coupled phases exchange sin(a - b) and sin(b - a), so their sum is conserved by this alone.
_PARITIES = {"sin": -1, "tan": -1, "cos": 1}

Residues = NDArray[Any]


class Samples:
    """The values of expressions at `count` random points; the symbols in `fixed` do not vary."""

    def __init__(self, prime: int, count: int, fixed: Iterable[Expr] = ()) -> None:
        self.prime, self.count = prime, count
        self._dtype = np.int64 if prime == QUICK_PRIME else object
        self._random = random.Random(0)
        self.known = {symbol: self._array([self._draw()] * count) for symbol in fixed}

    def vary(self, symbol: Expr, point: int) -> None:
        """Give a fixed symbol another value at one of the points."""
        self.known[symbol][point] = self._draw()

    def _draw(self) -> int:
        return self._random.randrange(1, self.prime)

    def _array(self, values: Iterable[int]) -> Residues:
        return np.array(list(values), dtype=self._dtype)

    def columns(self, expressions: Sequence[Expr]) -> Residues:
        return np.stack([self.of(expression) for expression in expressions], axis=1)

    def of(self, node: Expr) -> Residues:
        if node not in self.known:
            self.known[node] = self._compute(node)
        return self.known[node]

    def _compute(self, node: Expr) -> Residues:
        prime = self.prime
        if node.is_Symbol:
            return self._array(self._draw() for _ in range(self.count))
        if node.is_Rational:
            return self._array([node.p * _power(node.q, -1, prime) % prime] * self.count)
        if node.is_Pow and node.exp.is_Integer:
            bases = self.of(node.base).tolist()
            powers = {base: _power(base, node.exp.p, prime) for base in set(bases)}
            return self._array(map(powers.__getitem__, bases))
        if node.is_Piecewise:
            result = self.of(node.args[-1].expr)
            for value, condition in (pair.args for pair in node.args[-2::-1]):
                result = (result + self.of(condition) * (self.of(value) - result)) % prime
            return result
        parts = [self.of(part) for part in node.args]
        if node.is_Add or node.is_Mul:
            result = parts[0]
            for part in parts[1:]:
                result = (result + part if node.is_Add else result * part) % prime
            return result
        name = node.func.__name__
        result = self._scrambled(name, parts)
        if name in _PARITIES:
            return (result + _PARITIES[name] * self._scrambled(name, [-parts[0] % prime])) % prime
        return result

    def _scrambled(self, name: str, parts: list[Residues]) -> Residues:
        rows = zip([zlib.crc32(name.encode())] * self.count, *(x.tolist() for x in parts))
        return self._array(hash(row) % self.prime for row in rows)


def _power(base: int, exponent: int, prime: int) -> int:
    return pow(base, exponent, prime) if base % prime else 0


def echelon(matrix: Residues, prime: int) -> tuple[Residues, list[int]]:
    """Return the reduced row echelon form and its pivot columns, by Gauss-Jordan elimination."""
    matrix = matrix.copy()
    pivots: list[int] = []
    for column in range(matrix.shape[1]):
        top = len(pivots)
        live = np.flatnonzero(matrix[top:, column])
        if live.size:
            matrix[[top, top + live[0]]] = matrix[[top + live[0], top]]
            rows, filled = np.flatnonzero(matrix[:, column]), np.flatnonzero(matrix[top])
            row = matrix[top, filled] * pow(int(matrix[top, column]), -1, prime) % prime
            block = rows[:, None], filled
            matrix[block] = (matrix[block] - matrix[rows, column, None] * row) % prime
            matrix[top, filled] = row
            pivots.append(column)
    return matrix, pivots


def null_vectors(matrix: Residues, prime: int) -> list[dict[int, int]]:
    """Return a basis of the vectors w with ``matrix @ w = 0``, each by its nonzero entries."""
    form, pivots = echelon(matrix, prime)
    return [
        {pivots[k]: -int(form[k, free]) % prime for k in np.flatnonzero(form[:, free])} | {free: 1}
        for free in sorted(set(range(matrix.shape[1])) - set(pivots))
    ]


def recovered(residue: int, prime: int) -> Fraction | None:
    """Return the short fraction with this residue, if any, by Wang's rational reconstruction."""
    limit = math.isqrt(prime) // 2**7
    (above, below), (last_above, last_below) = (residue, 1), (prime, 0)
    while above > limit:
        quotient = last_above // above
        above, last_above = last_above - quotient * above, above
        below, last_below = last_below - quotient * below, below
    return Fraction(above, below) if abs(below) <= limit else None
