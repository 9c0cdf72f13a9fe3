"""A step of Dormand and Prince's explicit Runge-Kutta method of order eight."""

from bifkit.dynamics.integration.stepper import Stepper, set_scale, slope
from bifkit.dynamics.integration.sums import FINE, FIRST_SAMPLE, ROUGH, add_slopes
from bifkit.dynamics.integration.tableaus import DEGREE, NODES, STAGES
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import Vector


@inner
def _stage(s: Stepper, stage: int, end: float, point: Vector) -> None:
    h = end - s.t
    add_slopes(stage, s.stages, h, s.u, point)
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
    add_slopes(FINE, stages, h, s.u, s.error)
    add_slopes(ROUGH, stages, h, s.u, s.rough_error)
    set_scale(s, h)
    # The last two stages share their time, so their difference samples the Jacobian.
    rise = run = 0.0
    for i in range(len(s.u)):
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
        add_slopes(FIRST_SAMPLE + row, s.stages, h, s.u, s.samples[row])
    for i in range(len(s.u)):
        s.samples[DEGREE - 1, i] = s.new[i]
