"""Explaining why a curve stops, and finding the point at which a collapsing cycle ends."""

from collections.abc import Iterable

import numpy as np

from bifkit.continuation.curve import ORIENTATION, TINY, Stop
from bifkit.curves.finishing.merging import ENDS
from bifkit.curves.finishing.standstill import what_halts
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import BifkitError
from bifkit.model.numerics import numerics
from bifkit.search.nearest import one_root

_ADVICE = {
    Stop.RANGE: "Reached the end of the range at {place}. To go on, use .extend with a wider one.",
    Stop.DOMAIN: "Reached the edge of the domain ({detail}) at {place}. To see what lies "
    "outside, widen the model's domain.",
    Stop.CLOSED: "The curve is closed: it came back to its start after one lap.",
    Stop.TERMINAL: "Ends at the {detail} point at {place}; beyond it lie only neutral saddles.",
    Stop.STALLED: "No further step converged at {place}. The model may have a jump or a singular "
    "point there, or a cycle may be too near a homoclinic orbit. Start again from a point beyond.",
    Stop.NOT_FINITE: "The equations give NaN or overflow just beyond {place}. Narrow the range, or "
    "give the model a domain.",
    Stop.UNBOUNDED: "A state grows without bound near {place}. Narrow the range, or give the "
    "model a domain.",
    Stop.SHRUNK: "The cycle shrinks to an equilibrium: it ends {detail} {place}.",
    Stop.HALVED: "The cycle merges with one of half its period: it ends {detail} {place}.",
    Stop.LONG_PERIOD: "The period grows without bound at {place}: the {detail}.",
    Stop.MESH_LIMIT: "The orbit at {place} needs a finer mesh than fits in memory. A larger "
    "tolerance lets it go further.",
    Stop.MOST_POINTS: "Stopped at {place}, at the limit on points or time. The branch's .extend() "
    "goes on.",
    Stop.INTERRUPTED: "Interrupted at {place}. The branch's .extend() goes on.",
    Stop.SINGULAR_END: "Stops at {place}, just short of the end of the range, where the model "
    "degenerates: the period, the size or the stiffness of the cycle grows without bound.",
    Stop.SLOWING: "Left at {place}, where the cycle is very long. Its period grows without bound "
    "towards {detail}, as on the way to a heteroclinic cycle or a saddle-node. "
    "The branch's .extend() goes on.",
    Stop.DIED_OUT: "A state dies out, so the cycle merges with one on the boundary: it ends "
    "{detail} {place}.",
    Stop.UNSTABLE: "Left at {place}, where it has become very unstable. The branch's .extend() "
    "goes on.",
    Stop.TIP: "Ends at the tip of a resonance tongue: from {place} on, the tongue is too narrow "
    "to tell its edges apart.",
    Stop.SWITCH: "Ends on a switch of the equations at {place}: {detail}.",
    Stop.SLIDING: "Beyond {place} the cycle would slide along a switch at which the equations "
    "jump, and I could not follow that. Simulate there, or smooth the jump with tanh.",
    Stop.ORIGIN: "Starts at the {detail} at {place}.",
}
_LIMITS = {  # for a cycle, and for a rotation
    "HOM": (
        "a homoclinic orbit (HOM) of the equilibrium at {}",
        "a homoclinic orbit that goes round the circle (HOM), of the saddle at {}",
    ),
    "HET": ("a heteroclinic cycle (HET) through the equilibrium at {}",) * 2,
    "SNIC": (
        "a homoclinic orbit of the saddle-node (SNIC) at {}",
        "a saddle-node on the circle (SNIC), at {}",
    ),
}
_LEFT_EARLY = "Left at {}. {} The branch's .extend() goes on."
_AT_NEUTRAL_SADDLE = (
    "From {} on it cannot be told from a {} curve. The period grows without bound towards that "
    "curve's NSS point at {}, where it ends."
)
_AT_NCH = {
    "fold": "Ends at the NCH point at {place}, where a saddle meets a fold. A homoclinic curve "
    "goes on from there as a SNIC curve.",
    "SNIC": "Ends at the NCH point at {place}, where the orbit leaves the fold for a saddle.",
    "": "Ends at the NCH point at {place}, where a saddle meets a branch point.",
}
_CONNECTION_ADVICE = {
    Stop.SHRUNK: "The orbit shrinks to an equilibrium just beyond {place}.",
    Stop.TERMINAL: "Ends just beyond {place}, where a saddle has a Hopf point, and the orbit "
    "spirals for ever longer.",
    Stop.LONG_PERIOD: "Ends at {place}, where the orbit runs into an equilibrium or a cycle.",
    Stop.STALLED: "No further step converged at {place}. The orbit may be nearing a canard, a "
    "kink or a singular point of the model.",
}
_BEYOND_SWITCH = (
    "no solution of this kind goes on beyond it, as where the equations jump",
    "beyond it no {} point was found, on either side of the switch or on it",
)
_VERTICAL = (
    "All these solutions lie at {place}, where the model is degenerate, as one with no damping is. "
    "Any that persist beside that value are found by diagram, or from a simulation."
)

_CONSTANT = 1e-9  # of its typical size: the span given to a state that does not move
_LEAST_SPAN = 1e-6  # of its value, for the same purpose
_APPROACHED = 0.05  # of the orbit's span: an equilibrium this near is the one that slows it
_ROUNDING = 1e-12  # of the orbit's span: a smaller state is shown as 0
_ON_EDGE = 1e-13  # of the widest margin: the branch lies on an edge that it leaves by less
_VERTICAL_SPAN = 1e-10  # of the range: a branch that covers less lies at one value


def describe(names: Iterable[str], values: Iterable[float], most: int = 6) -> str:
    pairs = [f"{name} = {value:.9g}" for name, value in zip(names, values, strict=False)]
    return ", ".join(pairs[:most]) + (", ..." if len(pairs) > most else "")


