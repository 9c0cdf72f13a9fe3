"""The equilibria at which nobody is infected, and how they move with the parameters."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy

from bifkit.epi.algebra.elimination import solve
from bifkit.epi.algebra.forms import exact, is_undefined, vanishes
from bifkit.epi.algebra.limits import NoClosedForm, within
from bifkit.epi.linearised.population import healthy_start, population_size, susceptible_states
from bifkit.epi.linearised.terms import Infection
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.batch import newton_steps
from bifkit.model.compiled.field import Array, SymbolicField
from bifkit.model.laws.coincidences import coincidences
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.systems.core import Omissions, core_of
from bifkit.model.systems.textual import Recipe, build_system
from bifkit.model.writing import constraint_texts, equations_text

_ROUNDING = 1e-10
_NEWTON_STEPS = 30


def derived_model(
    equations: Mapping[Expr, Expr], params: Mapping[str, float], constraints: Iterable[Expr] = ()
) -> Model:
    """Return a model of equations that were derived from another's, with all its parameters."""
    text, rules = equations_text(equations), constraint_texts(constraints)
    system = build_system(Recipe("bifkit", text, tuple(params), rules, None), "", ())
    return Model._from_system(system, params, None, None)


class Subsystem:
    """The dynamics of the uninfected states alone, as a model of its own.

    Its parameter vector `p` holds the infection's `values`, then the totals of the sums that are
    conserved without infection. `special` has the equations as some given values make them.
    """

    def __init__(
        self,
        infection: Infection,
        given: Mapping[str, float],
        special: Mapping[str, Expr] | None = None,
    ) -> None:
        model, self.infection, self._given = infection.model, infection, given
        self.states = infection.healthy
        self.start = healthy_start(infection, given)
        equations = {
            x: special[x.name] if special else infection.without_infection(infection.equations[x])
            for x in self.states
        } | dict.fromkeys(infection.tallies, sympy.S.Zero)
        #: The parameters at whose given values alone the equations hold.
        self.held: tuple[str, ...] = ()
        for x, equation in equations.items():
            if is_undefined(equation):
                raise ArgumentError(
                    f"The equation of {x} is undefined when the infected states are zero. "
                    "Check that infected lists only the states that carry the infection."
                )
        constraints = [
            sympy.Eq(infection.without_infection(residual), 0, evaluate=False)
            for _, residual in model._system.constraints
        ]
        # A model needs one state that moves, and the uninfected ones may all be at rest.
        spare = sympy.Symbol("spare" + "_" * max(map(len, (*model.states, *model.params))))
        values = {x.name: value for x, value in infection.values.items()}
        self._model = derived_model(equations | {spare: -spare}, values, constraints)
        self._model = self._model.replace({x.name: value for x, value in self.start.items()})
        self.view = view = numerics(self._model)
        self.parameters = [sympy.Symbol(name) for name in view.parameters]
        self.p = view.p
        for law in view.laws if not (model._guessed or given) else ():
            members = [self.states[k] for k in law.weights]
            empty = not (law.declared or any(self.start[x] for x in members))
            if empty and set(members) & set(susceptible_states(infection)):
                raise ModelError(
                    f"Without infection {law.text} keeps its initial value, so R0 depends on it. "
                    "Give the size of each population in init."
                )
        self.residuals = (view.expressions or [])[:-1] + [
            sum(weight * self.states[k] for k, weight in law.weights.items()) - law.total
            for law in view.laws
        ]

    def at_given_values(self, free: Collection[str]) -> Subsystem | None:
        """Return the subsystem with the sums that only the given values conserve, if any."""
        system = self._model._system
        fixed = {name: value for name, value in self._model.params.items() if name not in free}
        omissions = coincidences(system, Omissions(), fixed, system.states)
        if not omissions.held:
            return None
        special = Subsystem(self.infection, self._given, core_of(system, omissions).equations)
        special.held = tuple(dict(omissions.held))
        return special

    def equilibria(self, seconds: float) -> list[Equilibrium]:
        """Return the real equilibria: in closed form if elimination succeeds, else by search."""
        try:
            return within(seconds, lambda: self._solved({}))
        except NoClosedForm:
            found = self._searched()
        with suppress(NoClosedForm):
            return within(seconds, lambda: [self._explained(u) for u in found])
        return [Equilibrium(self, u, None) for u in found]

    def _explained(self, u: Array) -> Equilibrium:
        """Look again for a formula, now that it is known which states are empty."""
        zeros = {x: sympy.S.Zero for x, value in zip(self.states, u) if value == 0}
        with suppress(NoClosedForm):
            for candidate in self._solved(zeros) if zeros else ():
                if np.allclose(candidate.u, u, rtol=1e-8, atol=0):
                    return candidate
        return Equilibrium(self, u, None)

    def _solved(self, zeros: dict[Expr, Expr]) -> list[Equilibrium]:
        residuals = [residual.xreplace(zeros) for residual in self.residuals]
        solutions = [solution | zeros for solution in solve(residuals, self.states)]
        found: list[Equilibrium] = []
        for solution in solutions:
            loose = {x: exact(self.start[x]) for x in self.states if x not in solution}
            formulas = [solution.get(x, x).xreplace(loose) for x in self.states]
            if any(map(is_undefined, formulas)):
                continue
            known = dict(zip(self.parameters, self.p))
            u = np.array([value_of(formula, known) for formula in formulas], dtype=float)
            known |= dict(zip(self.states, u))
            solves = np.isfinite(u).all() and all(vanishes(r, known) for r in self.residuals)
            if solves and not any(np.allclose(u, x.u, rtol=_ROUNDING, atol=0) for x in found):
                found.append(Equilibrium(self, u + 0.0, formulas))
        return found

    def _searched(self) -> list[Array]:
        from bifkit.search.roots import all_roots

        system, domain = self._model._system, self.infection.model.domain
        bounds = {x.name: domain[x.name] for x in self.states}
        start = dict(zip(system.states, np.append(list(self.start.values()), 0.0)))
        bounded = Model._from_system(system, self._model.params, start, bounds)
        return [numerics(bounded).expand(root)[:-1] for root in all_roots(bounded)]

    def reduce(self, u: Array) -> Array:
        return self.view.reduce(np.append(u, 0.0))

    def eigenvalues(self, u: Array, p: Array) -> Array:
        """Return those of an equilibrium; NaN if the equations have no slope there."""
        jacobian = self.view.field.jacobian(self.reduce(u), p)[:-1, :-1]
        return np.linalg.eigvals(jacobian) if np.isfinite(jacobian).all() else np.array([np.nan])

    def growth(self, u: Array, p: Array) -> float:
        """Return the largest real part of an eigenvalue, as zero if it is within rounding."""
        eigenvalues = self.eigenvalues(u, p)
        if np.isnan(eigenvalues).any():
            return np.inf
        growth = float(eigenvalues.real.max(initial=-np.inf))
        return growth if abs(growth) > _ROUNDING * np.abs(eigenvalues).max(initial=0) else 0.0

    def totals(self) -> dict[Expr, Expr]:
        """Return each conserved total as a number, or as the parameter that is the population."""
        count = len(self.infection.values)
        pairs = zip(self.parameters[count:], self.p[count:])
        return {total: population_size(self.infection, value) for total, value in pairs}


