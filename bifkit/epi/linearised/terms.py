"""The terms of the infected states' equations, and which of them are new infections."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy

from bifkit.epi.linearised.seasons import Seasons, clock_readings, fewest_held, written_in
from bifkit.errors import ArgumentError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.text.source import listed
from bifkit.model.writing import expression_text

_MOST_TERMS = 2000
_ROUNDING = 1e-12
_MOST_SHOWN = 10
_TRACE = 1e-9  # stands in for a zero when only a sign is wanted


class _Term(NamedTuple):
    value: Expr
    slopes: dict[Expr, Expr]  # the nonzero derivatives by infected states, without infection


class Infection:
    """A model's equations, seen from the set on which the `infected` states are zero.

    A forcing or an import that the parameters switch off is left out, unless they are `free`.
    `held` has the values that do so. What still depends on the time is among the `seasons`,
    whose means follow the parameters in `values`.
    """

    def __init__(
        self, model: Model, infected: Sequence[str], free: Collection[str], new_infections: Any
    ) -> None:
        self.model = model
        self.infected = [sympy.Symbol(name) for name in infected]
        self.healthy = [sympy.Symbol(name) for name in model.states if name not in infected]
        self.states = {*self.infected, *self.healthy}
        self.values = {sympy.Symbol(name): np.float64(x) for name, x in model.params.items()}
        positive = [symbol for symbol, value in self.values.items() if value > 0]
        positive += self.infected + [
            x for x in self.healthy if model.domain[x.name][0] >= 0 or model.init[x.name] > 0
        ]
        self._signed = {x: sympy.Dummy(x.name, real=True) for x in (*self.values, *self.states)}
        self._signed |= {x: sympy.Dummy(x.name, positive=True) for x in positive}

        self.seasons, self._clocks = Seasons(model), clock_readings(model)
        timed = {x: written_in(rate, self._clocks) for x, rate in model.equations.items()}
        time = self.seasons.time
        self.held = fewest_held(model, timed.values(), free, lambda x: time not in symbols_in([x]))
        imports = [self.without_infection(written_in(timed[x], self.held)) for x in infected]
        self.held |= fewest_held(model, imports, free, lambda x: sympy.expand_mul(x) == 0)
        self.equations = {sympy.Symbol(x): self.rewritten(rate) for x, rate in timed.items()}
        self._flows = [(*ends, self.rewritten(rate)) for *ends, rate in model.flows or ()]
        self._given = None if new_infections is None else self._given_terms(new_infections)
        self.values |= self.seasons.means(model.params)
        rules = [*self.equations.values(), *(rule for _, rule in model._system.constraints)]
        used = set().union(*(rule.free_symbols for rule in rules))
        #: States that only count, such as all deaths so far. They need not come to rest.
        self.tallies = [x for x in self.healthy if x not in used]

    def rewritten(self, expression: Expr) -> Expr:
        """Return an expression of the model as it stands in `equations`."""
        return self.seasons.named(written_in(written_in(expression, self._clocks), self.held))

    @cached_property
    def jacobian(self) -> list[dict[Expr, Expr]]:
        """The `slopes` of each infected state's equation."""
        return [self.slopes(self.equations[x]) for x in self.infected]

    def describe(self, u: Array) -> str:
        """Return the values `u` of the uninfected states as text."""
        pairs = [f"{x} = {value:.6g}" for x, value in zip(self.healthy, u)]
        return listed(pairs, _MOST_SHOWN) if pairs else "the origin"

    def outside(self, u: Array) -> list[str]:
        """Return those that lie outside the domain, as text."""
        slack, domain = _ROUNDING * np.abs(u).max(initial=0), self.model.domain
        return [
            f"{x} = {value:.6g}"
            for x, value in zip(self.healthy, u)
            if not domain[x.name][0] - slack <= value <= domain[x.name][1] + slack
        ]

    def without_infection(self, expression: Expr, slope_in: Expr = None) -> Expr:
        """Return the expression, or its derivative by one state, as the infected states vanish."""
        zeros = dict.fromkeys(self.infected, sympy.S.Zero)
        if _is_rational(expression):
            return (expression if slope_in is None else expression.diff(slope_in)).xreplace(zeros)
        # Known signs pick the side of a kink such as max(0, I), and keep abs() real.
        expression = expression.xreplace(self._signed)
        if slope_in is not None:
            expression = sympy.powsimp(expression.diff(self._signed[slope_in]), combine="exp")
        expression = expression.xreplace({self._signed[x]: zero for x, zero in zeros.items()})
        expression = expression.xreplace({new: old for old, new in self._signed.items()})
        powers = [
            power
            for power in expression.atoms(sympy.Pow)
            if power.base == 0 and power.free_symbols <= self.values.keys()
        ]
        return expression.xreplace(
            {power: sympy.S.Zero ** int(np.sign(self._value(power.exp))) for power in powers}
        )

    def _value(self, expression: Expr) -> float:
        return float(value_of(expression, dict(self.values)))

    def slopes(self, expression: Expr) -> dict[Expr, Expr]:
        """Return the nonzero derivatives by the infected states, without infection."""
        present = expression.free_symbols
        pairs = ((x, self.without_infection(expression, x)) for x in self.infected if x in present)
        return {x: slope for x, slope in pairs if slope != 0}

    def _given_terms(self, given: Any) -> dict[Expr, list[Expr]]:
        """Read the user's choice of new infections. A state that is left out has none."""
        names = [x.name for x in self.infected]
        if not isinstance(given, Mapping) or not all(str(key) in names for key in given):
            raise ArgumentError(
                f"new_infections must map infected states ({', '.join(names)}) to the rates at "
                f'which new infections enter them, as in {{"{names[0]}": "beta*S*I"}}.'
            )
        terms: dict[Expr, list[Expr]] = {x: [] for x in self.infected}
        for key, value in given.items():
            text = expression_text(value, f"The new infections of {key}")
            term = self.rewritten(self.model._system.expression(text))
            terms[sympy.Symbol(str(key))].append(term)
        return terms

    def new_terms(self, equilibrium: Mapping[Expr, float]) -> dict[Expr, list[Expr]]:
        """Return the terms that count as new infections, for each infected state.

        They are the user's, if given. Among flows, they are those from an uninfected compartment
        to an infected one. Otherwise a gain is a new infection unless it moves somebody who is
        already infected, or is plain production by another infected state, such as shedding.
        """
        if self._given is not None:
            return self._given
        new: dict[Expr, list[Expr]] = {x: [] for x in self.infected}
        unsorted = dict(self.equations)
        if self._flows:
            unsorted = dict.fromkeys(self.equations, sympy.S.Zero)
            for *ends, rate in self._flows:
                source, target = (end and sympy.Symbol(end) for end in ends)
                if source is None:
                    unsorted[target] += rate
                elif target is None:
                    unsorted[source] -= rate
                elif target in new and source not in new and self.slopes(rate):
                    new[target].append(rate)

        known = self.values | {x: np.float64(value) for x, value in equilibrium.items()}
        probe = {x: value or np.float64(_TRACE) for x, value in known.items()}
        gains: dict[Expr, list[_Term]] = {x: [] for x in unsorted}
        losses: dict[Expr, list[Expr]] = {x: [] for x in unsorted}
        for state, equation in unsorted.items():
            for value in self._split(equation):
                if slopes := self.slopes(value):
                    if sum(value_of(slope, probe) for slope in slopes.values()) < 0:
                        losses[state].append(value)
                    else:
                        gains[state].append(_Term(value, slopes))

        taken = {value.as_coeff_Mul()[1] for x in self.healthy for value in losses[x]}
        produced: dict[Expr, list[Expr]] = {x: [] for x in self.infected}
        for state, term in ((x, term) for x in self.infected for term in gains[x]):
            shape = self._shape(term.value)
            if state in term.slopes or term.value.as_coeff_Mul()[1] in taken:
                new[state].append(term.value)
            elif shape.is_Symbol:
                if not any(-term.value in losses[x] for x in term.slopes):
                    produced[state].append(term.value)
            elif not any(shape == self._shape(loss) for x in term.slopes for loss in losses[x]):
                new[state].append(term.value)
        # In a model that is linear already, production is the only candidate.
        return new if any(new.values()) else produced

    def _shape(self, term: Expr) -> Expr:
        """Return a term without its constant factors."""
        return sympy.Mul(*(x for x in sympy.Mul.make_args(term) if x.free_symbols & self.states))

    def _split(self, expression: Expr, negative: bool = False) -> list[Expr]:
        """Multiply out into terms, but leave whole such factors as (1 - p) and (N - I - R)."""
        if expression.is_Add:
            return [term for part in expression.args for term in self._split(part, negative)]
        if not expression.is_Mul:
            return [expression]
        negative ^= bool(expression.as_coeff_Mul()[0] < 0)
        linear = self._shape(expression).is_Symbol
        choices = [
            self._split(factor, negative)
            if factor.is_Add and self._is_a_list(factor, negative, linear)
            else [factor]
            for factor in expression.args
        ]
        if math.prod(map(len, choices)) > _MOST_TERMS:
            return [expression]
        return [sympy.Mul(*factors) for factors in product(*choices)]

    def _is_a_list(self, factor: Expr, negative: bool, linear: bool) -> bool:
        """Tell a sum of separate processes, (beta*S - gamma), from a remainder, (1 - I)."""
        plus = [part for part in factor.args if part.as_coeff_Mul()[0] > 0]
        minus = [-part for part in factor.args if part.as_coeff_Mul()[0] < 0]
        whole = plus[0] if len(plus) == 1 and minus else None
        if not factor.free_symbols & self.states:
            return linear and not (whole is not None and whole.is_Number)
        if negative or whole is None or not all(x.free_symbols & self.states for x in minus):
            return True
        if whole.free_symbols & self.states:
            return True
        has_infected = not factor.free_symbols.isdisjoint(self.infected)
        return not (has_infected or whole.is_Number or all(x.is_Symbol for x in minus))


def _is_rational(expression: Expr) -> bool:
    return all(
        node.is_Atom or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        for node in sympy.preorder_traversal(expression)
    )
