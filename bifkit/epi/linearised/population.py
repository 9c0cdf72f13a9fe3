"""Who would be there without the infection. This matters only in a continuum of equilibria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from bifkit.epi.algebra.forms import exact, is_undefined
from bifkit.epi.linearised.terms import Infection
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of


def susceptible_states(infection: Infection) -> list[Expr]:
    """Return the uninfected states that a little infection drains."""
    init = infection.model.init
    probe = infection.values | {x: np.float64(init[x.name] or 1) for x in infection.healthy}

    def gains(x: Expr) -> list[tuple[Expr, ...]]:
        slopes = infection.slopes(infection.equations[x]).values()
        return [sympy.Add.make_args(sympy.expand_mul(s)) for s in slopes if not is_undefined(s)]

    def is_loss(terms: Iterable[Expr]) -> bool:
        return bool(value_of(sympy.Add(*terms), probe) < 0)

    # Below the threshold, recovery into a state can outweigh the infection of it.
    drained = [
        x
        for x in infection.healthy
        if any(is_loss(terms) or is_loss(t for t in terms if t.has(x)) for terms in gains(x))
    ]
    return drained or [
        x for x in infection.healthy if any(is_loss([t]) for terms in gains(x) for t in terms)
    ]


def healthy_start(infection: Infection, given: Mapping[str, float]) -> dict[Expr, float]:
    """Return the initial state with the infected made susceptible again, then changed by `given`.

    Without any initial state, everybody is in the first susceptible state.
    """
    model, position = infection.model, infection.model._system.positions
    view, susceptible = numerics(model), susceptible_states(infection)
    state = view.start.copy()
    if not (state.any() or view.guessed or given) and susceptible:
        sizes = [value for x, value in infection.values.items() if is_population(infection, x)]
        state[position[susceptible[0].name]] = sizes[0] if sizes else 1.0
    for x in infection.infected:
        source = position[x.name]
        if state[source] == 0:
            continue
        for weights in view.weights if view.weights[:, source].any() else [_kin(infection, x)]:
            homes = [position[s.name] for s in susceptible]
            if homes := [k for k in homes if weights[k] * weights[source] > 0]:
                shares = state[homes] if state[homes].any() else np.eye(len(homes))[0]
                state[homes] += shares * weights[source] * state[source] / (weights[homes] @ shares)
                break
    start = {x: given.get(x.name, state[position[x.name]]) for x in infection.healthy}
    return {x: float(np.clip(value, *model.domain[x.name])) for x, value in start.items()}


def _kin(infection: Infection, state: Expr) -> np.ndarray:
    """Mark the states that trade individuals with this one. Free virus and cells do not."""
    terms = {
        x: {
            (cause, term)
            for cause, slope in infection.slopes(equation).items()
            for term in sympy.Add.make_args(sympy.expand_mul(slope))
        }
        for x, equation in infection.equations.items()
    }
    found, waiting = {state}, [state]
    while waiting:
        opposite = {(cause, -term) for cause, term in terms[waiting.pop()]}
        waiting += [x for x in terms if x not in found and terms[x] & opposite]
        found.update(waiting)
    return np.array([x in found for x in terms], dtype=float)


def population_size(infection: Infection, total: float) -> Expr:
    """Return a conserved total as the parameter that is the population, or else as a number."""
    equal = (x for x, size in infection.values.items() if size == total)
    return next((x for x in equal if is_population(infection, x)), exact(total))


def is_population(infection: Infection, parameter: Expr) -> bool:
    """Tell whether doubling this parameter and every state doubles every rate."""
    equations, size = infection.equations, infection.values[parameter]
    if size <= 0 or not any(rate.has(parameter) for rate in equations.values()):
        return False
    point = dict(zip(equations, size * np.random.default_rng(0).uniform(0.1, 0.2, len(equations))))
    point[parameter] = size
    once = infection.values | point
    twice = infection.values | {x: 2 * value for x, value in point.items()}
    rates = np.array([[value_of(rate, once), value_of(rate, twice)] for rate in equations.values()])
    return bool(np.allclose(2 * rates[:, 0], rates[:, 1], rtol=1e-10, atol=0))
