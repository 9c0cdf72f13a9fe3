"""Following a curve in both directions from a start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bifkit.continuation.curve import (
    AT_CORNER,
    CORNER,
    CURRENT,
    DOUBT,
    EVENT,
    LEAST_DOUBT,
    ORIENTATION,
    RANGE_NOISE,
    Stop,
)
from bifkit.continuation.driver import accept_unsolved, norm, place, run, settle, turn_back
from bifkit.continuation.records import Records
from bifkit.curves.following.sharp_turns import round_corner
from bifkit.curves.points.segment import resumed
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import special_kinds
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem, Ranges
from bifkit.errors import ConvergenceError
from bifkit.kernels.jit import working_time
from bifkit.kernels.struct import ComplexVector, Matrix, Vector
from bifkit.lazy import lazy
from bifkit.progress import Progress
from bifkit.team import meanwhile

_STILL = 1e-6  # of the tangent: a parameter with a smaller share does not move
_OTHER_STEP = 0.618  # an irrational share of the step, which meets none of the same points
_VANISHING = 1e-6  # of its value a few points on: a test that is smaller vanishes at the start
_FEW = 4  # those few points
_PLAINLY_ZERO = 1e-8  # a test this small at the start is worth that comparison at once
_LARGEST_TEST = 100.0  # beyond it a test is near a pole, and no measure of small
_FIRST_STEP = 0.3  # of the usual step, since nothing is known yet of what lies ahead


@dataclass(frozen=True)
class Trace:
    """The points of a curve in order, and why its first and its last end stop."""

    problem: CurveProblem
    records: Records
    stops: tuple[Stop, Stop]
    ends: tuple[Site, ...] = ()  # the points of other curves at which its cycles end
    limits: tuple[Site | None, Site | None] = (None, None)  # the connections that its ends near

    @lazy
    def kinds(self) -> dict[int, str]:
        """The kind of each special point, by its index."""
        return special_kinds(self.problem, self.records)

    def uninterrupted(self) -> "Trace":
        """Return the trace of a run that only serves another, or pass on its Ctrl-C."""
        if Stop.INTERRUPTED in self.stops:
            raise KeyboardInterrupt
        return self


_Half = tuple[Records, Stop]
_Halves = tuple[_Half, _Half]
_FINAL_STOPS = (Stop.CLOSED, Stop.INTERRUPTED)  # after which the other half is not followed
Starter = Callable[[CurveProblem], Trace]
_LEFT, _FEW_POINTS = 1e-5, 500  # of the range, and points: a run with less has not left its start
_LONGEST_REACH = 16.0  # in clearances, of a first step that is tried again further out
_MOST_CORNERS, _MOST_PIECES = 200, 5
MOVABLE_ENDS = (
    Stop.RANGE,
    Stop.MOST_POINTS,
    Stop.INTERRUPTED,
    Stop.STALLED,
    Stop.UNSTABLE,
    Stop.SLOWING,
)


def _one_way(
    problem: CurveProblem,
    curve: ModelCurve,
    first_step: float,
    goal: Matrix | None = None,
) -> tuple[Records, Stop]:
    """Run from the current point. The curve is closed when it comes back there, or, if given,
    when it reaches the first of two points whose diagnostics are `goal`, heading for the second.
    """
    pace, lap = curve.pace, curve.lap
    pace.step = first_step
    lap.weight[:] = problem.signature_scales(curve) ** -2.0
    if goal is None:
        lap.origin[:] = problem.signature(curve.samples.diagnostics[CURRENT])
    else:
        lap.origin[:], following = problem.signature(goal)
        lap.heading[:], pace.steps_taken = (lap.weight * (following - lap.origin), 1)
    options = problem.options
    with Progress(f"{problem.kind.name} points", enabled=options.progress) as progress:
        started = working_time()
        records, stop = run(curve, problem.most_points, progress, options.seconds)
        if problem.switch_count:
            from bifkit.curves.following.corners import past_corners

            def go_on(done: int) -> tuple[Records, Stop]:
                seconds = options.seconds - (working_time() - started)
                if done >= problem.most_points or seconds < 0:
                    return records.taken(slice(0)), Stop.MOST_POINTS
                return run(curve, problem.most_points - done, progress, seconds)

            return past_corners(problem, curve, records, stop, go_on)
        may_have_corners = problem.kind.name == "equilibria"
        for _ in range(_MOST_CORNERS * may_have_corners):
            if stop != Stop.STALLED or (corner := round_corner(curve)) is None:
                break
            pace.step = curve.settings.clearance
            left = max(1, problem.most_points - len(records))
            more, stop = run(curve, left, progress, options.seconds)
            records = Records.joined(records, corner, more)
    return records, stop


def _is_heading_out(curve: ModelCurve, sign: int) -> bool:
    """Tell whether the current point lies on a range's end and the tangent leads beyond it."""
    x, tangent = curve.samples.points[CURRENT], curve.samples.tangents[CURRENT]
    for i in range(curve.free_count):
        speed = sign * tangent.item(i)
        end = curve.settings.high if speed > 0 else curve.settings.low
        if x.item(i) == end.item(i) and abs(speed) * curve.gauge[i] > _STILL:
            return True
    return False


