"""The fast engine: many orbits at once, one in each SIMD lane."""

import threading
from collections.abc import Callable

import numpy as np

from bifkit.dynamics.tangents.lane_step import LaneStep
from bifkit.dynamics.tangents.vector_code import LANES
from bifkit.dynamics.tangents.window import (
    UNBOUNDED,
    Array,
    Orbits,
    TangentEquations,
    Window,
    weight,
)
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import Matrix, Stack

_SLICE_WORK = 1_000_000  # rows times steps between two looks at Ctrl-C: some 20 ms
_LOCK = threading.Lock()


@kernel
def _run_blocks(
    address: int, blocks: Stack, work: Matrix, first: int, last: int, steps: int
) -> None:
    for block in range(len(blocks)):
        for step in range(first, last):
            call_model(address, weight(step, steps), blocks[block], blocks[block], work)


def _aligned(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


class Lanes:
    """Moves orbits of a model that is given by equations, smooth and not stiff."""

    most_steps = 2**18
    handles_stiffness = False

    def __init__(self, equations: TangentEquations, parameters: int) -> None:
        self._equations = equations
        key = LaneStep, equations.forced, equations.tangents, parameters
        with _LOCK:  # the threads of a scan would each compile it
            self._step = equations.field.kept(key, lambda: LaneStep(equations, parameters))

    def _pack(self, orbits: Orbits) -> Array:
        step = self._step
        table = np.zeros((len(orbits), step.rows))
        table[:, step.u] = table[:, step.low] = table[:, step.high] = orbits.u
        for j, rows in enumerate(step.tangents):
            table[:, rows] = orbits.tangents[:, j]
        table[:, step.p], table[:, step.inverse_scale] = orbits.p, 1 / orbits.scale
        table[:, step.t], table[:, step.h] = orbits.t, orbits.h
        table[:, step.longest] = np.minimum(orbits.period / 6, 1e200)
        table[:, step.tolerance] = orbits.tolerance
        count = -(-len(orbits) // LANES)
        blocks = _aligned(count, step.rows, LANES)
        padded = np.minimum(np.arange(count * LANES), len(orbits) - 1)
        blocks[:] = table[padded].reshape(count, LANES, -1).transpose(0, 2, 1)
        return blocks

    def run(self, orbits: Orbits, steps: int, pause: Callable[[], None]) -> Window:
        step, blocks = self._step, self._pack(orbits)
        work, budget = _aligned(step.work_rows, LANES), max(1, 4 * _SLICE_WORK // step.work_rows)
        group = max(1, budget // steps)
        for start in range(0, len(blocks), group):
            for first in range(0, steps, budget):
                last = min(first + budget, steps)
                _run_blocks(step.address, blocks[start : start + group], work, first, last, steps)
                pause()
        table = blocks.transpose(0, 2, 1).reshape(-1, step.rows)[: len(orbits)]
        orbits.u, orbits.t, orbits.h = table[:, step.u], table[:, step.t], table[:, step.h]
        for j, rows in enumerate(step.tangents):
            orbits.tangents[:, j] = table[:, rows]
        elapsed, duration = table[:, step.elapsed], table[:, step.weighted_time]
        collapsed = ~(orbits.h > 1e-30 * elapsed) | np.isnan(orbits.u).any(axis=1)
        too_fast = table[:, step.speed] + np.log(elapsed) > np.log(1e25)
        escaped = (np.abs(orbits.u).sum(axis=1) >= UNBOUNDED) | (collapsed & too_fast)
        return Window(
            rates=table[:, step.growth] / duration[:, None],
            speed_rate=table[:, step.speed_growth] / duration,
            elapsed=elapsed,
            turns=table[:, step.turning] / (2 * np.pi),
            low=table[:, step.low],
            high=table[:, step.high],
            escaped=escaped,
            stuck=collapsed & ~escaped,
        )
