"""What is done to every curve after the loop has run."""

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

    return merged(confirmed(trace) if kind.condition_count else tallied(trace))
