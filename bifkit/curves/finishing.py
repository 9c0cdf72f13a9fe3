"""What is done to every curve after the loop has run."""

from dataclasses import replace

import numpy as np

from bifkit.continuation.curve import Stop
from bifkit.curves.tally import tallied
from bifkit.curves.tracing import Trace


def finished(trace: Trace) -> Trace:
    """Return the trace with its special points checked, and the ends of its cycles in place."""
    kind = trace.problem.kind
    if not kind.is_periodic:
        return trace if kind.condition_count else tallied(trace)
    # These load the kernels of cycles, for which a branch of equilibria should not wait.
    from bifkit.curves.confirmation import confirmed
    from bifkit.curves.merging import merged

    return merged(_explained(confirmed(trace) if kind.condition_count else tallied(trace)))


def _explained(trace: Trace) -> Trace:
    """Blame a stall on a homoclinic orbit if, before it, only the period was still growing."""
    if Stop.STALLED not in trace.stops:
        return trace
    widths, stops = trace.problem.widths, list(trace.stops)
    for side, way in enumerate((1, -1)):
        rows = trace.records.unknowns(0, len(widths) + 1)[::way]
        (shorter,) = np.nonzero(rows[:, -1] < 0.85 * rows[0, -1])
        if stops[side] == Stop.STALLED and len(shorter):
            drift = np.ptp(rows[: shorter[0] + 1, :-1], axis=0) / widths
            stops[side] = Stop.LONG_PERIOD if drift.max() < 1e-5 else Stop.STALLED
    return replace(trace, stops=(stops[0], stops[1]))
