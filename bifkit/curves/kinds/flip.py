"""Period-doubling curves: a multiplier stays at -1."""

import math

from bifkit.continuation.curve import Role
from bifkit.curves.kinds.spectrum import NEAR_POLE, signed_gap, take_real, write_rates
from bifkit.curves.systems.cycles.normal_form import cubic_coefficient
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.kind import Kind
from bifkit.kernels.jit import kernel


@kernel
def conditions(curve: CycleCurve) -> int:
    curve.values[0] = signed_gap(curve, -1.0, 0)
    return 1


@kernel
def monitor(curve: CycleCurve) -> int:
    take_real(curve, -1.0)
    # The coefficient has a pole wherever another multiplier passes 1 or -1.
    poles = math.tanh(signed_gap(curve, 1.0, 1)) * math.tanh(signed_gap(curve, -1.0, 1))
    curve.tests[0] = math.nan
    if abs(poles) > NEAR_POLE and curve.samples.sought in (-1, 0):
        curve.tests[0] = cubic_coefficient(curve, -1.0 + 0j).real * poles
    write_rates(curve, 1)
    return 1


FLIP = Kind(
    "PD",
    monitor,
    (("GPD", Role.ERRATIC),),
    {"fold": "LPPD", "flip": "R2", "pair": "PDNS"},
    conditions,
    condition_count=1,
    critical_count=1,
    needs_forms=True,
    system="cycles",
)
