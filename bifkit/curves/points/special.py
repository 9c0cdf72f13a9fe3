"""Naming the special points of a curve, and estimating their errors."""

from typing import cast

import numpy as np

from bifkit.continuation.curve import CORNER, DOUBT, ERROR, EVENT, ORIENTATION, Role
from bifkit.continuation.records import Records
from bifkit.curves.points.segment import Segment
from bifkit.curves.systems.equilibria.normal_form import Linearisation, branch_point
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.kind import FLIP_TEST, FOLD_TEST
from bifkit.curves.systems.model_curve import ROUNDING, SMALLEST_SHARE
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.model.circles import whole_laps, with_radii
from bifkit.model.system import MissingCode

_CUSP_SPEED = 1e-4  # in ranges a unit of arclength: a faster curve only turns sharply
_PLACE_NOISE = 1e-8  # of the ranges: chords that are shorter have no direction
_AT_END = 1e-5  # of the ranges: a cusp so near the end of its curve cannot be told from it
_MULTIPLE = 1e-4  # of the eigenvalue nearby: a second one that is so small is critical too
_RANK_GAP = 1e-3  # a singular value that falls to this share of its neighbours' is zero
_REAL = 1e-6  # rounding splits a double real eigenvalue into a pair by less than this
_FOLD_SPEED = 1e-3  # in ranges a unit of arclength: a faster parameter is not turning back
_SAME_POINT = 1e-7  # what two passes over one special point can differ by
_FINEST = 4.5  # finer than any mesh on which a coefficient's zero is located
_MESH_NOISE = 1e-11  # of the range: what two meshes can agree on by chance
_SECANT_STEP = 1e-3  # of half the segment: the test is linear over it


def critical_value(problem: CurveProblem, diagnostics: np.ndarray) -> complex:
    """Return the eigenvalue or multiplier that crosses the stability boundary at an event."""
    spectrum = problem.spectra(diagnostics).tolist()[problem.kind.critical_count :]
    index = int(diagnostics.item(EVENT)) - len(problem.kind.tests)
    if index < 0:
        on_circle = problem.on_circle
        rates = [abs(abs(value) - 1 if on_circle else value.real) for value in spectrum]
        index = rates.index(min(rates))
    return complex(spectrum[index].real, abs(spectrum[index].imag))


def is_coefficient(problem: CurveProblem, diagnostics: np.ndarray) -> bool:
    """Tell whether a point is a zero of a cycle's cubic coefficient."""
    tests, event = problem.kind.tests, int(diagnostics[EVENT])
    return 0 <= event < len(tests) and bool(tests[event][0]) and tests[event][1] == Role.ERRATIC


def _parameter_speed(problem: CurveProblem, records: Records, index: int) -> float:
    ranges = enumerate(problem.ranges.values())
    return max(abs(records.speed(index, i)) / (high - low) for i, (low, high) in ranges)


def _is_cusp(problem: CurveProblem, records: Records, index: int) -> bool:
    """Tell whether the curve stops and turns back in the parameter plane, not just turns fast."""
    if _parameter_speed(problem, records, index) > _CUSP_SPEED:
        return False
    if problem.has_exact_tangents and _is_at_loose_end(problem, records, index):
        return False
    error = 100 * records.diagnostics[max(index - 3, 0) : index + 4, ERROR].max()
    if problem.has_exact_tangents and error < _PLACE_NOISE:
        return True
    # On a mesh, or beside an SNT, the tangent can be noisy where the place is not.
    values = records.unknowns(0, 2) / problem.widths
    chords = values - values[index]
    (far,) = np.nonzero(np.abs(chords).max(axis=1) > _PLACE_NOISE + error)
    after = int(far.searchsorted(index))
    return bool(0 < after < len(far) and chords[far[after - 1]] @ chords[far[after]] > 0)


