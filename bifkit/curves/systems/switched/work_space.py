"""The work space of cycles that pass switches.

The mesh falls into *pieces* of two intervals or more, in each of which the sides are fixed. A
piece ends on a switch, or at the end of a forced period. The widths of the pieces are unknowns.
"""

from collections.abc import Callable

import numpy as np

from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.collocation import choose_piece, interval_start, model_value
from bifkit.kernels.jit import inner
from bifkit.kernels.schemes import PERIOD, STAGES
from bifkit.kernels.struct import IntMatrix, IntVector, Matrix, Vector

CARRIED_ROWS = 5  # the last two points, their tangents, and a transversal


class SwitchedCurve(CycleCurve):
    # A row for each piece, or for the crossing at its end.
    firsts: IntVector  # its first interval; one more entry holds their number
    own: IntMatrix  # 1 for each switch whose h passes its level there
    returns: IntVector  # the crossing that takes this one back, or -1
    shifts: Matrix  # the move of its phase, from the last node, the parameters and the residual
    speeds: Vector  # of its h, by phase
    soundness: Vector  # positive while it stays one transversal crossing
    least_widths: Vector
    pulls: Vector
    totals: Matrix

    # A row for each interval.
    phases: Vector  # of its node
    dips: Matrix  # the least local minimum of each margin,
    dip_phases: Matrix  # and where it is

    spans: Vector  # the greatest value of each margin
    volume: float  # the product of the determinants of the saltation matrices
    velocity: Vector  # the orbit's derivative by its phase, laid out like x
    point: Vector  # a state as the orbit holds it; `state` is the same as the model has it
    arriving: Vector
    heights: Vector
    sampled: Matrix
    response: Matrix

    _switch_count = 0
    _prepare: Callable[[Vector, Vector], tuple[Vector, Vector]]

    def prepared(self, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        return self._prepare(x, tangent)

    def make_room(self, intervals: int) -> None:
        super().make_room(intervals)
        c, count = self.collocation, self._switch_count
        piece = np.zeros(intervals + 1, np.int64)
        if c.piece_count:
            piece[: len(c.piece)] = c.piece
        c.piece, self.phases, self.velocity = piece, np.zeros(intervals + 1), np.zeros(len(self.x))
        self.dips, self.dip_phases = np.zeros((2, intervals, count))
        self.sampled = np.zeros((STAGES * intervals + 1, count))

    def take(self, firsts: IntVector, sides: Matrix, own: IntMatrix, returns: IntVector) -> None:
        """Adopt the pieces of an orbit. The last row of `sides` is for the next period."""
        c, count, intervals = self.collocation, len(own), int(firsts[-1])
        if intervals > self.room:
            self.make_room(2 * intervals)
        self.firsts, self.own, self.returns = firsts, own, returns
        c.sides = self.switches.sides = sides
        c.piece_count, c.piece[:intervals] = count, np.repeat(np.arange(count), np.diff(firsts))
        c.piece[intervals] = count if count > 1 or own.any() else 0
        self.shifts = np.zeros((count, self.response.shape[1]))
        self.speeds, self.soundness, self.least_widths, self.pulls = np.zeros((4, count))
        self.totals = np.zeros((CARRIED_ROWS, count))


@inner
def set_phases(curve: SwitchedCurve) -> None:
    c, orbit = curve.collocation, curve.x[curve.free_count :]
    for j in range(c.count):
        curve.phases[j + 1] = curve.phases[j] + orbit[interval_start(c, j)]


@inner
def visit(curve: SwitchedCurve, j: int, place: float) -> float:
    """Set `point`, `state` and the sides to those at a place of interval j; return the time."""
    c, orbit = curve.collocation, curve.x[curve.free_count :]
    node = interval_start(c, j) + 1
    for a in range(c.n):
        curve.point[a] = orbit[node + a]
    for k in range(1, STAGES + 1):
        weight = c.barycentric[c.scheme, k]
        for other in range(STAGES + 1):
            weight *= place - c.points[c.scheme, other] if other != k else 1.0
        for a in range(c.n):
            curve.point[a] += weight * (orbit[node + k * c.n + a] - orbit[node + a])
    for a in range(c.n):
        curve.state[a] = model_value(c, a, curve.point[a])
    choose_piece(c, j)
    return orbit[PERIOD] * (curve.phases[j] + place * orbit[node - 1])
