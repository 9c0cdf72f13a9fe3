"""Break a polynomial system into small square blocks, and solve them one after another.

Three exact reductions come before any homotopy: a product vanishes where a factor does; a sum of
terms of one sign vanishes only where each term does; and equations that involve only as many
unknowns as there are of them can be solved first (block-triangular form).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bifkit.kernels.struct import Vector
from bifkit.progress import check_patience
from bifkit.search.homotopy.ends import SINGULAR_ERROR, complex_roots, path_count
from bifkit.search.polynomials import (
    Coefficient,
    Polynomial,
    degree,
    lower_degrees,
    raised,
    split_monomial,
    substitute,
    times,
    variables,
)

_Values = dict[int, Coefficient]

# How far, for its size, a root may be from the real axis or the domain and still be a candidate.
# They are generous: a false candidate costs one Newton iteration, and a dropped one is lost.
_USUAL_TERMS = 60  # a path of a system with more terms counts as several
_LINEAR_SLACK = 1e-9  # besides the error of a quotient
_LEAST_SLACK = 1e-7  # rounding splits a double root by sqrt(eps)
_ERROR_MARGIN = 1e3  # a path's error is one sample of rounding, not a bound
_MOST_SLACK = 0.05  # rounding splits a twelvefold root by that much


@dataclass(frozen=True)
class _Case:
    """What is left to solve once some unknowns have values and some are known not to be zero."""

    equations: list[list[Polynomial]]  # the factors of each
    poles: list[Polynomial]
    values: _Values
    nonzero: frozenset[int]

    def given(self, values: _Values) -> _Case:
        equations = [[substitute(factor, values) for factor in row] for row in self.equations]
        poles = [substitute(pole, values) for pole in self.poles]
        return _Case(equations, poles, self.values | values, self.nonzero)


class PolynomialSearch:
    """The real roots, within bounds, of equations given as lists of factors.

    Attributes
    ----------
    candidates : list of array
        Approximate roots; some may be repeated, or be complex roots close to real ones.
    complete : bool
        False if a path was lost or the work ran out, so that an isolated root may be missing.
    degenerate : bool
        True if there may be a continuum of roots, which `candidates` need not touch.
    """

    def __init__(
        self,
        equations: list[list[Polynomial]],
        poles: list[Polynomial],
        lower: Vector,
        upper: Vector,
        max_paths: int,
    ) -> None:
        self.candidates: list[Vector] = []
        self.complete, self.degenerate = True, False
        self._lower, self._upper, self._allowance = lower, upper, max_paths
        nonzero = frozenset(np.flatnonzero((lower > 0) | (upper < 0)).tolist())
        waiting = [_Case(equations, poles, {}, nonzero)]
        while waiting and self._spend(1):
            case = _simplified(waiting.pop())
            if case is None:
                continue
            if len(case.values) == len(lower):
                self.candidates.append(np.array([case.values[j][0] for j in range(len(lower))]))
            else:
                waiting += self._subcases(case)

    def _spend(self, work: int) -> bool:
        check_patience()
        if work > self._allowance:
            self.complete = False
            return False
        self._allowance -= work
        return True

    def _subcases(self, case: _Case) -> Iterator[_Case]:
        for factors in case.equations:
            if len(factors) == 1 and (suspects := self._must_vanish(case, factors[0])) is not None:
                yield from _zero_cases(case, suspects)
                return
        rows, unknowns = _first_block([set().union(*map(variables, row)) for row in case.equations])
        for row in rows or range(len(case.equations)):
            if len(case.equations[row]) > 1:
                yield from _factor_cases(case, row)
                return
        if not rows:  # more unknowns than equations
            self.degenerate = True
            return
        others = [factors for row, factors in enumerate(case.equations) if row not in rows]
        rest = replace(case, equations=others)
        for values in self._block_roots([case.equations[row][0] for row in rows], unknowns, case):
            yield rest.given(values)

    def _must_vanish(self, case: _Case, polynomial: Polynomial) -> list[int] | None:
        """If no two terms can cancel, return unknowns of which at least one has to be zero."""
        if len(polynomial) > 1 and (
            len({value > 0 for value, _ in polynomial.values()}) > 1
            or any(p % 2 and self._lower[j] < 0 for m in polynomial for j, p in enumerate(m))
        ):
            return None
        terms = ([j for j, p in enumerate(m) if p and j not in case.nonzero] for m in polynomial)
        return min(terms, key=len)

    def _block_roots(
        self, system: list[Polynomial], unknowns: list[int], case: _Case
    ) -> Iterator[_Values]:
        if len(system) == 1 and degree(system[0]) == 1:
            (_, constant), (_, slope) = sorted(system[0].items())
            value, error = times(constant, raised(slope, -1))
            if self._inside(unknowns[0], -value, _LINEAR_SLACK + error / abs(value)):
                yield {unknowns[0]: (-value, error)}
            return
        system = lower_degrees(system)
        if min(map(degree, system)) == 0:  # a combination reads 0 = 0, or 1 = 0
            self.degenerate |= not any(row and degree(row) == 0 for row in system)
            return
        if not self._spend(path_count(system) * max(1, sum(map(len, system)) // _USUAL_TERMS)):
            return
        ends = complex_roots(system, unknowns)
        self.complete &= ends.certain
        roots, seen = ends.roots, set()
        may_vanish = np.array([j not in case.nonzero for j in unknowns])
        allowed = (np.isfinite(roots) & (may_vanish | (roots != 0))).all(axis=1)
        self.degenerate = self.degenerate or any(
            not ends.is_simple(end) or _too_few(system, list(compress(unknowns, roots[end] == 0)))
            for end in np.flatnonzero(allowed).tolist()
        )
        roots, errors = roots[allowed], ends.errors[allowed]
        slacks = np.minimum(_MOST_SLACK, _LEAST_SLACK + _ERROR_MARGIN * errors)
        is_real = (np.abs(roots.imag) <= slacks[:, None] * np.abs(roots)).all(axis=1)
        for end in np.flatnonzero(is_real):
            pairs = list(zip(unknowns, roots[end].tolist(), strict=True))
            real, error = tuple(x.real for _, x in pairs), min(float(errors[end]), SINGULAR_ERROR)
            if real not in seen and all(self._inside(j, x.real, slacks[end]) for j, x in pairs):
                seen.add(real)
                yield {j: (x.real, error * abs(x)) for j, x in pairs}

    def _inside(self, unknown: int, value: float, slack: float) -> bool:
        margin = slack * abs(value)
        return bool(self._lower[unknown] - margin <= value <= self._upper[unknown] + margin)


def _simplified(case: _Case) -> _Case | None:
    """Drop satisfied equations and factors that cannot vanish; None if there is no root."""
    if not all(case.poles):
        return None
    equations = []
    for row in case.equations:
        if not all(row):
            continue
        factors: list[Polynomial] = []
        for factor in row:
            monomial, rest = split_monomial(factor)
            free = tuple(int(p > 0 and j not in case.nonzero) for j, p in enumerate(monomial))
            if any(free):
                factors.insert(0, {free: (1.0, 0.0)})
            if len(rest) > 1:
                factors.append(rest)
        if not factors:
            return None
        equations.append(factors)
    return replace(case, equations=equations)


def _too_few(system: list[Polynomial], zeros: list[int]) -> bool:
    """Tell whether setting these unknowns to zero satisfies more equations than that many."""
    satisfied = sum(all(any(m[j] for j in zeros) for m in row) for row in system)
    return satisfied > len(zeros)


def _zero_cases(case: _Case, unknowns: list[int]) -> Iterator[_Case]:
    """Set each unknown to zero in turn, with those before it not zero."""
    for index, unknown in enumerate(unknowns):
        nonzero = case.nonzero.union(unknowns[:index])
        yield replace(case, nonzero=nonzero).given({unknown: (0.0, 0.0)})


def _factor_cases(case: _Case, row: int) -> Iterator[_Case]:
    """Split on the first factor of an equation: either it vanishes or one of the others does."""
    first, *others = case.equations[row]
    before, after = case.equations[:row], case.equations[row + 1 :]
    yield replace(case, equations=[*before, [first], *after])
    nonzero = case.nonzero | variables(first) if len(first) == 1 else case.nonzero
    yield replace(case, equations=[*before, others, *after], nonzero=nonzero)


def _first_block(incidence: list[set[int]]) -> tuple[list[int], list[int]]:
    """Return the fewest equations that determine their own unknowns, and those unknowns.

    Each unknown is matched to an equation (Kuhn's algorithm); a block is closed under "needs the
    equation of". Both lists are empty if every equation leads to an unmatched unknown.
    """
    owner: dict[int, int] = {}

    def match(row: int, tried: set[int]) -> bool:
        for unknown in sorted(incidence[row] - tried):
            tried.add(unknown)
            if unknown not in owner or match(owner[unknown], tried):
                owner[unknown] = row
                return True
        return False

    for row in range(len(incidence)):
        match(row, set())
    blocks = []
    for start in owner:
        needed, waiting = set(), {start}
        while waiting and waiting <= owner.keys():
            needed |= waiting
            waiting = set().union(*(incidence[owner[unknown]] for unknown in waiting)) - needed
        if not waiting:
            blocks.append(sorted(needed))
    unknowns = min(blocks, key=len, default=[])
    return [owner[unknown] for unknown in unknowns], unknowns
