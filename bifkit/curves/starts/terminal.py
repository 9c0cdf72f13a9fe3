"""Stepping off a point at which a curve ends, to the side on which it exists."""

from bifkit.continuation.curve import CURRENT, Role
from bifkit.continuation.driver import norm
from bifkit.curves.following.tracing import solved_start
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.struct import Vector

_STEPS_OFF_END = (2e-3, -2e-3, 5e-5, -5e-5)  # the shorter ones are for a very short curve


def beside_terminal_point(
    problem: CurveProblem, x: Vector, memory: Vector | None = None
) -> ModelCurve | None:
    """Return a work space that stands a little way along the curve, or None if none is found."""
    if (curve := solved_start(problem, x, memory)) is None:
        return None
    terminals = [k for k, (_, role) in enumerate(problem.kind.tests) if role == Role.TERMINAL]
    start = curve.samples.points[CURRENT, : curve.size]
    tangent = curve.samples.tangents[CURRENT, : curve.size]
    for step in _STEPS_OFF_END:
        beside = solved_start(problem, start + step * tangent / norm(curve, tangent), memory)
        if beside is not None and (beside.tests[terminals] > 0).all():
            return beside
    return None
