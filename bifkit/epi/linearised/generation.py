"""The next-generation matrices F and V at an infection-free equilibrium, and their conditions."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from bifkit.archive import Record, entry
from bifkit.epi.algebra.forms import is_undefined, vanishes
from bifkit.epi.algebra.limits import USUAL_SECONDS, checked_seconds
from bifkit.epi.algebra.linear import blocks
from bifkit.epi.linearised.choice import choose, residents
from bifkit.epi.linearised.terms import Infection
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.field import Array, SymbolicField
from bifkit.model.model import Model
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.text.source import listed, suggestion
from bifkit.model.writing import expression_text

_ROUNDING = 1e-12
# The sizes of a test infection. The second is for powers such as I^1.1, which fade slowly.
_TEST_SIZES = (1e-9, 1e-100)
_NEAR_ONE = 1e-4  # closer to R0 = 1, the terms of second order could decide such a test


class Request(NamedTuple):
    """The checked arguments of `r0`, and the parameters that are to vary."""

    model: Model
    infected: tuple[str, ...]
    at: dict[str, float]
    new_infections: Any
    free: tuple[str, ...] = ()
    seconds: float = USUAL_SECONDS

    @classmethod
    def checked(
        cls, model: Model, infected: Any, at: Any, new_infections: Any, time_limit: Any
    ) -> Request:
        check_model(model)
        names, given = state_names(model, infected), _given_state(model, at)
        return cls(model, names, given, new_infections, (), checked_seconds(time_limit))

    def infection(self) -> Infection:
        return Infection(self.model, self.infected, self.free, self.new_infections)

    def record(self) -> Record:
        terms = self.new_infections
        if terms is not None:
            terms = {str(x): expression_text(term, "new_infections") for x, term in terms.items()}
        own = {"model": self.model, "infected": self.infected, "at": self.at}
        return own | {"new_infections": terms, "free": next(iter(self.free), None)}

    @classmethod
    def from_record(cls, record: Record) -> Request:
        free = () if record["free"] is None else (entry(record, "free", str),)
        given = record["infected"], record["at"] or None, record["new_infections"]
        return cls.checked(entry(record, "model", Model), *given, USUAL_SECONDS)._replace(free=free)


class Generation:
    """The linearisation ``x' = (F - V) x`` of the infected states, as the parameters vary.

    Methods take the uninfected states `u` and the parameter vector `p` of the `subsystem`.
    """

    is_steady = True  # the infection-free state is an equilibrium

    def __init__(self, request: Request, infection: Infection | None = None) -> None:
        self.request, self.model, self.infected = request, request.model, request.infected
        self.infection = infection = infection or request.infection()
        _check_infection(infection)
        self.equilibrium, self.others = choose(infection, request.at, request.free, request.seconds)
        self.subsystem = subsystem = self.equilibrium.subsystem
        self.u, self.p = self.equilibrium.u, subsystem.p
        self.terms = infection.new_terms(dict(zip(subsystem.states, self.u)))

        # Only the nonzero entries are kept, by (row, column).
        self.F: dict[tuple[int, int], Expr] = {}
        self.V: dict[tuple[int, int], Expr] = {}
        for i, state in enumerate(infection.infected):
            new = infection.slopes(sympy.Add(*self.terms[state]))
            for j, x in enumerate(infection.infected):
                if x in new:
                    self.F[i, j] = new[x]
                if (rest := _difference(new.get(x), infection.jacobian[i].get(x))) != 0:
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
        return type(self), (self.request,)  # compiled code does not pickle

    @cached_property
    def value(self) -> float:
        """R0 at the model's own values."""
        return self.radius(self.u, self.p)

    def first_matrices(self) -> Array:
        """Return F and V at the model's own values, and at time 0."""
        return self.matrices(self.u, self.p)

    def holds(self, names: Collection[str]) -> bool:
        """Tell whether the derivation rests on the given value of one of these parameters."""
        return not {*map(str, self.infection.held), *self.subsystem.held}.isdisjoint(names)

    @cached_property
    def resident(self) -> tuple[str, ...]:
        """The states of another infection that is endemic here, and that this one does not need."""
        without = [x for x in self.others if Generation.radius(self, x.u, self.p) > 0]
        return residents(self.equilibrium, without)

    @cached_property
    def strains(self) -> list[list[int]]:
        """The rows of each set of infected states that reproduces by itself."""
        parts = blocks(range(len(self.infected)), [*self.F, *self.V])
        return [rows for rows in parts if any(i in rows and j in rows for i, j in self.F)]

    def moved(self, p: Array, near: Array) -> Array:
        """Return the infection-free state at other parameters, or NaN. `near` is where it was."""
        return self.equilibrium.moved(p, near)

    def state(self, u: Array) -> dict[str, float]:
        """Return every state of the model at the infection-free equilibrium."""
        healthy = {x.name: float(value) for x, value in zip(self.infection.healthy, u)}
        return {name: healthy.get(name, 0.0) for name in self.model.states}

    def model_at(self, u: Array, p: Array) -> Model:
        """Return the model with these parameters, started at the infection-free equilibrium."""
        state = {x: np.clip(value, *self.model.domain[x]) for x, value in self.state(u).items()}
        return self.model.replace(dict(zip(self.model.params, p)) | state)

    def matrices(self, u: Array, p: Array) -> Array:
        """Return F and V, stacked. Any leading axes of u and p follow the first."""
        size, lead = len(self.infected), np.shape(u)[:-1]
        both = np.zeros((*lead, 2, size, size))
        if self._field.outputs:
            padded = np.concatenate([u, np.zeros((*lead, 1))], axis=-1)
            matrix, row, column = self._places
            both[..., matrix, row, column] = self._field.evaluate(padded, p)
        return np.moveaxis(both, -3, 0)

    def radius(self, u: Array, p: Array, rows: Sequence[int] | None = None) -> float:
        """Return the spectral radius of F/V, or NaN. `rows` picks one of the `strains`."""
        both = self.matrices(u, p)
        F, V = both if rows is None else both[:, rows][:, :, rows]
        try:
            return float(np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max())
        except np.linalg.LinAlgError:
            return np.nan

    def elasticities(self) -> dict[str, float]:
        """Return ``(p/R0) dR0/dp`` for each parameter; NaN if R0 is 0 or not differentiable."""
        names, value = list(self.model.params), self.value
        F, V = self.matrices(self.u, self.p)
        if not value > 0 or (vectors := null_vectors(F - value * V, V)) is None:
            return dict.fromkeys(names, np.nan)
        left, right = vectors
        slopes = self.gradient(self.u, self.p, left, right, value)
        shares = np.where(self.p == 0, 0.0, self.p * slopes) / (left @ F @ right)
        result = dict(zip(names, shares))
        for total, share in zip(self.subsystem.totals().values(), shares[len(names) :]):
            if total.is_Symbol:
                result[total.name] += share
        return {name: float(x) if not abs(x) < _ROUNDING else 0.0 for name, x in result.items()}

    def parameters_at(self, values: Mapping[str, float]) -> Array:
        """Return `p` with other values. A total follows the parameter that is the population."""
        names = [x.name for x in self.infection.values] + self._total_names
        return np.array([values.get(name, x) for name, x in zip(names, self.p)])

    @cached_property
    def _total_names(self) -> list[str]:
        return [x.name if x.is_Symbol else "" for x in self.subsystem.totals().values()]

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
                "the rates are undefined at the infection-free state "
                f"({self.infection.describe(u)}); give the size of the population in init or at"
            ]
        if outside := self.infection.outside(u):
            found.append(f"the infection-free state lies outside the domain ({listed(outside)})")
        if (growth := self.subsystem.growth(u, p)) > 0:
            found.append(
                f"the infection-free state ({self.infection.describe(u)}) is unstable even without "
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

    def contradictions(self) -> list[str]:
        """Check R0 against its meaning: a small infection grows if R0 > 1, and else fades."""
        infection, value = self.infection, self.value
        start = np.array(list(self.subsystem.start.values()))
        if value == 0 and not self.request.at and self.radius(start, self.p) > 1:
            return [
                f"the infection grows from the initial state, but without it nobody stays "
                f"susceptible ({infection.describe(self.u)}). For the R0 of a first outbreak, set "
                "the rates that remove the susceptibles to zero"
            ]
        F, V = self.matrices(self.u, self.p)
        growth = np.linalg.eigvals(F - V).real.max()
        vectors = null_vectors(F - V - growth * np.eye(len(F)), np.eye(len(F)))
        if vectors is None or abs(value - 1) < _NEAR_ONE:
            return []
        left, right = (np.abs(vector) for vector in vectors)
        people = np.abs(self.u[self.u != 0]).min(initial=1.0)
        sizes = people * np.array(_TEST_SIZES)
        known = infection.values | dict(zip(infection.healthy, self.u))
        known |= dict(zip(infection.infected, np.outer(right, sizes)))
        rate = sum(
            v * value_of(infection.equations[x], known) for v, x in zip(left, infection.infected)
        )
        if np.all(rate * (value - 1) < 0):
            return [
                f"the linearised equations give {value:.6g}, but a small infection "
                f"{'fades' if value > 1 else 'grows'}: the rates have a kink where it is zero"
            ]
        return []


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


def null_vectors(matrix: Array, metric: Array) -> tuple[Array, Array] | None:
    """Return the left and right null vectors; None unless the pencil's zero is simple."""
    operator = np.linalg.solve(metric, matrix)
    values, rights = np.linalg.eig(operator)
    sizes = np.sort(np.abs(values))
    if len(sizes) > 1 and sizes[1] <= _ROUNDING * sizes[-1]:
        return None
    adjoint_values, lefts = np.linalg.eig(np.linalg.solve(metric.T, matrix.T))
    return lefts[:, np.abs(adjoint_values).argmin()].real, rights[:, np.abs(values).argmin()].real


def check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise ArgumentError(f"This needs a Model, not {type(model).__name__}.")
    if model.equations is None:
        raise ModelError(
            "R0 is derived from symbolic equations, and this model has none. For an age model use "
            "epi.age_r0; otherwise look for the BP on the infection-free branch."
        )
    if model.is_map:
        raise ModelError("R0 is derived for differential equations, and this model is a map.")


def _check_infection(infection: Infection) -> None:
    """Refuse a set of infected states that does not stay at zero, or has no slopes there."""
    varying = [*infection.healthy, *infection.seasons.factors]
    draws = np.random.default_rng(0).uniform(0.1, 1, len(varying))
    known = infection.values | dict(zip(varying, draws))
    for state in infection.infected:
        inflow = infection.without_infection(infection.equations[state])
        if not vanishes(inflow, known):
            sources = [x.name for x in infection.healthy if inflow.has(x)]
            shown = inflow.xreplace(infection.seasons.factors)
            raise ArgumentError(
                f"With the infected states at zero, {state}' = {shown}, not 0, so R0 has no "
                "meaning. "
                + (
                    f"If {' or '.join(sources)} carries the infection, add it to infected. "
                    * bool(sources)
                )
                + "If infection is imported, set that rate to zero."
            )
    for state, row in zip(infection.infected, infection.jacobian):
        if any(map(is_undefined, row.values())):
            raise ModelError(
                f"R0 has no meaning here: the equation of {state} has no finite derivative where "
                "the infected states are zero, as with an incidence in sqrt(I)."
            )


def state_names(model: Model, infected: Any) -> tuple[str, ...]:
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
