"""The values of one unknown at the solutions of polynomial equations, as a polynomial.

The others are eliminated by pseudo-division, with a case for each factor and for each leading
coefficient that may vanish (Wu's triangular decomposition). That is done twice. With random
integers for the parameters it is cheap, so every case is followed and every condition is kept.
With symbols it only proposes factors, until they make up that first answer.
"""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import sympy

from bifkit.epi.algebra.compounds import Compounds
from bifkit.epi.algebra.factoring import Polynomial, coefficients, factored, quotient
from bifkit.epi.algebra.limits import NoClosedForm
from bifkit.model.symbolic.interpreter import Expr

_DRAWS = (10**8, 10**9)  # values in this range are as good as generic
_BY_CHANCE = math.factorial(200) ** 10  # such values share small factors, but seldom others
_MOST_SUMS = 60  # each symbol of a ring slows all its arithmetic
_LARGE = 100_000  # products of terms in one step: more take seconds
_SHORT = 60  # terms: with symbols, a longer condition costs more to keep than it saves


class Unknowns(NamedTuple):
    """The first `number` symbols of a ring. Symbol 0 is wanted, and `late` ones go last."""

    number: int
    late: frozenset[int]


class Continuum(NoClosedForm):
    """The equations leave the wanted unknown free."""


def eliminants(
    equations: Sequence[Polynomial], nonzero: Sequence[Polynomial], unknowns: Unknowns
) -> list[list[Expr]]:
    """Return the irreducible polynomials whose roots are symbol 0 at the solutions.

    Each is a list of coefficients, the highest power first.
    """
    ring, count, draws = nonzero[0].ring, unknowns.number, random.Random(0)
    equations = _with_linear_sums(equations, count)
    values = [draws.randint(*_DRAWS) for _ in ring.gens[count:]]
    plain = Compounds(ring, count, values, 0)
    given = ([*map(plain.with_numbers, some)] for some in (equations, nonzero))
    cases = set(_Elimination(unknowns, None).ends(*given))
    if cases == {None}:
        raise Continuum("the solutions are not isolated")
    wanted = cases - {None}
    if not (values and wanted):
        return [plain.written(factor) for factor in sorted(wanted, key=str)]
    # A symbol for a sum can hide that a factor is shared, so the second try has none.
    for compounds in (Compounds(ring, count, values, _MOST_SUMS), plain):
        named = ([*map(compounds.named, some)] for some in (equations, nonzero))
        missing, found = set(wanted), []
        for factor in filter(None, _Elimination(unknowns, compounds).ends(*named)):
            number, parts = factored(compounds.with_numbers(factor))
            if missing.isdisjoint(parts):
                continue
            shared = abs(int(number)) // math.gcd(int(number), _BY_CHANCE)
            is_lowest = shared == 1 and parts == dict.fromkeys(missing & {*parts}, 1)
            if not (is_lowest or compounds is plain):
                break
            found.append(factor)
            if not (missing := missing - {*parts}):
                return [compounds.written(x) for x in found]
    raise NoClosedForm("the elimination lost a factor")


def _with_linear_sums(equations: Sequence[Polynomial], count: int) -> list[Polynomial]:
    """Replace equations by sums in which the contacts cancel, as that of the whole population."""
    contacts = sorted({term for x in equations for term in x if sum(term[:count]) > 1})
    weights = [int(x.get(term, 0)) for term in contacts for x in equations]
    result, linear = list(equations), [x for x in equations if x.keys().isdisjoint(contacts)]
    for vector in sympy.Matrix(len(contacts), len(equations), weights).nullspace():
        members = [k for k, weight in enumerate(vector) if weight]
        if len(members) > 1:
            scale = math.lcm(*(weight.q for weight in vector))
            total = sum(int(scale * vector[k]) * equations[k] for k in members)
            result[members[-1]] = _without_transfers(total, linear, count)
    return result


def _without_transfers(total: Polynomial, linear: list[Polynomial], count: int) -> Polynomial:
    """Add the linear equations that cancel a rate, and bring in no more than they cancel."""

    def rates(polynomial: Polynomial) -> set[int]:
        return {k for k, degree in enumerate(polynomial.degrees()) if k >= count and degree > 0}

    before = rates(total)
    for equation in linear:
        for longer in (total + equation, total - equation):
            if before - (after := rates(longer)) and len(after) <= len(before):
                return _without_transfers(longer, [x for x in linear if x != equation], count)
    return total


