"""The runs of a jump process, sampled on one time grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bifkit.archive import PathLike, Record, Saveable, array_entry, entry
from bifkit.dynamics.trajectories.simulate import simulate
from bifkit.dynamics.trajectories.trajectory import data_frame, write_table
from bifkit.errors import ArgumentError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.numerics import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ensemble(Saveable):
    """The result of `gillespie`.

    ``ensemble["I"]`` is an array indexed ``[run, time]``. There, and in every method, a state's
    name may be replaced by an expression such as ``"(E + I)/N"``.

    Attributes
    ----------
    model : Model
    t : ndarray
        The times of the samples.
    events : ndarray
        The number of events in each run.
    seed : int
        Gives these runs again.
    """

    def __init__(self, model: Model, t: Array, samples: Array, events: Array, seed: int) -> None:
        self.model, self.t, self.events, self.seed = model, t, events, seed
        self._samples = samples
        for array in (t, samples, events):
            array.flags.writeable = False

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.events)

    def __len__(self) -> int:
        return self.runs

    def __getitem__(self, expression: str) -> Array:
        if not isinstance(expression, str):
            raise ArgumentError(
                "Index an ensemble by a name or an expression first: "
                f'ensemble["{self.model.states[0]}"][0] is the first run.'
            )
        return evaluate(self.model, expression, self._samples, t=self.t)

    def mean(self, expression: str) -> Array:
        """Return the mean over the runs, at each time."""
        return self[expression].mean(axis=0)

    def std(self, expression: str) -> Array:
        """Return the sample standard deviation over the runs, at each time; NaN for one run."""
        values = self[expression]
        return values.std(axis=0, ddof=1) if self.runs > 1 else np.full(len(self.t), np.nan)

    def quantile(self, expression: str, q: ArrayLike) -> Array:
        """Return the quantile `q` at each time; for several quantiles, one row for each."""
        levels = np.asarray(q)
        if levels.dtype.kind not in "fi" or not np.all((levels >= 0) & (levels <= 1)):
            raise ArgumentError(f"Quantiles lie between 0 and 1, as in [0.05, 0.95]; got {q!r}.")
        return np.quantile(self[expression], levels, axis=0)

    def extinction(self, expression: str) -> Array:
        """Return the fraction of runs in which the expression is zero, at each time.

        Give the sum of all the infected states, ``"E + I"``, for the extinction of an infection.
        """
        return (self[expression] == 0).mean(axis=0)

    def plot(
        self,
        *expressions: str,
        ax: Axes | None = None,
        band: float = 0.95,
        paths: int = 0,
        ode: bool = True,
        **style: Any,
    ) -> Axes:
        """Draw the mean and the spread of the runs against the solution of the ODE.

        Parameters
        ----------
        *expressions : str
            What to draw; by default every state.
        ax : Axes, optional
        band : float
            The central share of the runs to shade; 0 for none.
        paths : int
            The number of single runs to draw as well.
        ode : bool
            Whether to draw the ODE's solution, as a dashed line.
        **style
            For the line of the mean.
        """
        from bifkit.plotting.ensemble import plot_ensemble

        if expressions and ax is None and hasattr(expressions[-1], "plot"):
            *names, ax = expressions  # type: ignore[assignment]  # plot("I", ax), as for a branch
            expressions = tuple(names)
        if not 0 <= band <= 1:
            raise ArgumentError(f"band is a share of the runs, from 0 to 1, not {band!r}.")
        solution = simulate(self.model, self.t[-1]) if ode and self.t[-1] > 0 else None
        shown = expressions or self.model.states
        return plot_ensemble(self, shown, solution, ax, band, paths, **style)

    def _columns(self) -> dict[str, Array]:
        states = self.model.states
        run, t = np.meshgrid(np.arange(self.runs), self.t, indexing="ij")
        counts = self._samples.reshape(run.size, -1).T.astype(np.int64)
        index = {name + "_" * (name in states): x.ravel() for name, x in (("run", run), ("t", t))}
        return index | dict(zip(states, counts))

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each run and time: ``run``, ``t`` and the states."""
        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return the table of `to_csv` as a pandas DataFrame."""
        return data_frame(self._columns())

    def __repr__(self) -> str:
        states, last = self.model.states, self._samples[:, -1]
        means = [f"{name} = {mean:.5g}" for name, mean in zip(states[:8], last.mean(axis=0))]
        return (
            f"Ensemble of {self.runs} run{'s' * (self.runs != 1)} at {len(self.t)} times "
            f"({self.events.sum():,} events, seed {self.seed})\n"
            f"  means at t = {self.t[-1]:g}: {', '.join(means)}{', ...' * (len(states) > 8)}"
        )

    def _to_record(self) -> Record:
        return {
            "model": self.model,
            "t": self.t,
            "samples": self._samples,
            "events": self.events,
            "seed": str(self.seed),  # 128 bits are too many for other readers of JSON
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        model, t = entry(record, "model", Model), array_entry(record, "t", float, None)
        events = array_entry(record, "events", int, None)
        samples = array_entry(record, "samples", float, len(events), len(t), len(model.states))
        if not samples.size or not ((samples >= 0) & (samples < 2.0**63)).all():
            raise ValueError("its samples are not counts")
        return cls(model, t, samples, events, int(record["seed"]))
