"""The next-generation matrices F and V at an infection-free equilibrium, and their conditions."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from bifkit.archive import Record, entry
from bifkit.epi.infection_free import Equilibrium, Subsystem
from bifkit.epi.terms import Infection, is_undefined, vanishes
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.field import Array, SymbolicField
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.text.source import listed, suggestion
from bifkit.model.writing import expression_text

_ROUNDING = 1e-12


class Generation:
    """The linearisation ``x' = (F - V) x`` of the infected states, as the parameters vary.

    Methods take the uninfected states `u` and the parameter vector `p` of the `subsystem`.
    """

    def __init__(
        self, model: Model, infected: Any, at: Any, new_infections: Any, free: str | None = None
    ) -> None:
        _check_model(model, free)
        self.model, self.infected = model, _state_names(model, infected)
        self.infection = infection = Infection(model, self.infected)
        _check_closed(infection)
        self._jacobian = [infection.slopes(infection.equations[x]) for x in infection.infected]
        given = _given_state(model, at)
        self._arguments = model, self.infected, given, new_infections, free
        self.equilibrium, self.others = self._choose(given, free)
        self.subsystem = subsystem = self.equilibrium.subsystem
        self.u, self.p = self.equilibrium.u, subsystem.p
        self.terms = (
            infection.new_terms(dict(zip(subsystem.states, self.u)))
            if new_infections is None
            else infection.given_terms(new_infections)
        )

        # Only the nonzero entries are kept, by (row, column).
        self.F: dict[tuple[int, int], Expr] = {}
        self.V: dict[tuple[int, int], Expr] = {}
        for i, state in enumerate(infection.infected):
            new = infection.slopes(sympy.Add(*self.terms[state]))
            for j, x in enumerate(infection.infected):
                if x in new:
                    self.F[i, j] = new[x]
                if (rest := _difference(new.get(x), self._jacobian[i].get(x))) != 0:
                    self.V[i, j] = rest
        entries = [*self.F.values(), *self.V.values()]
        if any(map(is_undefined, entries)):
            raise ArgumentError("new_infections has no derivative where the infected states are 0.")
        places = [(0, *place) for place in self.F] + [(1, *place) for place in self.V]
        self._places = tuple(np.array(places, dtype=int).reshape(-1, 3).T)
        self._field = SymbolicField(
            entries, [*subsystem.states, sympy.Dummy()], subsystem.parameters
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Generation, self._arguments  # compiled code does not pickle

    def _to_record(self) -> Record:
        model, infected, given, terms, free = self._arguments
        if terms is not None:
            terms = {str(x): expression_text(term, "new_infections") for x, term in terms.items()}
        names = ("model", "infected", "at", "new_infections", "free")
        return dict(zip(names, (model, infected, given, terms, free)))

    @classmethod
    def _from_record(cls, record: Record) -> Generation:
        free = None if record["free"] is None else entry(record, "free", str)
        model = entry(record, "model", Model)
        return cls(model, record["infected"], record["at"] or None, record["new_infections"], free)

    def _choose(self, given: dict[str, float], free: str | None) -> tuple[Equilibrium, list[str]]:
        """Return the equilibrium nearest to `given`, or the only one that suits the method."""
        for x, row in zip(self.infected, self._jacobian):
            if any(map(is_undefined, row.values())):
                raise ModelError(
                    f"R0 has no meaning here: the equation of {x} has no finite derivative where "
                    "the infected states are zero, as with an incidence in sqrt(I)."
                )
        found = Subsystem(self.infection, given, {}).equilibria()
        if not any(map(self._is_regular, found)) and (tied := _coincidences(self.infection, free)):
            found = Subsystem(self.infection, given, tied).equilibria() or found
        if not found:
            raise ModelError(
                f"The model has no equilibrium with {' = '.join(self.infected)} = 0, so R0 has no "
                "meaning. If the population grows for ever, write the model in fractions of it."
            )
        tests: list[Callable[[Equilibrium], Any]] = [
            lambda x: not self._outside(x.u),
            self._is_regular,
            lambda x: x.subsystem.growth(x.u, x.subsystem.p) <= 0,
            lambda x: (x.u >= 0).all(),
            lambda x: x.subsystem.growth(x.u, x.subsystem.p) < 0,
        ]
        best = self._nearest(found, given)
        for test in tests:
            best = list(filter(test, best)) or best
        if len(best) > 1:
            states = dict(
                zip((x.name for x in self.infection.healthy), np.ptp([x.u for x in best], 0))
            )
            name = max(states, key=states.__getitem__)
            example = best[-1].u[list(states).index(name)]
            raise ArgumentError(
                f"There are {len(best)} infection-free equilibria, each with its own R0: "
                f"{'; '.join(self.describe(x.u) for x in best[:8])}. "
                f'Pick one with rough values, as in at={{"{name}": {example:.3g}}}.'
            )
        others = [
            x for x in found if x is not best[0] and (x.u >= 0).all() and not self._outside(x.u)
        ]
        return best[0], [self.describe(x.u) for x in others]

    def _nearest(self, found: list[Equilibrium], given: dict[str, float]) -> list[Equilibrium]:
        wanted = np.array([given.get(x.name, np.nan) for x in self.infection.healthy])
        states = np.array([x.u for x in found])
        scale = np.fmax(np.abs(states).max(axis=0), np.abs(wanted))
        distance = np.nansum(((states - wanted) / np.where(scale > 0, scale, 1)) ** 2, axis=1)
        return [x for x, far in zip(found, distance) if far <= distance.min() * (1 + 1e-9)]

    def _is_regular(self, equilibrium: Equilibrium) -> bool:
        known = self.infection.values | dict(zip(self.infection.healthy, equilibrium.u))
        slopes = [value_of(slope, known) for row in self._jacobian for slope in row.values()]
        return bool(np.isfinite(slopes).all())

    def _outside(self, u: Array) -> list[str]:
        slack, domain = _ROUNDING * np.abs(u).max(initial=0), self.model.domain
        return [
            f"{x} = {value:.6g}"
            for x, value in zip(self.infection.healthy, u)
            if not domain[x.name][0] - slack <= value <= domain[x.name][1] + slack
        ]

    def describe(self, u: Array) -> str:
        pairs = [f"{x} = {value:.6g}" for x, value in zip(self.infection.healthy, u)]
        return ", ".join(pairs[:10] + ["..."] * (len(pairs) > 10)) or "the origin"

    def state(self, u: Array) -> dict[str, float]:
        """Return every state of the model at the infection-free equilibrium."""
        healthy = {x.name: float(value) for x, value in zip(self.infection.healthy, u)}
        return {name: healthy.get(name, 0.0) for name in self.model.states}

    def model_at(self, u: Array, p: Array) -> Model:
        """Return the model with these parameters, started at the infection-free equilibrium."""
        state = {x: np.clip(value, *self.model.domain[x]) for x, value in self.state(u).items()}
        return self.model.replace(dict(zip(self.model.params, p)) | state)

    def matrices(self, u: Array, p: Array) -> Array:
        """Return F and V, stacked."""
        both = np.zeros((2, len(self.infected), len(self.infected)))
        if self._field.outputs:
            both[self._places] = self._field.evaluate(np.append(u, 0.0), p)
        return both

    def radius(self, u: Array, p: Array) -> float:
        """Return the spectral radius of F/V, or NaN."""
        F, V = self.matrices(u, p)
        try:
            return float(np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max())
        except np.linalg.LinAlgError:
            return np.nan

    def gradient(self, u: Array, p: Array, left: Array, right: Array, weight: float) -> Array:
        """Return the derivative of ``left (F - weight V) right`` by p, as the equilibrium moves."""
        slopes = self._field.jacobian(np.append(u, 0.0), p, tuple(range(len(p))))
        matrix, row, column = self._places
        total = (np.where(matrix, -weight, 1.0) * left[row] * right[column]) @ slopes
        return total[: len(u)] @ self.equilibrium.sensitivity(u, p) + total[len(u) + 1 :]

    def problems(self, u: Array, p: Array) -> list[str]:
        """Return the conditions of van den Driessche and Watmough that fail, in words."""
        (F, V), names, found = self.matrices(u, p), self.infected, []
        if not (np.isfinite(u).all() and np.isfinite([F, V]).all()):
            return [
                f"the rates are undefined at the infection-free state ({self.describe(u)}); "
                "give the size of the population in init or at"
            ]
        if outside := self._outside(u):
            found.append(f"the infection-free state lies outside the domain ({listed(outside)})")
        if (growth := self.subsystem.growth(u, p)) > 0:
            found.append(
                f"the infection-free state ({self.describe(u)}) is unstable even without "
                f"infection, with growth rate {growth:.3g}"
            )
        if not self.F:
            found.append("no term counts as a new infection; name them with new_infections")
        known = dict(zip([*self.subsystem.states, *self.subsystem.parameters], [*u, *p]))
        found += [
            f"the new infections that {names[j]} causes in {names[i]} are negative ({F[i, j]:.3g})"
            for (i, j), entry in self.F.items()
            if F[i, j] < 0 and not vanishes(entry, known)
        ]
        found += [
            f"the transfer from {names[j]} to {names[i]} is negative ({-V[i, j]:.3g})"
            for (i, j), entry in self.V.items()
            if i != j and V[i, j] > 0 and not vanishes(entry, known)
        ]
        rates, modes = np.linalg.eig(V)
        slowest = rates.real.argmin()
        if rates[slowest].real <= 1e-14 * np.abs(rates).max():
            found.append(
                f"{names[np.abs(modes[:, slowest]).argmax()]} does not die out when new infections "
                "stop; list as infected only states that individuals leave"
            )
        return found


def _difference(first: Expr | None, second: Expr | None) -> Expr:
    """Subtract, and multiply out only if the shared terms do not cancel as they stand."""
    if first is None or second is None:
        return first if second is None and first is not None else -(second or sympy.S.Zero)
    plain = first - second
    if plain.is_Atom or sympy.count_ops(plain) > 2000:
        return plain

    def spread(node: Expr) -> list[Expr]:
        if node.is_Add:
            return [term for part in node.args for term in spread(part)]
        terms = [sympy.S.One]
        for factor in node.args if node.is_Mul else ():
            terms = [term * part for term in terms for part in spread(factor)]
        return terms if node.is_Mul and len(terms) <= 500 else [node]

    return min(sympy.Add(*spread(plain)), plain, key=sympy.count_ops)


def _coincidences(infection: Infection, free: str | None) -> dict[Expr, Expr]:
    """Return the zeros and equalities among the parameters, such as births equal to deaths."""
    first: dict[float, Expr] = {0.0: sympy.S.Zero}
    rates = [infection.without_infection(infection.equations[x]) for x in infection.healthy]
    used = set().union(*(rate.free_symbols for rate in rates))
    return {
        x: first[value]
        for x, value in infection.values.items()
        if x in used and x.name != free and first.setdefault(value, x) != x
    }


def _check_model(model: Model, free: str | None) -> None:
    if not isinstance(model, Model):
        raise ArgumentError(f"R0 needs a Model, not {type(model).__name__}.")
    if model.equations is None:
        raise ModelError(
            "R0 is derived from symbolic equations, and this model has none. For an age model use "
            "epi.age_r0; otherwise look for the BP on the infection-free branch."
        )
    if model.is_map:
        raise ModelError("R0 is derived for differential equations, and this model is a map.")
    if numerics(model).depends_on_time([free] if free else []):
        raise ModelError(
            "The model depends on time, so it has no next-generation matrix. Set the size of the "
            "forcing to zero with model.replace(...) for the R0 of the unforced model."
        )


def _check_closed(infection: Infection) -> None:
    """Refuse a set of infected states that does not stay at zero."""
    draws = np.random.default_rng(0).uniform(0.1, 1, len(infection.healthy))
    known = infection.values | dict(zip(infection.healthy, draws))
    for state in infection.infected:
        inflow = infection.without_infection(infection.equations[state])
        if not vanishes(inflow, known):
            sources = [x.name for x in infection.healthy if inflow.has(x)]
            raise ArgumentError(
                f"With the infected states at zero, {state}' = {inflow}, not 0, so R0 has no "
                "meaning. "
                + (
                    f"If {' or '.join(sources)} carries the infection, add it to infected. "
                    * bool(sources)
                )
                + "If infection is imported, set that rate to zero."
            )


def _state_names(model: Model, infected: Any) -> tuple[str, ...]:
    single = isinstance(infected, str) or not isinstance(infected, Iterable)
    names = tuple(map(str, [infected] if single else infected))
    for name in names:
        if name not in model.states:
            hint = suggestion(name, model.states) or f" The states are {listed(model.states)}."
            raise ArgumentError(f"infected names {name!r:.60}, which is not a state.{hint}")
    if not names or len(set(names)) < len(names):
        raise ArgumentError('infected must list each infected state once, as in ["E", "I"].')
    return names


def _given_state(model: Model, at: Any) -> dict[str, float]:
    if at is None:
        return {}
    if isinstance(getattr(at, "model", None), Model):
        at = at.model.init
    if not isinstance(at, Mapping) or not all(
        str(name) in model.states and isinstance(value, numbers.Real) and np.isfinite(float(value))
        for name, value in at.items()
    ):
        raise ArgumentError(
            f"at must be a Point, or map some of the states ({listed(model.states)}) to numbers."
        )
    return {str(name): float(value) for name, value in at.items()}
