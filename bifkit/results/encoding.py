"""Problems and their points as the plain records of a saved file.

A file names every quantity, so that it does not depend on how the loop lays out its arrays.
"""

from typing import Any

import numpy as np

from bifkit.archive import Record
from bifkit.continuation.curve import DOUBT, ERROR, EVENT, HEADER, ORIENTATION, SIZE
from bifkit.continuation.records import Records
from bifkit.curves.problem import Options, Problem
from bifkit.curves.registry import find_kind, make_problem
from bifkit.curves.site import Site
from bifkit.curves.special import special_kinds
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

_COLUMNS = {
    "orientation": ORIENTATION,
    "doubt": DOUBT,
    "size": SIZE,
    "event": EVENT,
    "error": ERROR,
}


def encode(problem: Problem, records: Records) -> Record:
    options, facts, indices = problem.options, records.facts, range(len(records))
    return {
        "model": problem.model,
        "parameters": problem.p,
        "kind": problem.kind.name,
        "ranges": dict(problem.ranges),
        "typical": problem.typical,
        "options": [options.tolerance, options.max_step, options.max_points],
        "unknowns": np.concatenate([records.x(i) for i in indices]),
        "tangents": np.concatenate([records.tangent(i) for i in indices]),
        "spectra": problem.spectra(facts),
        "tests": problem.tests(facts),
        "notes": problem.notes(facts),
        "marks": problem.marks(facts),
        "normal_forms": _normal_forms(problem, records),
    } | {name: facts[:, column] for name, column in _COLUMNS.items()}


def _normal_forms(problem: Problem, records: Records) -> list[list[Any]]:
    """Return those of the special points, if the file's model will not be able to compute them."""
    kinds = special_kinds(problem, records) if problem.model.equations is None else {}
    return [[i, Site(problem, records, i, kind).normal_form()] for i, kind in kinds.items()]


def decode(record: Record) -> tuple[Problem, Records]:
    """Rebuild a problem and its points; raises ValueError if the parts do not fit together.

    Kernels do not check bounds, so every size is checked here.
    """
    model = record["model"]
    if not isinstance(model, Model):
        raise ValueError("it holds no model")
    view, kind = numerics(model), find_kind(record["kind"], model.is_map)
    p, typical = (np.array(record[name], float) for name in ("parameters", "typical"))
    ranges = {name: (float(low), float(high)) for name, (low, high) in record["ranges"].items()}
    tolerance, max_step, max_points = record["options"]
    options = Options(
        float(tolerance), max_step and float(max_step), max_points and int(max_points)
    )
    if (
        p.shape != view.p.shape
        or typical.shape != view.guess.shape
        or not set(ranges) <= set(model.params)
    ):
        raise ValueError("its values do not belong to its model")
    problem = make_problem(model, p, kind, ranges, typical, options)
    count = len(record["size"])
    facts = np.zeros((count, problem.fact_count))
    for name, column in _COLUMNS.items():
        facts[:, column] = record[name]
    facts[:, HEADER : HEADER + 2 * problem.spectrum_size] = np.array(
        record["spectra"], complex
    ).view(float)
    problem.tests(facts)[:], problem.notes(facts)[:] = record["tests"], record["notes"]
    problem.marks(facts)[:] = record["marks"]
    ends = facts[:, SIZE].astype(int).cumsum()
    unknowns, tangents = (np.array(record[name], float) for name in ("unknowns", "tangents"))
    if not (count and unknowns.shape == tangents.shape == (ends[-1],) and facts[:, SIZE].min() > 0):
        raise ValueError("its points are incomplete")
    pieces = zip(np.split(unknowns, ends[:-1]), np.split(tangents, ends[:-1]), strict=True)
    records = Records.packed(facts, np.concatenate([part for pair in pieces for part in pair]))
    if (
        not all(problem.fits(records.x(i)) for i in range(count))
        or not (facts[:, EVENT] < problem.test_count).all()
    ):
        raise ValueError("its points do not belong to its model")
    for index, form in record.get("normal_forms", []):
        problem.saved_forms[records.x(index).tobytes()] = dict(form)
    return problem, records