class _Elimination:
    """With symbols, long conditions are forgotten, which may let false factors in."""

    def __init__(self, unknowns: Unknowns, compounds: Compounds | None) -> None:
        self._count, self._late, self._compounds = unknowns.number, unknowns.late, compounds
        self._longest = _SHORT if compounds else math.inf

    def _present(self, polynomial: Polynomial) -> list[int]:
        return [k for k, degree in enumerate(polynomial.degrees()[: self._count]) if degree > 0]

    def _factors(self, polynomial: Polynomial, nonzero: Iterable[Polynomial]) -> list[Polynomial]:
        """Return the factors that can vanish, the shortest first."""
        for known in nonzero:
            while (rest := quotient(polynomial, known)) is not None:
                polynomial = rest
        if not self._present(polynomial):
            return []
        return sorted(filter(self._present, factored(polynomial)[1]), key=len)

    def ends(
        self, equations: Iterable[Polynomial], nonzero: Sequence[Polynomial]
    ) -> Iterator[Polynomial | None]:
        """Yield the polynomial in symbol 0 that is left in each case; None if there is none."""
        if not all(nonzero):
            return
        known: list[Polynomial] = []
        for condition in sorted(nonzero, key=len):
            known += self._factors(condition, known)
        choices = []
        for equation in sorted(filter(None, equations), key=len):
            choices.append(self._factors(equation, known))
            if not choices[-1]:
                return
        yield from self._cases(choices, [], known)

    def _cases(
        self, choices: list[list[Polynomial]], chosen: list[Polynomial], nonzero: list[Polynomial]
    ) -> Iterator[Polynomial | None]:
        """Let one factor of each equation vanish, in every way."""
        if not choices:
            yield from self._step(chosen, nonzero)
            return
        factors, *others = choices
        if any(factor in chosen for factor in factors):
            yield from self._cases(others, chosen, nonzero)
            return
        for k, factor in enumerate(factors):
            if factor not in nonzero:
                yield from self._cases(others, [*chosen, factor], nonzero + factors[:k])

    def _step(
        self, equations: list[Polynomial], nonzero: list[Polynomial]
    ) -> Iterator[Polynomial | None]:
        """Lower the degree of one unknown in all equations but one, or be done with it."""
        last = [equation for equation in equations if self._present(equation) == [0]]
        if len(last) > 1:  # two irreducible polynomials share no root
            return
        if len(last) == len(equations):
            if not last or all(quotient(x, last[0]) is None for x in nonzero):
                yield last[0] if last else None
            return
        pivot, k = self._pivot(equations)
        degree, others = pivot.degree(k), [x for x in equations if x is not pivot]
        if last and not (pivot := _remainder(pivot, last[0], 0)):
            yield from self._step(others, nonzero)
            return
        if pivot.degree(k) < degree:
            yield from self.ends([*others, pivot], nonzero)
            return
        swell = max((len(x) * len(pivot) ** max(x.degree(k), 0) for x in others), default=0)
        if self._compounds and swell > _LARGE:
            pivot, *others = map(self._compounds.named, (pivot, *others))
        lead = coefficients(pivot, k)[degree]
        rests = [_remainder(x, pivot, k) for x in others]
        conditions = [x for x in (*nonzero, lead) if len(x) <= self._longest]
        if any(x.degree(k) > 0 for x in rests):
            yield from self.ends([pivot, *rests], conditions)
        else:
            is_cheap = len(pivot) <= self._longest
            kept = [_remainder(x, pivot, k) for x in conditions if is_cheap or x.degree(k) < 1]
            yield from self.ends(rests, kept)
        if self._factors(lead, nonzero):
            tail = pivot - lead * pivot.ring.gens[k] ** degree
            yield from self.ends([*others, lead, tail], nonzero)

    def _pivot(self, equations: list[Polynomial]) -> tuple[Polynomial, int]:
        """Choose as an author would: solve for the compartments in terms of the forces."""
        ranks = {}
        for equation in equations:
            is_curved = any(sum(term[: self._count]) > 1 for term in equation)
            for k in filter(None, self._present(equation)):
                degree = equation.degree(k)
                lead = coefficients(equation, k)[degree]
                inside = set(self._present(lead))
                tier = (k in self._late and len(equation) > 2) + 2 * bool(inside - self._late)
                tier = 2 * tier + is_curved
                uses = sum(other.degree(k) > 0 for other in equations) - 1
                ranks[equation, k] = degree, tier, len(lead) * (len(equation) - len(lead)) * uses
        return min(ranks, key=lambda choice: ranks[choice])


def _remainder(above: Polynomial, below: Polynomial, k: int) -> Polynomial:
    """Return the pseudo-remainder in symbol k."""
    degree, x = below.degree(k), below.ring.gens[k]
    lead = coefficients(below, k)[degree]
    tail = below - lead * x**degree
    while (power := above.degree(k)) >= degree:
        top = coefficients(above, k)[power]
        above = (above - top * x**power) * lead - top * tail * x ** (power - degree)
    return above