def _no_run(start: Records, stop: Stop) -> _Half:
    return Records.packed(start.diagnostics[:0], start.values[:0]), stop


def _return_to(
    problem: CurveProblem, curve: ModelCurve, start: Records, transversals: Matrix
) -> None:
    curve.forget()
    curve.samples.diagnostics[CURRENT] = start.diagnostics[0]
    curve.last_memory[:] = problem.memory(start.diagnostics[0])
    curve.newton.transversals[:, : transversals.shape[1]] = transversals
    place(curve, start.x(0), start.tangent(0))


def _in_turn(start: Records, first: Callable[[], _Half], second: Callable[[], _Half]) -> _Halves:
    """Return both halves of a curve. Of a closed one, a single run covers the whole lap."""
    ahead = first()
    if ahead[1] in _FINAL_STOPS:
        return ahead, _no_run(start, ahead[1])
    try:
        behind = second()
    except KeyboardInterrupt:
        behind = _no_run(start, Stop.INTERRUPTED)
    return (_no_run(start, Stop.CLOSED) if behind[1] == Stop.CLOSED else ahead), behind


def _halves(problem: CurveProblem, curve: ModelCurve, start: Records, first_step: float) -> _Halves:
    """Return the run along the tangent, and the run against it."""
    is_open = not _is_heading_out(curve, 1), not _is_heading_out(curve, -1)
    transversals = curve.newton.transversals[:, : curve.size].copy()
    is_costly = problem.kind.condition_count and problem.kind.system == "cycles"
    has_twin = is_costly and all(is_open) and problem.options.threads and not problem.switch_count
    other = problem.new_curve(start.x(0)) if has_twin else curve

    def forwards() -> _Half:
        return _one_way(problem, curve, first_step) if is_open[0] else _no_run(start, Stop.RANGE)

    def backwards() -> _Half:
        if not is_open[1]:
            return _no_run(start, Stop.RANGE)
        if is_open[0]:
            _return_to(problem, other, start, transversals)
        turn_back(other)
        return _one_way(problem, other, first_step)

    if has_twin:
        other.newton.slopes[:] = curve.newton.slopes
    if not has_twin or problem.options.threads == 1:
        return _in_turn(start, forwards, backwards)
    with meanwhile(backwards) as behind:
        return _in_turn(start, forwards, behind)


