"""Ending a curve at the tip of a resonance tongue.

A tongue of period q narrows like the q-th power of the coupling. So well before its tip the fold
is flatter than rounding, and the loop stalls. All phases are then periodic at one parameter value.
"""

from dataclasses import replace

import numpy as np

from bifkit.continuation.curve import Stop
from bifkit.curves.following.tracing import Trace, from_regular
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.errors import BifkitError

_NEUTRAL = 1e-8  # a multiplier this near to 1, point after point, holds no phase in place
_POINTS = 8  # each way: an arclength of about one, in which a tongue would show its width
_NO_WIDTH = 1e-8  # of the range: no picture shows a tongue that is so narrow
# If the tip lies on an end of the range, rounding decides which of these stops the loop first.
CRAWLS = frozenset({Stop.STALLED, Stop.SINGULAR_END})


def _is_at_tip(site: Site) -> bool:
    """Tell whether the end of a curve lies in a family of rotations, of all phases."""
    old = site.problem
    if old.kind.name not in ("cycles", "LP", "LPC") or not np.any(site.orbit().advance):
        return False
    if not old.kind.condition_count:
        last = site.records.diagnostics[max(site.index - _POINTS, 0) : site.index + _POINTS]
        return bool((np.abs(old.spectra(last) - 1) < _NEUTRAL).any(axis=1).all())
    options = replace(old.options, max_points=_POINTS, max_step=None, progress=False)
    kind = find_kind("cycles", old.model.is_map)
    for (name, bounds), width in zip(old.ranges.items(), old.widths, strict=True):
        problem = make_problem(old.model, site.p, kind, {name: bounds}, old.typical, options)
        x = problem.unknowns(site.p, site.orbit().pack())
        try:
            across = from_regular(problem, x, may_pin=False).uninterrupted()
        except BifkitError:
            continue
        is_open = Stop.STALLED not in across.stops and len(across.records) > _POINTS
        if is_open and np.ptp(across.records.unknowns(0, 1)) < _NO_WIDTH * width:
            return True
    return False


def ended_at_tips(trace: Trace) -> Trace:
    """Return the trace with each stall at a tip named so, and without the crawl before it."""
    problem, records, stops = trace.problem, trace.records, list(trace.stops)
    for end in (0, -1):
        site = Site(problem, records, end % len(records), "")
        if stops[end] in CRAWLS and _is_at_tip(site):
            values = records.unknowns(0, len(problem.free)) / problem.widths
            (far,) = np.nonzero(np.abs(values - values[end]).max(axis=1) > problem.stall_noise)
            if len(far):
                kept = range(far[-1] + 1) if end else range(far[0], len(records))
                records, stops[end] = records.only(*kept), Stop.TIP
    if records is trace.records:
        return trace
    return replace(trace, records=records, stops=(stops[0], stops[1]))
