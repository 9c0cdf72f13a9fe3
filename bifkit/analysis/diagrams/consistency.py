"""What the branches of a diagram must satisfy, and what is left where they do not."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bifkit.analysis.diagrams.cascades import VERY_UNSTABLE
from bifkit.analysis.diagrams.collection import UNFINISHED
from bifkit.analysis.diagrams.slices import steps_across
from bifkit.continuation.curve import DOUBT, EVENT, ORIENTATION, Stop
from bifkit.curves.points.site import Site
from bifkit.results.axis import VISIBLE, Axis
from bifkit.results.branch import Branch

_ON_END = 2e-6  # of the width: this near an end or a point, a change belongs to what happens there
_NARROW = 1e-6  # and within this, all of a canard's changes happen at one value
_NOISE = 100.0  # times its doubt: a smaller rate has no sign
_ON_FOLD = 1e-9  # of the width


class Fault(NamedTuple):
    low: float
    high: float
    text: str
    is_remote: bool = False  # it concerns only cycles that are far from being stable


def unstable_counts(branch: Branch) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most unstable directions that each point can have."""
    problem, diagnostics = branch._problem, branch._records.diagnostics
    spectra, doubt = problem.spectra(diagnostics), _NOISE * diagnostics[:, DOUBT, None]
    rates = np.abs(spectra) - 1 if problem.on_circle else spectra.real
    noise = doubt if problem.on_circle else doubt * np.abs(spectra).max(axis=1, keepdims=True)
    return (rates > noise).sum(axis=1), (~(rates < -noise)).sum(axis=1)


def _what(branch: Branch) -> str:
    return f"a branch of {branch.kind}"


def _unexplained_changes(branch: Branch, axis: Axis, is_remote: np.ndarray) -> Iterator[Fault]:
    """Yield where the count of unstable directions changes with no special point."""
    (least, most), values = unstable_counts(branch), branch[branch.free[0]]
    is_marked = branch._records.diagnostics[:, ORIENTATION] == 0
    # A branch that passes a point's mirror image lists only one of the two.
    listed = values[list(branch._kinds)]
    for row in np.flatnonzero(branch._records.diagnostics[:, EVENT] >= 0):
        is_marked[row] |= any(axis.apart(values[row], value) < _NARROW for value in listed)
    (clear,) = np.nonzero((least == most) & branch.trusted & ~is_marked)
    marks = is_marked.cumsum()
    for a, b in pairwise(clear.tolist()):
        between = values[a : b + 1]
        if least[a] == least[b] or marks[a] != marks[b]:
            continue
        marked = (axis.low, axis.high, values[0], values[-1], *listed)
        if not any(axis.apart(values[k], value) < _ON_END for k in (a, b) for value in marked):
            yield Fault(
                between.min(),
                between.max(),
                f"{_what(branch)} goes from {least[a]} to {least[b]} unstable directions, but no "
                "bifurcation could be located there",
                bool(is_remote[a] and is_remote[b])
                or (
                    axis.apart(between.min(), between.max()) < _NARROW
                    and not branch.trusted[a:b].all()
                ),
            )


def _unreliable_stretches(branch: Branch, axis: Axis, is_remote: np.ndarray) -> Iterator[Fault]:
    """Yield where the spectrum cannot be trusted over a stretch that a picture would show."""
    values, trusted = branch[axis.name], branch.trusted
    for is_trusted, group in groupby(range(len(branch)), trusted.__getitem__):
        rows = list(group)
        part = values[rows]
        if not is_trusted and axis.apart(part.min(), part.max()) > VISIBLE:
            text = f"the stability of {_what(branch)} is unknown, so bifurcations may be missing"
            yield Fault(part.min(), part.max(), text, bool(is_remote[rows].all()))


def is_remote_birth(site: Site) -> bool:
    """Tell whether the cycles that are born at a special point start very unstable."""
    if site.kind == "H" and (pairs := site.critical_pairs()):
        return bool(2 * np.pi / pairs[0].imag * site.spectrum.real.max() > np.log(VERY_UNSTABLE))
    return bool(
        site.kind and site.problem.on_circle and np.abs(site.spectrum).max() > VERY_UNSTABLE
    )


def faults_of(branch: Branch, axis: Axis) -> Iterator[Fault]:
    """Yield the ends of a branch that have no name, and where its spectrum tells another story."""
    largest = np.abs(branch._problem.spectra(branch._records.diagnostics)).max(axis=1, initial=0)
    is_remote = (largest > VERY_UNSTABLE) & branch.periodic
    for end, stop in enumerate(branch._trace.stops):
        if stop in UNFINISHED and stop != Stop.INTERRUPTED:
            value, text = branch[axis.name][-end], f"{_what(branch)} breaks off."
            is_left = bool(is_remote[-end]) and stop != Stop.MOST_POINTS
            yield Fault(value, value, f"{text} {branch.stop_reasons[end]}", is_left)
    yield from _unexplained_changes(branch, axis, is_remote)
    yield from _unreliable_stretches(branch, axis, is_remote)


def index_changes(
    branches: Sequence[Branch], axis: Axis, values: Sequence[float]
) -> Iterator[Fault]:
    """Yield where the sum of the equilibria's indices changes, though none leaves the domain."""
    resting = [branch for branch in branches if not branch.periodic]
    exits = [
        branch._records.x(index)[0]
        for branch in resting
        for index, stop in zip((0, -1), branch._trace.stops, strict=True)
        if stop != Stop.RANGE and stop != Stop.CLOSED
    ]
    exits += [point[axis.name] for branch in resting for point in branch.special("BP")]

    def total(value: float) -> int:
        indices = 0
        for branch in resting:
            for step in steps_across(branch, value):
                site = branch._site(step + (step in branch._kinds or step == 0))
                real = site.spectrum.real[site.spectrum.imag == 0]
                indices += (-1) ** int((real > site.problem.on_circle).sum())
        return indices

    # A round value may lie right on a corner, where two equilibria are one.
    corners = [point[axis.name] for branch in resting for point in branch.special("LP")]
    values = [v for v in values if all(axis.apart(v, corner) > _ON_FOLD for corner in corners)]
    sums = {value: total(value) for value in sorted(values)}
    for a, b in pairwise(sums):
        if sums[a] != sums[b] and not any(a <= value <= b for value in exits):
            yield Fault(a, b, "the indices of the equilibria do not add up, so one is missing")
