"""A step of Dormand and Prince's explicit Runge-Kutta method of order eight."""

from bifkit.dynamics.stepper import Stepper, set_scale, slope
from bifkit.dynamics.tableaus import (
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
def _stage(s: Stepper, stage: int, end: float, point: Vector) -> None:
    h, stages, u = end - s.t, s.stages, s.u
    for i in range(len(u)):
        total = 0.0
        for j in range(stage):
            total += COUPLING[stage, j] * stages[j, i]
        point[i] = u[i] + h * total
    # t + h can round to the far side of a discontinuity at `end`.
    slope(s, end if NODES[stage] == 1.0 else s.t + NODES[stage] * h, point, stages[stage])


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
    h, stages = end - s.t, s.stages
    for stage in range(STAGES + 1, 16):
        _stage(s, stage, end, s.work)
    for i in range(len(s.u)):
        for row in range(DEGREE - 1):
            total = 0.0
            for j in range(16):
                total += EXPLICIT_SAMPLES[row, j] * stages[j, i]
            s.samples[row, i] = s.u[i] + h * total
        s.samples[DEGREE - 1, i] = s.new[i]
