"""Derivatives of a compiled function by extrapolated central differences (Ridders' method).

The step shrinks geometrically, and every output keeps the extrapolation with the least estimated
error. So no step has to be guessed, and a first derivative is good to about 13 digits in any units.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import IntVector, Matrix, Struct, Vector
from bifkit.model.compiled.bound import BoundKernel, doubles_at
from bifkit.model.compiled.field import LARGEST_DENSE, Field

if TYPE_CHECKING:
    from bifkit.model.compiled.sparsity import ColouredJacobian

_DEPTH = 4  # extrapolations, each of which gains two orders
_LEVELS = 36

# The rows of the work space, each as long as the states and parameters together.
_POINT, _SHIFTED, _VALUE, _TERMS, _SUM, _SIZE, _RESULT, _ERROR, _ROUNDING, _TABLE = range(10)
_DIRECTIONS = _TABLE + _DEPTH


class Differences(Struct):
    """A function of `size` states, and which of its derivatives is wanted."""

    rhs: int
    size: int
    outputs: int
    width: int  # of a work vector
    typical: Vector  # the size of each state, then of each parameter, for use where it is zero
    columns: IntVector  # of a linearisation, as places in `typical`
    order: int  # of a form


@inner
def _evaluate(task: Differences, t: float, work: Matrix) -> None:
    """Evaluate at the shifted point."""
    call_model(task.rhs, t, work[_SHIFTED], work[_SHIFTED, task.size :], work[_VALUE])


@inner
def _prepare(task: Differences, t: float, u: int, p: int, work: Matrix) -> None:
    """Store the point, f there, and the size of the terms of f, which sets its rounding error."""
    count = len(task.typical)
    point, shifted = work[_POINT], work[_SHIFTED]
    value, terms = work[_VALUE], work[_TERMS]
    other = work[_SUM]
    for j in range(count):
        point[j] = doubles_at(u, count)[j] if j < task.size else doubles_at(p, count)[j - task.size]
        shifted[j] = point[j] * (1.0 + 1e-7 * ((j * 0.618034) % 1.0 + 0.3) * (1 - 2 * (j % 2)))
    _evaluate(task, t, work)
    for i in range(task.outputs):
        other[i] = value[i]
    for j in range(count):
        shifted[j] = point[j]
    _evaluate(task, t, work)
    for i in range(task.outputs):
        change = 1e7 * abs(other[i] - value[i])
        terms[i] = change if change < np.inf else 0.0


@inner
def _differentiate(task: Differences, t: float, order: int, work: Matrix) -> None:
    """Apply the derivative of that order to the directions in the work space, rescaling them."""
    count, outputs = len(task.typical), task.outputs
    point, shifted = work[_POINT], work[_SHIFTED]
    value, terms = work[_VALUE], work[_TERMS]
    total, size = work[_SUM], work[_SIZE]
    result, error = work[_RESULT], work[_ERROR]
    factor = 1.0
    for k in range(order):
        direction, length = work[_DIRECTIONS + k], 0.0
        for j in range(count):
            length = max(length, abs(direction[j]) / max(abs(point[j]), task.typical[j]))
        factor *= length
        for j in range(count if length > 0.0 else 0):
            direction[j] /= length
    for i in range(outputs):
        result[i], error[i], work[_ROUNDING, i] = 0.0, (np.inf if factor != 0.0 else 0.0), 0.0
    ratio = 3.0 if order == 1 else 1.8
    step, growth, unsettled = (0.04 if order == 1 else 0.25), ratio**order, factor != 0.0
    for level in range(_LEVELS):
        if not unsettled:
            break
        for i in range(outputs):
            total[i], size[i] = 0.0, 0.0
        for corner in range(1 << order):
            sign = 1.0
            for j in range(count):
                shifted[j] = point[j]
            for k in range(order):
                side = 1.0 - 2.0 * ((corner >> k) & 1)
                sign *= side
                direction = work[_DIRECTIONS + k]
                for j in range(count):
                    shifted[j] += side * step * direction[j]
            _evaluate(task, t, work)
            for i in range(outputs):
                total[i] += sign * value[i]
                size[i] += abs(value[i]) + terms[i]
        weight, unsettled = factor / (2.0 * step) ** order, False
        for i in range(outputs):
            if error[i] < 0.0:  # settled
                continue
            estimate, rounding = weight * total[i], 2e-16 * weight * size[i]
            power, least = 1.0, np.inf
            for k in range(min(level + 1, _DEPTH)):
                coarser, work[_TABLE + k, i] = work[_TABLE + k, i], estimate
                if k == level:
                    break
                power *= ratio * ratio
                estimate += (estimate - coarser) / (power - 1.0)
                change = abs(estimate - coarser)
                least = change if change < least else least
                # Steps far too long give small, meaningless values that agree in no digit.
                if change + rounding < error[i] and change <= 1e-2 * abs(estimate) + 9 * rounding:
                    result[i], error[i] = estimate, change + rounding
            worsening = 2.0 * error[i] < least and error[i] < 1e-7 * growth * abs(result[i])
            # Rounding soon grows as the step shrinks, but falls while the step is far too long.
            floor = growth * rounding if work[_ROUNDING, i] <= rounding < np.inf else 0.0
            work[_ROUNDING, i] = rounding
            if error[i] <= floor + 1e-12 * abs(result[i]) or worsening:
                error[i] = -1.0
            else:
                unsettled = True
        step /= ratio
    for i in range(outputs):
        if error[i] == np.inf:  # at a kink, or the edge of where f is defined
            result[i] = work[_TABLE, i]


@kernel
def _linearisation(task: Differences, t: float, u: int, p: int, out: int, space: int) -> int:
    work = doubles_at(space, (_DIRECTIONS + task.order, task.width))
    width = 1 + len(task.columns)
    matrix, direction = doubles_at(out, task.outputs * width), work[_DIRECTIONS]
    _prepare(task, t, u, p, work)
    found = work[_VALUE]
    for column in range(width):
        if column > 0:
            for j in range(len(task.typical)):
                direction[j] = 1.0 * (j == task.columns[column - 1])
            _differentiate(task, t, 1, work)
            found = work[_RESULT]
        for i in range(task.outputs):
            matrix[i * width + column] = found[i]
    return 0


@kernel
def _form(task: Differences, t: float, u: int, p: int, out: int, space: int) -> int:
    work = doubles_at(space, (_DIRECTIONS + task.order, task.width))
    n = task.size
    _prepare(task, t, u, p, work)
    for k in range(task.order):
        direction, given = work[_DIRECTIONS + k], doubles_at(u + 8 * n * (k + 1), n)
        for j in range(len(task.typical)):
            direction[j] = given[j] if j < n else 0.0
    _differentiate(task, t, task.order, work)
    for i in range(task.outputs):
        doubles_at(out, task.outputs)[i] = work[_RESULT][i]
    return 0


@kernel
def _along_each(task: Differences, u: int, p: int, work: Matrix, rows: Matrix, out: Matrix) -> None:
    _prepare(task, 0.0, u, p, work)
    direction, result = work[_DIRECTIONS], work[_RESULT]
    for row in range(len(rows)):
        for j in range(len(task.typical)):
            direction[j] = rows[row, j]
        _differentiate(task, 0.0, 1, work)
        for i in range(task.outputs):
            out[row, i] = result[i]


class DifferencedField(Field):
    """A field of which only `rhs` is compiled; every derivative comes from differences.

    `sizes` are values of the states, then the parameters. They set the first, longest step.
    """

    def __init__(self, size: int, outputs: int, sizes: Vector) -> None:
        self.size, self.outputs = size, outputs
        self.is_large = size > LARGEST_DENSE
        self.typical = np.where(sizes == 0, 1.0, np.abs(sizes))
        self._bound: dict[tuple[int, ...] | int, BoundKernel] = {}

    def _task(self, order: int, free: tuple[int, ...] = ()) -> tuple[Differences, int]:
        width = max(len(self.typical), self.outputs)
        task = Differences(
            rhs=self.rhs,
            size=self.size,
            outputs=self.outputs,
            width=width,
            typical=self.typical,
            columns=np.append(np.arange(self.size), np.array(free, np.int64) + self.size),
            order=order,
        )
        return task, width * (_DIRECTIONS + order)

    def linearisation(self, free: tuple[int, ...] = ()) -> int:
        if free not in self._bound:
            self._bound.setdefault(free, BoundKernel(_linearisation, *self._task(1, free)))
        return self._bound[free].address

    def form(self, order: int) -> int:
        if order not in self._bound:
            self._bound.setdefault(order, BoundKernel(_form, *self._task(order)))
        return self._bound[order].address

    def sparse_linearisation(
        self, u: Vector, p: Vector, free: tuple[int, ...] = (), t: float = 0.0
    ) -> tuple[Any, Matrix]:
        """Return df/du in compressed columns, and df/dp[free]; see `Pencil` for auxiliaries."""
        return self._coloured(u, p, free)

    @cached_property
    def _coloured(self) -> "ColouredJacobian":
        from bifkit.model.compiled.sparsity import ColouredJacobian

        return ColouredJacobian(self)

    def along(self, u: Vector, p: Vector, directions: Matrix) -> Matrix:
        """Return the first derivative along each row of `directions`: states, then parameters."""
        task, work_size = self._task(1)
        u, p, work = np.array(u, float), np.array(p, float), np.empty(work_size)
        out = np.empty((len(directions), self.outputs))
        _along_each(
            task, u.ctypes.data, p.ctypes.data, work.reshape(-1, task.width), directions, out
        )
        return out
