"""The equations of a model's endemic states, as polynomials."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import sympy

from bifkit.analysis.preparation import prepared
from bifkit.epi.algebra.factoring import (
    Polynomial,
    as_product,
    coefficients,
    factored,
    is_arithmetic,
    ring_of,
)
from bifkit.epi.algebra.forms import exact, is_undefined
from bifkit.epi.algebra.triangular import Unknowns, eliminants
from bifkit.epi.linearised.population import population_size
from bifkit.epi.linearised.seasons import written_in
from bifkit.epi.linearised.terms import Infection
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of

_TRACE = 1e-40  # stands for zero where a rate would be 0/0


class Balances:
    """Equations that vanish at an equilibrium, and `alive`, which does so only without infection.

    The forces of infection get unknowns of their own, in which the rest is linear.
    """

    def __init__(self, model: Model, quantity: Expr, infected: Collection[str]) -> None:
        core = prepared(model)[0]
        view, infection = numerics(core), Infection(core, (), (), None)
        if infection.seasons.factors:
            raise ModelError(
                "The model depends on time, so it has no equilibria. Set the size of the forcing "
                "to zero with model.replace(...)."
            )
        self._states, self._values = list(infection.equations), infection.values
        rates, quantity = infection.equations, infection.rewritten(quantity)
        if lost := [
            x for x in model.states if x not in core.states and quantity.has(sympy.Symbol(x))
        ]:
            raise ArgumentError(f"{lost[0]} only counts, so it has no value at an equilibrium.")
        if not quantity.has(*self._states):
            raise ArgumentError(f"{quantity} does not depend on the states.")
        powers = {
            x: exact(infection.values[x])
            for rate in (*rates.values(), quantity)
            for power in rate.atoms(sympy.Pow)
            if power.base.has(*self._states)
            for x in power.exp.free_symbols & infection.values.keys()
        }
        rates = {x: written_in(rate, powers) for x, rate in rates.items()}
        self._quantity = written_in(quantity, powers)
        for expression in (*rates.values(), self._quantity):
            self._check_rational(expression)

        self._equations = [rate for x, rate in rates.items() if x.name in view.states]
        totals = dict(zip(view.parameters, view.p))
        for law in view.laws:
            total = (
                law.total if law.declared else population_size(infection, totals[law.total.name])
            )
            self._equations.append(sum(x * self._states[k] for k, x in law.weights.items()) - total)

        faces = _Faces(rates, infection.values)
        empties = [faces.largest(without=x) for x in self._states]
        largest = max(empties, key=len)
        self._empty = dict.fromkeys(largest, sympy.S.Zero)
        empties += [] if view.laws else [faces.largest()]
        carriers = [x for x in self._states if x.name in infected]
        if not (carriers or any(faces.vanishes(self._quantity, empty) for empty in empties)):
            carriers = list(self._empty)
        # Unequal weights, as a sum of states may vanish among the roots without meaning.
        weighted = (sympy.prime(k) * x for k, x in enumerate(carriers, 100))
        self._alive = sympy.Add(*weighted) if carriers else self._quantity

    def _check_rational(self, node: Expr) -> None:
        if is_arithmetic(node):
            for part in node.args:
                self._check_rational(part)
        elif not node.is_Symbol and node.has(*self._states):
            raise ModelError(
                f"With {str(node)[:80]} in the equations, the endemic states are not the roots of "
                "a polynomial. find_equilibria gives them as numbers."
            )

    def factors(self, name: Expr, values: Mapping[Expr, Expr]) -> list[list[Expr]]:
        """Return the irreducible polynomials in the quantity, called `name`, at given `values`."""
        given = [x.xreplace(values) for x in (self._quantity, self._alive, *self._equations)]
        if any(map(is_undefined, given)):
            raise ModelError("The equations are undefined at these values.")
        forces = _Forces(self._states, self._empty, given[2:])
        quantity, alive, *equations = map(forces.named, given)
        equations += [name - quantity, *forces.equations]
        unknowns = list(dict.fromkeys([name, *forces.names.values(), *self._states]))
        ring = ring_of([*equations, alive], unknowns)
        fractions = [as_product(x, ring) for x in equations if x != 0]
        above = [
            math.prod((f for f, k in powers.items() if k > 0), start=ring.one)
            for number, powers in fractions
            if number
        ]
        below = [f for _, powers in fractions for f, k in powers.items() if k < 0]
        late = frozenset(range(len(forces.names) + 1))
        nonzero = [ring.one, *below, *as_product(alive, ring)[1]]
        slopes = (coefficients(x, k).get(1) for x in above for k in range(len(unknowns)))
        exits = {f for slope in filter(None, slopes) for f in factored(slope)[1]}
        nonzero += [x for x in sorted(exits, key=str) if self._is_positive(x, len(unknowns))]
        return eliminants(above, nonzero, Unknowns(len(unknowns), late))

    def _is_positive(self, rate: Polynomial, count: int) -> bool:
        """Tell whether a rate such as ``force + mu`` is zero only if some state is negative."""
        known = {x: value or _TRACE for x, value in self._values.items()}
        values = [value_of(x, known) for x in rate.ring.symbols[count:]]
        weights: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for term, weight in rate.items():
            weights[term[:count]] += weight * math.prod(map(pow, values, term[count:]))
        signs = {np.sign(x) for x in weights.values()}
        return len(weights) > 1 and (0,) * count in weights and signs in ({1}, {-1})


class _Faces:
    """Finds sets of states that nothing refills once they are empty, such as the infected."""

    def __init__(self, rates: Mapping[Expr, Expr], parameters: Collection[Expr]) -> None:
        self._rates = rates
        draws = np.random.default_rng(0).uniform(0.2, 0.8, len(rates) + len(parameters))
        self._generic = dict(zip([*rates, *parameters], draws))

    def vanishes(self, expression: Expr, empty: Collection[Expr]) -> bool:
        traces = {x: _TRACE * self._generic[x] for x in empty}
        return bool(abs(value_of(expression, self._generic | traces)) < math.sqrt(_TRACE))

    def largest(self, without: Expr = None) -> list[Expr]:
        empty = [x for x in self._rates if x != without]
        while filled := [x for x in empty if not self.vanishes(self._rates[x], empty)]:
            empty = [x for x in empty if x not in filled]
        return empty


class _Forces:
    """Names the rates per head that depend on several states, such as ``(I + eta*A)/N``."""

    def __init__(self, states: list[Expr], empty: Mapping[Expr, Expr], rates: list[Expr]) -> None:
        self._states, self._empty = set(states), empty
        self.names: dict[Expr, Expr] = {}
        products = (x for rate in rates for x in sympy.preorder_traversal(rate) if x.is_Mul)
        self._uses = Counter(x for product in products for x in self._nonlinear(product))

    @property
    def equations(self) -> list[Expr]:
        return [name - meaning for meaning, name in self.names.items()]

    def _nonlinear(self, product: Expr) -> list[Expr]:
        factors = [x for x in product.args if x.free_symbols & self._states]
        return factors if len(factors) > 1 else []

    def named(self, node: Expr) -> Expr:
        if not node.args or not node.free_symbols & self._states:
            return node
        if node.is_Mul and (factors := self._nonlinear(node)):
            below = [x for x in factors if x.is_Pow and x.exp < 0]
            causes = [x for x in factors if x not in below and x.xreplace(self._empty) == 0]
            cause = max(causes, key=lambda x: (self._uses[x], x.is_Add), default=None)
            if cause is not None and (below or cause.is_Add):
                force = sympy.Mul(cause, *below)
                name = self.names.setdefault(force, sympy.Dummy(f"force{len(self.names)}"))
                return name * sympy.Mul(
                    *(self.named(x) for x in node.args if x not in (cause, *below))
                )
        return node.func(*map(self.named, node.args))
