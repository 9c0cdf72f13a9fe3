"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bifkit.archive import PathLike, Record, Saveable, array_entry, entry, write_file
from bifkit.display.spreadsheet import csv_bytes
from bifkit.dynamics.arguments import finite_number
from bifkit.dynamics.integration.interpolation import interpolate
from bifkit.dynamics.trajectories import events
from bifkit.errors import ArgumentError, BifkitError
from bifkit.model.model import Model
from bifkit.model.numerics import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[Any]
Changes = Sequence[tuple[float, Mapping[str, float]]]

_LOCAL_DEGREE = 5


def write_table(path: PathLike, columns: Mapping[str, Array]) -> None:
    """Write named columns as CSV, with every digit of each number."""
    write_file(path, csv_bytes(columns, (column.tolist() for column in columns.values())))


def data_frame(columns: Mapping[str, Array]) -> Any:
    """Return named columns as a pandas DataFrame."""
    try:
        import pandas as pd
    except ImportError as error:
        raise BifkitError("to_dataframe needs pandas: pip install pandas.") from error
    return pd.DataFrame(dict(columns))


def _frozen(values: ArrayLike) -> Array:
    view = np.asarray(values, dtype=float).view()
    view.flags.writeable = False
    return view


class Trajectory(Saveable):
    """States over time, as `simulate` returns them.

    ``trajectory["L"]`` is a state, a parameter or any expression at the times `t`, and
    ``trajectory(t)`` gives the states at any time in between.

    Attributes
    ----------
    model : Model
        The model as it was at the start.
    t : numpy.ndarray
        The times of the samples. For a map, the indices.
    """

    def __init__(
        self,
        model: Model,
        t: ArrayLike,
        states: ArrayLike,
        *,
        degree: int | None = None,
        changes: Changes = (),
        failure: str = "",
        discrete: bool = False,
    ) -> None:
        # With a degree, each run of that many intervals is one polynomial piece.
        self.model, self.t, self._states = model, _frozen(t), _frozen(states)
        if self.t.ndim != 1 or self._states.shape != (len(self.t), len(model.states)):
            raise ArgumentError("A Trajectory needs one row of all the states for each time.")
        if degree is not None and (degree < 1 or (len(self.t) - 1) % degree):
            raise ArgumentError(f"{len(self.t)} samples do not make pieces of degree {degree}.")
        self._degree, self._failure, self._discrete = degree, failure, discrete or model.is_map
        self._changes = [(time, dict(values)) for time, values in changes if values]

    @property
    def complete(self) -> bool:
        """Whether the run reached its last time."""
        return not self._failure

    @property
    def stop_reason(self) -> str:
        """Why the run ended, with what to try if that was early."""
        return self._failure or "Reached the last time."

    @property
    def final(self) -> Model:
        """The model with the last state and parameters, ready to be simulated or analysed."""
        self._need_samples()
        values = {k: float(v[0]) for k, v in self._parameters(self.t[-1:]).items()}
        return self.model.replace(
            values | dict(zip(self.model.states, self._states[-1].tolist(), strict=True))
        )

    def _need_samples(self) -> None:
        if not len(self.t):
            raise ArgumentError(f"This trajectory has no samples. {self._failure}".strip())

    def _parameters(self, times: Array) -> dict[str, Array]:
        """Return the values at `times` of the parameters that a schedule changed."""
        direction = -1 if len(self.t) and self.t[-1] < self.t[0] else 1
        values: dict[str, Array] = {}
        for time, change in self._changes:
            for name, value in change.items():
                column = values.setdefault(
                    name, np.full(times.shape, self.model.params[name], float)
                )
                column[direction * times >= direction * time] = value
        return values

    def _evaluate(self, expression: str, times: Array, states: Array) -> Array:
        if not isinstance(expression, str):
            raise ArgumentError(
                f"Index a trajectory by a name or an expression, not {expression!r}. "
                "For the states at a time, call it: trajectory(t)."
            )
        if expression == "t" and "t" not in (*self.model.states, *self.model.params):
            return times
        values = evaluate(self.model, expression, states, self._parameters(times) or None, times)
        return np.array(np.broadcast_to(values, times.shape))

    def __getitem__(self, expression: str) -> Array:
        return self._evaluate(expression, self.t, self._states)

    def __len__(self) -> int:
        return len(self.t)

    def __call__(self, t: ArrayLike, expression: str | None = None) -> Any:
        """Return the states, in the model's order, or one expression, at any time or times."""
        self._need_samples()
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError) as error:
            raise ArgumentError(f"Call a trajectory with a time or times, not {t!r}.") from error
        at, (low, high) = times.ravel(), sorted(self.t[[0, -1]])
        slack = 1e-12 * (high - low)
        if not ((at >= low - slack) & (at <= high + slack)).all():
            raise ArgumentError(f"This trajectory covers only the times from {low:g} to {high:g}.")
        if self._discrete and not np.isin(at, self.t).all():
            raise ArgumentError("This trajectory has values only at the times in its `.t`.")
        states = self._interpolate(at)
        if expression is None:
            return states.reshape(*times.shape, states.shape[1])
        return self._evaluate(expression, at, states).reshape(times.shape)[()]

    def _interpolate(self, at: Array) -> Array:
        degree = self._degree or _LOCAL_DEGREE
        return interpolate(self.t, self._states, degree, self._degree is not None, at)

    def _derived(self, times: Array, states: Array, degree: int | None, discrete: bool) -> Self:
        return type(self)(
            self.model,
            times,
            states,
            degree=degree,
            changes=self._changes,
            failure=self._failure,
            discrete=discrete,
        )

    def after(self, t: float) -> Self:
        """Return the part from time `t` on, to leave out a transient."""
        self._need_samples()
        direction = -1 if self.t[-1] < self.t[0] else 1
        first = int(np.searchsorted(direction * self.t, direction * finite_number(t, "t")))
        if first == len(self.t):
            raise ArgumentError(f"This trajectory ends at t = {self.t[-1]:g}, before {t:g}.")
        if self._degree is None or first == 0:
            return self._derived(self.t[first:], self._states[first:], self._degree, self._discrete)
        knot = first + -first % self._degree
        head = np.linspace(t, self.t[knot], self._degree + 1)[: -1 if self.t[knot] != t else 0]
        times = np.concatenate([head, self.t[knot:]])
        states = np.concatenate([self._interpolate(head), self._states[knot:]])
        return self._derived(times, states, self._degree, False)

    def _at_events(self, times: Array) -> Self:
        states = self._interpolate(times) if len(times) else self._states[:0]
        return self._derived(times, states, None, True)

    def _signal(self, expression: str) -> events.Signal:
        return lambda times: self._evaluate(expression, times, self._interpolate(times))

    def peaks(self, expression: str) -> Self:
        """Return the points at which an expression has a local maximum.

        ``peaks("L")["L"]`` are the heights and ``peaks("L").t`` their times. They are located
        on the dense output, not among the samples. For minima, ask for the peaks of ``"-L"``.
        """
        signal = None if self._discrete else self._signal(expression)
        return self._at_events(events.peak_times(self.t, self[expression], signal))

    def section(
        self, expression: str | None = None, value: float = 0.0, *, direction: int = 1
    ) -> Self:
        """Return a Poincare section: the points at which an expression passes a value.

        Parameters
        ----------
        expression
            Leave it out for a forced flow, to get one point each forcing period.
        value
            The level that it passes.
        direction
            1 for rising, -1 for falling, 0 for both.
        """
        if self._discrete:
            raise ArgumentError("Separate points have no section: plot one state over another.")
        if direction not in (-1, 0, 1):
            raise ArgumentError(f"direction must be 1, -1 or 0, not {direction!r}.")
        if expression is not None:
            level, signal = finite_number(value, "value"), self._signal(expression)
            times = events.crossing_times(
                self.t, self[expression] - level, lambda at: signal(at) - level, direction
            )
            return self._at_events(times)
        period = self.final.period
        if period is None:
            raise ArgumentError(
                'The model has no forcing period. Name a surface: section("z", 27).'
            )
        low, high = sorted(self.t[[0, -1]] / period)
        return self._at_events(period * np.arange(np.ceil(low - 1e-9), np.floor(high + 1e-9) + 1))

    def max(self, expression: str) -> float:
        """Return the largest value of an expression, also between the samples."""
        self._need_samples()
        return float(np.append(self[expression], self.peaks(expression)[expression]).max())

    def min(self, expression: str) -> float:
        """Return the smallest value of an expression, also between the samples."""
        self._need_samples()
        values, signal = self[expression], self._signal(expression)
        dips = events.peak_times(self.t, -values, None if self._discrete else lambda t: -signal(t))
        return float(np.append(values, self._at_events(dips)[expression]).min())

    def plot(
        self,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw `y` over `x` and return the Axes.

        With no names, draws every state over time; with one, that expression over time.
        `y` may be a list. Other keywords go to matplotlib's ``plot``.
        """
        from bifkit.plotting.dynamics import plot_trajectory

        return plot_trajectory(self, x, y, ax, **style)

    def plot_peak_to_peak(self, expression: str, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw each peak of an expression over the one before, and return the Axes.

        A cycle gives a few points, a torus a closed curve, and chaos a folded curve or a cloud.
        """
        from bifkit.plotting.dynamics import plot_peak_to_peak

        return plot_peak_to_peak(self.peaks(expression)[expression], expression, ax, **style)

    def _columns(self) -> dict[str, Array]:
        states = dict(zip(self.model.states, self._states.T, strict=True))
        return {"time" if "t" in states else "t": self.t, **states, **self._parameters(self.t)}

    def to_csv(self, path: PathLike) -> None:
        """Write the times, the states and any scheduled parameters as CSV."""
        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return the times, the states and any scheduled parameters as a pandas DataFrame."""
        return data_frame(self._columns())

    def _ipython_key_completions_(self) -> list[str]:
        return ["t", *self.model.states, *self.model.definitions, *self.model.params]

    def __repr__(self) -> str:
        states = self.model.states
        names = ", ".join(states) if len(states) <= 6 else f"{len(states)} states"
        span = f", t from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        failure = f". {self._failure}" if self._failure else ""
        return f"<Trajectory of {names}: {len(self.t)} points{span}{failure}>"

    def _to_record(self) -> Record:
        return {
            "model": self.model,
            "t": self.t,
            "states": self._states,
            "degree": self._degree,
            "changes": self._changes,
            "failure": self._failure,
            "discrete": self._discrete,
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        model, t = entry(record, "model", Model), array_entry(record, "t", float, None)
        if not np.isfinite(t).all() or ((t[1:] > t[:-1]).any() and (t[1:] < t[:-1]).any()):
            raise ValueError("its times are not in order")
        changes = [
            (float(time), {name: float(value) for name, value in values.items()})
            for time, values in record["changes"]
        ]
        if not all(values.keys() <= model.params.keys() for _, values in changes):
            raise ValueError("its schedule changes something other than a parameter")
        degree = None if record["degree"] is None else entry(record, "degree", int)
        return cls(
            model,
            t,
            array_entry(record, "states", float, len(t), len(model.states)),
            degree=degree,
            changes=changes,
            failure=entry(record, "failure", str),
            discrete=entry(record, "discrete", bool),
        )
