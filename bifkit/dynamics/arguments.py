"""Checks of the arguments that the functions of this package share."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.errors import ArgumentError
from bifkit.model.model import Model


def check_model(model: Any, caller: str) -> None:
    if not isinstance(model, Model):
        hint = " Pass its `.model`." if isinstance(getattr(model, "model", None), Model) else ""
        raise ArgumentError(f"{caller} needs a Model, not {type(model).__name__}.{hint}")


def finite_number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise ArgumentError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def number_between(value: Any, name: str, low: float, high: float) -> float:
    if not low <= finite_number(value, name) <= high:
        raise ArgumentError(f"{name} must lie between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def positive_count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ArgumentError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def finite_values(values: Any, name: str) -> NDArray[np.float64]:
    """Return a new one-dimensional array of finite numbers."""
    advice = f"{name} must be a sequence of finite numbers, such as numpy.linspace(0, 1, 50)"
    try:
        array = np.array(values)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{advice}.") from error
    if array.dtype.kind not in "fiu" or array.ndim != 1 or not np.isfinite(array).all():
        raise ArgumentError(f"{advice}.")
    if not len(array):
        raise ArgumentError(f"{advice}; it is empty.")
    return array.astype(float)


def scan_axes(model: Model, values: Any, most: int) -> dict[str, NDArray[np.float64]]:
    """Return the checked values of each parameter or initial state that a scan varies."""
    if not isinstance(values, Mapping) or not 1 <= len(values) <= most:
        raise ArgumentError(
            f"Give the values of {'one name' if most == 1 else 'one or two names'} as a "
            'dictionary, such as {"r": numpy.linspace(0, 1, 50)}.'
        )
    known = [*model.params, *model.states]
    for name, given in values.items():
        if name not in known:
            near = get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(model.params)}."
            raise ArgumentError(f"The model has no parameter {name!r}. {hint}")
        if isinstance(given, tuple) and len(given) == 2:
            raise ArgumentError(
                f"A scan takes the values of {name}, not a range. Try "
                f"numpy.linspace({given[0]}, {given[1]}, 50), or a list for just these two."
            )
    return {name: finite_values(given, f"The values of {name}") for name, given in values.items()}
