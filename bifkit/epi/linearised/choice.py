"""Choosing the infection-free equilibrium at which R0 is taken, and naming who lives there."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from bifkit.epi.linearised.infection_free import Equilibrium, Subsystem
from bifkit.epi.linearised.population import susceptible_states
from bifkit.epi.linearised.terms import Infection
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.symbolic.interpreter import value_of

_SAME = 1e-9  # relative: closer values differ by rounding


def choose(
    infection: Infection, given: Mapping[str, float], free: Collection[str], seconds: float
) -> tuple[Equilibrium, list[Equilibrium]]:
    """Return the equilibrium nearest to `given`, or the only one that suits; and the others."""
    general = Subsystem(infection, given)
    found = general.equilibria(seconds)
    best = _suitable(infection, found, given)
    # Values such as a rate of zero, or births equal to deaths, can make a continuum of equilibria.
    # A formula for all values then picks one of them that the population need never be near.
    if not (best and best[0].is_regular and best[0].is_isolated) and (
        _has_start(infection, given) or not (best and _is_peopled(infection, best[0]))
    ):
        special = general.at_given_values(free)
        closed = special.equilibria(seconds) if special else []
        better = _suitable(infection, closed, given)
        if better and not (best and np.allclose(best[0].u, better[0].u, rtol=_SAME, atol=0)):
            found, best = closed, better
    if not best:
        raise ModelError(
            f"The model has no equilibrium with {' = '.join(map(str, infection.infected))} = 0, so "
            "R0 has no meaning. If the population grows for ever, write the model in fractions "
            "of it."
        )
    if len(best) > 1:
        column = int(np.ptp([x.u for x in best], 0).argmax())
        raise ArgumentError(
            f"There are {len(best)} infection-free equilibria, each with its own R0: "
            f"{'; '.join(infection.describe(x.u) for x in best[:8])}. Pick one with rough values, "
            f'as in at={{"{infection.healthy[column]}": {best[-1].u[column]:.3g}}}.'
        )
    others = [x for x in found if x is not best[0] and (x.u >= 0).all()]
    return best[0], [x for x in others if not infection.outside(x.u)]


def _has_start(infection: Infection, given: Mapping[str, float]) -> bool:
    return bool(given) or any(infection.model.init[x.name] for x in infection.healthy)


def _is_peopled(infection: Infection, equilibrium: Equilibrium) -> bool:
    state = dict(zip(infection.healthy, equilibrium.u))
    return equilibrium.is_regular and all(state[x] for x in susceptible_states(infection)[:1])


def _suitable(
    infection: Infection, found: list[Equilibrium], given: Mapping[str, float]
) -> list[Equilibrium]:
    if not found:
        return []
    wanted = np.array([given.get(x.name, np.nan) for x in infection.healthy])
    states = np.array([x.u for x in found])
    scale = np.fmax(np.abs(states).max(axis=0), np.abs(wanted))
    distance = np.nansum(((states - wanted) / np.where(scale > 0, scale, 1)) ** 2, axis=1)
    best = [x for x, far in zip(found, distance) if far <= distance.min() * (1 + _SAME)]
    tests: list[Callable[[Equilibrium], Any]] = [
        lambda x: not infection.outside(x.u),
        lambda x: x.is_regular,
        lambda x: x.subsystem.growth(x.u, x.subsystem.p) <= 0,
        lambda x: (x.u >= 0).all(),
        lambda x: x.subsystem.growth(x.u, x.subsystem.p) < 0,
    ]
    for test in tests:
        best = list(filter(test, best)) or best
    return best


def residents(chosen: Equilibrium, without: list[Equilibrium]) -> tuple[str, ...]:
    """Return the states of another infection that is endemic at the chosen equilibrium.

    They are absent from one of the equilibria `without`, and unlike a host or a vector they live
    on the other states: alone they die out. In a model that leaves the susceptibles out, there
    are no other states.
    """
    infection, found = chosen.subsystem.infection, set()
    for other in without:
        absent = (other.u == 0) & (chosen.u != 0)
        few = _SAME * chosen.u * absent
        known = infection.values | dict(zip(infection.healthy, few))
        members = [x for x, is_absent in zip(infection.healthy, absent) if is_absent]
        rates = [infection.without_infection(infection.equations[x]) for x in members]
        slopes = np.array([[value_of(f.diff(x), known) for x in members] for f in rates], float)
        # Without any hosts, the rate at which a vector meets them can be 0/0.
        dies = members and np.linalg.eigvals(np.nan_to_num(slopes)).real.max() < 0
        if dies or not other.u.any():
            found.update(members)
    return tuple(x.name for x in infection.healthy if x in found)
