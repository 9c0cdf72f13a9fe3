"""The period of a forced flow."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.errors import ModelError
from bifkit.model.laws.reduction import parameter_values
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.system import System

_POINTS = 32


def period_of(system: System, params: Mapping[str, float]) -> float:
    period = float(value_of(system.period, parameter_values(system, params)))
    if not 0 < period < math.inf:
        raise ModelError(
            f"The period must be positive and finite, but {system.period} is {period:g} "
            "at these parameter values."
        )
    return period


def check_period(system: System, params: Mapping[str, float], state: NDArray[Any]) -> None:
    """Raise ModelError unless f(t + period) = f(t)."""
    period = period_of(system, params)
    if name := _not_repeating(system, params, state, system.time, period):
        raise ModelError(
            f"The equation of '{name}' does not repeat after the period {period:.10g}. "
            'Give the period of the forcing as an expression, such as period="2*pi/w".'
        )


def _not_repeating(
    system: System, params: Mapping[str, float], state: NDArray[Any], variable: Expr, period: float
) -> str | None:
    """Return a state whose equation changes when `variable` grows by `period`, if there is one."""
    random, known = np.random.default_rng(0), parameter_values(system, params)
    for symbol, value in zip([system.time, *system.symbols], [1.0, *state]):
        known[symbol] = (value or 1.0) * random.uniform(0.5, 1, _POINTS)
    phases = random.uniform(0, 1, _POINTS)
    with np.errstate(all="ignore"):
        known[variable] = period * np.array([phases, phases + 1, random.permutation(phases)])
        for name, equation in (system.equations or {}).items():
            values = value_of(equation, known) + np.zeros((3, _POINTS))
            now, later, other = values[:, np.isfinite(values).all(axis=0)]
            # Measured against the size of the swing, so that a period given to 7 digits passes.
            allowed = 1e-5 * np.abs(other - now).max(initial=0) + 1e-10 * np.abs(now)
            if (np.abs(later - now) > allowed).any():
                return name
    return None
