"""Fold curves: an eigenvalue stays at 0, or a multiplier at 1."""

import math
from dataclasses import replace

from bifkit.continuation.curve import DOUBT, Role
from bifkit.curves.kind import Kind
from bifkit.curves.spectrum import signed_gap, take_real, write_rates
from bifkit.curves.system import ModelCurve
from bifkit.kernels.jit import kernel


@kernel
def conditions(curve: ModelCurve) -> int:
    curve.values[0] = signed_gap(curve, 1.0 if curve.on_circle else 0.0, 0)
    return 1


@kernel
def monitor(curve: ModelCurve) -> int:
    """Test for a cusp, where the curve's motion in the parameter plane reverses.

    The notes hold the direction of that motion, with a sign that stays continuous.
    """
    one = curve.tangent[0] / (curve.high[0] - curve.low[0])
    other = curve.tangent[1] / (curve.high[1] - curve.low[1])
    speed, along = math.hypot(one, other), one * curve.recalled[0] + other * curve.recalled[1]
    curve.tests[0] = along if along != 0.0 else speed
    curve.noise[0] = 1e-9 + 10.0 * curve.facts[DOUBT] * curve.on_circle / abs(curve.slopes[0, 1])
    factor = math.copysign(1.0 / (speed + 1e-300), curve.tests[0])
    curve.notes[0], curve.notes[1] = one * factor, other * factor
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
    notes=(2, 0),
)
MAP_FOLD = replace(FOLD, crossings={"fold": "R1", "flip": "LPPD", "pair": "LPNS"}, is_periodic=True)
CYCLE_FOLD = replace(MAP_FOLD, name="LPC", tests=(("CPC", Role.CUSP),))
