"""A computed curve: of equilibria, of cycles, or of a bifurcation in two parameters."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from bifkit.archive import Packed, PathLike, Record, Saveable, entry
from bifkit.continuation.curve import ORIENTATION, Stop
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.extension import extended
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ArgumentError
from bifkit.lazy import lazy
from bifkit.model.model import Model
from bifkit.results import arguments, encoding, thinning
from bifkit.results.crossings import crossings
from bifkit.results.interruption import handed_back
from bifkit.results.labels import Finder, numbered, of_kind
from bifkit.results.point import Point, completions
from bifkit.results.values import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.explorer.explorer import Explorer

Array = NDArray[Any]


class Branch(Saveable):
    """The points of a curve, in order along it.

    ``branch[i]`` is a `Point`. ``branch["h"]`` is the array of a parameter, a state or any
    expression; for cycles there are also ``branch["period"]``, `max` and `min`.
    """

    def __init__(self, trace: Trace, kinds: dict[int, str] | None = None) -> None:
        self._trace, self._problem, self._records = trace, trace.problem, trace.records
        self._kinds = trace.kinds if kinds is None else kinds
        # The connections that the ends near are no cycles, and stand just outside the indices.
        self._limits: dict[int, Site] = {}
        every = dict(self._kinds)
        for index, site in zip((-1, len(self._records)), trace.limits, strict=True):
            if site is not None:
                self._limits[index], every[index] = site, site.kind
        order = sorted(every)
        self._labels = dict(zip(order, numbered(map(every.__getitem__, order)), strict=True))
        self._saved: Record | None = None  # the keys of its curve, if a file has settled them

    @lazy
    def _values(self) -> Values:
        return Values(self._problem, self._records)

    @property
    def kind(self) -> str:
        """ "equilibria", "cycles", or the kind of the points of a two-parameter curve."""
        return self._problem.kind.name

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(self._problem.ranges)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each free parameter."""
        return dict(self._problem.ranges)

    @lazy
    def model(self) -> Model:
        """The model, with the parameter values from which the branch was started."""
        return self._core._whole()

    @lazy
    def _core(self) -> Model:
        model = self._problem.model
        pairs = zip(model._params.items(), self._problem.p.tolist(), strict=False)
        changes = {name: value for (name, old), value in pairs if value != old}
        return model.replace(**changes) if changes else model

    @property
    def periodic(self) -> bool:
        """Whether the points are cycles."""
        return self._problem.kind.system == "cycles"

    def __len__(self) -> int:
        return len(self._records)

    def _site(self, index: int) -> Site:
        return Site(self._problem, self._records, index, self._kinds.get(index, ""))

    @overload
    def __getitem__(self, key: int) -> Point: ...
    @overload
    def __getitem__(self, key: slice) -> list[Point]: ...
    @overload
    def __getitem__(self, key: str) -> Array: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return [self[index] for index in range(len(self))[key]]
        if not hasattr(key, "__index__"):
            return self._values.of(key)
        if not -len(self) <= key < len(self):
            raise IndexError(f"The branch has {len(self)} points, so there is no point {key}.")
        index = operator.index(key) % len(self)
        return self._special_indices()[index] if index in self._kinds else Point(self._site(index))

    def __iter__(self) -> Iterator[Point]:
        return (self[index] for index in range(len(self)))

    def max(self, expression: str) -> Array:
        """Return the largest value of an expression over each cycle."""
        return self._values.extreme(expression, 1)

    def min(self, expression: str) -> Array:
        """Return the smallest value of an expression over each cycle."""
        return self._values.extreme(expression, -1)

    @property
    def stable(self) -> Array:
        """Whether each point is stable, as `Point.stable`."""
        stable, kind = self._values.stable(), self._problem.kind
        if not kind.is_bifurcation:  # see `Site.is_marginal`
            stable &= self._records.diagnostics[:, ORIENTATION] != 0.0
        for index, name in self._kinds.items():
            if name in kind.crossings.values():
                stable[index] = False
        return np.asarray(stable)

    def _stable_steps(self) -> Array:
        """Tell for each step from a point to the next whether it is stable."""
        # A special point is neither stable nor unstable, and an end often is one in all but name,
        # so a step takes its stability from its other point.
        stable, neutral = self.stable, np.zeros(len(self), dtype=bool)
        neutral[[0, -1, *self._kinds]] = True
        neutral |= self._records.diagnostics[:, ORIENTATION] == 0
        agreed = (stable | neutral)[:-1] & (stable | neutral)[1:]
        return np.asarray(agreed & (stable[:-1] | stable[1:]))

    @property
    def trusted(self) -> Array:
        """False where the spectrum is NaN, or too inaccurate to support any claim."""
        return np.asarray(self._values.trusted())

    @lazy
    def _special(self) -> dict[int, Point]:
        return {
            index: Point(self._limits.get(index) or self._site(index), label)
            for index, label in self._labels.items()
        }

    def _relabel(self, labels: Mapping[int, str]) -> None:
        self._labels = dict(labels)
        for cached in ("_special", "point"):
            vars(self).pop(cached, None)

    def _labelled(self) -> dict[int, Point]:
        """Return the special points by index, with the limits at -1 and at the length."""
        return self._special

    def _special_indices(self) -> dict[int, Point]:
        if not self._limits:
            return self._special
        return {index: point for index, point in self._special.items() if index in self._kinds}

    def special(self, kind: str | None = None) -> list[Point]:
        """Return the special points, or those of one kind, in branch order."""
        return of_kind(self._special.values(), kind)

    @cached_property  # IPython's completer will not look through a plain property
    def point(self) -> Finder:
        """``branch.point("H1")`` returns the special point with that label."""
        return Finder(self.special)

    def at(self, where: Mapping[str, float] | None = None, /, **named: float) -> list[Point]:
        """Return every point at which a parameter, state or expression has a value.

        The points are solved for, not interpolated: ``branch.at(h=0.0093)``, or
        ``branch.at({"x + y": 2})``.
        """
        name, value = arguments.one_value(where, named)
        found = crossings(self._trace, name, value, self[name] - value)
        return [self[place] if isinstance(place, int) else Point(place) for place in found]

    @lazy
    def stop_reasons(self) -> tuple[str, str]:
        """Why the branch ends at its first and at its last point, with what to try."""
        from bifkit.curves.finishing.endings import explain

        ends = zip((0, len(self) - 1), self._trace.stops, self._trace.limits, strict=True)
        first, last = (explain(self._site(index), stop, limit) for index, stop, limit in ends)
        return first, last

    def extend(
        self,
        ranges: Mapping[str, Any] | None = None,
        *,
        max_points: int | None = None,
        progress: bool | None = None,
    ) -> Branch:
        """Return this branch continued from its ends: after Ctrl-C, or over wider ranges.

        The branch itself does not change.
        """
        problem, wider = self._problem, self.ranges
        if ranges is not None:
            for name, (low, high) in arguments.ranges(self.model, ranges, (1, 2)).items():
                if name not in wider:
                    raise ArgumentError(
                        f"'{name}' is not free on this branch. To vary it, start from a point."
                    )
                wider[name] = (min(low, wider[name][0]), max(high, wider[name][1]))
        old = problem.options
        options = arguments.options(
            old.tolerance, old.max_step, max_points or old.max_points, progress
        )
        trace = extended(self._trace, replace(problem, ranges=wider, options=options))
        return delivered(finished(trace))

    def plot(self, x: Any = None, y: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw y against x, stable parts solid and unstable ones dashed; return the Axes.

        Each may be a name or an expression. For cycles, y shows its maximum and minimum.
        """
        from bifkit.plotting.branches import plot_branch

        return plot_branch(self, x, y, ax, **style)

    def explore(self, x: Any = None, y: Any = None) -> Explorer:
        """Open the figure of `plot`, in which a click shows a point and Enter continues from it.

        The branch itself does not change: the explorer's ``.result`` has all that was added.
        """
        from bifkit.explorer.explorer import Explorer

        return Explorer(self, x, y)

    def _columns(self) -> dict[str, Array]:
        parts = {0: self._own_columns()}
        for index, site in self._limits.items():
            alone = Trace(site.problem, site.records.only(site.index), (Stop.NONE, Stop.NONE))
            row = Branch(alone, {0: site.kind})
            row._relabel({0: self._labels[index]})
            parts[index] = row._own_columns()
        return {key: np.concatenate([parts[k][key] for k in sorted(parts)]) for key in parts[0]}

    def _own_columns(self) -> dict[str, Array]:
        model = self._problem.model
        columns = {name: self[name] for name in self.free}
        if (periods := self._values.periods) is not None:
            columns["period"] = periods.copy()
            for name in model.states:
                columns[f"min({name})"], columns[f"max({name})"] = self.min(name), self.max(name)
        else:
            columns.update(zip(model.states, self._values.states.T, strict=True))
        stable, is_unknown = self.stable, self._values.is_unknown()
        extras = {
            "stable": np.where(is_unknown, np.array(None), stable) if is_unknown.any() else stable,
            "label": np.array([self._labels.get(i, "") for i in range(len(self))]),
        }
        return columns | {name + "_" * (name in columns): extra for name, extra in extras.items()}

    def to_csv(self, path: PathLike) -> None:
        """Write the free parameters, the states, stability and labels, a row a point."""
        from bifkit.dynamics.trajectories.trajectory import write_table

        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return the table of `to_csv` as a pandas DataFrame."""
        from bifkit.dynamics.trajectories.trajectory import data_frame

        return data_frame(self._columns())

    def _ipython_key_completions_(self) -> list[str]:
        return completions(self._problem.model, self.periodic)

    def __repr__(self) -> str:
        from bifkit.display import branch_text

        return branch_text(self)

    def _repr_html_(self) -> str:
        from bifkit.display import branch_html

        return branch_html(self)

    def _to_record(self) -> Record:
        curve = self._saved or thinning.records_of([self._curve_to_save()])[0]
        own: Record = {
            "stops": [stop.name for stop in self._trace.stops],
            "special": [[i, kind, self._labels[i]] for i, kind in self._kinds.items()],
        }
        if self._limits:
            own["limits"] = [self._special.get(index) for index in (-1, len(self))]
        if encoding.lacks_code(self._problem) or "outlines" in curve:
            own |= {"answers": encoding.answers(self.special()), "reasons": self.stop_reasons}
        return type(curve)(curve | own)

    def _curve_to_save(self) -> thinning.Curve:
        return thinning.Curve(self._problem, self._records, self._kinds)

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        problem, records = encoding.decode(record)
        ends = zip((0, -1), record["stops"], strict=True)
        first, last = (encoding.stop(problem, records, index, name) for index, name in ends)
        if not problem.ranges:
            raise ValueError("its branch has no free parameter")
        special = [(range(len(records))[i], *rest) for i, *rest in entry(record, "special", list)]
        kinds = {i: encoding.point_kind(problem, records, i, kind) for i, kind, _ in special}
        before, after = entry({"limits": [None, None]} | record, "limits", list)
        limits = _limit_site(problem, before), _limit_site(problem, after)
        branch = cls(Trace(problem, records, (first, last), limits=limits), kinds)
        labels = {i: str(label) for i, _, label in special}
        labels |= {i: point.label for i, point in ((-1, before), (len(records), after)) if point}
        branch._labels = dict(sorted(labels.items()))
        if record.get("thinned"):  # saved again as it is, so that nothing is solved or lost
            branch._saved = Packed(record)
        if encoding.lacks_code(problem) or "outlines" in record:
            encoding.restore(branch.special(), record["answers"])
            one, other = map(str, record["reasons"])
            vars(branch)["stop_reasons"] = one, other
        return branch


def _limit_site(problem: CurveProblem, saved: object) -> Site | None:
    if saved is None:
        return None
    if not (isinstance(saved, Point) and saved.kind and saved._site.is_connection):
        raise ValueError("its branch ends on something other than a connecting orbit")
    own = saved._site.problem
    is_alike = own.model.states == problem.model.states and own.free == problem.free
    if not (is_alike and len(own.p) == len(problem.p) and problem.kind.system == "cycles"):
        raise ValueError("its connecting orbit does not belong to its branch")
    return saved._site


def sharing_a_file(branches: Sequence[Branch]) -> list[Branch]:
    """Return copies of the branches that, saved together, keep within one budget of bytes."""
    if all(branch._saved for branch in branches):
        return list(branches)
    copies = []
    curves = thinning.records_of([branch._curve_to_save() for branch in branches])
    for branch, curve in zip(branches, curves, strict=True):
        branch.special()  # so that the copy shares the points, and what they have computed
        copies.append(copy(branch))
        copies[-1]._saved = curve
    return copies


def delivered(trace: Trace) -> Branch:
    """Return the branch that a public call has followed, saying so if Ctrl-C cut it short."""
    branch = Branch(trace)
    return handed_back(branch, stops_script=False) if Stop.INTERRUPTED in trace.stops else branch
