"""Fold curves: an eigenvalue stays at 0, or a multiplier at 1."""

import math
from dataclasses import replace

from bifkit.continuation.curve import DOUBT, TINY, Role
from bifkit.curves.kinds.spectrum import signed_gap, take_real, write_rates
from bifkit.curves.systems.kind import Kind
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.jit import kernel

_TANGENT_NOISE = 1e-9  # what the differences of the condition leave in an exact tangent
_DOUBT_MARGIN = 10.0  # and the multiple of the multipliers' doubt that they add to a cycle's


@kernel
def conditions(curve: ModelCurve) -> int:
    curve.values[0] = signed_gap(curve, 1.0 if curve.on_circle else 0.0, 0)
    return 1


@kernel
def monitor(curve: ModelCurve) -> int:
    """Test for a cusp, where the curve's motion in the parameter plane reverses.

    The memory holds the direction of that motion, with a sign that stays continuous.
    """
    one = curve.tangent[0] / (curve.settings.high[0] - curve.settings.low[0])
    other = curve.tangent[1] / (curve.settings.high[1] - curve.settings.low[1])
    speed, along = math.hypot(one, other), one * curve.last_memory[0] + other * curve.last_memory[1]
    curve.tests[0] = along if along != 0.0 else speed
    curve.noise[0] = _TANGENT_NOISE + _DOUBT_MARGIN * curve.diagnostics[
        DOUBT
    ] * curve.on_circle / abs(curve.newton.slopes[0, 1])
    factor = math.copysign(1.0 / (speed + TINY), curve.tests[0])
    curve.memory[0], curve.memory[1] = one * factor, other * factor
    take_real(curve, 1.0 if curve.on_circle else 0.0)
    write_rates(curve, 1)
    return 1


FOLD = Kind(
    "LP",
    monitor,
    (("CP", Role.CUSP),),
    {"fold": "BT", "pair": "ZH"},
    conditions,
    condition_count=1,
    critical_count=1,
    memory=(2, 0),
)
MAP_FOLD = replace(FOLD, crossings={"fold": "R1", "flip": "LPPD", "pair": "LPNS"}, system="cycles")
CYCLE_FOLD = replace(MAP_FOLD, name="LPC", tests=(("CPC", Role.CUSP),))
