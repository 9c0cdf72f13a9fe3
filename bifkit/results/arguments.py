"""Checking the ranges and options of continuation calls."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bifkit.curves.systems.problem import DEFAULT_TOLERANCE, CurveOptions
from bifkit.dynamics.arguments import finite_number, number_between, positive_count
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.model.text.source import listed, suggestion

_NUMBER = (float, int, Real)  # the last alone would do, but is slow to test
_COUNTS = {(1,): "one parameter", (2,): "two parameters", (1, 2): "one or two parameters"}


def ranges(model: Model, given: Any, counts: tuple[int, ...]) -> dict[str, tuple[float, float]]:
    """Return the checked range of each free parameter; `counts` says how many there may be."""
    if not isinstance(given, Mapping) or len(given) not in counts:
        names = [*model.params, "a", "b"][: counts[0]]
        example = ", ".join(f'"{name}": (0, 1)' for name in names)
        raise ArgumentError(
            f"Give a range for {_COUNTS[counts]}, as in {{{example}}}, not {given!r:.80}."
        )
    return {name: _range(model, name, bounds) for name, bounds in given.items()}


def _range(model: Model, name: Any, bounds: Any) -> tuple[float, float]:
    if name not in model._params:
        what = (
            "a state"
            if name in model.states
            else "a named expression"
            if name in model.definitions
            else ""
        )
        raise ArgumentError(
            (f"'{name}' is {what}, not a parameter." if what else f"'{name}' is not a parameter.")
            + (
                suggestion(str(name), model.params)
                or f" The parameters are {listed(model.params) or 'none'}."
            )
        )
    if name in model._angles.tied:
        raise ArgumentError(
            f"At other values of '{name}' the equations do not have the period of the angle "
            f"{listed(model.angles)}, so it cannot vary. Scale the angle so that its period is "
            "fixed, or make the model with angles=()."
        )
    return checked_bounds(name, bounds)


def checked_bounds(name: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        low = high = None
    if not (isinstance(low, _NUMBER) and isinstance(high, _NUMBER)):
        is_grid = isinstance(bounds, np.ndarray) and bounds.size > 4
        given = "a grid of values: the steps are automatic" if is_grid else f"{bounds!r:.80}"
        raise ArgumentError(f"The range of '{name}' must be two numbers (low, high), not {given}.")
    low, high = float(low), float(high)
    if not math.isfinite(high - low):
        raise ArgumentError(
            f"The range of '{name}' must be finite, with no NaN, not ({low}, {high})."
        )
    if low > high:
        raise ArgumentError(f"The range of '{name}' is reversed. Write ({high:g}, {low:g}).")
    if high - low <= 1e-11 * max(abs(low), abs(high)):
        raise ArgumentError(
            f"The range of '{name}', ({low:g}, {high:g}), is empty. Give low < high."
        )
    return low, high


def options(tolerance: Any, max_step: Any, max_points: Any, progress: bool | None) -> CurveOptions:
    return CurveOptions(
        DEFAULT_TOLERANCE
        if tolerance is None
        else number_between(tolerance, "tolerance", 1e-13, 1e-3),
        None if max_step is None else number_between(max_step, "max_step", 1e-7, 1.0),
        None if max_points is None else positive_count(max_points, "max_points"),
        progress,
    )


def one_value(where: Any, named: Mapping[str, Any]) -> tuple[str, float]:
    """Return the one name and value given to `Branch.at`."""
    given = {**where, **named} if isinstance(where, Mapping) else named
    if len(given) != 1 or not isinstance(where, Mapping | None):
        raise ArgumentError('Give one name and its value, as in at(h=0.01) or at({"x + y": 2}).')
    ((name, value),) = given.items()
    return name, finite_number(value, f"The value of '{name}'")
