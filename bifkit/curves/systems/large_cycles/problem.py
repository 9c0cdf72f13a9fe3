"""Curves of cycles of a large flow, seen from Python."""

from dataclasses import dataclass
from typing import Any, cast

from bifkit.continuation.curve import Methods
from bifkit.curves.systems.cycles import equations as dense
from bifkit.curves.systems.cycles.problem import CycleProblem
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.large_cycles.equations import LargeCycleCurve, adapt
from bifkit.curves.systems.problem import MOST_STATES
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import Vector

_LEADING_MULTIPLIERS = 48


@dataclass(frozen=True, eq=False)
class LargeCycleProblem(CycleProblem):
    """Beyond `MOST_STATES`, the spectrum holds the leading multipliers and then zeros."""

    work_space = LargeCycleCurve
    is_dense = False

    def find_pieces(self) -> None:
        """Leave a model's kinks to the mesh, which crowds round them."""

    @property
    def spectrum_size(self) -> int:
        return super().spectrum_size if len(self.typical) <= MOST_STATES else _LEADING_MULTIPLIERS

    @property
    def most_points(self) -> int:
        return self.options.max_points or 500

    def _addresses(self, field: Any) -> list[int]:
        return [0, 0, 0]

    def _methods(self) -> Methods:
        return Methods(describe=address_of(dense.describe), adapt=address_of(adapt))

    def new_curve(self, x: Vector) -> CycleCurve:
        curve = cast(LargeCycleCurve, super().new_curve(x))
        curve.attach(self)
        return curve
