"""Crossings and peaks of a sampled signal, refined on its dense output."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Signal = Callable[[Array], Array]

_RIPPLE = 1e-9  # relative; a smaller bump is the integrator's error


def crossing_times(times: Array, values: Array, signal: Signal, direction: int) -> Array:
    """Return the zeros at which a signal rises (1), falls (-1) or does either (0).

    All of them are refined together, by the Illinois variant of false position.
    """
    rising, falling = (values[:-1] < 0) & (values[1:] >= 0), (values[:-1] > 0) & (values[1:] <= 0)
    if len(times) and times[-1] < times[0]:
        rising, falling = falling, rising
    index = np.flatnonzero((rising & (direction >= 0)) | (falling & (direction <= 0)))
    a, b, at_a, at_b = times[index], times[index + 1], values[index], values[index + 1]
    precision = np.maximum(1e-13 * np.abs(b - a), 4 * np.spacing(np.abs(b)))
    for _ in range(100):
        live = np.flatnonzero((at_b != 0) & (np.abs(b - a) > precision))
        if not len(live):
            break
        new = b[live] + (a - b)[live] * (at_b[live] / (at_b - at_a)[live])
        at_new = np.where(new == b[live], 0.0, signal(new))
        straddles = np.sign(at_new) != np.sign(at_b[live])
        a[live] = np.where(straddles, b[live], a[live])
        at_a[live] = np.where(straddles, at_b[live], at_a[live] / 2)
        b[live], at_b[live] = new, at_new
    return np.asarray(b)


def peak_times(times: Array, values: Array, signal: Signal | None) -> Array:
    """Return the times of the local maxima; without a `signal`, those of the highest samples."""
    slopes = np.sign(np.diff(values))
    moving = np.flatnonzero(slopes)  # a plateau counts once
    turns = np.flatnonzero(slopes[moving[:-1]] != slopes[moving[1:]])
    index = moving[turns] + 1
    if not len(index):
        return np.empty(0)
    levels = np.concatenate([values[:1], values[index], values[-1:]])
    heights = levels[1:-1]
    clear = np.maximum(heights - levels[:-2], heights - levels[2:]) > _RIPPLE * np.abs(heights)
    clear &= slopes[moving[turns]] > 0
    index, later = index[clear], moving[turns + 1][clear] + 1
    if signal is None or not len(index):
        return np.asarray(times[index])
    return _refine_peaks(times[index - 1], times[index], times[later], values[index], signal)


def _refine_peaks(low: Array, best: Array, high: Array, height: Array, signal: Signal) -> Array:
    """Fit parabolas over a shrinking width; a step that does not climb is not taken."""
    low, high = np.minimum(low, high), np.maximum(low, high)
    width = (high - low) / 2
    for shrink in (0.5, 0.25, 0.25, 0.1, 0.1, 0.1):
        width = width * shrink
        centre = np.clip(best, low + width, high - width)
        left, middle, right = signal(
            np.concatenate([centre - width, centre, centre + width])
        ).reshape(3, -1)
        with np.errstate(all="ignore"):
            shift = np.nan_to_num(0.5 * (left - right) / (left - 2 * middle + right))
        trial = np.clip(centre + width * np.clip(shift, -4, 4), low, high)
        reached = signal(trial)
        climbs = reached >= height - 1e-14 * np.abs(height)
        best, height = np.where(climbs, trial, best), np.where(climbs, reached, height)
    return best
