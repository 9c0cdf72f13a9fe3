"""The discontinuous Galerkin method for transport in age, with linear pieces and upwind fluxes.

Each age class holds the density at its two Gauss points. The method conserves totals exactly, damps
rates that the grid cannot resolve, and gives integrals, and so thresholds, to third order.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import Matrix, Struct, Vector
from bifkit.model.compiled.bound import BoundKernel, doubles_at
from bifkit.model.compiled.differences import DifferencedField
from bifkit.model.compiled.field import Field

_SLOPE = 3**0.5 / 2
_NEAR, _FAR = 0.5 + _SLOPE, 0.5 - _SLOPE  # a line's value at an edge, from its two Gauss points


class AgeGrid:
    """Age classes between `edges`. If the last edge is infinite, one more state counts the oldest.

    Attributes
    ----------
    ages, weights
        The quadrature rule. The oldest keep the rates of the age at which they enter their class.
    bands
        Ageing changes node k at the rate ``bands[k] . x[2*(k//2) - 2 : 2*(k//2) + 2]``.
    inflow
        The rate of change of the first two nodes for each birth.
    """

    def __init__(self, edges: Vector) -> None:
        self.is_open = bool(np.isinf(edges[-1]))
        self.edges = edges = edges[:-1] if self.is_open else edges
        halves = np.diff(edges) / 2
        self.ages = (edges[:-1, None] + halves[:, None] * (1 + np.array([-1, 1]) / 3**0.5)).ravel()
        self.weights = np.repeat(halves, 2)
        leaving, entering = np.array([_FAR, _NEAR]), np.array([_NEAR, _FAR])
        within = np.outer([-_SLOPE, _SLOPE], [1, 1]) - np.outer(leaving, leaving)
        cell = np.hstack([np.outer(entering, leaving), within])
        self.bands = np.tile(cell, (len(halves), 1)) / self.weights[:, None]
        self.bands[:2, :2], self.inflow = 0.0, entering / halves[0]
        if self.is_open:
            self.ages = np.append(self.ages, np.nextafter(edges[-1], np.inf))
            self.weights = np.append(self.weights, 1.0)
            self.bands = np.vstack([self.bands, [_FAR, _NEAR, 0, 0]])

    @cached_property
    def ageing(self) -> Any:
        """`bands` as a sparse matrix."""
        from scipy import sparse

        rows, places = np.nonzero(self.bands)
        entries = self.bands[rows, places], (rows, rows // 2 * 2 - 2 + places)
        return sparse.csr_array(entries, shape=(len(self.ages),) * 2)


class Transport(Struct):
    """The addresses of g, b and h, each a function of (compartments, age, integrals)."""

    rates: int
    births: int
    integrands: int
    compartments: int
    integrals: int
    passes: int
    ages: Vector
    weights: Vector
    bands: Matrix
    inflow: Vector


@kernel
def _rhs(task: Transport, t: float, u: int, p: int, out: int, work: int) -> int:
    """Evaluate the system. The work space is left holding (compartments, age, integrals)."""
    m, count, nodes = task.compartments, task.integrals, len(task.ages)
    x, change, parameters = doubles_at(u, m * nodes), doubles_at(out, m * nodes), doubles_at(p, 0)
    width = m + 1 + count
    local, value = doubles_at(work, width), doubles_at(work + 8 * width, width)
    sums = doubles_at(work + 16 * width, width)
    for k in range(width):
        local[k] = 0.0
    for sweep in range(task.passes + 1):
        for k in range(count):
            sums[k] = 0.0
        for node in range(nodes):
            for i in range(m):
                local[i] = x[i * nodes + node]
            local[m] = task.ages[node]
            if sweep < task.passes:
                call_model(task.integrands, t, local, parameters, value)
                for k in range(count):
                    sums[k] += task.weights[node] * value[k]
                continue
            call_model(task.rates, t, local, parameters, value)
            for i in range(m):
                for place in range(4):
                    if task.bands[node, place] != 0.0:
                        neighbour = x[i * nodes + node // 2 * 2 - 2 + place]
                        value[i] += task.bands[node, place] * neighbour
                change[i * nodes + node] = value[i]
        for k in range(count if sweep < task.passes else 0):
            local[m + 1 + k] = sums[k]
    call_model(task.births, t, local, parameters, value)
    for i in range(m):
        for node in range(2):
            change[i * nodes + node] += task.inflow[node] * value[i]
    return 0


class TransportField(DifferencedField):
    """The discretised system; the states are each compartment's values at `grid.ages` in turn."""

    def __init__(
        self,
        grid: AgeGrid,
        rates: Field,
        births: Field,
        integrands: Field,
        passes: int,
        sizes: Vector,
    ) -> None:
        size = rates.outputs * len(grid.ages)
        super().__init__(size, size, sizes)
        self._grid, self._parts = grid, (rates, births, integrands)
        self._transport = Transport(
            rates=rates.rhs,
            births=births.rhs,
            integrands=integrands.rhs,
            compartments=rates.outputs,
            integrals=integrands.outputs,
            passes=passes,
            ages=grid.ages,
            weights=grid.weights,
            bands=grid.bands,
            inflow=grid.inflow,
        )
        self._function = BoundKernel(_rhs, self._transport, 3 * rates.size)

    @property
    def rhs(self) -> int:
        return self._function.address

    def local_values(self, u: Vector, p: Vector) -> Matrix:
        """Return a row (compartments, age, integrals) for each age of the grid."""
        m, width = self._parts[0].outputs, self._parts[0].size
        arrays = np.array(u, float), np.array(p, float), np.empty(self.size), np.empty(3 * width)
        _rhs(self._transport, 0.0, *(array.ctypes.data for array in arrays))
        rows = np.tile(arrays[3][:width], (len(self._grid.ages), 1))
        rows[:, :m], rows[:, m] = arrays[0].reshape(m, -1).T, self._grid.ages
        return rows

    def sparse_linearisation(
        self, u: Vector, p: Vector, free: tuple[int, ...] = (), t: float = 0.0
    ) -> tuple[Any, Matrix]:
        """Return exact derivatives, with the integrals as auxiliary unknowns.

        Written out, an integral would couple every age to every other.
        """
        from scipy import sparse

        grid, n, local = self._grid, self.size, self.local_values(u, p)
        rates, births, integrands = self._parts
        m, count, nodes = rates.outputs, integrands.outputs, len(grid.ages)
        g, h = rates.jacobian(local, p, free), integrands.jacobian(local, p, free)
        h *= grid.weights[:, None, None]
        g[:2, :, m + 1 :] += (
            grid.inflow[:, None, None] * births.jacobian(local[0], p, free)[:, m + 1 :]
        )
        node, row, column = np.nonzero(g[:, :, :m])
        entries = g[node, row, column], (row * nodes + node, column * nodes + node)
        inner = sparse.kron(sparse.eye(m), grid.ageing) + sparse.coo_array(entries, shape=(n, n))
        # Their columns are the integrals, then the free parameters.
        upper = g[:, :, m + 1 :].transpose(1, 0, 2).reshape(n, count + len(free))
        lower = h[:, :, m + 1 :].sum(axis=0) - np.eye(count, count + len(free))
        sums = h[:, :, :m].transpose(1, 2, 0).reshape(count, n)
        blocks = [[inner, upper[:, :count]], [sums, lower[:, :count]]]
        matrix = sparse.bmat([[sparse.coo_array(block) for block in line] for line in blocks])
        return sparse.csc_array(matrix), np.vstack([upper, lower])[:, count:]