def _approached_equilibrium(site: Site) -> str:
    problem, states = site.problem, site.orbit().states[:, 0]
    speeds = np.abs(problem.field.evaluate(states, site.p)) / (
        np.ptp(states, axis=0) + _CONSTANT * problem.typical
    )
    slowest = problem.numerics.wrap(states[speeds.max(axis=1).argmin()])
    slowest = problem.numerics.expand(slowest, site.p)
    names = problem.model.states
    model = problem.model.replace(site.values() | dict(zip(names, slowest.tolist(), strict=True)))
    try:
        root = numerics(model).expand(one_root(model))
        sizes = np.ptp(problem.numerics.expand(states, site.p), axis=0) + _LEAST_SPAN * np.abs(
            slowest
        )
        if (np.abs(root - slowest) <= _APPROACHED * sizes + TINY).all():
            slowest = np.where(np.abs(root) < _ROUNDING * sizes, 0.0, root)
    except BifkitError:
        pass  # a saddle-node has just vanished, and the orbit lingers where it was
    return describe(names, slowest)


def _long_period(site: Site) -> str:
    place = _approached_equilibrium(site)
    if np.any(site.orbit().advance):
        return "rotation nears " + what_halts(site).format(place)
    return f"cycle nears a homoclinic or heteroclinic orbit of the equilibrium at {place}"


def _nearest_edge(problem: CurveProblem, site: Site) -> str:
    states, bounds, _ = problem.edges
    margins = problem.tests(site.records.diagnostics)[:, problem.test_count :]
    spans = np.nanmax(np.abs(margins), axis=0, initial=0.0)
    shares = np.nan_to_num(margins[site.index]) / np.where(spans > 0, spans, np.inf)
    # An edge on which the whole branch lies is not the one that stopped it.
    edge = int(np.where(spans > _ON_EDGE * spans.max(), shares, np.inf).argmin())
    return f"{problem.model.states[states[edge]]} = {bounds[edge]:g}"


def _is_vertical(site: Site) -> bool:
    widths = site.problem.widths
    return bool(
        (np.ptp(site.records.unknowns(0, len(widths)), axis=0) / widths < _VERTICAL_SPAN).all()
    )


def _at_limit(site: Site, stop: Stop, limit: Site) -> str:
    place = describe(limit.problem.ranges, limit.x)
    if limit.kind == "NSS":
        return _AT_NEUTRAL_SADDLE.format(
            describe(site.problem.ranges, site.x), limit.problem.kind.name, place
        )
    saddle = describe(site.problem.model.states, limit.problem.states(limit.records)[limit.index])
    is_rotation = bool(np.any(site.orbit().advance))
    detail = ("rotation nears " if is_rotation else "cycle nears ") + _LIMITS[limit.kind][
        is_rotation
    ]
    reason = _ADVICE[Stop.LONG_PERIOD].format(place=place, detail=detail.format(saddle))
    if stop == Stop.LONG_PERIOD:
        return reason
    return _LEFT_EARLY.format(describe(site.problem.ranges, site.x), reason)


def _of_connections(site: Site, stop: Stop) -> str | None:
    if stop == Stop.TERMINAL and site.kind:
        is_fold = site.normal_form().get("type") == "fold"
        return _AT_NCH["SNIC" if site.problem.kind.name == "SNIC" else "fold" if is_fold else ""]
    if stop == Stop.SHRUNK and site.diagnostics[ORIENTATION] == 0:
        return "The orbit shrinks to an equilibrium: it ends at the BT point at {place}."
    return _CONNECTION_ADVICE.get(stop)


def explain(site: Site, stop: Stop, limit: Site | None = None) -> str:
    """Say why the curve stops at the end `site`, which may near a `limit`, and what to try."""
    problem, x, detail = site.problem, site.x, site.kind
    if limit is not None:
        return _at_limit(site, stop, limit)
    if site.is_connection and (advice := _of_connections(site, stop)):
        return advice.format(place=describe(problem.ranges, x))
    if stop == Stop.UNBOUNDED and _is_vertical(site):
        return _VERTICAL.format(place=describe(problem.ranges, x))
    if stop == Stop.DOMAIN:
        detail = _nearest_edge(problem, site)
    elif stop == Stop.LONG_PERIOD:
        detail = _long_period(site)
    elif stop == Stop.SLOWING:
        pole = problem.pole_of_period(site.records.reversed() if site.index else site.records)
        detail = f"about {next(iter(problem.ranges))} = {pole:.4g}"
    elif stop == Stop.SWITCH:
        detail = _BEYOND_SWITCH[bool(problem.kind.condition_count)].format(problem.kind.name)
    elif site.is_corner and stop in (Stop.ORIGIN, Stop.SHRUNK, Stop.HALVED):
        detail = "corner" if stop == Stop.ORIGIN else "at the corner at"
    elif stop == Stop.ORIGIN:
        is_driven = problem.model.is_map or problem.model.period is not None
        is_doubled = is_driven or np.ptp(site.orbit().values, axis=(0, 1)).any()
        detail = "period doubling" if is_doubled else "Hopf point"
    elif stop in (Stop.SHRUNK, Stop.HALVED, Stop.DIED_OUT):
        _, kinds = ENDS.get((problem.kind.name, stop), ("", ("degenerate",)))
        names = {"H": "Hopf point", "PD": "period doubling", "BPC": "branch point"}
        detail = names.get(kinds[0], f"{' or '.join(kinds)} point")
        detail = f"at the {detail} at" if site.diagnostics[ORIENTATION] == 0 else "just beyond"
    return _ADVICE[stop].format(place=describe(problem.ranges, x), detail=detail)
