"""Problems and their points as the plain records of a saved file; docs/files.md lists the keys.

A file names what it can, so that it does not depend on how the loop lays out a row of diagnostics.
What it cannot name, it describes in a layout that must agree with the reader's.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.archive import Record, array_entry, entry
from bifkit.continuation.curve import CORNER, DOUBT, ERROR, EVENT, HEADER, ORIENTATION, SIZE, Stop
from bifkit.continuation.records import Records
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.special import critical_value
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.kind import FLIP_TEST
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.struct import IntVector, Matrix
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.results import arguments, deferred

if TYPE_CHECKING:
    from bifkit.results.point import Point

_COLUMNS = {"orientation": ORIENTATION, "doubt": DOUBT, "error": ERROR}
_SAVED_ROLES = {"ERRATIC": "wild"}  # where files call a role otherwise


def _test_names(problem: CurveProblem) -> list[str]:
    """Name each test by its special point, or else by its role and its number in that role."""
    seen: Counter[str] = Counter()
    names = []
    for point, role in problem.kind.tests:
        seen[role.name] += not point
        names.append(point or f"{_SAVED_ROLES.get(role.name, role.name.lower())} {seen[role.name]}")
    return names + [f"rate {k + 1}" for k in range(problem.test_count - len(names))]


def _layout(problem: CurveProblem) -> Record:
    """Return what gives the unknowns, the totals and the margins their meaning."""
    view, (states, _, signs) = problem.numerics, problem.edges
    return {
        "kept": view.kept,
        "weights": np.asarray(view.weights, float),
        "edges": np.column_stack([states, signs]),
        "collocation": problem.collocation_points(),
    }


def encode(problem: CurveProblem, records: Records, whole: Collection[int] | None = None) -> Record:
    """Return the keys of a curve, with the vectors of the points in `whole`: by default, all."""
    options, diagnostics = problem.options, records.diagnostics
    tests, count = problem.tests(diagnostics), problem.test_count
    corners = {"corners": CORNER} if diagnostics[:, CORNER].any() else {}
    return {
        "model": problem.model,
        "parameters": problem.p,
        "kind": problem.kind.name,
        "ranges": dict(problem.ranges),
        "typical": problem.typical,
        "tolerance": options.tolerance,
        "max_step": options.max_step,
        "max_points": options.max_points,
        "layout": _layout(problem),
        **vectors(records, range(len(records)) if whole is None else whole),
        "spectra": problem.spectra(diagnostics),
        "test_names": _test_names(problem),
        "tests": tests[:, :count],
        "events": diagnostics[:, EVENT].astype(int),
        "rooms": tests[:, count:],
        "notes": problem.memory(diagnostics),
        "marks": problem.signature(diagnostics),
    } | {name: diagnostics[:, column] for name, column in (_COLUMNS | corners).items()}


def vectors(records: Records, whole: Collection[int]) -> Record:
    """Return the keys that hold x and the tangent of those points; the others have size 0."""
    indices, sizes = sorted(whole), np.zeros(len(records), int)
    points = [records.x(i) for i in indices]
    sizes[indices] = list(map(len, points))
    return {
        "sizes": sizes,
        "unknowns": np.concatenate([np.zeros(0), *points]),
        "tangents": np.concatenate([np.zeros(0), *map(records.tangent, indices)]),
    }


def decode(record: Record) -> tuple[CurveProblem, Records]:
    """Rebuild a problem and its points; raises ValueError if the parts do not fit together.

    Kernels do not check bounds, so every size is checked here.
    """
    problem, sizes = _problem(record), array_entry(record, "sizes", int, None)
    is_outlined = "outlines" in record
    if not len(sizes) or sizes.min() < (0 if is_outlined else 1):
        raise ValueError("its points are incomplete")
    diagnostics = _diagnostics(problem, record, len(sizes))
    if is_outlined:
        outlines = entry(record, "outlines", dict)
        records = deferred.stand_ins(problem, outlines, diagnostics)
    else:
        records = _whole_points(problem, record, diagnostics, sizes)
    # Those of a signature's first entries that the file lacks are the first unknowns.
    marks = array_entry(record, "marks", float, len(sizes), None)
    repeated = problem.signature_size - marks.shape[1]
    if not 0 <= repeated <= records.diagnostics[:, SIZE].min():
        raise ValueError("its 'marks' do not fit the rest")
    problem.signature(diagnostics)[:] = np.column_stack([records.unknowns(0, repeated), marks])
    if not is_outlined:
        return problem, records
    (rows,) = sizes.nonzero()
    whole = _whole_points(problem, record, diagnostics[rows], sizes[rows])
    known = {row: whole.only(k) for k, row in enumerate(rows.tolist())}
    return problem, deferred.with_orbits(problem, outlines, records, known)


def _whole_points(
    problem: CurveProblem, record: Record, diagnostics: Matrix, sizes: IntVector
) -> Records:
    flat = {key: entry(record, key, np.ndarray).ravel() for key in ("unknowns", "tangents")}
    unknowns, tangents = (array_entry(flat, key, float, sum(sizes.tolist())) for key in flat)
    if not np.isfinite(unknowns).all():
        raise ValueError("its points are incomplete")
    diagnostics[:, SIZE], ends = sizes, sizes.cumsum()[:-1]
    pieces = zip(np.split(unknowns, ends), np.split(tangents, ends), strict=True)
    records = Records.packed(
        diagnostics, np.concatenate([part for pair in pieces for part in pair])
    )
    if not all(problem.fits(records.x(i)) for i in range(len(records))):
        raise ValueError("its points do not belong to its model")
    return records


def _problem(record: Record) -> CurveProblem:
    model = entry(record, "model", Model)
    view, kind = numerics(model), find_kind(entry(record, "kind", str), model.is_map)
    p = array_entry(record, "parameters", float, len(view.parameters))
    typical = array_entry(record, "typical", float, len(view.states))
    if not (np.isfinite(p).all() and np.isfinite(typical).all() and (typical > 0).all()):
        raise ValueError("its values do not belong to its model")
    given = entry(record, "ranges", dict)
    ranges = arguments.ranges(model, given, (1, 2)) if given else {}
    options = arguments.options(record["tolerance"], record["max_step"], record["max_points"], None)
    problem = make_problem(model, p, kind, ranges, typical, options)
    is_whole = entry(record, "spectra", np.ndarray).shape[-1:] == (len(typical),)
    if is_whole and problem.spectrum_size < len(typical) and not problem.on_circle:
        # Version 1 had all the eigenvalues of a model from text, however large.
        problem = EquilibriumProblem(model, p, kind, ranges, typical, options)
    if problem.spectrum_size < kind.critical_count:
        raise ValueError(f"its model has too few states for a curve of {kind.name}")
    for name, ours in _layout(problem).items():
        theirs = entry(entry(record, "layout", dict), name, np.ndarray)
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-9, atol=0):
            raise ValueError(f"the '{name}' of its layout is not that of its model")
    return problem


def _diagnostics(problem: CurveProblem, record: Record, count: int) -> Matrix:
    spectra = array_entry(record, "spectra", complex, count, problem.spectrum_size)
    diagnostics = np.zeros((count, problem.diagnostic_count))
    diagnostics[:, HEADER : HEADER + 2 * problem.spectrum_size] = spectra.view(float)
    for name, column in _COLUMNS.items():
        diagnostics[:, column] = array_entry(record, name, float, count)
    if "corners" in record:
        diagnostics[:, CORNER] = array_entry(record, "corners", float, count)
        if not (problem.switch_count and np.isin(diagnostics[:, CORNER], range(3)).all()):
            raise ValueError("its corners do not belong to its model")
    tests, margins = np.split(problem.tests(diagnostics), [problem.test_count], axis=1)
    for name, part in {"rooms": margins, "notes": problem.memory(diagnostics)}.items():
        part[:] = array_entry(record, name, float, *part.shape)

    # A release may add tests or reorder them. Those that the file lacks stay unknown.
    places = {name: place for place, name in enumerate(_test_names(problem))}
    columns = [places.get(name, -1) for name in entry(record, "test_names", list)]
    events = array_entry(record, "events", int, count)
    if -1 in columns or events.min() < -1 or events.max() >= len(columns):
        raise ValueError("its tests do not belong to its kind of curve")
    tests[:] = np.nan
    tests[:, columns] = array_entry(record, "tests", float, count, len(columns))
    diagnostics[:, EVENT] = np.array([*columns, -1])[events]
    has_flips = problem.kind.is_bifurcation or "flip" in problem.kind.crossings
    if not has_flips and (diagnostics[:, EVENT] == FLIP_TEST).any():
        raise ValueError("its tests do not belong to its kind of curve")
    return diagnostics


def point_kind(problem: CurveProblem, records: Records, index: int, name: Any) -> str:
    """Return the saved kind of a special point, if that point can be of it."""
    kind = problem.kind
    is_possible = name and name in (*kind.crossings.values(), *(point for point, _ in kind.tests))
    if kind.system == "connections" and len(problem.free) == 1:
        is_possible = name == kind.name
    if name == kind.crossings.get("pair") and not records.diagnostics[index, CORNER]:
        has_others = problem.spectrum_size > kind.critical_count
        is_possible = has_others and critical_value(problem, records.diagnostics[index]).imag > 0
    if not is_possible:
        raise ValueError(f"its point {index} cannot be of the kind {name!r}")
    return str(name)


def stop(problem: CurveProblem, records: Records, index: int, name: Any) -> Stop:
    """Return the saved reason for an end, if the curve can stop for it at that point."""
    reason = Stop[name]
    is_possible = reason in problem.stops
    if reason == Stop.DOMAIN:
        is_possible = len(problem.edges[0]) > 0
    elif reason == Stop.HALVED and problem.model.is_map:
        is_possible = len(problem.orbit(records.x(index)).widths) % 2 == 0
    if not is_possible:
        raise ValueError(f"its curve cannot stop for the reason {name}")
    return reason


def lacks_code(problem: CurveProblem) -> bool:
    """Tell whether the model is a Python function, which a file does not hold."""
    return bool(problem.model._system.record()["language"] == "function")


def answers(points: Iterable["Point"]) -> list[Record]:
    """Return what points show that needs the model's code or their orbits, for a file without."""
    return [{"normal_form": point.normal_form, "error": point.error} for point in points]


def restore(points: Iterable["Point"], saved: list[Record]) -> None:
    """Give points the `answers` that were saved for them."""
    for point, answer in zip(points, saved, strict=True):
        form = entry(answer, "normal_form", dict)
        for name in form:
            entry(form, name, str if name == "type" else float)
        if point._site.records.deferred is None:
            point._site.problem.saved_forms[point._site.x.tobytes()] = form
        else:
            vars(point)["normal_form"] = form
        vars(point)["error"] = entry(answer, "error", float) if point.kind else None
