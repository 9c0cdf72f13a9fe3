"""Sensitivity by Latin hypercube sampling and partial rank correlation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import as_completed
from functools import partial
from numbers import Integral
from pickle import PicklingError
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bifkit.archive import PathLike, Record, Saveable, array_entry, entry
from bifkit.display.summary import Summary
from bifkit.dynamics.arguments import check_model, positive_count
from bifkit.dynamics.scans.workers import checked_executor
from bifkit.dynamics.trajectories.trajectory import data_frame, write_table
from bifkit.epi.linearised.generation import Request
from bifkit.epi.linearised.seasonal import linearise
from bifkit.epi.reproduction import ReproductionNumber
from bifkit.epi.sweep import Sweep
from bifkit.errors import ArgumentError, BifkitError, ConvergenceError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.text.source import listed, suggestion
from bifkit.plotting.bars import plot_bars
from bifkit.plotting.names import typeset
from bifkit.progress import Progress
from bifkit.results.arguments import checked_bounds
from bifkit.results.interruption import handed_back

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS = 40  # for an executor: enough to share the work evenly, and to show progress
_SPARE = 3  # samples beyond the number of names, without which there is no correlation to test
_EXPLAINED = 1e-10  # of the ranks' spread: a smaller remainder is rounding
_SIGNIFICANT = 0.05

Outcome = tuple[float, str]  # a value, and why it is NaN


def sensitivity(
    model: Model,
    output: ReproductionNumber | Callable[[Model], Any],
    ranges: Mapping[str, Any],
    *,
    samples: int = 1000,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Sensitivity:
    """Rank the parameters by their partial rank correlation (PRCC) with an output.

    The parameters are drawn by Latin hypercube sampling. A PRCC is the correlation between the
    ranks of one parameter and of the output, once both are rid of their linear dependence on the
    ranks of the others. It measures only an influence that is monotone.

    Parameters
    ----------
    model : Model
        It gives the values that do not vary.
    output : result of `epi.r0`, or function
        A function takes the model at one sample, and returns a number.
    ranges : mapping
        For each parameter or initial state, ``(low, high)`` for a uniform distribution, or a
        distribution of `scipy.stats`, such as ``loguniform(0.01, 1)``.
    samples : int
    seed : int, optional
        By default a fresh seed is drawn, and kept as ``Sensitivity.seed``.
    executor : concurrent.futures executor or Dask client, optional
        It shares out the samples. The result does not depend on it.
    progress : bool, optional
        By default a bar appears after two seconds.

    Returns
    -------
    Sensitivity
        Samples at which the output is undefined are left out, with a warning.

    Examples
    --------
    >>> import bifkit as bk
    >>> sis = bk.Model("I' = b*I*(1 - I) - g*I", dict(b=2, g=1))
    >>> found = bk.sensitivity(sis, bk.epi.r0(sis, "I"), {"b": (1, 3), "g": (1, 3)}, seed=1)
    >>> found.prcc["b"] > 0.9 > -0.9 > found.prcc["g"]
    True
    """
    from scipy.stats import qmc

    check_model(model, "sensitivity")
    quantiles = _quantile_functions(model, ranges)
    names, label = list(quantiles), getattr(output, "name", getattr(output, "__name__", ""))
    if positive_count(samples, "samples") < len(names) + _SPARE:
        raise ArgumentError(f"{len(names)} names need at least {len(names) + _SPARE} samples.")
    entropy: Any = np.random.SeedSequence().entropy if seed is None else seed
    if not isinstance(entropy, Integral) or int(entropy) < 0:
        raise ArgumentError(f"seed must be a whole number of at least 0, not {seed!r:.60}.")
    shares = qmc.LatinHypercube(len(names), seed=np.random.default_rng(int(entropy))).random(
        samples
    )
    draws = np.column_stack([quantiles[name](x) for name, x in zip(names, shares.T)])
    if not np.isfinite(draws).all() or not np.ptp(draws, axis=0).all():
        raise ArgumentError("A distribution in ranges gives values that are equal or not finite.")
    work = partial(_outcomes, _measure(model, output, names), names)

    outcomes: dict[int, Outcome] = {}
    is_cut = False
    try:
        with Progress("sensitivity", samples, progress) as bar:
            _collect(work, draws, executor, outcomes, bar)
    except KeyboardInterrupt:
        if len(outcomes) < len(names) + _SPARE:
            raise
        is_cut = True
    done = sorted(outcomes)
    values = np.array([outcomes[k][0] for k in done])
    _check_outputs(values, [outcomes[k][1] for k in done], len(names))
    label = label if str(label).replace(" ", "_").isidentifier() else "the output"
    result = Sensitivity(model, dict(zip(names, draws[done].T)), values, int(entropy), label)
    return handed_back(result, stops_script=True) if is_cut else result


def _quantile_functions(model: Model, ranges: Any) -> dict[str, Callable[[Array], Array]]:
    if not (isinstance(ranges, Mapping) and ranges):
        raise ArgumentError(f'Give the ranges as in {{"beta": (0.1, 0.3)}}, not {ranges!r:.80}.')
    known, found = [*model.params, *model.states], {}
    for name, given in ranges.items():
        if name not in known:
            hint = suggestion(str(name), known) or f" The parameters are {listed(model.params)}."
            raise ArgumentError(f"{name!r:.60} is neither a parameter nor a state.{hint}")
        own = getattr(given, "ppf", getattr(given, "icdf", None))
        found[name] = own or partial(np.interp, xp=(0, 1), fp=checked_bounds(name, given))
    return found


def _measure(model: Model, output: Any, names: list[str]) -> Callable[[dict[str, float]], Any]:
    """Return the output as a function of the values that vary. It can be pickled."""
    if not isinstance(output, ReproductionNumber):
        if not callable(output):
            raise ArgumentError(
                "output must be the result of epi.r0, or a function that takes a model and returns "
                f"a number, not {type(output).__name__}."
            )
        return partial(_of_model, model, output)
    if output.model.equations != model.equations:
        raise ArgumentError("This R0 was derived from other equations than the model's.")
    request = output._generation.request._replace(model=model)
    generation = output._generation if model is output.model else linearise(request)
    if {*names} <= {*model.params} or not generation.subsystem.view.laws:
        return Sweep(generation, names)
    return partial(_of_model, model, partial(_derived_again, request))


def _of_model(model: Model, function: Callable[[Model], Any], values: dict[str, float]) -> Any:
    return function(model.replace(values))


def _derived_again(request: Request, model: Model) -> float:
    """Return R0 where the initial state gives the size of the population."""
    return Sweep(linearise(request._replace(model=model)), ())({})


def _outcomes(measure: Callable[[Any], Any], names: list[str], draws: Array) -> list[Outcome]:
    found = []
    for row in draws.tolist():
        values, cause = dict(zip(names, row)), "it has no value"
        try:
            value = measure(values)
        except ArgumentError:  # a mistake in the function, which other values will not mend
            raise
        except BifkitError as error:
            value, cause = math.nan, str(error).rstrip(".")
        try:
            number = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise ArgumentError(f"output must return one number, not {value!r:.80}.") from None
        place = listed((f"{name} = {x:.4g}" for name, x in values.items()), 6)
        found.append((number, f"At {place}: {cause}." if math.isnan(number) else ""))
    return found


def _collect(
    work: Callable[[Array], list[Outcome]],
    draws: Array,
    executor: Any,
    outcomes: dict[int, Outcome],
    bar: Progress,
) -> None:
    """Fill `outcomes`, so that an interruption leaves those that are done."""
    if executor is None:
        for k in range(len(draws)):
            (outcomes[k],) = work(draws[k : k + 1])
            bar.update()
        return
    pool, parts = checked_executor(executor), np.array_split(range(len(draws)), _PARTS)
    futures = {pool.submit(work, draws[part]): part.tolist() for part in parts if len(part)}
    try:
        for future in as_completed(futures):
            outcomes.update(zip(futures[future], future.result()))
            bar.update(len(futures[future]))
    except (PicklingError, AttributeError) as error:
        if "pickle" not in str(error) and "local object" not in str(error):
            raise
        raise ArgumentError(
            f"This executor cannot send the output to its workers ({error}). Define the function "
            "with def, at the top level of a module."
        ) from None
    finally:
        for future in futures:
            future.cancel()


def _check_outputs(values: Array, causes: list[str], names: int) -> None:
    known, cause = values[~np.isnan(values)], next(filter(None, causes), "")
    lack = f"The output is undefined at {len(values) - len(known)} of {len(values)} samples"
    if len(known) < names + _SPARE:
        raise ConvergenceError(f"{lack}, which leaves too few. {cause}")
    if (known == known[0]).all():
        raise ArgumentError(f"The output is {known[0]:g} at every sample, so nothing correlates.")
    if cause:
        warnings.warn(f"{lack}, which are left out. {cause}", RuntimeWarning, stacklevel=3)


def _partial_correlations(draws: Array, values: Array) -> tuple[Array, Array]:
    """Return each PRCC, and its two-sided p-value by Student's t."""
    from scipy import stats

    ranks = stats.rankdata(np.column_stack([draws, values]), axis=0)
    ranks -= ranks.mean(axis=0)
    (count, names), found = draws.shape, np.zeros(draws.shape[1])
    for k in range(names):
        pair, others = ranks[:, [k, -1]], np.delete(ranks[:, :-1], k, axis=1)
        rests = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        sizes = np.linalg.norm(rests, axis=0)
        if (sizes > _EXPLAINED * np.linalg.norm(pair, axis=0)).all():
            found[k] = np.clip(rests[:, 0] @ rests[:, 1] / sizes.prod(), -1, 1)
    freedom = count - names - 1
    with np.errstate(divide="ignore"):
        return found, 2 * stats.t.sf(np.abs(found) * np.sqrt(freedom / (1 - found**2)), freedom)


