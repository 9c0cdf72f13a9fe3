"""Curves of branch points of cycles: a multiplier stays at 1, while the cycle keeps a symmetry."""

from bifkit.continuation.curve import ORIENTATION
from bifkit.curves.kinds.fold import MAP_FOLD, conditions
from bifkit.curves.kinds.spectrum import take_real, write_rates
from bifkit.curves.systems.kind import Kind
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.jit import kernel


@kernel
def monitor(curve: ModelCurve) -> int:
    # The determinant vanishes all along, so its sign tells of no further branch.
    curve.diagnostics[ORIENTATION] = abs(curve.diagnostics[ORIENTATION])
    take_real(curve, 1.0)
    write_rates(curve, 1)
    return 1


CYCLE_BRANCH_POINT = Kind(
    "BPC",
    monitor,
    (),
    MAP_FOLD.crossings,
    conditions,
    condition_count=1,
    critical_count=1,
    system="cycles",
)
