"""Finishing a curve of cycles at the point where they shrink away, halve or lose a state.

The loop stops just short of that singular point. It is found here on the simpler curve.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from bifkit.continuation.curve import CORNER, EVENT, HEADER, ORIENTATION, TINY, Stop
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Trace, from_regular, singular_start
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import BifkitError
from bifkit.kernels.schemes import PERIOD
from bifkit.kernels.struct import ComplexVector

# For each kind of curve and each ending: the simpler curve, and its points that can be the end.
ENDS = {
    ("cycles", Stop.SHRUNK): ("equilibria", ("H",)),
    ("cycles", Stop.HALVED): ("cycles", ("PD",)),
    ("cycles", Stop.DIED_OUT): ("cycles", ("BPC",)),
    ("LPC", Stop.SHRUNK): ("H", ("GH",)),
    ("NS", Stop.SHRUNK): ("H", ("ZH", "HH")),
    ("BPC", Stop.SHRUNK): ("H", ("ZH", "HH")),
    ("BPC", Stop.HALVED): ("PD", ("LPPD", "R2")),
    ("HOM", Stop.SHRUNK): ("LP", ("BT",)),
    ("LPC", Stop.HALVED): ("PD", ("GPD", "LPPD")),
    ("LP", Stop.HALVED): ("PD", ("GPD", "LPPD")),
    ("NS", Stop.HALVED): ("PD", ("R2", "LPPD", "PDNS")),
}
_WINDOW = 0.02  # of the range: how far from the last cycle its end is looked for
_SAME_HALVES = 1e-5  # of the span: halves that differ less do so by the mesh's error alone
_WINDOW_STEP = 0.3  # of the window, which is so short that a few steps will do


def multipliers_at_hopf(site: Site, omega: float) -> ComplexVector:
    """Return the nontrivial multipliers of the cycle of no amplitude at a Hopf point."""
    spectrum = site.spectrum
    critical = np.abs(spectrum - 1j * omega).argmin()
    others = np.concatenate([spectrum[:critical], spectrum[critical + 1 :]])
    exponents = 2 * math.pi / omega * others
    multipliers = np.exp(np.minimum(exponents.real, 150) + 1j * exponents.imag)
    multipliers[np.abs(others + 1j * omega).argmin()] = 1.0
    return multipliers


def _without_dying_states(last: Site) -> Orbit:
    """Return the orbit with those states at zero whose logarithms sink as a whole."""
    orbit, records, problem = last.orbit(), last.records, last.problem
    before = last.index + (-1 if last.index else 1)
    now, then = (problem.moments(records.diagnostics[i])[2] for i in (last.index, before))
    falls = np.log(then / np.where(now > 0, now, np.inf) + TINY)
    is_dying = orbit.is_logarithm & (falls > 0.5 * falls.max())
    bits = sum(1 << state for state in np.flatnonzero(is_dying).tolist())
    return replace(orbit, values=orbit.values * ~is_dying, logarithms=orbit.logarithms & ~bits)


def _merging_site(last: Site, stop: Stop) -> Site | None:
    old, orbit = last.problem, last.orbit()
    name, wanted = ENDS[old.kind.name, stop]
    values = last.x[: len(old.free)]
    reaches = zip(old.ranges.items(), values.tolist(), (_WINDOW * old.widths_at(values)).tolist())
    window = {
        key: (max(low, value - reach), min(high, value + reach))
        for (key, (low, high)), value, reach in reaches
    }
    options = replace(
        old.options,
        max_step=_WINDOW_STEP,
        max_points=25,
        progress=False,
        seconds=np.inf,
        largest_multiplier=np.inf,
    )
    kind = find_kind(name, old.model.is_map)
    problem = make_problem(old.model, last.p, kind, window, old.typical, options)
    if stop == Stop.SHRUNK:
        solution = orbit.widths @ orbit.states.mean(axis=1)
    elif stop == Stop.DIED_OUT:
        solution = _without_dying_states(last).pack()
    else:
        solution = orbit.halved().pack()
    memory = np.array([(2 * math.pi / orbit.period) ** 2]) if name == "H" else None
    trace = from_regular(problem, problem.unknowns(last.p, solution), memory).uninterrupted()
    records, found = trace.records, {k: kind for k, kind in trace.kinds.items() if kind in wanted}
    if stop != Stop.DIED_OUT and not old.kind.is_bifurcation:  # cycles can end at any corner
        corners = np.flatnonzero(records.diagnostics[:, CORNER]).tolist()
        corners = [k for k in corners if 0 < k < len(records) - 1 or Stop.SWITCH in trace.stops]
        corners.sort(key=lambda k: k not in trace.kinds)
        found |= {k: trace.kinds.get(k, "") for k in corners}
    widths = old.widths
    gaps = np.abs((records.unknowns(0, len(values)) - values) / widths).sum(axis=1)
    nearest = min(found, key=gaps.__getitem__, default=None)
    return None if nearest is None else Site(problem, records, nearest, found[nearest])


def _last_cycle(last: Site, end: Site, stop: Stop) -> Records:
    """Return the end as a point of the last site's curve."""
    problem, orbit, spectrum = last.problem, last.orbit(), None
    if stop == Stop.SHRUNK and end.is_corner:  # the cycles shrink to it without changing shape
        slope = last.records.tangent(last.index)
        period = orbit.period + slope[1 + PERIOD] / slope[0] * (end.x[0] - last.x[0])
        values = np.broadcast_to(end.solution, orbit.values.shape)
        orbit = replace(orbit, period=period, values=values, logarithms=0)
        spectrum = last.spectrum
    elif stop == Stop.SHRUNK:
        omegas = [pair.imag for pair in end.critical_pairs()]
        omega = min(omegas, key=lambda value: abs(value - 2 * math.pi / orbit.period))
        values = np.broadcast_to(end.solution, orbit.values.shape)
        orbit = replace(orbit, period=2 * math.pi / omega, values=values, logarithms=0)
        spectrum = multipliers_at_hopf(end, omega)
    elif stop == Stop.DIED_OUT:
        orbit = Orbit.sampled(
            end.orbit().period, orbit.nodes, end.orbit().values_at, end.orbit().logarithms
        )
    elif orbit.is_discrete:
        orbit = end.orbit().doubled()
    else:
        twice = end.orbit().doubled()
        orbit = Orbit.sampled(twice.period, orbit.nodes, twice.values_at, twice.logarithms)
    x = problem.unknowns(end.p, orbit.pack())
    tangent = last.records.tangent(last.index)
    if stop == Stop.DIED_OUT:  # the dying states' profile gives the direction
        profile = last.orbit().states * (orbit.values == 0).all(axis=(0, 1))
        tangent = problem.unknowns(0 * end.p, orbit.direction(profile / profile.max()))
    curve = singular_start(problem, x, tangent, spectrum, problem.memory(last.diagnostics))
    point = Records.current(curve)
    point.diagnostics[0, EVENT] = 0 if stop == Stop.DIED_OUT else -1
    point.diagnostics[0, CORNER] = end.diagnostics[CORNER]
    return point


