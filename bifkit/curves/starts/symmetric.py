"""Starting the cycles that are born where a symmetry makes several eigenvalues cross together.

By the equivariant branching lemma and Hopf theorem (Golubitsky, Stewart and Schaeffer 1988), a
branch leaves along each direction of the critical space that a subgroup of the symmetries, with
shifts of time, fixes alone.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bifkit.curves.following.tracing import Trace, from_singular
from bifkit.curves.points.crossing import Crossing
from bifkit.curves.points.site import Site
from bifkit.curves.starts.cycles import from_hopf
from bifkit.curves.systems.problem import CurveProblem
from bifkit.model.symmetry import Symmetry

Action = Callable[[Any], Any]

_TOGETHER = 1e-4  # of its modulus: eigenvalues that differ by less cross together
_FIXED = 1e-5  # of its size: a solution that a symmetry moves by less is fixed by it
# The first step, in clearances. Standing waves differ only in terms of fifth order, so Newton's
# method is all but singular on small ones.
_REACH = 15.0
_BLUR = 0.05  # null vectors from beside the point are right to well within this


def multiplicity(site: Site) -> int:
    """Return how many eigenvalues or multipliers share the critical value of a point."""
    if site.is_corner:
        return 1
    value = site.critical_pairs()[0] if site.kind == "H" else -1.0 if site.kind == "PD" else 1.0
    return int((np.abs(site.spectrum - value) < _TOGETHER * abs(value)).sum())


def _fixed_lines(
    basis: Any, actions: Sequence[Action], twists: Any, depth: int = 3
) -> Iterator[Any]:
    """Yield the lines in the span of orthonormal rows that symmetries only multiply by a twist."""
    for act in actions:
        matrix = basis.conj() @ np.array([act(row) for row in basis]).T
        for twist in twists(matrix):
            _, sizes, rows = np.linalg.svd(matrix - twist * np.eye(len(matrix)))
            fixed = rows[sizes < _BLUR].conj() @ basis
            if len(fixed) == 1:
                yield fixed[0]
            elif 1 < len(fixed) < len(basis) and depth:
                yield from _fixed_lines(fixed, actions, twists, depth - 1)


def _directions(basis: Any, actions: Sequence[Action], twists: Any) -> list[Any]:
    """Return one of those lines from each family of mirror images."""
    found: list[Any] = []
    images: list[Any] = []
    for line in _fixed_lines(basis, actions, twists):
        if not images or np.abs(np.conj(images) @ line).max() < 1 - _BLUR:
            found.append(line)
            images += [line, *(act(line) for act in actions)]
    return found


def _keeping(site: Site, group: Sequence[Symmetry]) -> list[Symmetry]:
    states = site.orbit().states
    allowed = _FIXED * (np.abs(states).max(axis=(0, 1)) + site.problem.typical)
    return [g for g in group if (np.abs(g(states) - states) <= allowed).all()]


def symmetric_starts(
    problem: CurveProblem, site: Site, group: Sequence[Symmetry]
) -> list[Callable[[CurveProblem], Trace]]:
    """Return a way to start each family of cycles at a multiple H, PD or branch point."""
    group, count = _keeping(site, group), multiplicity(site)
    if not group:
        return []
    if site.kind == "H":
        jacobian = site.linearisation().jacobian
        shifted = jacobian - site.critical_pairs()[0].imag * 1j * np.eye(len(jacobian))
        basis = np.linalg.svd(shifted)[2][-count:].conj()
        modes = _directions(basis, group, np.linalg.eigvals)
        return [partial(from_hopf, site=site, mode=mode, reach=_REACH) for mode in modes]
    orbit, is_flip = site.orbit(), site.kind == "PD"
    tangent = site.records.tangent(site.index)
    motion = site.problem.orbit(tangent)
    if motion.is_discrete and np.any(motion.advance):  # laps belong to a point, not a direction
        motion = motion.of_iterates(motion.values[:, 0])
    if is_flip:
        orbit, motion = orbit.doubled(), motion.doubled()
    x = problem.unknowns(site.p, orbit.pack())
    along = np.append(tangent[0], motion.pack())
    crossing = Crossing(problem, x, along)
    roots = np.sqrt(crossing.weight)
    vectors = [vector - crossing.tangent for vector in crossing.null_vectors()]
    if len(vectors) < count:
        return []
    vectors = [roots * vector / crossing.length(vector) for vector in vectors]
    basis = np.linalg.svd(vectors, full_matrices=False)[2][:count]
    actions = [partial(problem.mirrored, symmetry=g) for g in group]
    lines = _directions(basis, actions, lambda _: (1, -1)[: 1 + is_flip])

    def start(at: CurveProblem, line: Any) -> Trace:
        direction = np.divide(line, roots, out=0 * line, where=roots > 0)
        if not is_flip:
            direction = np.subtract(*crossing.probe(direction))
        return from_singular(
            at, crossing.x, direction, is_crossing=not is_flip, reach=_REACH if is_flip else 2.0
        )

    return [partial(start, line=line) for line in lines]
