"""The branches of one model over one or two ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bifkit.archive import PathLike, Record, Saveable, entry
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.systems.problem import Ranges
from bifkit.errors import ArgumentError, BifkitError
from bifkit.model.model import Model
from bifkit.results import arguments
from bifkit.results.axis import Axis, Window
from bifkit.results.branch import Array, Branch, sharing_a_file
from bifkit.results.labels import Finder, numbered, of_kind
from bifkit.results.layout import Area, Layout
from bifkit.results.point import Point
from bifkit.results.regions import Region, Sightings, intervals, region_holding, stable_spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.explorer.explorer import Explorer

SAME_POINT = 2e-6
_INSIDE = 1e-7  # of a range: a point on the edge of a window counts as so far inside it
_PEAKS = 60  # for each run: enough to fill a band, few enough to draw at once
_DOT_TOLERANCE = 1e-6  # a peak is only drawn


class Diagram(Saveable):
    """What `diagram` found.

    Attributes
    ----------
    model : Model
    ranges : dict
    branches : list of Branch
        Each branch or curve once. Their labels run through the whole diagram.
    unfinished : list of str
        What was not completed, and why. A diagram that its own checks confirm has none.
    remarks : list of str
        What else a reader should know, such as states that were left out.
    """

    def __init__(
        self,
        model: Model,
        ranges: Ranges,
        branches: Sequence[Branch],
        unfinished: Sequence[str],
        remarks: Sequence[str] = (),
    ) -> None:
        self.model, self.ranges = model._whole(), dict(ranges)
        self._core = model  # as it was analysed
        self.branches, self.unfinished = list(branches), list(unfinished)
        self.remarks = list(remarks)
        self._sightings = Sightings()
        self._layout: Layout | None = None

    def _label(self) -> None:
        """Number the special points; one that lies on several branches gets one label."""
        distinct: list[Point] = []

        def number(point: Point) -> int:
            for k, known in enumerate(distinct):
                if known.kind == point.kind and is_same_solution(
                    known._site, point._site, SAME_POINT
                ):
                    return k
            distinct.append(point)
            return len(distinct) - 1

        numbers = [{i: number(p) for i, p in b._labelled().items()} for b in self.branches]
        labels = numbered(point.kind for point in distinct)
        for branch, its_numbers in zip(self.branches, numbers, strict=True):
            branch._relabel({index: labels[k] for index, k in its_numbers.items()})

    def special(self, kind: str | None = None) -> list[Point]:
        """Return each special point once, or those of one kind."""
        found: dict[str, Point] = {}
        for branch in self.branches:
            for point in branch.special():
                found.setdefault(point.label, point)
        return of_kind(found.values(), kind)

    @cached_property
    def point(self) -> Finder:
        """``diagram.point("H1")`` returns the special point with that label."""
        return Finder(self.special)

    def _one_range(self, what: str) -> None:
        if len(self.ranges) > 1:
            raise ArgumentError(
                f"{what} needs a diagram in one parameter. Fix the other with model.replace, or "
                "cut a curve with branch.at(...)."
            )

    def _inside(self, where: Any, named: Mapping[str, Any]) -> dict[str, float]:
        name, value = arguments.one_value(where, named)
        if name in self.ranges and not self.ranges[name][0] <= value <= self.ranges[name][1]:
            low, high = self.ranges[name]
            raise ArgumentError(
                f"{name} = {value:g} is outside the diagram's range, {low:g} to {high:g}."
            )
        return {name: value}

    def at(self, where: Mapping[str, float] | None = None, /, **named: float) -> list[Point]:
        """Return the points of all branches at a value, each once: ``diagram.at(h=0.009)``."""
        self._one_range(".at")
        place = self._inside(where, named)
        found: list[Point] = []
        for point in (point for branch in self.branches for point in branch.at(place)):
            if not any(is_same_solution(point._site, known._site, SAME_POINT) for known in found):
                found.append(point)
        return found

    @cached_property
    def regions(self) -> list[Region]:
        """The intervals between the bifurcations of attractors, in order; or the areas into which
        the curves cut a window, largest first.
        """
        if len(self.ranges) > 1:
            return [self._region_of(area) for area in self._known_layout().areas]
        spells = [spell for branch in self.branches for spell in stable_spells(branch)]
        width_at = Axis(self._core, self.ranges).width_at
        found = intervals(self.ranges, [*spells, *self._sightings.spells], width_at)
        return [replace(r, _contents=partial(self._interval_contents, r)) for r in found]

    def _known_layout(self) -> Layout:
        if self._layout is None:
            raise ArgumentError(
                "This diagram has no regions: it comes from the explorer, or from a release that "
                "found none. Compute them with bk.diagram(diagram.model, diagram.ranges)."
            )
        return self._layout

    def _region_of(self, area: Area) -> Region:
        columns = zip(self.ranges, np.vstack(area.rings).T, strict=True)
        bounds = {name: (float(column.min()), float(column.max())) for name, column in columns}
        contents = partial(self._area_contents, area)
        return Region(area.attractors, dict(area.sample), bounds, area.rings, contents)

    def _area_contents(self, area: Area) -> tuple[Model, list[tuple[str, Array]]]:
        return self._core.replace(area.sample), list(zip(area.attractors, area.starts))

    def _interval_contents(self, region: Region) -> tuple[Model, list[tuple[str, Array]]]:
        found = [
            ("cycle" if point.period else "equilibrium", np.array([*point._core.init.values()]))
            for point in self.at(region.sample)
            if point.stable
        ]
        runs, (value,) = self._sightings.runs, region.sample.values()
        for kind in {"torus", "chaos"}.intersection(region.attractors) if len(runs) else ():
            found.append((kind, runs[np.abs(runs[:, 0] - value).argmin(), 2:]))
        return self._core.replace(region.sample), found

    def region(self, where: Mapping[str, float] | None = None, /, **named: float) -> Region:
        """Return the region that holds a point: ``diagram.region(h=0.009, b=0.8)``."""
        regions, place = self.regions, {}
        if len(self.ranges) == 1 or not isinstance(where or {}, Mapping):
            place = self._inside(where, named)
        else:
            for name, value in {**(where or {}), **named}.items():
                place |= self._inside({name: value}, {})
        if set(place) != set(self.ranges):
            raise ArgumentError(
                f"Give a value of {' and of '.join(self.ranges)}, which the diagram varies."
            )
        if len(self.ranges) == 1:
            return region_holding(regions, place)
        window = Window(self._core, self.ranges)
        shares = window.places([place[name] for name in self.ranges]).clip(_INSIDE, 1 - _INSIDE)
        if (index := self._known_layout().index_at(window.values(shares))) is None:
            raise ArgumentError("The search did not reach this point. See diagram.unfinished.")
        return regions[index]

    def _peaks(self, expression: str) -> list[tuple[float, Array]]:
        """Return the peaks of an expression, or a map's iterates, on the tori and in the chaos."""
        from bifkit.dynamics.scans.orbit_diagram import long_run_values

        (name,), columns = self.ranges, []
        count = _PEAKS * (3 if self.model.is_map else 1)
        for value, turn_time, *state in self._sightings.runs.tolist():
            model = self._core.replace({name: value})
            with suppress(BifkitError):  # a loaded function has no code
                peaks = long_run_values(
                    model, np.array(state), 0.0, turn_time, expression, count, False, _DOT_TOLERANCE
                )
                columns.append((value, peaks))
        return columns

    def plot(self, x: Any = None, y: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw every branch as `Branch.plot` does, with the peaks of tori and chaos as dots.

        A plane has its regions shaded, unless ``regions=False``.
        """
        from bifkit.plotting.branches import plot_diagram

        return plot_diagram(self, x, y, ax, **style)

    def explore(self, x: Any = None, y: Any = None) -> Explorer:
        """Open the figure of `plot`, in which a click shows a point and Enter continues from it.

        The diagram itself does not change: the explorer's ``.result`` has all that was added.
        """
        from bifkit.explorer.explorer import Explorer

        return Explorer(self, x, y)

    def _columns(self) -> dict[str, Array]:
        tables = [branch._columns() for branch in self.branches]
        lengths = [len(branch) + len(branch._limits) for branch in self.branches]
        names = dict.fromkeys([*self.ranges, *(name for table in tables for name in table)])
        extras = {
            "branch": np.repeat(np.arange(len(tables)), lengths),
            "kind": np.repeat([branch.kind for branch in self.branches], lengths),
        }
        columns = {name + "_" * (name in names): extra for name, extra in extras.items()}
        for name in names:
            parts = [
                table.get(name, np.full(n, np.nan))
                for table, n in zip(tables, lengths, strict=True)
            ]
            columns[name] = np.concatenate(parts) if parts else np.zeros(0)
        return columns

    def to_csv(self, path: PathLike) -> None:
        """Write the tables of all branches as one, with each row's branch number and kind."""
        from bifkit.dynamics.trajectories.trajectory import write_table

        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return the table of `to_csv` as a pandas DataFrame."""
        from bifkit.dynamics.trajectories.trajectory import data_frame

        return data_frame(self._columns())

    def __repr__(self) -> str:
        from bifkit.display import diagram_text

        return diagram_text(self)

    def _repr_html_(self) -> str:
        from bifkit.display import diagram_html

        return diagram_html(self)

    def _to_record(self) -> Record:
        return {
            "model": self._core,
            "ranges": self.ranges,
            "branches": sharing_a_file(self.branches),
            "unfinished": self.unfinished,
            "remarks": self.remarks,
            "sightings": self._sightings.record(),
        } | ({"layout": self._layout.record()} if self._layout else {})

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        model, branches = entry(record, "model", Model), entry(record, "branches", list)
        ranges = arguments.ranges(model, record["ranges"], (1, 2))
        if not all(
            isinstance(b, Branch) and b._problem.model.states == model.states for b in branches
        ):
            raise ValueError("its diagram holds something other than branches of its model")
        unfinished, remarks = (
            list(map(str, entry({"remarks": []} | record, key, list)))
            for key in ("unfinished", "remarks")
        )
        diagram = cls(model, ranges, branches, unfinished, remarks)
        if "sightings" in record:
            diagram._sightings = Sightings.from_record(
                entry(record, "sightings", dict), len(model.states)
            )
        if "layout" in record and len(ranges) == 2:
            layout = entry(record, "layout", dict)
            diagram._layout = Layout.from_record(layout, list(ranges), len(model.states))
        return diagram