def both_ways(
    problem: CurveProblem, curve: ModelCurve, first_step: float, may_move: bool = True
) -> Trace:
    """Follow the curve from its current point, so that the first parameter grows there."""
    if curve.samples.tangents[CURRENT, 0] < 0:
        turn_back(curve)
    start = Records.current(curve)
    beside = None
    if may_move and _looks_special(problem, curve, start):  # rather than follow all of it twice
        onward, stop = _first_few_points(problem, curve, start, first_step)
        if stop == Stop.INTERRUPTED:
            return Trace(problem, Records.joined(start, onward), (stop, stop))
        beside = _beside_special_start(problem, start, onward) if len(onward) > _FEW else None
    if beside is None:
        (ahead, last), (behind, first) = _halves(problem, curve, start, first_step)
        if may_move and Stop.INTERRUPTED not in (first, last):
            beside = _beside_special_start(problem, start, max(behind, ahead, key=len))
        if beside is None:
            return Trace(problem, Records.joined(behind.reversed(), start, ahead), (first, last))
    # The same steps would lead back onto the very point.
    return both_ways(problem, beside, _OTHER_STEP * first_step, may_move=False)


def _looks_special(problem: CurveProblem, curve: ModelCurve, start: Records) -> bool:
    """Tell whether a test is all but zero at the start of a smooth curve that has a way ahead."""
    for test in problem.tests(start.diagnostics[0])[: problem.test_count].tolist():
        if abs(test) < _PLAINLY_ZERO:
            return not (problem.switch_count or _is_heading_out(curve, 1))
    return False


def _first_few_points(
    problem: CurveProblem, curve: ModelCurve, start: Records, first_step: float
) -> _Half:
    """Return the beginning of the run along the tangent, and leave `curve` as it is."""
    scout = problem.new_curve(start.x(0))
    scout.newton.slopes[:] = curve.newton.slopes
    _return_to(problem, scout, start, curve.newton.transversals[:, : curve.size])
    options = replace(problem.options, max_points=_FEW + 1, progress=False)
    return _one_way(replace(problem, options=options), scout, first_step)


def _beside_special_start(
    problem: CurveProblem, start: Records, onward: Records
) -> ModelCurve | None:
    """Return a start further on if this one is a special point, where its test has no sign."""
    events = onward.diagnostics[:-1, EVENT][:_FEW].tolist()
    if not (ordinary := [k for k, event in enumerate(events) if event < 0]):
        return None
    row, count = ordinary[-1], problem.test_count
    here, there = problem.tests(start.diagnostics[0]), problem.tests(onward.diagnostics[row])
    for one, other in zip(here[:count].tolist(), there.tolist()):
        if abs(one) < _VANISHING * min(abs(other), _LARGEST_TEST):
            return solved_start(problem, onward.x(row), problem.memory(onward.diagnostics[row]))
    return None


def _settle_on_own_piece(problem: CurveProblem, curve: ModelCurve, pinned: int) -> bool:
    """Correct the current point, and again if that has taken it across a switch."""
    for _ in range(_MOST_PIECES):
        if not settle(curve, pinned):
            return False
        if not problem.is_astray(curve):
            return True
        x = curve.x[: curve.size].copy()
        place(curve, x, np.eye(1, len(x), len(problem.free) - 1)[0])
    return False


def share_of_tangent(curve: ModelCurve, unknown: int) -> float:
    """Return the speed of an unknown at the current point, over that of the fastest."""
    speeds = np.abs(curve.samples.tangents[CURRENT, : curve.size] * curve.gauge[: curve.size])
    return float(speeds[unknown] / speeds[speeds.argmax()])


def solved_start(
    problem: CurveProblem, x: Vector, memory: Vector | None = None, may_pin: bool = True
) -> ModelCurve | None:
    """Return a work space whose current point is x corrected, or None if that fails.

    If `may_pin`, the last free parameter keeps its value, unless the curve turns there.
    """
    last = len(problem.free) - 1
    direction = np.zeros(len(x))
    direction[last] = 1.0
    for pinned in (last, -1) if may_pin else (-1,):
        curve = problem.new_curve(x)
        if memory is not None:
            curve.last_memory[:] = memory
        place(curve, x, direction)
        if _settle_on_own_piece(problem, curve, pinned):
            if pinned < 0:
                return None if _has_strayed(problem, curve) else curve
            if share_of_tangent(curve, last) > _STILL:
                return curve
    return None


