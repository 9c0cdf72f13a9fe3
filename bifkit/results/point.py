"""One solution: an equilibrium, a fixed point or a cycle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from bifkit.archive import Record, Saveable
from bifkit.continuation.records import Records
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import parameter_error
from bifkit.curves.systems.problem import UNSEEN
from bifkit.errors import ArgumentError
from bifkit.lazy import lazy
from bifkit.model.model import Model
from bifkit.results import encoding
from bifkit.results.values import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.dynamics.trajectories.trajectory import Trajectory

_ORBIT_DEGREE = 6


def completions(model: Model, has_period: bool) -> list[str]:
    """Return the names that a result can be indexed by."""
    return [*model.params, *model.states, *model.definitions, *["period"] * has_period]


class Point(Saveable):
    """An equilibrium, a fixed point or a cycle. Any point can start a new run.

    ``point["h"]`` gives a parameter, a state or any expression; on a cycle, at time 0.

    Attributes
    ----------
    kind : str
        "LP", "H" and so on for a special point; "" for an ordinary one.
    label : str
        The kind with its number on the branch or in the diagram, such as "H1".
    """

    def __init__(self, site: Site, label: str = "") -> None:
        self._site, self.kind, self.label = site, site.kind, label

    @lazy
    def _alone(self) -> Records:
        return self._site.records.only(self._site.index)

    @lazy
    def _values(self) -> Values:
        return Values(self._site.problem, self._alone)

    def __getitem__(self, expression: str) -> float:
        site = self._site
        if isinstance(expression, str) and expression in site.problem.ranges:
            return site.records.value(site.index, self.free.index(expression))
        return float(self._values.of(expression)[0])

    def max(self, expression: str) -> float:
        """Return the largest value of an expression over the cycle."""
        return float(self._values.extreme(expression, 1)[0])

    def min(self, expression: str) -> float:
        """Return the smallest value of an expression over the cycle."""
        return float(self._values.extreme(expression, -1)[0])

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were free on the point's branch."""
        return tuple(self._site.problem.ranges)

    @lazy
    def model(self) -> Model:
        """The model with this point's parameters, and its state as the initial one.

        States that only count are there, with the starting values that they were given.
        """
        return self._core._whole()

    @lazy
    def _core(self) -> Model:
        """The same for the model that was analysed, which has just the states that a point has."""
        model = self._site.problem.model
        state = dict(zip(model.states, self._values.states[0].tolist(), strict=True))
        return model.replace(self._site.values() | state)

    @property
    def stable(self) -> bool:
        """Whether it is linearly stable; a special point is not, nor one with a NaN spectrum.

        On a two-parameter curve this is about the directions that are not critical.
        """
        return not self._site.is_marginal and bool(self._values.stable()[0])

    @property
    def trusted(self) -> bool:
        """False if the spectrum is NaN, or too inaccurate to support any claim of stability."""
        return bool(self._values.trusted()[0])

    @property
    def period(self) -> float | None:
        """The period of a cycle (for a map, in iterations); None for an equilibrium.

        That of a connecting orbit is infinite.
        """
        periods = self._values.periods
        return None if periods is None else float(periods[0])

    @property
    def winding(self) -> dict[str, int]:
        """The laps that each angle makes in one period, negative if it falls; none that makes 0.

        A map's fixed point winds if each iteration adds whole laps to it.
        """
        site, model = self._site, self._site.problem.model
        if not model.angles:
            return {}
        orbit = site.problem.orbit(site.records.head(site.index))
        ends = np.array([orbit.first_state, orbit.first_state + orbit.advance])
        first, last = site.problem.numerics.expand(ends, site.p)
        moves = dict(zip(model.states, (last - first).tolist(), strict=True))
        laps = {name: round(moves[name] / period) for name, period in model.angles.items()}
        return {name: count for name, count in laps.items() if count}

    @property
    def eigenvalues(self) -> NDArray[np.complex128] | None:
        """The eigenvalues of an equilibrium or fixed point, most unstable first; None for a cycle.

        A connecting orbit has those of its saddle. Those that only stand for a conserved sum are
        left out. A large system has only the rightmost.
        """
        problem, spectrum = self._site.problem, self._site.spectrum
        if problem.on_circle:
            return self.multipliers if self.period is None else None
        spectrum = spectrum[spectrum != UNSEEN]
        return spectrum[np.lexsort((-spectrum.imag, -spectrum.real))]

    @property
    def multipliers(self) -> NDArray[np.complex128] | None:
        """The multipliers of a cycle or fixed point, largest first, without the trivial 1.

        A cycle of over 150 states has only the leading ones.
        """
        spectrum = self._site.spectrum
        if len(spectrum) < len(self._site.problem.typical) - 1:
            spectrum = spectrum[spectrum != 0]
        order = np.lexsort((-spectrum.imag, -np.abs(spectrum)))
        return spectrum[order] if self._site.problem.on_circle else None

    @lazy
    def normal_form(self) -> dict[str, Any]:
        """The coefficients of the bifurcation, and under "type" its variety if it has several."""
        return self._site.normal_form()

    @lazy
    def error(self) -> float | None:
        """The estimated absolute error of a special point's free parameters; else None."""
        site = self._site
        return parameter_error(site.problem, site.records, site.index) if self.kind else None

    @lazy
    def orbit(self) -> Trajectory:
        """One period of the cycle, or the part of a connecting orbit that was solved for."""
        from bifkit.dynamics.trajectories.trajectory import Trajectory

        if (period := self.period) is None:
            raise ArgumentError(
                "This point is an equilibrium, so it has no orbit. Use simulate(point.model, ...)."
            )
        orbit, expand = self._site.orbit(), self._site.problem.numerics.expand
        model = self.model if self.model.states == self._core.states else self._core
        if orbit.is_discrete:
            iterates = np.vstack([orbit.values[:, 0], orbit.values[:1, 0] + orbit.advance])
            return Trajectory(model, np.arange(len(iterates)), expand(iterates, self._site.p))
        inside = np.arange(_ORBIT_DEGREE) / _ORBIT_DEGREE
        phases = (orbit.nodes[:-1, None] + orbit.widths[:, None] * inside).ravel()
        if self._site.is_connection:
            period, states = orbit.period, orbit.states_at(np.append(phases, 1.0))
        else:
            states = orbit.states_at(np.append(phases, 0.0))
            states[-1] += orbit.advance
        states = expand(states, self._site.p)
        return Trajectory(model, period * np.append(phases, 1.0), states, degree=_ORBIT_DEGREE)

    def plot(
        self, x: str | None = None, y: Any = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Draw the cycle, as `Trajectory.plot` does, and return the Axes.

        A connecting orbit is by default drawn in the plane of the first two states.
        """
        states = self._site.problem.numerics.states
        if self._site.is_connection and x is None and y is None and len(states) > 1:
            x, y = states[:2]
        return self.orbit.plot(x, y, ax=ax, **style)

    def _ipython_key_completions_(self) -> list[str]:
        return completions(self._site.problem.model, self.period is not None)

    def __repr__(self) -> str:
        from bifkit.display import point_text

        return point_text(self)

    def _repr_html_(self) -> str:
        from bifkit.display import point_html

        return point_html(self)

    def _to_record(self) -> Record:
        # The neighbours are kept for the error estimate.
        site = self._site
        kept = range(max(0, site.index - 1), min(len(site.records), site.index + 2))
        own = {"index": site.index - kept[0], "point_kind": self.kind, "label": self.label}
        if encoding.lacks_code(site.problem):
            own["answers"] = encoding.answers([self])
        return encoding.encode(site.problem, site.records.only(*kept)) | own

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        problem, records = encoding.decode(record)
        index, name = range(len(records))[record["index"]], record["point_kind"]
        kind = "" if name == "" else encoding.point_kind(problem, records, index, name)
        point = cls(Site(problem, records, index, kind), str(record["label"]))
        if encoding.lacks_code(problem):
            encoding.restore([point], record["answers"])
        return point
