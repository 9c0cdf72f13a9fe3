"""The branches on show at one moment. Each step makes a new `Work`, so any step can be undone."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

from bifkit.analysis.diagrams.collection import is_among
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.systems.problem import Ranges
from bifkit.explorer.moves import Move
from bifkit.results.branch import Branch
from bifkit.results.diagram import SAME_POINT, Diagram
from bifkit.results.labels import label_of
from bifkit.results.point import Point

UNCHECKED = (
    "The branches that were chosen in the explorer were not checked by searches and runs, so "
    "others may be missing. bk.diagram does check."
)


class Place(NamedTuple):
    """A point of a branch. A connecting orbit that ends it has the index -1, or its length."""

    branch: int
    row: int


class Entry(NamedTuple):
    shown: Branch  # with labels that run through the whole figure
    own: Branch  # as `code` gives it, with the labels that a script sees
    code: str


def point_of(branch: Branch, row: int) -> Point:
    return branch._labelled().get(row) or branch[row]


@dataclass(frozen=True)
class Work:
    """What was explored, under the name `code`, and what has been added to it."""

    origin: Diagram
    code: str
    entries: tuple[Entry, ...]
    lines: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Diagram | Branch, code: str) -> Work:
        if isinstance(source, Branch):
            origin = Diagram(source._core, source.ranges, [source], [], [UNCHECKED])
            return cls(origin, code, (Entry(source, source, code),))
        entries = (Entry(b, b, f"{code}.branches[{k}]") for k, b in enumerate(source.branches))
        return cls(source, code, tuple(entries))

    @property
    def branches(self) -> list[Branch]:
        return [entry.shown for entry in self.entries]

    def point(self, place: Place) -> Point:
        return point_of(self.entries[place.branch].shown, place.row)

    def code_of(self, place: Place) -> str:
        """Return the Python expression of a point."""
        entry = self.entries[place.branch]
        point = point_of(entry.own, place.row)
        if not point.label:
            return f"{entry.code}[{place.row}]"
        is_original = any(point is known for known in self.origin.special())
        return f'{self.code if is_original else entry.code}.point("{point.label}")'

    @cached_property
    def spaces(self) -> list[tuple[str, ...]]:
        """Each set of free parameters, in the order in which they came."""
        spaces = [tuple(self.origin.ranges), *(branch.free for branch in self.branches)]
        return [a for k, a in enumerate(spaces) if set(a) not in map(set, spaces[:k])]

    def ranges(self, names: Sequence[str]) -> Ranges:
        """Return the widest range that each of these parameters has had."""
        every = [self.origin.ranges, *(branch.ranges for branch in self.branches)]
        ends = {name: [x for one in every for x in one.get(name, ())] for name in names}
        return {name: (min(values), max(values)) for name, values in ends.items()}

    def _diagram(self, space: tuple[str, ...], branches: list[Branch]) -> Diagram:
        origin = self.origin
        remarks = dict.fromkeys([*origin.remarks, *[UNCHECKED] * bool(self.lines)])
        diagram = Diagram(origin._core, self.ranges(space), branches, origin.unfinished, [*remarks])
        if space == self.spaces[0]:
            diagram._sightings, diagram._layout = origin._sightings, origin._layout
        return diagram

    def part(self, space: tuple[str, ...]) -> Diagram:
        """Return the diagram of the branches that vary only these parameters."""
        return self._diagram(space, [b for b in self.branches if set(b.free) <= set(space)])

    @cached_property
    def whole(self) -> Diagram:
        """All branches: over the plane that was explored, or else the newest other parameter."""
        space = self.spaces[0]
        if len(space) == 1 and len(self.spaces) > 1:
            planes = [other for other in self.spaces if len(other) == 2]
            space = planes[-1] if planes else (*space, *self.spaces[-1])
        return self._diagram(space, self.branches)

    def holds(self, branch: Branch) -> bool:
        return is_among(branch, [known for known in self.branches if known.free == branch.free])

    def after(self, move: Move, branch: Branch) -> Work:
        """Return the work with the result of a move."""
        stem = branch.kind if len(branch.free) == 1 else f"{branch.kind.lower()}_curve"
        name = f"{stem}_{len(self.lines) + 1}"
        entries, new = list(self.entries), Entry(self._relabelled(branch), branch, name)
        if move.extends is None:
            entries.append(new)
        else:
            entries[move.extends] = new
        return replace(self, entries=tuple(entries), lines=(*self.lines, f"{name} = {move.code}"))

    def _relabelled(self, branch: Branch) -> Branch:
        """Return a copy in which known points keep their labels, and new ones get the next."""
        known, labels = self.whole.special(), {}
        taken = {point.label for point in known}
        for row, point in branch._labelled().items():
            same = (
                other.label
                for other in known
                if other.kind == point.kind
                and is_same_solution(other._site, point._site, SAME_POINT)
            )
            unused = (new for k in count(1) if (new := label_of(point.kind, k)) not in taken)
            labels[row] = next(same, None) or next(unused)
            taken.add(labels[row])
        shown = copy(branch)
        shown._relabel(labels)
        return shown
