"""Keeping a file of curves small: all that they show exactly, and the rest as well as bytes allow.

What only steers the continuation is rounded, and most orbits of a flow are left out.
"""

import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bifkit.archive import Packed, Record
from bifkit.continuation.curve import CORNER, DOUBT, ERROR, ORIENTATION, TINY
from bifkit.continuation.records import Records
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.schemes import STAGES
from bifkit.kernels.struct import Matrix
from bifkit.packing import packed
from bifkit.results import deferred, encoding
from bifkit.results.sketches import rounded, sketch_bytes
from bifkit.results.values import Values

WHOLE_BYTES = 1_000_000  # curves that take no more are saved as they are
BUDGET_BYTES = 1_600_000  # leaves room under 2 MB for a diagram's other parts
_BRANCH_BYTES = 5_000  # the names and headers of the arrays of one whole curve
_SPECIAL_BYTES = 40  # the label, error and normal form of a special point, once deflated
_WHOLE_BYTES_AN_UNKNOWN = 15  # with its tangent, once deflated

_SIGN_BITS = 4  # of tests, margins and errors, of which only the sign and the size are read again
_GUIDE_BITS = 22  # of tangents and signatures, which guide Newton's method
_IDENTITY_BITS = 36  # of the signature of a special cycle, which tells it from others
_REACH = 3  # the neighbours from which a special point's error and variety are found

_TINY_STEP = 1e-4  # of the signature: a walk cannot tell much shorter steps from noise
_SHORTEST_RUN = 4  # fewer tiny steps in a row are only special points that coincide

# The gaps between sketched orbits, as the budget allows. The widest is kept at any cost.
_WIDEST_GAP, _WIDE_GAPS, _NARROW_GAP = 256, (128, 64, 32), 16


