"""A step of Dormand and Prince's explicit Runge-Kutta method of order eight."""

import numpy as np

from bifkit.dynamics.integration.stepper import Stepper, set_scale, slope
from bifkit.dynamics.integration.tableaus import (
    COUPLING,
    DEGREE,
    EXPLICIT_SAMPLES,
    FINE_ERROR,
    NODES,
    ROUGH_ERROR,
    STAGES,
)
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import Vector


@inner
def _combine(s: Stepper, weights: Vector, count: int, h: float, start: Vector, out: Vector) -> None:
    """Set ``out = start + h * weights @ stages`` from the first `count` stages.

    Four states go through the loop together, so that their sums do not wait for each other.
    """
    stages, last = s.stages, len(out) - 1
    for first in range(0, len(out), 4):
        i0, i1 = np.uint64(first), np.uint64(min(first + 1, last))
        i2, i3 = np.uint64(min(first + 2, last)), np.uint64(min(first + 3, last))
        a = b = c = d = 0.0
        for j in range(np.uint64(count)):
            a += weights[j] * stages[j, i0]
            b += weights[j] * stages[j, i1]
            c += weights[j] * stages[j, i2]
            d += weights[j] * stages[j, i3]
        a, b, c, d = start[i0] + h * a, start[i1] + h * b, start[i2] + h * c, start[i3] + h * d
        out[i0], out[i1], out[i2], out[i3] = a, b, c, d


@inner
def _stage(s: Stepper, stage: int, end: float, point: Vector) -> None:
    h = end - s.t
    _combine(s, COUPLING[stage], stage, h, s.u, point)
    # t + h can round to the far side of a discontinuity at `end`.
    slope(s, end if NODES[stage] == 1.0 else s.t + NODES[stage] * h, point, s.stages[stage])


@inner
def explicit_step(s: Stepper, end: float) -> None:
    """Try a step to `end`: fill `new`, the two error estimates, `scale` and `stiffness`."""
    h, stages = end - s.t, s.stages
    for i in range(len(s.u)):
        stages[0, i] = s.f[i]
    for stage in range(1, STAGES + 1):
        _stage(s, stage, end, s.new if stage == STAGES else s.work)
    set_scale(s, h)
    # The last two stages share their time, so their difference samples the Jacobian.
    rise = run = 0.0
    for i in range(len(s.u)):
        fine = rough = 0.0
        for j in range(STAGES):
            fine += FINE_ERROR[j] * stages[j, i]
            rough += ROUGH_ERROR[j] * stages[j, i]
        s.error[i], s.rough_error[i] = h * fine, h * rough
        rise = max(rise, abs(stages[STAGES, i] - stages[STAGES - 1, i]) / s.scale[i])
        run = max(run, abs(s.new[i] - s.work[i]) / s.scale[i])
    s.stiffness = h * rise / run if run > 0.0 else 0.0


@inner
def explicit_samples(s: Stepper, end: float) -> None:
    """Fill `samples` from the step's continuous extension, which has order seven."""
    h = end - s.t
    for stage in range(STAGES + 1, 16):
        _stage(s, stage, end, s.work)
    for row in range(DEGREE - 1):
        _combine(s, EXPLICIT_SAMPLES[row], 16, h, s.u, s.samples[row])
    for i in range(len(s.u)):
        s.samples[DEGREE - 1, i] = s.new[i]
