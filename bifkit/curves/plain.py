"""Branches in one parameter: of equilibria, of fixed points and of cycles."""

from bifkit.continuation.curve import DOUBT, Role
from bifkit.curves.kind import FLIP_TEST, FOLD_TEST, TURN_TEST, Kind
from bifkit.curves.spectrum import signed_gap, write_rates
from bifkit.curves.system import ModelCurve
from bifkit.kernels.jit import kernel


@kernel
def monitor(curve: ModelCurve) -> int:
    curve.tests[TURN_TEST] = curve.tangent[0] / (curve.high[0] - curve.low[0])
    curve.noise[TURN_TEST] = 1e-2 * curve.slack
    # Rates can cancel: a sensitive multiplier may pass both 1 and -1 and keep its modulus.
    curve.tests[FOLD_TEST] = signed_gap(curve, 1.0 if curve.on_circle else 0.0, 0)
    curve.tests[FLIP_TEST] = signed_gap(curve, -1.0, 0) if curve.on_circle else 1.0
    curve.noise[FOLD_TEST] = curve.noise[FLIP_TEST] = curve.facts[DOUBT] * curve.on_circle
    write_rates(curve, 0)
    return 1


_TESTS = (("", Role.TURN), ("", Role.WILD), ("", Role.WILD))

EQUILIBRIA = Kind("equilibria", monitor, _TESTS, {"fold": "LP", "branch": "BP", "pair": "H"})
FIXED_POINTS = Kind(
    "equilibria", monitor, _TESTS, {"fold": "LP", "branch": "BP", "flip": "PD", "pair": "NS"}
)
MAP_CYCLES = Kind("cycles", monitor, _TESTS, FIXED_POINTS.crossings, is_periodic=True)
CYCLES = Kind(
    "cycles",
    monitor,
    _TESTS,
    {"fold": "LPC", "branch": "BPC", "flip": "PD", "pair": "NS"},
    is_periodic=True,
)
