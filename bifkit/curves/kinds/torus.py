"""Neimark-Sacker curves: a pair of multipliers stays on the unit circle.

The memory holds the cosine of the pair's angle.
"""

import math

from bifkit.continuation.curve import DOUBT, Role
from bifkit.curves.kinds import hopf
from bifkit.curves.kinds.spectrum import (
    NEAR_POLE,
    modulus,
    pair_pitch,
    signed_gap,
    take_pair,
    write_rates,
)
from bifkit.curves.systems.cycles.normal_form import cubic_coefficient
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.kind import Kind
from bifkit.kernels.jit import kernel

_R3_DISTANCE = 1e-2  # the pole at R3 spoils the real part from a hundred times as far
_COEFFICIENT_NOISE = 1e-7  # of its modulus, from rounding


@kernel
def monitor(curve: CycleCurve) -> int:
    spectrum, tests = curve.spectrum, curve.tests
    take_pair(curve, curve.last_memory[0])
    cosine = curve.memory[0] = pair_pitch(curve, spectrum[0], spectrum[1])
    tests[0], tests[1], tests[2], tests[3] = 1.0 - cosine, 1.0 + cosine, cosine + 0.5, cosine
    for test in range(4):
        curve.noise[test] = curve.diagnostics[DOUBT]
    tests[4] = math.nan
    # The coefficient has poles at R1, R2 and a fold; at R3 only its imaginary part has one.
    poles = math.tanh(signed_gap(curve, 1.0, 2))
    nearest = min(1.0 - abs(cosine), abs(poles), _R3_DISTANCE * abs(cosine + 0.5))
    if nearest > NEAR_POLE and curve.samples.sought in (-1, 4):
        coefficient = cubic_coefficient(curve, complex(cosine, math.sqrt(1.0 - cosine**2)))
        poles *= (1.0 - cosine) * (1.0 + cosine)
        tests[4] = coefficient.real * poles
        curve.noise[4] = _COEFFICIENT_NOISE * modulus(coefficient) * abs(poles)
    write_rates(curve, 2)
    return 1


TORUS = Kind(
    "NS",
    monitor,
    (
        ("R1", Role.TERMINAL),
        ("R2", Role.TERMINAL),
        ("R3", Role.SPECIAL),
        ("R4", Role.SPECIAL),
        ("CH", Role.ERRATIC),
    ),
    {"fold": "LPNS", "flip": "PDNS", "pair": "NSNS"},
    hopf.conditions,
    condition_count=1,
    critical_count=2,
    memory=(1, 0),
    needs_forms=True,
    system="cycles",
)