def _has_strayed(problem: CurveProblem, curve: ModelCurve) -> bool:
    """Tell whether a free correction has carried the parameters out of their ranges."""
    values, settings = curve.x[: curve.free_count], curve.settings
    excess = np.maximum(settings.low - values, values - settings.high) / problem.widths
    return bool(excess.max() > (settings.clearance if len(values) > 1 else RANGE_NOISE))


def from_regular(
    problem: CurveProblem, x: Vector, memory: Vector | None = None, may_pin: bool = True
) -> Trace:
    """Follow the one curve through (or very near) x."""
    curve = solved_start(problem, x, memory, may_pin)
    if curve is None:
        place_text = ", ".join(
            f"{name} = {v:.8g}" for name, v in zip(problem.ranges, x, strict=False)
        )
        raise ConvergenceError(
            f"No curve of {problem.kind.name} could be started at {place_text}: the equations are "
            "singular or not finite there. Start from a nearby point."
        )
    return both_ways(problem, curve, _FIRST_STEP * curve.settings.largest_step)


def singular_start(
    problem: CurveProblem,
    x: Vector,
    tangent: Vector,
    spectrum: ComplexVector | None = None,
    memory: Vector | None = None,
) -> ModelCurve:
    """Return a work space whose current point is x, at which the curve meets another.

    `spectrum` replaces the computed one, for a cycle of no amplitude.
    """
    curve = problem.new_curve(x)
    if memory is not None:
        curve.last_memory[:] = memory
    place(curve, x, tangent)
    if not accept_unsolved(curve):
        raise ConvergenceError("The equations are not finite at this point.")
    if spectrum is not None:
        nearest_first = np.abs(np.abs(spectrum) - 1).argsort()[: len(curve.spectrum)]
        curve.spectrum[:], curve.diagnostics[DOUBT] = 0.0, LEAST_DOUBT
        curve.spectrum[: len(nearest_first)] = spectrum[nearest_first]
        curve.samples.diagnostics[CURRENT] = curve.diagnostics
    return curve


def from_singular(
    problem: CurveProblem,
    x: Vector,
    tangent: Vector,
    *,
    is_crossing: bool,
    spectrum: ComplexVector | None = None,
    reach: float = 0.5,
) -> Trace:
    """Follow a curve from a point where it meets another.

    A crossing is a branch point of the new curve too, and is left both ways. Otherwise the two
    halves of the curve are the same cycles, shifted in time, and one is enough. `reach` is the
    first step, in clearances.
    """
    curve = singular_start(problem, x, tangent, spectrum)
    first_step = reach * curve.settings.clearance
    if is_crossing:
        curve.samples.diagnostics[CURRENT, EVENT] = 0
        return both_ways(problem, curve, first_step)
    start = Records.current(curve)
    ahead, last = _one_way(problem, curve, first_step)
    has_left = len(ahead) and abs(ahead.x(-1)[0] - x[0]) > _LEFT * problem.first_width_at(x[0])
    if (
        last == Stop.STALLED
        and not has_left
        and len(ahead) < _FEW_POINTS
        and reach < _LONGEST_REACH
    ):
        # The mesh's own error may hide the new branch from so close by.
        return from_singular(
            problem, x, tangent, is_crossing=False, spectrum=spectrum, reach=6 * reach
        )
    return Trace(problem, Records.joined(start, ahead), (Stop.ORIGIN, last))


def from_origin(problem: CurveProblem, curve: ModelCurve, start: Records) -> Trace:
    """Follow cycles one way from the current point, which is just beside their birth at `start`."""
    ahead, last = _one_way(problem, curve, curve.settings.clearance)
    return Trace(problem, Records.joined(start, ahead), (Stop.ORIGIN, last))


