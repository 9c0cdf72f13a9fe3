"""Runs of a model at one parameter value, with its positive states in logarithms."""

from typing import NamedTuple

import numpy as np
import sympy

from census.case import Array, Case
from census.oracle.stepping import integrate, iterate
from census.oracle.tape import Tape, record

MOST_STEPS = 12_000  # of one run: a stiff one is given up, not paid for
_SUBSTEPS = np.linspace(0, 1, 8, endpoint=False)[:, None, None]


class Run(NamedTuple):
    times: Array
    points: Array
    slopes: Array  # empty for a map
    is_complete: bool

    def between(self, steps: Array, fraction: Array) -> Array:
        """Interpolate inside steps, by Hermite's cubic."""
        length = (self.times[steps + 1] - self.times[steps])[:, None]
        start, rise = self.points[steps], self.points[steps + 1] - self.points[steps]
        early, late = length * self.slopes[steps] - rise, length * self.slopes[steps + 1] - rise
        bend = (1 - fraction) * early - fraction * late
        return start + fraction * (rise + (1 - fraction) * bend)

    def dense(self) -> Array:
        if not self.slopes.size:
            return self.points
        fine = self.between(np.arange(len(self.times) - 1), _SUBSTEPS)
        return fine.reshape(-1, self.points.shape[1])


def wrapped(difference: Array, is_angle: Array) -> Array:
    return np.where(is_angle, (difference + np.pi) % (2 * np.pi) - np.pi, difference)


class Motion:
    """A model in coordinates in which its states are about 1 in size."""

    def __init__(self, case: Case, extinct: Array) -> None:
        self.case, self.scale, self.is_angle = case, case.scale, case.is_angle
        self.is_log = ~extinct & (case.positive and not case.is_map)
        rates = [
            # Term by term, so that the state cancels where it can.
            sum(term / x for term in sympy.Add.make_args(case.equations[x]))
            if is_log
            else case.equations[x]
            for x, is_log in zip(case.states, self.is_log)
        ]
        self._tape: Tape = record(case, rates)

    def coordinates(self, state: Array) -> Array:
        return np.where(self.is_log, np.log(state / self.scale), state / self.scale)

    def state(self, point: Array) -> Array:
        return self.scale * np.where(self.is_log, np.exp(point), point)

    def gap(self, one: Array, other: Array) -> Array:
        return wrapped(one - other, self.is_angle)

    def run(self, value: float, start: Array, duration: float, tolerance: float) -> Run:
        n = len(start)
        self._tape.registers[n] = value
        if self.case.is_map:
            rows = np.tile(start, (round(duration) + 1, 1))
            iterate(*self._tape, self.scale, rows)
            return Run(np.arange(len(rows)), rows, np.zeros(0), bool(np.isfinite(rows).all()))
        rows = np.empty((MOST_STEPS, 1 + 2 * n))
        rows[0] = np.nan  # what is returned if the rates are undefined at the start
        count = integrate(
            *self._tape, self.scale, self.is_log, start.copy(), float(duration), tolerance, rows
        )
        rows = rows[: max(count, 1)]
        return Run(rows[:, 0], rows[:, 1 : n + 1], rows[:, n + 1 :], rows[-1, 0] >= duration)


class Motions:
    """The motion of a model inside its domain, and on each face on which some states are 0."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._faces: dict[bytes, Motion] = {}
        self.inside = self.without(np.zeros(len(case.states), dtype=bool))

    def without(self, extinct: Array) -> Motion:
        if extinct.tobytes() not in self._faces:
            self._faces[extinct.tobytes()] = Motion(self.case, extinct)
        return self._faces[extinct.tobytes()]
