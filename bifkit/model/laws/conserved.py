"""The linear relations that hold along every orbit: declared constraints and conserved sums."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import S

from bifkit.errors import ModelError
from bifkit.model.symbolic.algebra import Algebra, Unbuildable, symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.symbolic.linear import Row, Terms, solve_for, symbolic_null_vectors
from bifkit.model.symbolic.modular import (
    QUICK_PRIME,
    WIDE_PRIME,
    Samples,
    echelon,
    null_vectors,
    recovered,
)
from bifkit.model.system import System
from bifkit.model.text.source import listed

Vector = dict[int, int]  # the nonzero weights of a sum, modulo a prime
_SPARE_POINTS = 4
_BATCH = 128
_MOST_RAYS = 100


class Law(NamedTuple):
    """The relation ``sum(weights[i] * state[i]) = total``."""

    weights: Row
    total: Expr  # of a conserved sum: the symbol of a hidden parameter, whose value init gives
    text: str
    declared: bool


def declared_laws(system: System) -> list[Law]:
    """Return the constraints, or raise ModelError if one is not linear or not invariant."""
    if not system.constraints:
        return []
    return system.remember("declared", lambda: _Finder(system).declared())


def all_laws(system: System) -> list[Law]:
    """Return the constraints, then conserved sums that are independent of them."""
    if system.equations is None:
        return []
    return system.remember("laws", lambda: _Finder(system).complete(declared_laws(system)))


class _Finder:
    def __init__(self, system: System) -> None:
        self.system, self.symbols, self.algebra = system, system.symbols, Algebra()
        self.parameters = [system.scope.values[name] for name in system.parameters]
        # What a sum must keep at zero: the velocity of a flow, or the displacement of a map.
        self.changes = [
            sympy.Add(value, -state, evaluate=False) if system.is_map else value
            for state, value in zip(self.symbols, (system.equations or {}).values())
        ]

    def declared(self) -> list[Law]:
        try:
            laws = [self._linear(text, residual) for text, residual in self.system.constraints]
            if len(laws) >= len(self.symbols):
                raise ModelError("The constraints leave no state free. Remove one.")
            independent = self._independent([law.weights for law in laws])
            for position, law in enumerate(laws):
                if position not in independent:
                    raise ModelError(
                        f"The constraint '{law.text}' repeats or contradicts those before it. "
                        "Remove it."
                    )
            solved = self._solved(laws)
        except Unbuildable as error:
            raise ModelError(f"The constraints cannot be solved: {error}") from None
        for law in laws:
            self._check_invariant(law, solved)
        return laws

    def _linear(self, text: str, residual: Expr) -> Law:
        terms = dict(Terms(self.algebra, self.parameters).of(residual))
        total = self.algebra.negate(terms.pop(S.One, S.Zero))
        weights = {k: terms.pop(symbol) for k, symbol in enumerate(self.symbols) if symbol in terms}
        if terms or not weights:
            raise ModelError(
                f"The constraint '{text}' must be linear in the states and free of t, as in "
                "S + I + R = N. For any other relation, replace one state by a named expression."
            )
        return Law(weights, total, text, declared=True)

    def _residues(self, rows: Sequence[Row]) -> Any:
        point = Samples(QUICK_PRIME, 1)
        matrix = np.zeros((len(rows), len(self.symbols)), dtype=np.int64)
        for line, row in zip(matrix, rows):
            line[list(row)] = [point.of(weight)[0] for weight in row.values()]
        return matrix

    def _independent(self, rows: Sequence[Row]) -> list[int]:
        return echelon(self._residues(rows).T, QUICK_PRIME)[1]

    def _solved(self, laws: list[Law]) -> dict[Expr, Expr]:
        """Return some of the states in terms of the others, on the set where the laws hold."""
        rows = [law.weights for law in laws]
        steps: list[tuple[int, int]] = []
        for count in range(len(rows)):
            pivots = echelon(self._residues(rows[: count + 1]), QUICK_PRIME)[1]
            steps.append((count, min(set(pivots) - {pivot for _, pivot in steps})))
        return solve_for(rows, [law.total for law in laws], steps, self.symbols, self.algebra)

    def _check_invariant(self, law: Law, solved: dict[Expr, Expr]) -> None:
        terms = [sympy.Mul(w, self.changes[k], evaluate=False) for k, w in law.weights.items()]
        samples = _restricted(Samples(WIDE_PRIME, 2), solved)
        if not (samples.columns(terms).sum(axis=1) % WIDE_PRIME).any():
            return
        # The invariance may rest on an identity such as sin^2 + cos^2 = 1, which floats can see.
        random, others = np.random.default_rng(0), [*self.parameters, self.system.time]
        free = [symbol for symbol in self.symbols if symbol not in solved]
        known = {symbol: random.uniform(0.1, 1, 64) / len(self.symbols) for symbol in free}
        known |= {symbol: random.uniform(0.5, 2, 64) for symbol in others}
        known |= {symbol: value_of(value, known) for symbol, value in solved.items()}
        with np.errstate(all="ignore"):
            values = np.array([value_of(term, known) + np.zeros(64) for term in terms])
            drift = np.abs(values.sum(axis=0)) - 1e-11 * np.abs(values).sum(axis=0)
        if np.isfinite(drift).any() and not (drift > 0).any():
            return
        raise ModelError(
            f"The constraint '{law.text}' is not invariant: orbits that start on it leave it."
            f"{self._drift_text(terms, solved)} Check the equations. A total that depends on a "
            "parameter must name it, as in S + I + R = N."
        )

    def _drift_text(self, terms: list[Expr], solved: dict[Expr, Expr]) -> str:
        algebra = Algebra()
        try:
            drift = algebra.substitute(sympy.Add(*terms, evaluate=False), dict(solved))
            pairs = Terms(algebra, ()).of(drift).items()
            drift = algebra.add(algebra.multiply(pair) for pair in pairs)
        except Unbuildable:
            return ""
        return f" There the sum changes by {drift}." if algebra.facts(drift).size < 60 else ""

    def _candidates(self, solved: dict[Expr, Expr]) -> list[Vector]:
        """Return weights for which w.f stays the same when any one state changes.

        Every conserved sum is a combination of these, and their equations are as sparse as the
        Jacobian, which keeps the elimination quick in a large model.
        """
        rows = []
        for first in range(0, len(self.symbols), _BATCH):
            batch = self.symbols[first : first + _BATCH]
            # The parameters come first, so that they draw the same values as in `_null`.
            fixed = [*self.parameters, *self.symbols, self.system.time]
            samples = Samples(QUICK_PRIME, len(batch) + 1, fixed)
            for point, symbol in enumerate(batch, 1):
                samples.vary(symbol, point)
            values = _restricted(samples, solved).columns(self.changes)
            rows.append((values[1:] - values[0]) % QUICK_PRIME)
        return null_vectors(np.concatenate(rows), QUICK_PRIME)

    def _null(
        self, prime: int, span: list[Vector], solved: dict[Expr, Expr], fixed: Sequence[Expr] = ()
    ) -> list[Vector]:
        """Return the combinations w of `span` with w.f = 0 at more points than unknowns."""
        samples = _restricted(Samples(prime, len(span) + _SPARE_POINTS, fixed), solved)
        columns = [
            sum(weight * samples.of(self.changes[k]) % prime for k, weight in vector.items())
            for vector in span
        ]
        results = []
        for mixture in null_vectors(np.array(columns).T % prime, prime):
            total: Counter[int] = Counter()
            for position, share in mixture.items():
                total.update({k: share * weight for k, weight in span[position].items()})
            results.append({k: weight % prime for k, weight in total.items() if weight % prime})
        return results

    def complete(self, declared: list[Law]) -> list[Law]:
        rows = [law.weights for law in declared]
        # Sums that hold everywhere come first: they are the ones with a meaning of their own.
        for solved in [{}, self._solved(declared)] if declared else [{}]:
            span = self._candidates(solved)
            every = span and self._without_drifts(span, solved)
            if len(every) > len(declared) or (every and not solved):
                rows += self._weights(every, solved)
        chosen = self._independent(rows)
        if len(chosen) < len(every):
            names = listed(self.system.states[k] for k in sorted(set().union(*every)))
            warnings.warn(
                f"A weighted sum of {names} is conserved, but its weights were too intricate to "
                "find. Declare it in constraints, or it will show as a zero eigenvalue.",
                stacklevel=2,
            )
        # If nothing moves at all, one state stays so that there is a system to analyse.
        hidden = chosen[len(declared) : len(self.symbols) - 1]
        return declared + [self._hidden(rows[k]) for k in hidden]

    def _without_drifts(self, span: list[Vector], solved: dict[Expr, Expr]) -> list[Vector]:
        """Return the sums at one set of parameter values, but no b*x - a*y for x' = a, y' = b.

        That ties nothing that could rest, and vanishes where a = b = 0.
        """
        every = self._null(QUICK_PRIME, span, solved, self.parameters)
        known = set(self.parameters)
        drifting = {k for k, change in enumerate(self.changes) if symbols_in([change]) <= known}
        return [
            vector
            for vector in every
            if not vector.keys() <= drifting or not self._acting(vector, solved)
        ]

    def _acting(self, vector: Vector, solved: dict[Expr, Expr]) -> list[Expr]:
        """Return the parameters on which the weights of a sum depend."""
        samples = Samples(QUICK_PRIME, len(self.parameters) + 1, self.parameters)
        for point, symbol in enumerate(self.parameters):
            samples.vary(symbol, point)
        _restricted(samples, solved)
        drift = sum(w * samples.of(self.changes[k]) % QUICK_PRIME for k, w in vector.items())
        return [symbol for symbol, x in zip(self.parameters, np.asarray(drift)) if x % QUICK_PRIME]

    def _weights(self, every: list[Vector], solved: dict[Expr, Expr]) -> list[Row]:
        """Return exact weights for the sums that were found at one set of parameter values."""
        vectors = self._constant_weights(every, solved)
        rows = [{k: self.algebra.number(w) for k, w in v.items()} for v in _tidied(vectors)]
        if len(vectors) < len(every):
            rows += self._symbolic(set().union(*every), self.parameters, solved)
        if len(self._independent(rows)) < len(every):
            # One at a time, and in its own parameters alone, a sum over volumes is simple.
            for vector in every[:_MOST_RAYS]:
                if acting := self._acting(vector, solved):
                    rows += self._symbolic(set(vector), acting, solved)
        return rows

    def _symbolic(
        self, among: set[int], parameters: list[Expr], solved: dict[Expr, Expr]
    ) -> list[Row]:
        """Return the sums of some states with weights in some parameters, if they are short."""
        algebra = Algebra()
        terms, known = Terms(algebra, parameters), dict(solved)
        try:
            changes = {k: algebra.substitute(self.changes[k], known) for k in sorted(among)}
            return symbolic_null_vectors({k: terms.of(x) for k, x in changes.items()}, algebra)
        except Unbuildable:
            return []

    def _constant_weights(
        self, span: list[Vector], solved: dict[Expr, Expr]
    ) -> list[dict[int, Fraction]]:
        vectors = []
        for quick in self._null(QUICK_PRIME, span, solved):
            if set(quick.values()) <= {1, QUICK_PRIME - 1}:  # the usual case, and the large ones
                vectors.append({k: Fraction(1 if w == 1 else -1) for k, w in quick.items()})
                continue
            for wide in self._null(WIDE_PRIME, [{k: 1} for k in sorted(quick)], solved):
                weights = {k: recovered(w, WIDE_PRIME) for k, w in wide.items()}
                if all(weights.values()):
                    vectors.append({k: w for k, w in weights.items() if w})
        return vectors

    def _hidden(self, row: Row) -> Law:
        terms = []
        for position, weight in sorted(row.items()):
            factor = {S.One: "", S.NegativeOne: "-"}.get(weight)
            if factor is None:
                factor = f"({weight})*" if weight.is_Add else f"{weight}*"
            terms.append(factor + self.system.states[position])
        text = " + ".join(terms).replace("+ -", "- ")
        return Law(row, sympy.Symbol(f"total({text})"), text, declared=False)


def _restricted(samples: Samples, solved: dict[Expr, Expr]) -> Samples:
    samples.known |= {symbol: samples.of(value) for symbol, value in solved.items()}
    return samples


def _tidied(basis: list[dict[int, Fraction]]) -> list[dict[int, Fraction]]:
    """Return the shortest sums with positive weights, as a chemist writes them, then the basis.

    They are the extreme rays of the positive cone, by Fourier-Motzkin elimination.
    """
    rays = basis if len(basis) <= _MOST_RAYS else []
    for k in sorted({k for vector in rays for k, weight in vector.items() if weight < 0}):
        below = [ray for ray in rays if ray.get(k, 0) < 0]
        above = [ray for ray in rays if ray.get(k, 0) > 0]
        candidates = [ray for ray in rays if ray.get(k, 0) >= 0]
        for low, high in islice(product(below, above), _MOST_RAYS):
            mixed = {j: high[k] * low.get(j, 0) - low[k] * high.get(j, 0) for j in low | high}
            candidates.append(_whole({j: weight for j, weight in mixed.items() if weight}, 1))
        rays = []
        for ray in sorted(candidates, key=len)[: len(basis) + _MOST_RAYS]:
            if not any(other.keys() <= ray.keys() for other in rays):
                rays.append(ray)
    return [_whole(ray, 1) for ray in sorted(rays, key=len)] + [
        _whole(vector, 1 if vector[min(vector)] > 0 else -1) for vector in basis
    ]


def _whole(vector: dict[int, Fraction], sign: int) -> dict[int, Fraction]:
    unit = sign * min(map(abs, vector.values()))
    multiple = math.lcm(*((weight / unit).denominator for weight in vector.values()))
    return {k: w / unit * (multiple if multiple <= 12 else 1) for k, w in vector.items()}