def _is_at_loose_end(problem: CurveProblem, records: Records, index: int) -> bool:
    """Tell whether a point lies just before an end that is neither the ranges' nor a loop's.

    A fold curve ends so at an SNT, where its equations are singular and its course is noise.
    """
    if not 0 < index < len(records) - 1:
        return False
    widths, ends = problem.widths, (records.head(0)[:2], records.head(-1)[:2])
    here, blurs = records.head(index)[:2], _AT_END * widths
    near = [end for end in ends if all((np.abs(end - here) < blurs).tolist())]
    if len(near) != 1:
        return False
    return bool((np.abs(near[0] - np.transpose(list(problem.ranges.values()))) > blurs).all())


def _unit(problem: CurveProblem, records: Records, index: int) -> float:
    """Return a size for the critical eigenvalue of a point: that of the smallest one nearby."""
    if problem.on_circle:
        return 1.0
    nearby = problem.spectra(records.diagnostics[max(index - 2, 0) : index + 3])
    return float(max([min(map(abs, spectrum)) for spectrum in nearby.tolist()]))


def is_multiple(problem: CurveProblem, records: Records, index: int) -> bool:
    """Tell whether several eigenvalues are 0 at a point, or several multipliers 1."""
    gaps = np.abs(problem.spectra(records.diagnostics[index]) - problem.on_circle)
    return bool((gaps < _MULTIPLE * _unit(problem, records, index)).sum() > 1)


def _has_two_null_vectors(problem: CurveProblem, records: Records, index: int) -> bool:
    """Tell a crossing of two thresholds from a Jordan block, which has the same eigenvalues."""
    sizes, gaps = np.abs(records.x(index)[problem.lead :]) + problem.typical, []
    for row in (index, max(index - 3, 0), min(index + 3, len(records) - 1)):
        jacobian = cast(EquilibriumProblem, problem).jacobian(records.x(row))
        if not isinstance(jacobian, np.ndarray):
            return False
        gaps.append(np.linalg.svd(jacobian * sizes / sizes[:, None], compute_uv=False)[-2])
    return bool(gaps[0] < _RANK_GAP * max(gaps))


def _changes_direction(problem: CurveProblem, records: Records, index: int) -> bool:
    """Tell an SNT from the zero that a has at a double eigenvalue, and from noise at pitchforks."""
    if is_multiple(problem, records, index):
        return False
    rows = {max(index - 2, 0), min(index + 2, len(records) - 1)} - {index}
    beside = (Linearisation(cast(EquilibriumProblem, problem), records.x(row)) for row in rows)
    try:
        return all("a" in branch_point(at) for at in beside)
    except np.linalg.LinAlgError:
        return False


def _name(problem: CurveProblem, records: Records, index: int) -> str:
    kind, diagnostics = problem.kind, records.diagnostics[index]
    if not kind.is_bifurcation and diagnostics[ORIENTATION] == 0:
        return kind.crossings["branch"]
    event = int(diagnostics.item(EVENT))
    if not kind.is_bifurcation and event <= FLIP_TEST:
        return kind.crossings["flip" if event == FLIP_TEST else "fold"]
    if diagnostics[CORNER]:  # no eigenvalue is critical there, and no speed vanishes
        return kind.tests[event][0] if kind.condition_count else kind.crossings["pair"]
    if event < len(kind.tests) and kind.tests[event][0]:
        name, role = kind.tests[event]
        if name == "SNT" and not _changes_direction(problem, records, index):
            return ""
        return name if role != Role.CUSP or _is_cusp(problem, records, index) else ""
    value = critical_value(problem, diagnostics)
    if value.imag and value.imag > _REAL * _unit(problem, records, index):
        return kind.crossings["pair"]
    if problem.on_circle and value.real < 0:
        return kind.crossings["flip"]
    if kind.name == "BP" and _has_two_null_vectors(problem, records, index):
        return kind.crossings["branch"]
    if kind.condition_count or _parameter_speed(problem, records, index) < _FOLD_SPEED:
        return kind.crossings["fold"]
    # Symmetry can make two eigenvalues cross together, which leaves the orientation as it was.
    return kind.crossings["branch"] if is_multiple(problem, records, index) else ""


