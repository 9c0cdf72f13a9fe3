"""Finding the states that only count, and the clocks that drive a flow."""

import sympy

from bifkit.model.laws.conserved import all_laws
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.modular import QUICK_PRIME, Samples, echelon
from bifkit.model.system import System


def counters_of(system: System, wanted: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Return the states on which no change depends, their own included, but that of other such.

    A state that a conserved sum or a constraint fixes has a value at rest, and is not among them.
    Nor is any, if no other state would be left. The `wanted` states count as felt.
    """
    return system.remember(("counters", wanted), lambda: _counters(system, wanted))


def _counters(system: System, wanted: tuple[str, ...]) -> tuple[str, ...]:
    if system.equations is None:
        return ()
    uses = [symbols_in([value]) for value in system.equations.values()]
    constrained = symbols_in(rest for _, rest in system.constraints)
    constrained |= {system.scope.values[state] for state in wanted}
    symbols = system.symbols
    gone: list[int] = []
    while True:
        left = [k for k in range(len(symbols)) if k not in gone]
        felt = constrained.union(*(uses[k] - {symbols[k]} for k in left))
        idle = [k for k in left if symbols[k] not in felt and not _feels_itself(system, k)]
        if not (loose := _not_fixed_by_sums(system, idle, gone)):
            return tuple(system.states[k] for k in sorted(gone)) if left else ()
        gone += loose


def _feels_itself(system: System, position: int) -> bool:
    """Tell whether a state's velocity, or in a map its displacement, depends on that state."""
    state, value = system.symbols[position], (system.equations or {})[system.states[position]]
    samples = Samples(QUICK_PRIME, 2, sorted(symbols_in([value, state]), key=str))
    samples.vary(state, 1)
    change = samples.of(sympy.Add(value, -state, evaluate=False) if system.is_map else value)
    return bool(change[0] != change[1])


def _not_fixed_by_sums(system: System, idle: list[int], gone: list[int]) -> list[int]:
    """Return the idle states that no conserved sum gives in terms of the states that matter."""
    if not idle or not (laws := all_laws(system)):
        return idle
    point, unknown = Samples(QUICK_PRIME, 1), [*gone, *idle]
    rows = [[law.weights.get(k, sympy.S.Zero) for k in unknown] for law in laws]
    weights = point.columns([weight for row in rows for weight in row]).reshape(len(rows), -1)
    form, pivots = echelon(weights, QUICK_PRIME)
    fixed = {unknown[pivot] for row, pivot in zip(form, pivots) if (row != 0).sum() == 1}
    return [k for k in idle if k not in fixed]