def inside_ranges(problem: CurveProblem, values: Vector, start: Starter) -> Trace:
    """Return ``start(problem)``, first moving into the ranges if `values` lie outside."""
    bounds = zip(values.tolist(), problem.ranges.values(), strict=False)
    if all(low <= value <= high for value, (low, high) in bounds):
        return start(problem)
    wide = {}
    for (name, (low, high)), value in zip(problem.ranges.items(), values.tolist(), strict=False):
        # The margin lets the curve fold back, but does not change a parameter's sign.
        margin = max(value, high) - min(value, low)
        below = max(value - margin, value / 8) if value > 0 else value - margin
        above = min(value + margin, value / 8) if value < 0 else value + margin
        wide[name] = (below if value < low else low, above if value > high else high)
    approach = start(problem.within(wide)).uninterrupted()
    if (entry := _entry(approach, problem.ranges, values)) is None:
        wanted = " and ".join(
            f"{name} in ({a:g}, {b:g})" for name, (a, b) in problem.ranges.items()
        )
        given = ", ".join(
            f"{name} = {v:g}" for name, v in zip(problem.ranges, values, strict=False)
        )
        raise ConvergenceError(
            f"The branch through {given} does not reach {wanted}. Widen the range to see where it "
            "goes, or start inside it."
        )
    inner = replace(approach.problem, ranges=problem.ranges)
    return from_regular(inner, entry.x(0), inner.memory(entry.diagnostics[0]))


def _entry(trace: Trace, ranges: Ranges, start: Vector) -> Records | None:
    """Return the point well inside the ranges that is nearest to the start along the trace."""
    low, high = np.array(list(ranges.values())).T
    records = trace.records
    values = records.unknowns(0, len(ranges))
    inside = ((low <= values) & (values <= high)).all(axis=1) & (records.diagnostics[:, EVENT] < 0)
    if not inside.any():
        return None
    origin = (np.abs(values - start[: len(ranges)]) / (high - low)).sum(axis=1).argmin()
    (indices,) = inside.nonzero()
    return records.only(int(indices[np.abs(indices - origin).argmin()]))


def _last_with_signs(problem: CurveProblem, records: Records) -> int | None:
    """Return the point to go on from if a test vanishes on the range's end, and so has no sign."""
    blanks = np.isnan(problem.tests(records.diagnostics[-2:])[:, : problem.test_count])
    if (
        len(records) < 3
        or records.diagnostics[-2, EVENT] >= 0
        or records.diagnostics[-2, CORNER] == AT_CORNER
        or not ((blanks[1] & ~blanks[0]).any() or records.diagnostics[-1, CORNER] == AT_CORNER)
    ):
        return None
    return len(records) - 2


def extended(trace: Trace, problem: CurveProblem) -> Trace:
    """Go on from each end that a wider range or more points can move."""
    records, stops = trace.records, list(trace.stops)
    for end in (1, 0):
        if stops[end] not in MOVABLE_ENDS:
            continue
        ordered = records if end else records.reversed()
        curve = resumed(problem, ordered, -1)
        # From outside its ranges, where a damaged file can put an end, the loop would never stop.
        bounds = zip(ordered.x(-1), problem.ranges.values(), strict=False)
        if _is_heading_out(curve, 1) or not all(a <= value <= b for value, (a, b) in bounds):
            continue
        if stops[end] == Stop.RANGE and (row := _last_with_signs(problem, ordered)) is not None:
            ordered = ordered.only(*range(row + 1))
            curve = resumed(problem, ordered, -1)
        problem.recall(curve, ordered)
        if not (ordered.diagnostics[-1, ORIENTATION] and settle(curve)) and not accept_unsolved(
            curve
        ):
            continue
        # The first step cannot see a singular point coming, so it is shorter than the last ones.
        back = ordered.x(max(0, len(ordered) - 2))
        step = _FIRST_STEP * norm(
            curve, problem.carried_to(curve, back, back) - curve.x[: curve.size]
        )
        step = step if step > curve.settings.resolution else curve.settings.clearance
        goal = ordered.diagnostics[:2] if len(ordered) > 1 else None
        more, stops[end] = _one_way(problem, curve, step, goal)
        records = Records.joined(ordered, more) if end else Records.joined(more.reversed(), records)
        if stops[end] == Stop.CLOSED:
            stops = [Stop.CLOSED] * 2
        if stops[end] == Stop.INTERRUPTED:
            break
    return Trace(problem, records, (stops[0], stops[1]))