class Sensitivity(Saveable):
    """The result of `sensitivity`.

    Attributes
    ----------
    prcc, p_values : dict
        Each name's partial rank correlation, and the chance of so large a one without influence.
    samples : dict
        The values that were drawn, as an array for each name.
    outputs : ndarray
        The output at each sample; NaN where it is undefined.
    model : Model
    seed : int
        Gives these samples again.
    name : str
        What the output is called.
    """

    def __init__(
        self, model: Model, samples: dict[str, Array], outputs: Array, seed: int, name: str
    ) -> None:
        self.model, self.samples, self.outputs = model, samples, outputs
        self.seed, self.name = seed, name
        known = ~np.isnan(outputs)
        found = _partial_correlations(np.column_stack([*samples.values()])[known], outputs[known])
        self.prcc, self.p_values = (dict(zip(samples, x.tolist())) for x in found)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a bar for each PRCC, pale if p > 0.05. `style` goes to ``Axes.barh``."""
        faint = [name for name, p in self.p_values.items() if p > _SIGNIFICANT]
        ax = plot_bars(self.prcc, ax, faint, **style)
        note = f" (pale: $p$ > {_SIGNIFICANT})" * bool(faint)
        ax.set(xlabel=f"PRCC with {typeset(self.name)}{note}", xticks=np.linspace(-1, 1, 5))
        ax.set_xlim(-1.35, 1.35)
        return ax

    def _columns(self) -> dict[str, Array]:
        return self.samples | {"output" + "_" * ("output" in self.samples): self.outputs}

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each sample: the values drawn, and ``output``."""
        write_table(path, self._columns())

    def to_dataframe(self) -> Any:
        """Return the table of `to_csv` as a pandas DataFrame."""
        return data_frame(self._columns())

    def _summary(self) -> Summary:
        known = self.outputs[~np.isnan(self.outputs)]
        names = sorted(self.prcc, key=lambda name: -abs(self.prcc[name]))
        rows = [[x, f"{self.prcc[x]:+.3f}", f"{self.p_values[x]:.2g}"] for x in names]
        low, middle, high = np.quantile(known, [0.025, 0.5, 0.975], method="nearest")
        notes = [("values", f"median {middle:.4g}; 95% lie between {low:.4g} and {high:.4g}")]
        if left := len(self.outputs) - len(known):
            notes.append(("left out", f"{left} samples, at which it is undefined"))
        title = f"Sensitivity of {self.name}: {len(self.outputs)} samples, seed {self.seed}"
        return Summary(title, [["name", "PRCC", "p-value"], *rows], notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _to_record(self) -> Record:
        draws = {"names": list(self.samples), "samples": np.array([*self.samples.values()])}
        own = {"outputs": self.outputs, "seed": str(self.seed), "name": self.name}
        return {"model": self.model} | draws | own

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        names, outputs = (
            list(map(str, record["names"])),
            array_entry(record, "outputs", float, None),
        )
        draws = array_entry(record, "samples", float, len({*names}), len(outputs))
        if not np.isfinite(draws).all() or (~np.isnan(outputs)).sum() < len(names) + _SPARE:
            raise ValueError("it has too few samples")
        model, name = entry(record, "model", Model), entry(record, "name", str)
        return cls(model, dict(zip(names, draws)), outputs, int(record["seed"]), name)
