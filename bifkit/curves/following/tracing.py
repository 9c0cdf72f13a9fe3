"""Following a curve in both directions from a start."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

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
from bifkit.progress import Progress, Watcher

_STILL = 1e-6  # of the tangent: a parameter with a smaller share does not move
_OTHER_STEP = 0.618  # an irrational share of the step, which meets none of the same points
_VANISHING = 1e-6  # of its value a few points on: a test that is smaller vanishes at the start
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

    @cached_property
    def kinds(self) -> dict[int, str]:
        """The kind of each special point, by its index."""
        return special_kinds(self.problem, self.records)

    def uninterrupted(self) -> "Trace":
        """Return the trace of a run that only serves another, or pass on its Ctrl-C."""
        if Stop.INTERRUPTED in self.stops:
            raise KeyboardInterrupt
        return self


_Half = tuple[Records, Stop]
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
    watcher: Watcher | None = None,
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
    with watcher or Progress(f"{problem.kind.name} points", enabled=options.progress) as progress:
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
    return any(
        x[i] == (curve.settings.high[i] if sign * tangent[i] > 0 else curve.settings.low[i])
        and abs(tangent[i]) * curve.gauge[i] > _STILL
        for i in range(curve.free_count)
    )


def _halves(
    problem: CurveProblem, curve: ModelCurve, start: Records, first_step: float
) -> tuple[_Half, _Half]:
    """Return the run along the tangent, and the run against it."""
    nothing = Records.packed(start.diagnostics[:0], start.values[:0])
    is_open = not _is_heading_out(curve, 1), not _is_heading_out(curve, -1)
    transversals, slopes = curve.newton.transversals[:, : curve.size].copy(), curve.newton.slopes
    is_costly = problem.kind.condition_count and problem.kind.system == "cycles"
    has_twin = all(is_open) and is_costly and problem.options.threads and not problem.switch_count
    other, is_unwanted = problem.new_curve(start.x(0)) if has_twin else curve, Event()
    other.newton.slopes[:] = slopes

    def check() -> None:
        if is_unwanted.is_set():
            raise KeyboardInterrupt

    def backwards() -> _Half:
        if is_open[0]:
            other.forget()
            other.last_memory[:] = problem.memory(start.diagnostics[0])
            other.samples.diagnostics[CURRENT] = start.diagnostics[0]
            other.newton.transversals[:, : transversals.shape[1]] = transversals
            place(other, start.x(0), start.tangent(0))
        turn_back(other)
        return _one_way(problem, other, first_step, watcher=Watcher(check) if has_twin else None)

    with ExitStack() as stack:
        second: Callable[[], _Half] = backwards
        if has_twin and problem.options.threads > 1:
            second = stack.enter_context(ThreadPoolExecutor(1)).submit(backwards).result
            stack.callback(is_unwanted.set)
        ahead = _one_way(problem, curve, first_step) if is_open[0] else (nothing, Stop.RANGE)
        if ahead[1] in (Stop.CLOSED, Stop.INTERRUPTED):
            return ahead, (nothing, ahead[1])
        try:
            behind = second() if is_open[1] else (nothing, Stop.RANGE)
        except KeyboardInterrupt:
            behind = nothing, Stop.INTERRUPTED
    return ((nothing, Stop.CLOSED) if behind[1] == Stop.CLOSED else ahead), behind


def both_ways(
    problem: CurveProblem, curve: ModelCurve, first_step: float, may_move: bool = True
) -> Trace:
    """Follow the curve from its current point, so that the first parameter grows there."""
    if curve.samples.tangents[CURRENT, 0] < 0:
        turn_back(curve)
    start = Records.current(curve)
    (ahead, last), (behind, first) = _halves(problem, curve, start, first_step)
    trace = Trace(problem, Records.joined(behind.reversed(), start, ahead), (first, last))
    if may_move and Stop.INTERRUPTED not in trace.stops:
        beside = _beside_special_start(
            problem, start, ahead if len(ahead) > len(behind) else behind
        )
        if beside is not None:
            # The same steps would lead back onto the very point.
            return both_ways(problem, beside, _OTHER_STEP * first_step, may_move=False)
    return trace


def _beside_special_start(
    problem: CurveProblem, start: Records, onward: Records
) -> ModelCurve | None:
    """Return a start further on if this one is a special point, where its test has no sign."""
    events = onward.diagnostics[:-1, EVENT][:4].tolist()
    if (row := max((k for k, event in enumerate(events) if event < 0), default=None)) is None:
        return None
    here, there = (
        problem.tests(diagnostics)[: problem.test_count].tolist()
        for diagnostics in (start.diagnostics[0], onward.diagnostics[row])
    )
    if not any(
        abs(one) < _VANISHING * min(abs(other), _LARGEST_TEST)
        for one, other in zip(here, there, strict=True)
    ):
        return None
    return solved_start(problem, onward.x(row), problem.memory(onward.diagnostics[row]))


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
            share = np.abs(
                curve.samples.tangents[CURRENT, : curve.size] * curve.gauge[: curve.size]
            )
            if pinned < 0 and _has_strayed(problem, curve):
                return None
            if pinned < 0 or share[last] > _STILL * share.max():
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
    has_left = len(ahead) and abs(ahead.x(-1)[0] - x[0]) > _LEFT * problem.widths_at(x)[0]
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
    bounds = list(problem.ranges.values())
    if all(low <= value <= high for value, (low, high) in zip(values, bounds, strict=False)):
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
