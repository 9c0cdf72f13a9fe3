"""Regions, and the intervals between the bifurcations in one parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bifkit.archive import Record, array_entry, entry
from bifkit.continuation.curve import Stop
from bifkit.curves.systems.problem import Ranges
from bifkit.display.attractors import attractors_text
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.results.branch import Branch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ATTRACTORS = ("chaos", "cycle", "equilibrium", "torus")
_SAME_BORDER = 1e-6  # of the width: the scatter of one bifurcation's value over several branches
NARROWEST_PROBED = 2e-3  # of the width: a narrower gap gets no runs, and counts to its neighbour
_ROUNDING = 1e-11  # of the width: a border this near zero is zero
_AT_END = 1e-3  # of the width: a branch that is unbounded this near an end runs on to it


class Spell(NamedTuple):
    """An interval throughout which one attractor lasts."""

    attractor: str
    low: float
    high: float


@dataclass(frozen=True)
class Sightings:
    """The attractors of a diagram that lie on no branch."""

    spells: tuple[Spell, ...] = ()
    # For runs on tori and in chaos: the parameter, the time of one turn, and all the states.
    runs: Matrix = field(default_factory=lambda: np.zeros((0, 2)))

    def record(self) -> Record:
        return {"spells": [list(spell) for spell in self.spells], "runs": self.runs}

    @classmethod
    def from_record(cls, record: Record, states: int) -> Sightings:
        spells = [Spell(kind, float(a), float(b)) for kind, a, b in entry(record, "spells", list)]
        runs = array_entry(record, "runs", float, None, None)
        is_sound = all(
            s.attractor in ATTRACTORS and -np.inf < s.low <= s.high < np.inf for s in spells
        )
        if not (
            is_sound and np.isfinite(runs).all() and (not len(runs) or runs.shape[1] == 2 + states)
        ):
            raise ValueError("its attractors do not belong to its model")
        return cls(tuple(spells), runs)


@dataclass(frozen=True)
class Region:
    """A part of a diagram's range or window in which the model's long-run behaviour stays the same.

    Attributes
    ----------
    attractors : tuple of str
        "chaos", "cycle", "equilibrium" or "torus" for each attractor, sorted. A map's fixed point
        is an equilibrium, and its periodic orbit a cycle.
    sample : dict
        A value of each free parameter inside it.
    bounds : dict
        The least and greatest value of each.
    outline : tuple of arrays
        With two parameters, the closed lines that bound it, each a row of two values a point.
    """

    attractors: tuple[str, ...]
    sample: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    outline: tuple[Matrix, ...] = field(default=(), compare=False)
    # Returns the model at the sample, and the kind and a state of each attractor.
    _contents: Callable[[], tuple[Model, list[tuple[str, Vector]]]] | None = field(
        default=None, compare=False
    )

    def plot(self, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the attractors at `sample`, for a planar flow in its phase portrait.

        `x` and `y` may be states or expressions; by default they are the first two states.
        """
        from bifkit.exhibit import draw_attractors

        assert self._contents is not None
        place = ", ".join(f"{name} = {value:.4g}" for name, value in self.sample.items())
        title = f"{place}: {attractors_text(self.attractors)}"
        return draw_attractors(*self._contents(), x, y, ax, title)

    def __repr__(self) -> str:
        spans = " and ".join(f"{k} from {a:.6g} to {b:.6g}" for k, (a, b) in self.bounds.items())
        return f"<Region, {spans}: {attractors_text(self.attractors)}>"


def stable_spells(branch: Branch) -> Iterator[Spell]:
    """Yield the stretches of a one-parameter branch that are stable."""
    values, problem = branch._records.unknowns(0, 1)[:, 0], branch._problem
    ((low, high),) = branch.ranges.values()
    for index, stop, limit in zip((0, -1), branch._trace.stops, branch._trace.limits, strict=True):
        end = min((low, high), key=lambda bound: abs(bound - values[index]))
        is_near = abs(end - values[index]) < _AT_END * problem.widths[0]
        if limit is not None:
            values[index] = limit.x[0]
        elif stop == Stop.SINGULAR_END or (stop == Stop.UNBOUNDED and is_near):
            values[index] = end
        elif stop == Stop.SLOWING:
            records = branch._records
            values[index] = problem.pole_of_period(records.reversed() if index else records)
    is_stable = branch._stable_steps()
    # A special point ends a stretch, even where the branch is stable on both sides of it.
    changes = np.flatnonzero(is_stable[1:] != is_stable[:-1]) + 1
    cuts = sorted({0, len(values) - 1, *changes.tolist(), *branch._special_indices()})
    stretches = [values[a : b + 1] for a, b in pairwise(cuts) if is_stable[a]]
    if branch._trace.stops[0] == Stop.CLOSED and len(stretches) > 1 and is_stable[[0, -1]].all():
        stretches = [np.append(stretches[0], stretches[-1]), *stretches[1:-1]]
    attractor = "cycle" if branch.periodic else "equilibrium"
    return (Spell(attractor, float(part.min()), float(part.max())) for part in stretches)


def intervals(ranges: Ranges, spells: Sequence[Spell], width_at: Any) -> list[Region]:
    """Cut a range wherever an attractor begins or ends."""
    ((name, (low, high)),) = ranges.items()
    borders = [low]
    for value in sorted(end for spell in spells for end in spell[1:]):
        if min(value - borders[-1], high - value) > _SAME_BORDER * width_at(value):
            borders.append(value * (abs(value) > _ROUNDING * width_at(value)) + 0.0)
    regions: list[Region] = []
    for a, b in pairwise([*borders, high]):
        middle = 0.5 * (a + b)
        found = sorted(spell.attractor for spell in spells if spell.low <= middle <= spell.high)
        if regions and not found and b - a < NARROWEST_PROBED * width_at(middle):
            regions[-1] = replace(regions[-1], bounds={name: (regions[-1].bounds[name][0], b)})
        else:
            regions.append(Region(tuple(found), {name: middle}, {name: (a, b)}))
    return regions


def region_holding(regions: Sequence[Region], where: Mapping[str, float]) -> Region:
    ((name, value),) = where.items()
    return next(region for region in regions if value <= region.bounds[name][1])