@dataclass
class Curve:
    """A curve to save, and the orbits that are chosen for it."""

    problem: CurveProblem
    records: Records
    special: Collection[int]
    sketched: set[int] = field(default_factory=set)
    whole: set[int] = field(default_factory=set)

    @property
    def notable(self) -> list[int]:
        """The points from which new runs mostly start."""
        return sorted({0, len(self.records) - 1, *self.special})

    @property
    def corners(self) -> list[int]:
        """The points at which the cycles change their itinerary, which no walk can pass."""
        return np.flatnonzero(self.records.diagnostics[:, CORNER]).tolist()

    def between_corners(self) -> list[int]:
        """Return a point of each stretch that ends at a corner."""
        ends = [-1, *self.corners, len(self.records)] if self.corners else []
        return [(a + b) // 2 for a, b in pairwise(ends) if b - a > 1]

    def at_rest(self) -> list[int]:
        """Return the ends at Hopf points. Their cycles have no amplitude, and take few bytes."""
        ends = {
            end: Values(self.problem, self.records.only(end)) for end in (0, len(self.records) - 1)
        }
        states = self.problem.numerics.states
        return [
            end
            for end, values in ends.items()
            if all(values.extreme(x, 1) == values.extreme(x, -1) for x in states)
        ]

    def beside_hairpins(self) -> list[int]:
        """Return the points around each run of tiny steps, through which no walk may get."""
        signatures = self.problem.signature(self.records.diagnostics)
        chords = np.abs(np.diff(signatures, axis=0)) / (np.abs(signatures).max(axis=0) + TINY)
        is_tiny = np.concatenate([[False], chords.max(axis=1) < _TINY_STEP, [False]])
        runs = np.flatnonzero(np.diff(is_tiny)).reshape(-1, 2)
        return self.regular(runs[np.ptp(runs, axis=1) >= _SHORTEST_RUN].ravel())

    def regular(self, indices: Any) -> list[int]:
        """Return the nearest points at which Newton's method converges well."""
        is_singular = self.records.diagnostics[:, ORIENTATION] == 0
        is_beside = np.convolve(is_singular, np.ones(3))[1:-1] > 0
        (good,) = np.nonzero(~(is_singular if is_beside.all() else is_beside))
        return [int(good[np.abs(good - i).argmin()]) for i in indices] if len(good) else []

    def spread(self, gap: int) -> list[int]:
        """Return points `gap` apart, among which are those of every multiple of that gap."""
        return self.regular(range(len(self.records) // 2 % gap, len(self.records), gap))


def records_of(curves: Sequence[Curve]) -> list[Record]:
    """Return the keys of each of the curves that share a file."""
    is_small = sum(map(_whole_bytes, curves)) <= WHOLE_BYTES
    is_whole = all(curve.records.deferred is None for curve in curves)
    # Without its code a model cannot solve for an orbit again.
    if (is_small and is_whole) or any(encoding.lacks_code(curve.problem) for curve in curves):
        return [encoding.encode(curve.problem, curve.records) for curve in curves]
    shown = [_shown(curve) for curve in curves]
    spent = sum(map(_deflated_bytes, shown)) + _SPECIAL_BYTES * sum(len(c.special) for c in curves)
    _choose_orbits([c for c in curves if deferred.has_orbits(c.problem)], BUDGET_BYTES - spent)
    for curve, record in zip(curves, shown, strict=True):
        if deferred.has_orbits(curve.problem):
            record |= encoding.vectors(curve.records, curve.whole)
            record["outlines"] |= deferred.sketched(
                curve.problem, curve.records, curve.sketched - curve.whole
            )
    return [Packed(record, thinned=True) for record in shown]


def _whole_bytes(curve: Curve) -> int:
    return curve.records.values.nbytes + curve.records.diagnostics.nbytes + _BRANCH_BYTES


def _arrays(record: Record) -> Iterator[Any]:
    for value in record.values():
        if isinstance(value, dict):
            yield from _arrays(value)
        elif isinstance(value, np.ndarray):
            yield value


def _deflated_bytes(record: Record) -> int:
    return len(zlib.compress(b"".join(packed(array)[0] for array in _arrays(record))))


def _shown(curve: Curve) -> Record:
    """Return the keys of a curve, without the orbits of a flow."""
    problem, records, count = curve.problem, curve.records, len(curve.records)
    has_orbits = deferred.has_orbits(problem)
    is_exact = np.zeros(count, bool)
    for index in () if has_orbits else curve.notable:
        is_exact[max(index - _REACH, 0) : index + _REACH + 1] = True
    coarse = replace(records, diagnostics=_coarse_diagnostics(curve, is_exact))
    record = encoding.encode(problem, coarse, () if has_orbits else range(count))
    # The first entries of a signature repeat those of x.
    repeated = problem.lead + 1 if problem.kind.system == "cycles" else problem.signature_size
    if np.array_equal(
        problem.signature(records.diagnostics)[:, :repeated], records.unknowns(0, repeated)
    ):
        record["marks"] = record["marks"][:, repeated:]
    if has_orbits:
        return record | {"outlines": deferred.outlines(problem, records)}
    guides = rounded(record["tangents"], _GUIDE_BITS)
    record["tangents"] = np.where(is_exact.repeat(record["sizes"]), record["tangents"], guides)
    if np.ptp(record["sizes"]) == 0:  # as rows, each is packed as a change from the one before
        record |= {key: record[key].reshape(count, -1) for key in ("unknowns", "tangents")}
    return record


def _coarse_diagnostics(curve: Curve, is_exact: Any) -> Matrix:
    """Round what is not shown, except in the rows that are exact or would show something else."""
    problem, exact = curve.problem, curve.records.diagnostics
    coarse = exact.copy()
    coarse[:, [DOUBT, ERROR]] = rounded(exact[:, [DOUBT, ERROR]], _SIGN_BITS)
    problem.tests(coarse)[:] = rounded(problem.tests(exact), _SIGN_BITS)
    problem.memory(coarse)[:] = rounded(problem.memory(exact), _GUIDE_BITS)
    if problem.kind.system == "cycles":
        means, precise = (problem.signature(d)[:, problem.lead + 1 :] for d in (coarse, exact))
        means[:] = rounded(precise, _GUIDE_BITS)
        means[curve.notable] = rounded(precise[curve.notable], _IDENTITY_BITS)
    one, other = (Values(problem, replace(curve.records, diagnostics=d)) for d in (exact, coarse))
    differs = (one.stable() != other.stable()) | (one.trusted() != other.trusted())
    differs |= (one.states != other.states).any(axis=1)
    return np.where((is_exact | differs)[:, None], exact, coarse)


def _choose_orbits(curves: list[Curve], budget: int) -> None:
    """Spend the budget on orbits, the most useful first, and among equals the cheapest."""
    intervals = [deferred.intervals_of(curve.problem, curve.records) for curve in curves]

    def spend(wanted: list[list[int]], in_full: bool = False, must: bool = False) -> None:
        nonlocal budget
        offers = []
        for number, (curve, indices) in enumerate(zip(curves, wanted, strict=True)):
            n = len(curve.problem.typical)
            for index in set(indices) - (curve.whole if in_full else curve.sketched):
                count = int(intervals[number][index])
                full = _WHOLE_BYTES_AN_UNKNOWN * count * (1 + (STAGES + 1) * n)
                offers.append((full if in_full else sketch_bytes(count, n), number, index))
        for cost, number, index in sorted(offers):
            if must or cost <= budget:
                budget -= cost
                (curves[number].whole if in_full else curves[number].sketched).add(index)

    spend([curve.at_rest() for curve in curves], in_full=True, must=True)
    spend([curve.corners for curve in curves], in_full=True, must=True)
    spend([curve.between_corners() for curve in curves], must=True)
    spend([curve.spread(_WIDEST_GAP) for curve in curves], must=True)
    spend([curve.beside_hairpins() for curve in curves])
    for gap in _WIDE_GAPS:
        spend([curve.spread(gap) for curve in curves])
    spend([curve.regular([0, len(curve.records) - 1]) for curve in curves])
    spend([curve.spread(_NARROW_GAP) for curve in curves])
    spend([curve.notable for curve in curves], in_full=True)
