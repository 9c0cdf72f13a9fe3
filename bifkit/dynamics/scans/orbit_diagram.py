"""The long-run values of an expression over one parameter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bifkit.archive import PathLike, Record, Saveable, array_entry, entry
from bifkit.dynamics import arguments
from bifkit.dynamics.integration.run import Run, initial_state
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.dynamics.scans import verdicts
from bifkit.dynamics.scans.survey import SurveySettings
from bifkit.dynamics.scans.workers import shared_survey
from bifkit.dynamics.tangents.window import Array
from bifkit.dynamics.trajectories.trajectory import Trajectory, data_frame, write_table
from bifkit.errors import ArgumentError
from bifkit.model.circles import in_usual_lap
from bifkit.model.lifts import lap_start
from bifkit.model.model import Model
from bifkit.model.numerics import evaluate, numerics
from bifkit.progress import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTRACTION = 12.0  # e-folds, after which a cycle's transient is thinner than a dot


class OrbitDiagram(Saveable):
    """The points of an orbit diagram, as `orbit_diagram` returns them.

    ``diagram[parameter]`` and ``diagram[expression]`` are arrays with one entry for each point.

    Attributes
    ----------
    model : Model
        The model that was scanned.
    parameter, expression : str
        What runs across, and what runs up.
    """

    def __init__(self, model: Model, parameter: str, expression: str, x: Array, y: Array) -> None:
        if x.ndim != 1 or x.shape != y.shape:
            raise ArgumentError("An OrbitDiagram needs one parameter value for each point.")
        self.model, self.parameter, self.expression = model, parameter, expression
        self._x, self._y = x, y

    def _columns(self) -> dict[str, Array]:
        start = "initial " if self.parameter == self.expression else ""
        return {start + self.parameter: self._x, self.expression: self._y}

    def __getitem__(self, name: str) -> Array:
        columns = self._columns()
        if not isinstance(name, str) or name not in columns:
            raise ArgumentError(f"This diagram holds {' and '.join(columns)}, not {name!r}.")
        return columns[name].copy()

    def __len__(self) -> int:
        return len(self._x)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the points and return the Axes. Other keywords go to matplotlib's ``plot``."""
        from bifkit.plotting.dynamics import plot_orbit_diagram

        across, up = self._columns()
        if not self.model.is_map:
            up = f"peaks of {up}" if self.model.period is None else f"{up}, once a period"
        return plot_orbit_diagram(self._x, self._y, (across, up), ax, **style)

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each point."""
        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return one row for each point, as a pandas DataFrame."""
        return data_frame(self._columns())

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._columns())

    def __repr__(self) -> str:
        return f"<OrbitDiagram of {self.expression} over {self.parameter}: {len(self)} points>"

    def _to_record(self) -> Record:
        names = {"parameter": self.parameter, "expression": self.expression}
        return {"model": self.model, **names, "x": self._x, "y": self._y}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        parameter, expression = (entry(record, key, str) for key in ("parameter", "expression"))
        x, y = (array_entry(record, key, float, None) for key in "xy")
        return cls(entry(record, "model", Model), parameter, expression, x, y)


def orbit_diagram(
    model: Model,
    values: Mapping[str, ArrayLike],
    expression: str | None = None,
    *,
    points: int = 100,
    effort: float = 1.0,
    progress: bool | None = None,
) -> OrbitDiagram:
    """Collect the long-run values of an expression at each value of one parameter.

    They are its peaks for a flow, its value once a period for a forced flow, and its iterates
    for a map. An equilibrium gives one point, and an unbounded orbit none. Each orbit starts
    next to the model's initial state, and its transient lasts until its regime is clear.

    Parameters
    ----------
    model
        A flow, a forced flow with its period, or a map.
    values
        The values of one parameter, such as ``{"r": numpy.linspace(2.8, 4, 600)}``.
    expression
        What to record; by default the first state. An angle is wrapped into one lap.
    points
        The most points to keep at each value.
    effort
        Multiplies the shortest and the longest transient.
    progress
        Whether to show a progress bar. By default one appears after two seconds.
    """
    arguments.check_model(model, "orbit_diagram")
    [(name, axis)] = arguments.scan_axes(model, values, 1).items()
    points = arguments.positive_count(points, "points")
    expression = model.states[0] if expression is None else expression
    evaluate(model, expression, initial_state(model))  # refuses a bad one before the work
    effort = arguments.number_between(effort, "effort", 0.1, 1000)
    settings = SurveySettings(2, 2 * effort, _CONTRACTION)
    columns = []
    with Progress("orbit diagram", 2 * len(axis), progress) as bar:
        found = shared_survey(
            model, [name], axis[:, None], settings, threads=None, executor=None, bar=bar
        )
        for row, value in enumerate(axis.tolist()):
            cell, state, t = model.replace({name: value}), found.states[row], found.t[row]
            if found.regimes[row] == verdicts.UNBOUNDED or np.isnan(found.exponents[row, 0]):
                columns.append(np.empty(0))
            elif found.regimes[row] == verdicts.STATIONARY:
                columns.append(evaluate(cell, expression, state[None], t=t))
            else:
                columns.append(
                    long_run_values(cell, state, t, found.turn_time[row], expression, points)
                )
            bar.update()
    x = np.repeat(axis, [len(column) for column in columns])
    y = np.concatenate(columns)
    if period := model.angles.get(expression):
        y = in_usual_lap(y, lap_start(model._system, expression, period), period)
    return OrbitDiagram(model, name, expression, x, y)


def long_run_values(
    model: Model,
    state: Array,
    t: float,
    turn_time: float,
    expression: str,
    points: int,
    strobed: bool = True,
    tolerance: float = 1e-8,
) -> Array:
    """Return the peaks or iterates of a run; if `strobed`, a forced flow's value once a period."""
    run = Run(model, state, t, tolerance=tolerance)
    if model.is_map:
        return Trajectory(model, *run.whole(t + points - 1))[expression]
    period = model.period if numerics(model).depends_on_time() else None
    orbit = Trajectory(model, *run.whole(t + points * (period or turn_time)), degree=DEGREE)
    values = (orbit.section() if period and strobed else orbit.peaks(expression))[expression]
    return values[-points:] if len(values) else orbit[expression][-1:]
