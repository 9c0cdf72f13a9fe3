"""Following a curve in both directions from a start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bifkit.continuation.curve import (
    CURRENT,
    DOUBT,
    EVENT,
    LEAST_DOUBT,
    RANGE_NOISE,
    Stop,
)
from bifkit.continuation.driver import accept_unsolved, place, run, settle, turn_back
from bifkit.continuation.records import Records
from bifkit.curves.following.sharp_turns import round_corner
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import special_kinds
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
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
FIRST_STEP = 0.3  # of the usual step, since nothing is known yet of what lies ahead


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


def one_way(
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


def is_heading_out(curve: ModelCurve, sign: int) -> bool:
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
    is_open = not is_heading_out(curve, 1), not is_heading_out(curve, -1)
    transversals = curve.newton.transversals[:, : curve.size].copy()
    is_costly = problem.kind.condition_count and problem.kind.system == "cycles"
    has_twin = is_costly and all(is_open) and problem.options.threads and not problem.switch_count
    other = problem.new_curve(start.x(0)) if has_twin else curve

    def forwards() -> _Half:
        return one_way(problem, curve, first_step) if is_open[0] else _no_run(start, Stop.RANGE)

    def backwards() -> _Half:
        if not is_open[1]:
            return _no_run(start, Stop.RANGE)
        if is_open[0]:
            _return_to(problem, other, start, transversals)
        turn_back(other)
        return one_way(problem, other, first_step)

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
            return not (problem.switch_count or is_heading_out(curve, 1))
    return False


def _first_few_points(
    problem: CurveProblem, curve: ModelCurve, start: Records, first_step: float
) -> _Half:
    """Return the beginning of the run along the tangent, and leave `curve` as it is."""
    scout = problem.new_curve(start.x(0))
    scout.newton.slopes[:] = curve.newton.slopes
    _return_to(problem, scout, start, curve.newton.transversals[:, : curve.size])
    options = replace(problem.options, max_points=_FEW + 1, progress=False)
    return one_way(replace(problem, options=options), scout, first_step)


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
    return both_ways(problem, curve, FIRST_STEP * curve.settings.largest_step)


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
    ahead, last = one_way(problem, curve, first_step)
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
    ahead, last = one_way(problem, curve, curve.settings.clearance)
    return Trace(problem, Records.joined(start, ahead), (Stop.ORIGIN, last))
