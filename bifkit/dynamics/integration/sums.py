"""The weighted sums of an explicit step's slopes, as straight-line code.

A loop over a row of weights spends most of a small model's step on counting, and on zeros.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bifkit.dynamics.integration.tableaus import (
    COUPLING,
    EXPLICIT_SAMPLES,
    FINE_ERROR,
    ROUGH_ERROR,
)

# Row k leads to stage k; the samples and the two errors follow.
WEIGHTS = np.vstack([COUPLING, EXPLICIT_SAMPLES[:-1], FINE_ERROR, ROUGH_ERROR])
FIRST_SAMPLE, FINE, ROUGH = len(COUPLING), len(WEIGHTS) - 2, len(WEIGHTS) - 1

_FUSED = ("contract",)


@intrinsic
def add_slopes(typing: Any, row: Any, slopes: Any, h: Any, start: Any, out: Any) -> Any:
    """Set ``out = start + h * WEIGHTS[row] @ slopes``. The errors take no `start`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        slopes, start, out = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (1, 3, 4)
        )
        size, done = out.nitems, builder.append_basic_block("summed")
        cases = builder.switch(values[0], done)
        for number, weights in enumerate(WEIGHTS.tolist()):
            cases.add_case(number, block := builder.append_basic_block(f"row{number}"))
            builder.position_at_end(block)
            with cgutils.for_range(builder, size) as loop:
                total = ir.Constant(ir.DoubleType(), -0.0)
                for stage in np.flatnonzero(weights).tolist():
                    place = builder.add(builder.mul(size, size.type(stage)), loop.index)
                    slope = builder.load(builder.gep(slopes.data, [place]))
                    term = builder.fmul(slope, slope.type(weights[stage]), flags=_FUSED)
                    total = builder.fadd(total, term, flags=_FUSED)
                total = builder.fmul(total, values[2], flags=_FUSED)
                if number < FINE:
                    before = builder.load(builder.gep(start.data, [loop.index]))
                    total = builder.fadd(before, total, flags=_FUSED)
                builder.store(total, builder.gep(out.data, [loop.index]))
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(types.int64, slopes, types.float64, start, out), generate
