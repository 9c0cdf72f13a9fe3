"""Naming the special points of a curve, and estimating their errors."""

from typing import cast

import numpy as np

from bifkit.continuation.curve import DOUBT, ERROR, EVENT, ORIENTATION, Role
from bifkit.continuation.records import Records
from bifkit.curves.equilibrium_problem import EquilibriumProblem
from bifkit.curves.kind import FLIP_TEST, FOLD_TEST
from bifkit.curves.problem import Problem
from bifkit.curves.segment import Segment
from bifkit.errors import ConvergenceError
from bifkit.model.system import MissingCode


def critical_value(problem: Problem, facts: np.ndarray) -> complex:
    """Return the eigenvalue or multiplier that crosses the stability boundary at an event."""
    spectrum = problem.spectra(facts)[problem.kind.critical_count :]
    index = int(facts[EVENT]) - len(problem.kind.tests)
    if index < 0:
        index = int(np.abs(np.abs(spectrum) - 1 if problem.on_circle else spectrum.real).argmin())
    return complex(spectrum[index].real, abs(spectrum[index].imag))


def is_coefficient(problem: Problem, facts: np.ndarray) -> bool:
    """Tell whether a point is a zero of a cycle's cubic coefficient."""
    tests, event = problem.kind.tests, int(facts[EVENT])
    return 0 <= event < len(tests) and bool(tests[event][0]) and tests[event][1] == Role.WILD


def _parameter_speed(problem: Problem, records: Records, index: int) -> float:
    widths = problem.widths
    return float(np.abs(records.tangent(index)[: len(widths)] / widths).max())


def _is_cusp(problem: Problem, records: Records, index: int) -> bool:
    """Tell whether the curve stops and turns back in the parameter plane, not just turns fast."""
    if _parameter_speed(problem, records, index) > 1e-4:
        return False
    if not problem.kind.is_periodic:
        return True
    # A cycle's tangent can be noisy where its place is not.
    values = records.unknowns(0, 2) / problem.widths
    chords = values - values[index]
    noise = 1e-8 + 100 * records.facts[max(index - 3, 0) : index + 4, ERROR].max()
    (far,) = np.nonzero(np.abs(chords).max(axis=1) > noise)
    after = int(far.searchsorted(index))
    return bool(0 < after < len(far) and chords[far[after - 1]] @ chords[far[after]] > 0)


def _unit(problem: Problem, records: Records, index: int) -> float:
    """Return a size for the critical eigenvalue of a point: that of the smallest one nearby."""
    if problem.on_circle:
        return 1.0
    nearby = problem.spectra(records.facts[max(index - 2, 0) : index + 3])
    return float(np.abs(nearby).min(axis=1).max())


def is_multiple(problem: Problem, records: Records, index: int) -> bool:
    """Tell whether several eigenvalues are 0 at a point, or several multipliers 1."""
    gaps = np.abs(problem.spectra(records.facts[index]) - problem.on_circle)
    return bool((gaps < 1e-4 * _unit(problem, records, index)).sum() > 1)


def _has_two_null_vectors(problem: Problem, records: Records, index: int) -> bool:
    """Tell a crossing of two thresholds from a Jordan block, which has the same eigenvalues."""
    sizes, gaps = np.abs(records.x(index)[problem.lead :]) + problem.typical, []
    for row in (index, max(index - 3, 0), min(index + 3, len(records) - 1)):
        jacobian = cast(EquilibriumProblem, problem).jacobian(records.x(row))
        if not isinstance(jacobian, np.ndarray):
            return False
        gaps.append(np.linalg.svd(jacobian * sizes / sizes[:, None], compute_uv=False)[-2])
    return bool(gaps[0] < 1e-3 * max(gaps))