class Equilibrium:
    """One infection-free equilibrium: the uninfected states `u`, and their `formulas` if known."""

    def __init__(self, subsystem: Subsystem, u: Array, formulas: list[Expr] | None) -> None:
        self.subsystem, self.u, self.formulas = subsystem, u, formulas

    @cached_property
    def is_regular(self) -> bool:
        """Whether the infected states' equations have finite slopes here."""
        infection = self.subsystem.infection
        known = infection.values | dict(zip(infection.healthy, self.u))
        slopes = [value_of(slope, known) for row in infection.jacobian for slope in row.values()]
        return bool(np.isfinite(slopes).all())

    @property
    def is_isolated(self) -> bool:
        """Whether no eigenvalue is zero, measured against those at other values."""
        p = self.subsystem.p
        others = p * np.random.default_rng(0).uniform(0.5, 1, len(p))
        own, usual = (np.abs(self.subsystem.eigenvalues(self.u, q)) for q in (p, others))
        return bool(own.min(initial=np.inf) > _ROUNDING * usual.max(initial=0))

    @cached_property
    def _field(self) -> SymbolicField:
        return SymbolicField(self.formulas or [], [sympy.Dummy()], self.subsystem.parameters)

    def moved(self, p: Array, near: Array) -> Array:
        """Return the equilibrium at other parameters, or NaN. `near` is where it last was."""
        if self.formulas is not None:
            return self._field.evaluate([0.0], p) if self.formulas else self.u
        view, u = self.subsystem.view, self.subsystem.reduce(near)
        # Full steps: after a long jump in p, the search's damped ones can stall short of the root.
        for _ in range(_NEWTON_STEPS):
            step = newton_steps(view.field.jacobian(u, p), view.field.evaluate(u, p))
            u = u + step
            if (np.abs(step) <= 1e-11 * np.abs(u) + 1e-15 * np.abs(u).max()).all():
                return view.expand(u, p)[:-1]
        return np.full(len(near), np.nan)

    def sensitivity(self, u: Array, p: Array) -> Array:
        """Return du/dp, by the implicit function theorem if there is no formula."""
        every = tuple(range(len(p)))
        if not len(u):
            return np.zeros((0, len(p)))
        if self.formulas is not None:
            return self._field.jacobian([0.0], p, every)[:, 1:]
        view, reduced = self.subsystem.view, self.subsystem.reduce(u)
        size, slopes = len(reduced), view.field.jacobian(reduced, p, every)
        motion = -np.linalg.solve(slopes[:, :size], slopes[:, size:])
        lift = view.expansion.jacobian(reduced, p, every)[:-1]
        return lift[:, :size] @ motion + lift[:, size:]
