"""The state of an integration, and the measure of error that both methods share."""

import math

from bifkit.dynamics.integration.tableaus import ROUGH_WEIGHT
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import (
    ComplexMatrix,
    ComplexStack,
    IntMatrix,
    IntVector,
    Matrix,
    Struct,
    Vector,
)

EPSILON = 2.0**-52
SMALLEST = 1e-290  # errors below this are lost to underflow, whatever the units
BIRTH = 1e-3  # a state that grows from less than this share of itself in a step is leaving zero
DRIFT = 4.0 * EPSILON  # the error allowed for each unit of the bound on rounding


class Stepper(Struct):
    """An integration in progress. Time runs forwards here, even when the model's runs back."""

    rhs: int
    rounding: int  # bounds the rounding error of rhs, in units of EPSILON; 0 if unknown
    linearisation: int  # 0 until the problem turns out to be stiff
    is_sparse: bool  # Python takes the implicit steps, with sparse matrices
    p: Vector
    direction: float
    tolerance: float
    leniency: float  # 1, or more to repeat a step that a neighbouring orbit has passed

    t: float
    stop: float
    h: float  # the next step that the error allows
    u: Vector
    f: Vector
    fresh: bool  # t, u or p was set from outside: what depends on them is out of date
    attempts: int  # how many more steps the kernel may try before it returns
    steps: int
    rejections: int  # in a row

    # A trial step.
    stages: Matrix
    new: Vector
    work: Vector
    error: Vector
    rough_error: Vector
    samples: Matrix  # the step's polynomial at equal spacing, without its start
    ends: Vector  # the times of the samples

    # What counts as a small error.
    scale: Vector
    noise: Vector
    spread_noise: Vector  # what the noise does to the states within an implicit step
    peak: Vector  # of the slope
    stalls: Vector
    floor: Vector
    floor_until: float

    # The choice of method, and the implicit one's work space.
    implicit: bool
    implicit_step: int  # an address, so that only a stiff problem waits for it to compile
    stiffness: float  # the last step times the spectral radius of the Jacobian
    votes: int
    patience: int
    jacobian: Matrix  # [f | df/du]
    factors: ComplexStack
    pivots: IntMatrix
    modes: ComplexMatrix
    increments: Matrix
    last_increments: Matrix
    last_step: float  # 0 if last_increments cannot be extrapolated

    # Discontinuities: the right-hand side is smooth while `sides` stays the same.
    switches: int
    clock_switches: int  # the leading ones depend on time alone
    exit_switches: int  # a change in one of the trailing ones ends the run
    sides: Vector
    trial_sides: Vector
    crossings: int  # in a row, with no step between them

    # Constraints and conserved sums: u[dropped] = expansion(u[kept]).
    expansion: int
    kept: IntVector
    dropped: IntVector
    expanded: Matrix
    normal: Matrix

    # The output; nothing is kept if `times` is empty.
    times: Vector
    states: Matrix
    count: int


@inner
def slope(s: Stepper, t: float, u: Vector, out: Vector) -> None:
    """Evaluate the right-hand side."""
    call_model(s.rhs, s.direction * t, u, s.p, out)
    if s.direction < 0.0:
        for i in range(len(out)):
            out[i] = -out[i]


@inner
def set_scale(s: Stepper, h: float) -> None:
    """Set the error allowed in each state on the step from `u` to `new`.

    It is relative to the state itself, so that units do not matter and a state of 1e-40 keeps
    its digits. To that comes what rounding in the right-hand side makes unavoidable.
    """
    for i in range(len(s.u)):
        size = max(abs(s.u[i]), abs(s.new[i]))
        if s.t < s.floor_until:
            size = max(size, s.floor[i])
        drift = DRIFT * s.noise[i] * h
        if s.implicit:  # a state that relaxes quickly forgets its noise, but may inherit some
            drift /= 1.0 + h * abs(s.jacobian[i, i + 1])
            drift += min(DRIFT * s.spread_noise[i], 1e-7 * size)
        s.scale[i] = s.tolerance * size + drift + EPSILON * abs(s.t * s.f[i]) + SMALLEST


@inner
def _blend(fine: float, rough: float) -> float:
    """Combine estimates of order five and three into one that behaves as order eight."""
    return fine / math.sqrt(1.0 + ROUGH_WEIGHT * (rough / fine) ** 2) if fine > 0.0 else 0.0


@inner
def error_ratio(s: Stepper, end: float) -> float:
    """Return the trial step's error over what is allowed; infinity if it is not finite.

    A state that leaves zero like a high power of time has the same relative error however
    short the step. For the length of one trial, such a state is measured against the size that
    it reached in that trial.
    """
    fine = rough = fine_born = rough_born = 0.0
    for i in range(len(s.u)):
        ratio, rough_ratio = abs(s.error[i]) / s.scale[i], abs(s.rough_error[i]) / s.scale[i]
        if not ratio + abs(s.new[i]) < math.inf:
            return math.inf
        if abs(s.u[i]) < BIRTH * abs(s.new[i]):
            fine_born, rough_born = max(fine_born, ratio), max(rough_born, rough_ratio)
        else:
            fine, rough = max(fine, ratio), max(rough, rough_ratio)
    others, born = _blend(fine, rough), _blend(fine_born, rough_born)
    if others <= 1.0 < born and s.rejections >= 3 and (s.implicit or s.stiffness < 3.0):
        for i in range(len(s.u)):
            if s.t >= s.floor_until:
                s.floor[i] = 0.0
            if abs(s.u[i]) < BIRTH * abs(s.new[i]):
                s.floor[i] = max(s.floor[i], abs(s.new[i]))
        if s.t >= s.floor_until:
            s.floor_until = end
    return max(others, born) / s.leniency