def _last_loop(last: Site, end: Site) -> Records:
    """Return a BT point as the homoclinic orbit of no size."""
    from bifkit.curves.systems.connections.problem import ConnectionProblem

    problem, point = cast(ConnectionProblem, last.problem), last.records.only(last.index)
    point.x(0)[:] = problem.at_rest(last.x, end.p, end.solution)
    row, spectrum = point.diagnostics[0], np.sort_complex(end.spectrum)[::-1].copy()
    row[ORIENTATION], row[EVENT], row[HEADER : HEADER + 2 * len(spectrum)] = (
        0,
        -1,
        spectrum.view(float),
    )
    problem.signature(row)[: problem.lead] = end.x[: problem.lead]
    return point


def _without_overshoot(problem: CurveProblem, records: Records, side: int) -> Records:
    """Drop the points at an end that a long step has put on the half cycle, run through twice."""
    while len(records) > 2 and problem.orbit(records.x(-side)).runs_twice(_SAME_HALVES):
        records = records.taken(slice(-1) if side else slice(1, None))
    return records


def merged(trace: Trace) -> Trace:
    """Return the trace with such ends in place, and the sites of them as its `ends`."""
    problem, records, ends = trace.problem, trace.records, []
    for side, stop in enumerate(trace.stops):
        if (problem.kind.name, stop) not in ENDS:
            continue
        last = Site(problem, records, side * (len(records) - 1), "")
        if not last.diagnostics[ORIENTATION]:
            continue
        is_map_shrunk = stop == Stop.SHRUNK and trace.problem.model.is_map
        if is_map_shrunk and (trace.problem.kind.condition_count or not trace.problem.switch_count):
            continue  # the tip of a resonance tongue
        try:
            if (end := _merging_site(last, stop)) is None:
                continue
            point = _last_loop(last, end) if last.is_connection else _last_cycle(last, end, stop)
        except BifkitError:
            continue
        if stop == Stop.HALVED and not (problem.model.is_map or problem.kind.is_bifurcation):
            records = _without_overshoot(problem, records, side)
        records = Records.joined(records, point) if side else Records.joined(point, records)
        ends.append(end)
    return replace(trace, records=records, ends=tuple(ends)) if ends else trace
