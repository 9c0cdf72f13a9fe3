"""The work space of a curve of connecting orbits, and the layout of their unknowns.

After the free parameters comes an orbit, cut to a finite time. Then come the saddles: the one that
it leaves, the one that it reaches if that is another, and the rest of a heteroclinic cycle.
The last entries are those named here, which no Newton step changes.
"""

from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.collocation import interval_start
from bifkit.kernels.jit import inner
from bifkit.kernels.schemes import STAGES
from bifkit.kernels.struct import ComplexVector, IntVector, Matrix, Stack, Vector

# Where the orbit's two ends lie in a time that all points of a curve share; the number of each
# saddle's unstable eigenvalues; and 1 if all legs lie on the boundary, where none can break.
WINDOW_START, WINDOW_END, UNSTABLE_COUNT, IS_RESONANT, TRAILER = range(5)
MOST_SADDLES = STAGES + 1  # they take less room than an interval, so the size tells their number
LEAVING, ARRIVING = 0, 1  # the ends of the orbit


class ConnectionCurve(CycleCurve):
    saddle_count: int
    unstable_count: int
    is_folded: bool  # the saddles are saddle-nodes
    is_resonant: bool
    positive: int  # a bit for each state that cannot change sign

    units: Vector  # of each state as it is held: about its span
    reach: Vector  # the distance from a saddle within which each state counts as near it
    jacobian: Matrix  # at a saddle, in those units
    square: Matrix  # room for one more, and its inverse
    ordered: ComplexVector  # its eigenvalues, rightmost first
    projectors: Stack
    closing: Matrix  # the equations of the two ends and the saddles
    vectors: Matrix
    rates: Matrix  # a row and a column for each saddle
    pinned: IntVector  # for each saddle, the bits of the states that stay zero there
    gap_tolerance: float  # the error that truncation may leave in the parameters
    gap_share: float  # of the usual gaps, on a finer discretisation

    rest_amplitude: float
    rest_rate: float
    damping: float  # the least ratio of a saddle's decay to its frequency


@inner
def saddle_start(curve: ConnectionCurve, saddle: int) -> int:
    """Return where a saddle's states stand in x."""
    c = curve.collocation
    return curve.free_count + interval_start(c, c.count) + saddle * c.n


@inner
def saddle_at(curve: ConnectionCurve, end: int) -> int:
    return min(end, curve.saddle_count - 1)


@inner
def end_value(curve: ConnectionCurve, x: Vector, end: int, state: int) -> float:
    """Return a state at an end of the orbit."""
    c = curve.collocation
    node = curve.free_count + interval_start(c, end * (c.count - 1)) + 1 + state
    value = x[node]
    for k in range(1, end * c.stages + 1):
        value += c.onward[c.scheme, k] * (x[node + k * c.n] - x[node])
    return value
