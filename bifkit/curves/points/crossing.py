"""The second branch through a branch point, found from the system's own linear solves."""

import numpy as np

from bifkit.continuation.corrector import correct
from bifkit.continuation.curve import CURRENT, Curve
from bifkit.continuation.driver import norm, place, run_method
from bifkit.curves.systems.model_curve import ROUNDING
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.dense import generic_vector
from bifkit.kernels.struct import Vector

_SEEDS = (1.3, 2.9, 4.1, 5.3)
_DISTANCES = (2.0, 0.1, 0.005, 20.0)  # in clearances: nearer for bent branches, further for noisy
_BESIDE = 0.1  # of the clearance: far enough to solve, near enough to see the null space
_LEAST_ANGLE = 1e-3  # tangents that differ by less belong to one branch
_STRAIGHT = 0.1  # of the chord: points that bend by more lie on different branches
_SLACK_SHARE = 1e-3  # of the slack: the error of a parameter on one mesh
_SYMMETRIC = 0.1  # at a turning point the parameter differs by less between the two sides


class Crossing:
    """A branch point x, reached along `tangent`. Vectors are on the mesh of `self.x`."""

    def __init__(self, problem: CurveProblem, x: Vector, tangent: Vector) -> None:
        self._curve = curve = problem.new_curve(x)
        place(curve, x, tangent)
        self.x = curve.samples.points[CURRENT, : curve.size].copy()
        self.tangent = curve.samples.tangents[CURRENT, : curve.size].copy()
        self.weight = curve.weight[: curve.size]

    def length(self, vector: Vector) -> float:
        return norm(self._curve, vector)

    def _unit(self, vector: Vector) -> Vector:
        return vector / self.length(vector)

    def null_vectors(self) -> list[Vector]:
        """Return the tangents at a few points beside x, which fill the null space at x."""
        curve, size, found = self._curve, self._curve.size, []
        unit = 1 / np.sqrt(np.where(self.weight > 0, self.weight * size, np.inf))
        for seed in _SEEDS:
            scatter = unit * generic_vector(size, seed)
            curve.x[:size] = self.x + _BESIDE * curve.settings.clearance * scatter
            curve.newton.borders[0, :size], curve.newton.iteration = self.weight * self.tangent, 0
            if (
                run_method(curve.methods.solve, curve)
                and np.isfinite(curve.newton.solutions[1, :size]).all()
            ):
                found.append(curve.newton.solutions[1, :size].copy())
        return found

    def across(self) -> Vector:
        """Return the unit null vector that is orthogonal to the tangent."""
        differences = [vector - self.tangent for vector in self.null_vectors()]
        best = max(differences, key=self.length, default=None)
        if best is None or not self.length(best) > _LEAST_ANGLE:
            raise ConvergenceError("No second branch could be found through this point.")
        return self._unit(best)

    def probe(self, direction: Vector) -> list[Vector]:
        """Return the points of a branch on the two planes normal to `direction` close beside x.

        The known branch meets neither plane if the direction is orthogonal to it.
        """
        curve, size = self._curve, self._curve.size
        curve.samples.tangents[CURRENT, :size] = direction
        for shrink in _DISTANCES:
            points = []
            for sign in (1, -1):
                curve.x[:size] = self.x + sign * shrink * curve.settings.clearance * direction
                if correct(curve.seen_as(Curve), -1, True):
                    points.append(curve.x[:size].copy())
            if len(points) == 2:
                chord = points[0] - points[1]
                if norm(curve, points[0] + points[1] - 2 * self.x) < _STRAIGHT * norm(curve, chord):
                    return points
        raise ConvergenceError(
            "The second branch through this point could not be separated from the first; several "
            "may cross here. Start on the branch that you want, from a guess."
        )

    def other_tangent(self) -> Vector:
        ahead, behind = self.probe(self.across())
        return self._unit(ahead - behind)

    def is_pitchfork(self) -> bool:
        """Tell whether one of the two branches has a turning point here."""
        for direction in (self.across(), self.tangent):
            ahead, behind = (point[0] - self.x[0] for point in self.probe(direction))
            noise = _SLACK_SHARE * self._curve.settings.slack / self._curve.gauge[
                0
            ] + ROUNDING * abs(self.x[0])
            if abs(ahead - behind) <= _SYMMETRIC * abs(ahead + behind) + noise:
                return True
        return False
