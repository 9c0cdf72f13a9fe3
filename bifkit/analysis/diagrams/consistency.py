"""What the branches of a diagram must satisfy, and what is left where they do not."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bifkit.analysis.diagrams.slices import steps_across
from bifkit.continuation.curve import DOUBT, ORIENTATION, Stop
from bifkit.results.axis import VISIBLE, Axis
from bifkit.results.branch import Branch

_NOISE = 100.0  # times its doubt: a smaller rate has no sign


class Fault(NamedTuple):
    low: float
    high: float
    text: str


def unstable_counts(branch: Branch) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most unstable directions that each point can have."""
    problem, diagnostics = branch._problem, branch._records.diagnostics
    spectra, doubt = problem.spectra(diagnostics), _NOISE * diagnostics[:, DOUBT, None]
    rates = np.abs(spectra) - 1 if problem.on_circle else spectra.real
    noise = doubt if problem.on_circle else doubt * np.abs(spectra).max(axis=1, keepdims=True)
    return (rates > noise).sum(axis=1), (~(rates < -noise)).sum(axis=1)


def _what(branch: Branch) -> str:
    return f"a branch of {branch.kind}"


def unexplained_changes(branch: Branch) -> Iterator[Fault]:
    """Yield where the count of unstable directions changes with no special point."""
    (least, most), values = unstable_counts(branch), branch[branch.free[0]]
    is_marked = branch._records.diagnostics[:, ORIENTATION] == 0
    is_marked[list(branch._kinds)] = True
    (clear,) = np.nonzero((least == most) & branch.trusted & ~is_marked)
    marks = is_marked.cumsum()
    for a, b in pairwise(clear.tolist()):
        if least[a] != least[b] and marks[a] == marks[b]:
            between = values[a : b + 1]
            yield Fault(
                between.min(),
                between.max(),
                f"{_what(branch)} goes from {least[a]} to {least[b]} unstable directions, but no "
                "bifurcation could be located there",
            )


def unreliable_stretches(branch: Branch, axis: Axis) -> Iterator[Fault]:
    """Yield where the spectrum cannot be trusted over a stretch that a picture would show."""
    values, trusted = branch[axis.name], branch.trusted
    for is_trusted, group in groupby(range(len(branch)), trusted.__getitem__):
        part = values[list(group)]
        if not is_trusted and axis.apart(part.min(), part.max()) > VISIBLE:
            text = f"the stability of {_what(branch)} is unknown, so bifurcations may be missing"
            yield Fault(part.min(), part.max(), text)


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

    sums = {value: total(value) for value in sorted(values)}
    for a, b in pairwise(sums):
        if sums[a] != sums[b] and not any(a <= value <= b for value in exits):
            yield Fault(a, b, "the indices of the equilibria do not add up, so one is missing")
