"""Maps of the long-run behaviour over one or two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bifkit.archive import PathLike, Record, Saveable, array_entry, entry
from bifkit.dynamics import arguments
from bifkit.dynamics.scans.survey import SurveySettings
from bifkit.dynamics.scans.verdicts import REGIMES
from bifkit.dynamics.scans.workers import shared_survey
from bifkit.dynamics.tangents.window import Array
from bifkit.dynamics.trajectories.trajectory import data_frame, write_table
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.progress import Progress

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes

_MOST_CELLS = 10**7


def _grid(values: Mapping[str, Array]) -> Array:
    """Return one row of values for each cell, the last name varying fastest."""
    return np.stack(np.meshgrid(*values.values(), indexing="ij"), axis=-1).reshape(-1, len(values))


class RegimeMap(Saveable):
    """The long-run behaviour in each cell of a scan, as `regime_map` returns it.

    ``scan["h"]`` gives the values of a scanned name.

    Attributes
    ----------
    model : Model
        The model that was scanned.
    free : tuple of str
        The scanned names, in the order of the arrays' axes.
    regimes : numpy.ndarray
        One name for each cell: "stationary", "cyclic", "quasi-periodic", "chaotic", "unbounded"
        or "undecided".
    exponents : numpy.ndarray
        The leading Lyapunov exponents of each cell along the last axis, largest first.
        They are NaN where the orbit escaped or the equations failed.
    """

    def __init__(
        self, model: Model, values: Mapping[str, Array], regimes: Array, exponents: Array
    ) -> None:
        self.model, self._values, self.free = model, dict(values), tuple(values)
        shape = tuple(map(len, self._values.values()))
        if regimes.shape != shape or exponents.shape[:-1] != shape:
            raise ArgumentError("A RegimeMap needs one regime and one row of exponents a cell.")
        self.regimes, self.exponents = regimes, exponents

    def __getitem__(self, name: str) -> Array:
        if name not in self.free:
            raise ArgumentError(
                f"This map varies {' and '.join(self.free)}, not {name!r}. "
                "Its cells are in `.regimes` and `.exponents`."
            )
        return self._values[name].copy()

    def plot(self, ax: Axes | None = None, *, legend: bool = True, **style: Any) -> Axes:
        """Shade the cells by regime and return the Axes, on which curves can then be drawn.

        The first name runs across. A scan of one name also shows its exponents. Other keywords
        go to matplotlib's ``pcolormesh``.
        """
        from bifkit.plotting.dynamics import plot_regimes

        return plot_regimes(self._values, self.regimes, self.exponents, ax, legend, **style)

    def _columns(self) -> dict[str, Array]:
        exponents = self.exponents.reshape(self.regimes.size, -1).T
        return {
            **dict(zip(self.free, _grid(self._values).T, strict=True)),
            "regime": self.regimes.ravel(),
            **{f"exponent {rank}": column for rank, column in enumerate(exponents, 1)},
        }

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each cell: its values, its regime and its exponents."""
        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return one row for each cell, as a pandas DataFrame."""
        return data_frame(self._columns())

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.free)

    def __repr__(self) -> str:
        counts = {name: int((self.regimes == name).sum()) for name in REGIMES}
        found = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        shape = " x ".join(map(str, self.regimes.shape))
        return f"<RegimeMap over {', '.join(self.free)} ({shape}): {found}>"

    def _to_record(self) -> Record:
        codes = np.select([self.regimes == name for name in REGIMES], range(len(REGIMES)))
        return {
            "model": self.model,
            "values": self._values,
            "regime_names": REGIMES,
            "regimes": codes,
            "exponents": self.exponents,
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        model, names = entry(record, "model", Model), entry(record, "regime_names", list)
        axes = arguments.scan_axes(model, record["values"], 2)
        shape = [len(axis) for axis in axes.values()]
        codes = array_entry(record, "regimes", int, *shape)
        exponents = array_entry(record, "exponents", float, *shape, None)
        if not set(names) <= set(REGIMES) or codes.min() < 0 or not exponents.size:
            raise ValueError("its cells hold something other than regimes and exponents")
        return cls(model, axes, np.array(names)[codes], exponents)


def regime_map(
    model: Model,
    values: Mapping[str, ArrayLike],
    executor: Executor | None = None,
    *,
    exponents: int = 2,
    effort: float = 1.0,
    threads: int | None = None,
    progress: bool | None = None,
) -> RegimeMap:
    """Find the long-run behaviour on a grid of parameter values.

    Each cell follows the orbit from next to the model's initial state, with its tangent vectors,
    through windows of doubling length. It stops when the Lyapunov exponents of two windows agree
    on a regime. A cell in which they never do is "undecided".

    Parameters
    ----------
    model
        A flow, a forced flow with its period, or a map.
    values
        The values of one or two parameters, such as ``{"h": numpy.linspace(0.001, 0.012, 100)}``.
        The name of a state varies its initial value.
    executor
        Any ``concurrent.futures`` executor, or a dask Client, to run the cells on. By default
        they run on this machine's threads.
    exponents
        How many Lyapunov exponents to keep.
    effort
        Multiplies the shortest and the longest run. Raise it to outlast chaotic transients.
    threads
        How many threads to use without an executor; by default, one for each core.
    progress
        Whether to show a progress bar. By default one appears after two seconds.

    Examples
    --------
    >>> import bifkit as bk
    >>> logistic = bk.Model("x[n+1] = r*x*(1 - x)", params={"r": 3}, init={"x": 0.2})
    >>> bk.regime_map(logistic, {"r": [2.5, 3.2, 3.9, 4.5]}).regimes.tolist()
    ['stationary', 'cyclic', 'chaotic', 'unbounded']
    """
    arguments.check_model(model, "regime_map")
    axes = arguments.scan_axes(model, values, 2)
    settings = SurveySettings(
        arguments.positive_count(exponents, "exponents"),
        arguments.number_between(effort, "effort", 0.1, 1000),
    )
    shape = tuple(map(len, axes.values()))
    if np.prod(shape) > _MOST_CELLS:
        raise ArgumentError(
            f"{np.prod(shape):,} cells are too many for one map. Use a coarser grid."
        )
    points = _grid(axes)
    with Progress("regime map", len(points), progress) as bar:
        found = shared_survey(
            model, list(axes), points, settings, threads=threads, executor=executor, bar=bar
        )
    regimes = np.array(REGIMES)[found.regimes].reshape(shape)
    return RegimeMap(model, axes, regimes, found.exponents.reshape(*shape, -1))