def is_same_point(
    problem: CurveProblem, one: np.ndarray, other: np.ndarray, tolerance: float
) -> bool:
    """Tell whether two rows of diagnostics describe the same solution."""
    a, b = problem.signature(one), problem.signature(other)
    if abs(a[0] - b[0]) > tolerance * problem.first_width_at(a.item(0)):
        return False
    widths = problem.widths_at(a)
    units = np.abs(a) + np.abs(b)
    if problem.numerics.has_angles:
        periods = problem.signature_periods
        b, units = b + whole_laps(a - b, periods), with_radii(units, periods)
    units[: len(widths)] = widths
    units[len(widths) : problem.lead] = np.inf
    floors = SMALLEST_SHARE * problem.signature_sizes
    units[-len(floors) :] += floors
    return bool((np.abs(a - b) <= tolerance * units).all())


def special_kinds(problem: CurveProblem, records: Records) -> dict[int, str]:
    """Return the kind of each special point by its index. A closed curve lists each once."""
    found: dict[int, str] = {}
    rows: dict[str, list[int]] = {}
    for index in records.events():
        name, own = _name(problem, records, index), records.diagnostics[index]
        same = rows.setdefault(name, [])
        for twin in same[:2] + same[2:][-2:]:
            if is_same_point(problem, own, records.diagnostics[twin], _SAME_POINT):
                name = ""
        if name:
            found[index] = name
            same.append(index)
    return found


def parameter_error(problem: CurveProblem, records: Records, index: int) -> float:
    """Estimate the error in a special point's free parameters, the largest of them.

    It adds what Newton's method and the root finder left, rounding, and for a discretised
    orbit the shift of the point on a finer mesh.
    """
    x, diagnostics = records.x(index), records.diagnostics[index]
    widths = problem.widths
    errors = (diagnostics[ERROR] + ROUNDING) * widths + ROUNDING * np.abs(x[: len(widths)])
    if (finer := problem.finer()) is not None and len(records) > 1 and not diagnostics[CORNER]:
        if is_coefficient(problem, diagnostics):  # it was located on a fine mesh already
            finer = problem.finer(_FINEST) or finer
        try:
            errors += 2 * np.abs(_relocated(finer, records, index) - x[: len(widths)])
        except (ConvergenceError, MissingCode):
            errors += np.sqrt(diagnostics[DOUBT]) * widths
        errors += _MESH_NOISE * widths
    return float(errors.max())


def _relocated(problem: CurveProblem, records: Records, index: int) -> np.ndarray:
    """Return the free parameters at the zero of a point's test, by the secant method."""
    test, last = int(records.diagnostics[index, EVENT]), len(records) - 1
    is_singular = records.diagnostics[index, ORIENTATION] == 0
    if is_singular and 0 < index < last:
        segment = Segment(problem, records, index - 1, index + 1)
        segment.correct_ends()
        gaps = problem.tests(records.diagnostics[[index - 1, index + 1]])
        if not problem.kind.is_bifurcation and gaps[:, FOLD_TEST].prod() < 0:
            test = FOLD_TEST  # else the branch turns here
    else:
        others = (k for k in (index - 1, index + 1, index - 2, index + 2) if 0 <= k <= last)
        apart = (k for k in others if not np.array_equal(records.x(k), records.x(index)))
        segment = Segment(problem, records, index, next(apart, index))
    start = segment.position_of(records.x(index))
    inward = np.copysign(segment.length / 2, segment.length / 2 - start)
    positions = [start + _SECANT_STEP * inward, start]
    points = [segment.point(position, not is_singular) for position in positions]
    before, here = (problem.tests(point.diagnostics[0])[test] for point in points)
    if not np.isfinite(before / (before - here or np.nan)):
        raise ConvergenceError("The test does not change here.")
    share = before / (before - here)
    ends = [point.x(0)[: len(problem.free)] for point in points]
    return np.asarray(ends[0] + share * (ends[1] - ends[0]))
