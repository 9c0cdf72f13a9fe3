"""What the systems share: a model, the sizes of its states, and its domain."""

import math

from bifkit.continuation.curve import CURRENT, RANGE_UNIT, Curve, parameter_scale
from bifkit.curves.systems.switches import Switches
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import Dimension, IntVector, Matrix, Vector

SMALLEST_SHARE = 0.05  # of its typical size, below which the unit of a state stops shrinking
ROUNDING = 1e-14  # the relative error of a computed value: a few dozen roundings
LEAST_SQUARE = 1e-7  # of its last value: a smaller squared frequency has reached a BT point


class ModelCurve(Curve):
    """A curve of solutions of one model, in its reduced states."""

    n: Dimension
    p: Vector
    free: IntVector  # the free parameters' places in p
    linearisation: int
    second_form: int  # these two are set for the kinds that ask for them
    third_form: int
    on_circle: bool  # the spectrum holds multipliers, not eigenvalues

    periods: Vector  # of each state that is an angle, and 0 for the others
    typical: Vector  # a size for each state, never zero; an angle's is one radian
    largest: Vector  # the largest size so far
    calm_parameters: Vector  # where the parameters last moved, and `largest` at that time
    calm_largest: Vector

    switches: Switches  # only if the model has any

    expansion: int
    edge_states: IntVector
    edge_bounds: Vector
    edge_signs: Vector
    full: Matrix  # work space for all the states, and for a shifted point

    def forget(self) -> None:
        super().forget()
        self.largest[:] = self.calm_largest[:] = self.typical
        self.calm_parameters[:] = math.inf


@inner
def set_parameters(curve: ModelCurve) -> None:
    for i in range(curve.free_count):
        curve.p[curve.free[i]] = curve.x[i]


@inner
def set_current_parameters(curve: ModelCurve) -> None:
    """Take them from the step's start, not from the point under trial."""
    for i in range(curve.free_count):
        curve.p[curve.free[i]] = curve.samples.points[CURRENT, i]


@inner
def measure_edges(curve: ModelCurve, u: Vector, blur: float, is_first: bool) -> None:
    """Lower the domain's tests to their values at u, or set them if `is_first`.

    A state within `blur` times its size of an edge counts as lying on it.
    """
    if len(curve.edge_states) == 0:
        return
    full, tests = curve.full, curve.tests
    call_model(curve.expansion, 0.0, u, curve.p, full[0])
    if is_first:
        for i in range(curve.n):
            full[2, i] = u[i] + blur * curve.largest[i]
        call_model(curve.expansion, 0.0, full[2], curve.p, full[1])
    for edge in range(len(curve.edge_states)):
        state, test = curve.edge_states[edge], curve.settings.first_edge + edge
        margin = curve.edge_signs[edge] * (full[0, state] - curve.edge_bounds[edge])
        if is_first:
            curve.noise[test] = abs(full[1, state] - full[0, state]) + ROUNDING * abs(
                full[0, state]
            )
        if is_first or margin < tests[test]:
            tests[test] = margin


@inner
def has_moved(curve: ModelCurve, anchor: Vector, share: float) -> bool:
    """Tell whether a parameter lies further from `anchor` than that share of its range.

    Near zero the range counts as narrower, so that one which is far too wide changes nothing.
    """
    for i in range(curve.free_count):
        width = parameter_scale(curve, i) / RANGE_UNIT
        if not abs(curve.samples.points[CURRENT, i] - anchor[i]) <= share * width:
            return True
    return False


@inner
def is_unbounded(curve: ModelCurve, share: float, growth: float) -> bool:
    """Tell whether a state grew by that factor while the parameters moved less than `share`."""
    if has_moved(curve, curve.calm_parameters, share):
        for i in range(curve.free_count):
            curve.calm_parameters[i] = curve.samples.points[CURRENT, i]
        for i in range(curve.n):
            curve.calm_largest[i] = curve.largest[i]
    for i in range(curve.n):
        if curve.largest[i] > growth * curve.calm_largest[i]:
            return True
    return False
