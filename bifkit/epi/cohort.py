"""R0 of an age-structured model, from the integral formula rather than the model's grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bifkit.epi.age import newborn_cohort, position_of, system_of
from bifkit.errors import ArgumentError, ConvergenceError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.systems.transport import AgeSystem
from bifkit.search.nearest import one_root

_TOLERANCE = 1e-12


def age_r0(model: Model, infected: str | Sequence[str]) -> float:
    """Return the basic reproduction number of a model made by `age_model`.

    Near the infection-free steady state the infected densities y obey ``y' = -V(a) y + F(a) z``
    with ``y(0) = B z``, where ``z = integral of C(a) y`` are the integrals that carry infection.
    So one generation maps z to ``K z``, with ``K = integral of C(a) Y(a)``, ``Y' = -V Y + F`` and
    ``Y(0) = B``; R0 is the spectral radius of K. The integrals follow a cohort with an adaptive
    method, to about ten digits, so the result does not depend on the number of age classes.

    Parameters
    ----------
    model
        An age model. If it has several infection-free states, the one nearest to init counts.
    infected
        The compartments that are empty in the absence of infection.
    """
    system = system_of(model)
    names = [infected] if isinstance(infected, str) else list(infected)
    sick = sorted({position_of(system, name) for name in names})
    m, p = len(system.compartments), numerics(model).p
    if not 0 < len(sick) < m:
        raise ArgumentError("Name the infected compartments: at least one, and not all.")
    z, sizes = _infection_free(model, system, sick)
    rates, births, integrands = system.parts
    count = len(z)
    shapes = [m, m + len(sick) * count, m + len(sick) * count + count**2]

    def derivatives(age: float, x: Vector) -> tuple[Vector, Matrix, Matrix, Matrix, Matrix]:
        local = np.concatenate([x, [age], z])
        g, h = rates.jacobian(local, p)[sick], integrands.jacobian(local, p)
        return rates.evaluate(local, p), g[:, sick], g[:, m + 1 :], h[:, sick], h[:, m + 1 :]

    def change(age: float, state: Vector) -> Vector:
        x, y = state[:m], state[m : shapes[1]].reshape(len(sick), count)
        ageing, moves, infection, carriers, nesting = derivatives(age, x)
        parts = (moves @ y + infection, carriers @ y, nesting)
        return np.concatenate([ageing, *(part.ravel() for part in parts)])

    local = np.concatenate([np.zeros(m + 1), z])
    newborn = births.jacobian(local, p)[sick, m + 1 :]
    start = np.concatenate([births.evaluate(local, p), newborn.ravel(), np.zeros(2 * count**2)])
    x, y, generation, nested = np.split(_follow(system, change, start, sizes), shapes)
    generation, nested = generation.reshape(count, count), nested.reshape(count, count)
    if system.grid.is_open:
        _, moves, infection, carriers, nesting = derivatives(
            system.grid.ages[-1], _oldest(system, x, z, p)
        )
        if np.linalg.eigvals(moves).real.max() >= 0:
            raise ArgumentError("R0 has no meaning: the infected never leave the oldest class.")
        generation = generation - carriers @ np.linalg.solve(
            moves, y.reshape(-1, count) + infection
        )
        nested = nested + nesting
    whole = np.linalg.solve(np.eye(count) - nested, generation)
    return float(np.abs(np.linalg.eigvals(whole)).max(initial=0.0))


def _infection_free(model: Model, system: AgeSystem, sick: list[int]) -> tuple[Vector, Vector]:
    """Return the integrals at the infection-free steady state, and the densities' sizes there.

    The discretised model gives a first value, which following a cohort then corrects.
    """
    from scipy.optimize import root

    m, p = len(system.compartments), numerics(model).p
    guess = numerics(model).start.reshape(m, -1).copy()
    guess[sick] = 0.0
    guess = guess if guess.any() else newborn_cohort(system, p)
    start = model.replace(dict(zip(model.states, guess.ravel().tolist(), strict=True)))
    steady = one_root(start).reshape(m, -1)
    if np.abs(steady[sick]).max() > 1e-10 * np.abs(steady).max():
        raise ArgumentError(
            "There is no infection-free steady state: the compartments named as infected fill even "
            "when all of them are empty. Name every compartment that only the infected enter."
        )
    steady[sick] = 0.0
    field: Any = numerics(model).field
    rough = field.local_values(steady.ravel(), p)[0, m + 1 :]
    rates, births, integrands = system.parts
    sizes = np.abs(steady[:, :-1]).max(axis=1)

    def mismatch(factors: Vector) -> Vector:
        z = rough * factors

        def change(age: float, state: Vector) -> Vector:
            local = np.concatenate([state[:m], [age], z])
            return np.append(rates.evaluate(local, p), integrands.evaluate(local, p))

        born = births.evaluate(np.append(np.zeros(m + 1), z), p)
        x, totals = np.split(_follow(system, change, np.append(born, 0 * z), sizes), [m])
        if system.grid.is_open:
            oldest = np.concatenate([_oldest(system, x, z, p), system.grid.ages[-1:], z])
            totals = totals + integrands.evaluate(oldest, p)
        return np.divide(totals, rough, out=np.ones_like(z), where=rough != 0) - factors

    factors = 1 + mismatch(np.ones_like(rough))
    # That is the answer already, unless the healthy population's own rates depend on its totals.
    if np.abs(mismatch(factors)).max(initial=0.0) > 1e-10:
        solution = root(mismatch, np.ones_like(rough), tol=1e-11, options={"eps": 1e-12})
        if np.abs(solution.fun).max() > 1e-8:
            raise ConvergenceError("The infection-free state was not found. Try more cells.")
        factors = solution.x
    return rough * factors, sizes


def _oldest(system: AgeSystem, entering: Vector, z: Vector, p: Vector) -> Vector:
    """Return the numbers in the open class, where what enters balances what leaves (Newton)."""
    rates, m = system.parts[0], len(entering)
    local = np.concatenate([entering, system.grid.ages[-1:], z])
    for _ in range(20 if entering.any() else 0):
        residual = entering + rates.evaluate(local, p)
        local[:m] -= np.linalg.lstsq(rates.jacobian(local, p)[:, :m], residual, rcond=None)[0]
    return local[:m]


def _follow(
    system: AgeSystem, change: Callable[[float, Vector], Vector], start: Vector, sizes: Vector
) -> Vector:
    """Integrate over age, class by class, since rates may jump at the edges."""
    from scipy.integrate import solve_ivp

    edges = system.grid.edges
    # A rough pass finds the size of each quantity, against which the second measures its error.
    typical = np.append(sizes, np.zeros(len(start) - len(sizes)))
    slopes = np.abs([change(age, np.maximum(typical, start)) for age in system.grid.ages[::4]])
    floor = np.maximum(np.abs(start), np.nan_to_num(slopes).max(axis=0) * np.ptp(edges))
    floor = np.where(floor > 0, floor, floor[floor > 0].min(initial=1.0))
    marks = edges[np.unique(np.linspace(0, len(edges) - 1, 9).astype(int))]
    for tolerance in (1e-4, _TOLERANCE):
        state, peak = start, np.abs(start)
        for span in pairwise(marks):
            run = solve_ivp(
                change, span, state, "LSODA", rtol=tolerance, atol=tolerance * 1e-3 * floor
            )
            if not run.success or not np.isfinite(run.y).all():
                raise ConvergenceError(f"The rates are not finite near age {run.t[-1]:g}.")
            state, peak = run.y[:, -1], np.maximum(peak, np.abs(run.y).max(axis=1))
        floor = np.where(peak > 0, peak, floor)
    return np.asarray(state)
