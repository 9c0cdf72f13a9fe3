"""What is done to every curve after the loop has run."""

from dataclasses import replace

from bifkit.continuation.curve import Stop
from bifkit.curves.finishing.confirmation import confirmed, with_blurred_folds
from bifkit.curves.finishing.merging import merged
from bifkit.curves.finishing.tally import tallied, without_echoes
from bifkit.curves.finishing.tongues import CRAWLS, ended_at_tips
from bifkit.curves.following.tracing import Trace
from bifkit.curves.systems.problem import CurveProblem
from bifkit.model.compiled.field import LARGEST_DENSE

_LONG = {Stop.LONG_PERIOD, Stop.SLOWING, Stop.STALLED, Stop.UNSTABLE}


def _may_near_connection(problem: CurveProblem) -> bool:
    is_free_running = not problem.model.is_map and problem.model.period is None
    is_dense = len(problem.typical) <= LARGEST_DENSE
    return is_free_running and is_dense and problem.kind.name in ("cycles", "LPC")


def finished(trace: Trace) -> Trace:
    """Return the trace with its special points checked, and the ends of its cycles in place."""
    problem = trace.problem
    trace = ended_at_tips(trace) if CRAWLS.intersection(trace.stops) else trace
    trace = confirmed(trace) if problem.kind.is_bifurcation else with_blurred_folds(tallied(trace))
    if Stop.STALLED in trace.stops:
        first, last = (
            problem.reason_for_stall(records) if stop == Stop.STALLED else stop
            for stop, records in zip(trace.stops, (trace.records, trace.records.reversed()))
        )
        trace = replace(trace, stops=(first, last))
    if _LONG.intersection(trace.stops) and _may_near_connection(problem):
        from bifkit.curves.finishing.limits import with_limits

        trace = with_limits(trace)
    return without_echoes(merged(trace))