def _name(problem: Problem, records: Records, index: int) -> str:
    kind, facts = problem.kind, records.facts[index]
    if not kind.condition_count and facts[ORIENTATION] == 0:
        return kind.crossings["branch"]
    event = int(facts[EVENT])
    if not kind.condition_count and event <= FLIP_TEST:
        return kind.crossings["flip" if event == FLIP_TEST else "fold"]
    if event < len(kind.tests) and kind.tests[event][0]:
        name, role = kind.tests[event]
        return name if role != Role.CUSP or _is_cusp(problem, records, index) else ""
    value = critical_value(problem, facts)
    if value.imag and value.imag > 1e-6 * _unit(problem, records, index):
        return kind.crossings["pair"]
    if problem.on_circle and value.real < 0:
        return kind.crossings["flip"]
    if kind.name == "BP" and _has_two_null_vectors(problem, records, index):
        return kind.crossings["branch"]
    if kind.condition_count or _parameter_speed(problem, records, index) < 1e-3:
        return kind.crossings["fold"]
    # Symmetry can make two eigenvalues cross together, which leaves the orientation as it was.
    return kind.crossings["branch"] if is_multiple(problem, records, index) else ""


def is_same_point(problem: Problem, one: np.ndarray, other: np.ndarray, tolerance: float) -> bool:
    """Tell whether two rows of facts describe the same solution."""
    a, b = problem.marks(one), problem.marks(other)
    widths = problem.widths
    if abs(a[0] - b[0]) > tolerance * widths[0]:
        return False
    units = np.abs(a) + np.abs(b)
    units[: len(widths)] = widths
    n = len(problem.typical)
    count = 2 if problem.kind.is_periodic else 1
    units[len(widths) : problem.lead] = np.inf
    units[-count * n :] += np.tile(problem.typical, count) * 0.05
    return bool((np.abs(a - b) <= tolerance * units).all())


def special_kinds(problem: Problem, records: Records) -> dict[int, str]:
    """Return the kind of each special point by its index. A closed curve lists each once."""
    found: dict[int, str] = {}
    rows: dict[str, list[int]] = {}
    for index in np.flatnonzero(records.facts[:, EVENT] >= 0).tolist():
        name = _name(problem, records, index)
        same = rows.setdefault(name, [])
        twins = (records.facts[k] for k in {*same[:2], *same[-2:]})
        if name and not any(is_same_point(problem, records.facts[index], f, 1e-7) for f in twins):
            found[index] = name
            same.append(index)
    return found


def parameter_error(problem: Problem, records: Records, index: int) -> float:
    """Estimate the error in a special point's free parameters, the largest of them.

    It adds what Newton's method and the root finder left, rounding, and for a discretised
    orbit the shift of the point on a finer mesh.
    """
    x, facts = records.x(index), records.facts[index]
    widths = problem.widths
    errors = (facts[ERROR] + 1e-14) * widths + 1e-14 * np.abs(x[: len(widths)])
    if (finer := problem.finer()) is not None and len(records) > 1:
        if is_coefficient(problem, facts):  # it was located on a fine mesh already
            finer = problem.finer(4.5) or finer
        try:
            errors += 2 * np.abs(_relocated(finer, records, index) - x[: len(widths)])
        except (ConvergenceError, MissingCode):
            errors += np.sqrt(facts[DOUBT]) * widths
        errors += 1e-11 * widths
    return float(errors.max())


def _relocated(problem: Problem, records: Records, index: int) -> np.ndarray:
    """Return the free parameters at the zero of a point's test, by the secant method."""
    test, last = int(records.facts[index, EVENT]), len(records) - 1
    is_singular = records.facts[index, ORIENTATION] == 0
    if is_singular and 0 < index < last:
        segment = Segment(problem, records, index - 1, index + 1)
        segment.correct_ends()
        gaps = problem.tests(records.facts[[index - 1, index + 1]])[:, FOLD_TEST]
        if not problem.kind.condition_count and gaps.prod() < 0:  # else the branch turns here
            test = FOLD_TEST
    else:
        others = (k for k in (index - 1, index + 1, index - 2, index + 2) if 0 <= k <= last)
        apart = (k for k in others if not np.array_equal(records.x(k), records.x(index)))
        segment = Segment(problem, records, index, next(apart, index))
    start = segment.position_of(records.x(index))
    inward = np.copysign(segment.length / 2, segment.length / 2 - start)
    positions = [start + 1e-3 * inward, start]
    points = [segment.point(position, not is_singular) for position in positions]
    before, here = (problem.tests(point.facts[0])[test] for point in points)
    if not np.isfinite(before / (before - here or np.nan)):
        raise ConvergenceError("The test does not change here.")
    share = before / (before - here)
    ends = [point.x(0)[: len(problem.free)] for point in points]
    return np.asarray(ends[0] + share * (ends[1] - ends[0]))
