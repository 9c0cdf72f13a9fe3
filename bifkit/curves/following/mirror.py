"""The image of a branch under a symmetry of the model, which needs no second computation."""

from dataclasses import replace

import numpy as np

from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import CurveProblem
from bifkit.model.symmetry import Symmetry


def _image(problem: CurveProblem, records: Records, g: Symmetry) -> tuple[CurveProblem, Records]:
    vectors = (part(i) for i in range(len(records)) for part in (records.x, records.tangent))
    values = np.concatenate([problem.mirrored(vector, g) for vector in vectors])
    diagnostics, n = records.diagnostics.copy(), len(g.order)
    # A signature ends with the states or their means, then any root mean squares.
    moments = problem.signature(diagnostics)[:, -len(problem.signature_sizes) :]
    moments[:, :n] = g(moments[:, :n])
    if moments.shape[1] > n:
        moments[:, n:] = moments[:, n:][:, g.order]
    edges = list(zip(problem.edges[0].tolist(), problem.edges[2].tolist(), strict=True))
    sources = [edges.index((g.order[state], sign * g.signs[state])) for state, sign in edges]
    margins = problem.tests(diagnostics)[:, problem.test_count :]
    margins[:] = margins[:, sources]
    return replace(problem, typical=problem.typical[g.order]), Records.packed(diagnostics, values)


def mirrored_site(site: Site, symmetry: Symmetry) -> Site:
    return Site(*_image(site.problem, site.records.only(site.index), symmetry), 0, site.kind)


def mirrored_trace(trace: Trace, symmetry: Symmetry) -> Trace:
    first, last = (
        site and Site(*_image(site.problem, site.records, symmetry), site.index, site.kind)
        for site in trace.limits
    )
    image = _image(trace.problem, trace.records, symmetry)
    return Trace(*image, trace.stops, limits=(first, last))
