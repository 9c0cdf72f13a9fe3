"""Branches in one parameter: of equilibria, of fixed points and of cycles."""

from bifkit.continuation.curve import DOUBT, Role
from bifkit.curves.kinds.spectrum import signed_gap, write_rates
from bifkit.curves.systems.kind import FLIP_TEST, FOLD_TEST, TURN_TEST, Kind
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.jit import kernel

_SPEED_NOISE = 1e-2  # of the slack: what a change of mesh leaves in the parameter's speed


@kernel
def monitor(curve: ModelCurve) -> int:
    curve.tests[TURN_TEST] = curve.tangent[0] / (curve.settings.high[0] - curve.settings.low[0])
    curve.noise[TURN_TEST] = _SPEED_NOISE * curve.settings.slack
    # Rates can cancel: a sensitive multiplier may pass both 1 and -1 and keep its modulus.
    curve.tests[FOLD_TEST] = signed_gap(curve, 1.0 if curve.on_circle else 0.0, 0)
    curve.tests[FLIP_TEST] = signed_gap(curve, -1.0, 0) if curve.on_circle else 1.0
    curve.noise[FOLD_TEST] = curve.noise[FLIP_TEST] = curve.diagnostics[DOUBT] * curve.on_circle
    write_rates(curve, 0)
    return 1


_TESTS = (("", Role.TURN), ("", Role.ERRATIC), ("", Role.ERRATIC))

EQUILIBRIA = Kind("equilibria", monitor, _TESTS, {"fold": "LP", "branch": "BP", "pair": "H"})
FIXED_POINTS = Kind(
    "equilibria", monitor, _TESTS, {"fold": "LP", "branch": "BP", "flip": "PD", "pair": "NS"}
)
MAP_CYCLES = Kind("cycles", monitor, _TESTS, FIXED_POINTS.crossings, system="cycles")
CYCLES = Kind(
    "cycles",
    monitor,
    _TESTS,
    {"fold": "LPC", "branch": "BPC", "flip": "PD", "pair": "NS"},
    system="cycles",
)
