"""Exact simulation of the jump process that a model's flows define."""

from __future__ import annotations

import numbers
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from bifkit.dynamics.arguments import check_model
from bifkit.dynamics.jumps import gillespie_kernel as loop
from bifkit.dynamics.jumps.ensemble import Ensemble
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.field import Array, SymbolicField
from bifkit.model.model import Model
from bifkit.progress import Progress

_SLICE = 20_000_000  # rates to evaluate between looks at Ctrl-C: well under 0.1 s
_BATCHES = 32
_LARGEST_COUNT = 2.0**52
_LARGEST_SAMPLE_BYTES = 8e9

Batch = tuple[Array, Array]  # the samples and the number of events of some runs


def gillespie(
    model: Model,
    t_end: float,
    runs: int = 100,
    seed: int | None = None,
    *,
    times: int | ArrayLike = 201,
    workers: int | None = None,
    executor: Executor | None = None,
    max_events: int = 10**9,
    progress: bool | None = None,
) -> Ensemble:
    """Simulate the model's flows as random events, exactly, by Gillespie's direct method.

    Each flow moves one individual from its source to its target, as a Poisson event at its rate.

    Parameters
    ----------
    model : Model
        From `Model.from_flows`, with whole numbers of individuals as initial values.
    t_end : float
        The runs last from time 0 to this time.
    runs : int
        The number of independent runs.
    seed : int, optional
        Run k depends only on the seed and k, not on `runs`, `times`, `workers` or `executor`.
        By default a fresh seed is drawn, and kept as ``Ensemble.seed``.
    times : int or array
        When the state is recorded: a number of evenly spaced times, or the times themselves.
    workers : int, optional
        The number of threads; by default one for each processor.
    executor : concurrent.futures.Executor, optional
        Runs the batches in place of the threads: a process pool or a Dask client, say.
    max_events : int
        The most events in one run, which stops a population that explodes.
    progress : bool, optional
        By default a bar appears after two seconds.

    Returns
    -------
    Ensemble

    Raises
    ------
    ModelError
        If an initial value is not a count, a rate turns negative or depends on time, or a flow
        takes an individual from an empty compartment. The message names the state or the flow.
    """
    _check_counts(model)
    runs, max_events = _whole("runs", runs, 1), min(_whole("max_events", max_events, 1), 2**62)
    seed = _whole("seed", np.random.SeedSequence().entropy if seed is None else seed, 0)
    workers = _processors() if workers is None else _whole("workers", workers, 1)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ArgumentError("executor must have a submit method, as ProcessPoolExecutor() has.")
    grid = _time_grid(t_end, times, values_per_time=runs * len(model.states))
    _rate_field(model)  # a rate that depends on time is refused here, not in a worker

    words = np.random.SeedSequence(seed).generate_state(4 * runs, np.uint64)
    count = 1 if workers == 1 and executor is None else min(runs, max(_BATCHES, 4 * workers))
    generators = np.array_split(words.view(np.int64).reshape(runs, 4), count)
    job = partial(_run_batch, model, grid, max_events)
    with Progress("gillespie", runs, progress) as bar:
        if executor is not None:
            batches = list(_gather(executor, job, generators, bar))
        elif count == 1:
            batches = [job(generators[0], bar=bar)]
        else:
            stop = threading.Event()
            with ThreadPoolExecutor(workers) as pool:
                try:
                    batches = list(_gather(pool, partial(job, stop=stop), generators, bar))
                finally:
                    stop.set()
    samples, events = map(np.concatenate, zip(*batches))
    return Ensemble(model, grid, samples, events, seed)


def _gather(
    executor: Executor, job: Callable[[Array], Batch], generators: list[Array], bar: Progress
) -> Iterator[Batch]:
    """Yield the batches in order, so that even an error is the same for any number of workers."""
    waiting = deque(executor.submit(job, words) for words in generators)
    try:
        while waiting:
            batch = waiting[0].result()
            waiting.popleft()
            bar.update(len(batch[1]))
            yield batch
    finally:
        for future in waiting:
            future.cancel()


def _run_batch(
    model: Model,
    grid: Array,
    max_events: int,
    generators: Array,
    stop: threading.Event | None = None,
    bar: Progress | None = None,
) -> Batch:
    flows, field = model.flows or (), _rate_field(model)
    place = {name: index for index, name in enumerate((*model.states, None))}
    jumps = loop.Jumps()
    jumps.rate_function, jumps.max_events = field.rhs, max_events
    jumps.parameters = np.array(list(model.params.values()), dtype=float)
    jumps.sources = np.array([place[source] for source, _, _ in flows], dtype=np.int64)
    jumps.targets = np.array([place[target] for _, target, _ in flows], dtype=np.int64)
    jumps.initial = np.rint([model.init[name] for name in model.states])
    jumps.counts = np.full(len(place), np.inf)  # the outside never runs out
    jumps.work = np.zeros((2, -(-len(flows) // loop.GROUP) * loop.GROUP))
    jumps.times, jumps.generators = grid.copy(), generators.copy()
    jumps.samples = np.empty((len(generators), len(grid), len(model.states)))
    jumps.events = np.zeros(len(generators), dtype=np.int64)

    status, budget = loop.PAUSED, max(1, _SLICE // (len(flows) + 20))
    while status == loop.PAUSED and not (stop and stop.is_set()):
        before = jumps.run
        status = loop.advance(jumps, budget)
        if bar is not None:
            bar.update(jumps.run - before)
    if status not in (loop.FINISHED, loop.PAUSED):
        raise _failure(model, jumps, status)
    return jumps.samples, jumps.events


def _failure(model: Model, jumps: loop.Jumps, status: int) -> ModelError:
    state = ", ".join(f"{name} = {count:.0f}" for name, count in zip(model.states, jumps.counts))
    where = f"at t = {jumps.time:.6g}, where {state}"
    if status == loop.TOO_MANY_EVENTS:
        return ModelError(
            f"A run passed {jumps.max_events:,} events {where}. If the population is meant to be "
            "this active, raise max_events; otherwise shorten t_end."
        )
    flow, rate = (model.flows or ())[jumps.culprit], jumps.work[0, jumps.culprit]
    if status == loop.EMPTY_SOURCE:
        return ModelError(
            f"The flow {_describe(flow)} took an individual from the empty {flow[0]} {where}. "
            f"Write a rate that is zero when {flow[0]} is."
        )
    remedy = (
        "A rate cannot be negative: split a net rate into two flows, or use max(0, ...)."
        if rate < 0
        else "Write the rate so that it is a finite number in every state that can be reached."
    )
    return ModelError(f"The flow {_describe(flow)} has the rate {rate:.6g} {where}. {remedy}")


def _describe(flow: Any) -> str:
    source, target, rate = flow
    return f"{source or 'outside'} -> {target or 'outside'} ({rate})"


def _rate_field(model: Model) -> SymbolicField:
    """Compile the rates. Time may appear only where a parameter of zero switches it off."""
    time = model._system.time
    off = {sympy.Symbol(name): sympy.S.Zero for name, value in model.params.items() if value == 0}
    rates = []
    for flow in model.flows or ():
        rate = flow[2]
        if rate.has(time):
            rate = rate.xreplace(off)
            if rate.has(time):
                raise ModelError(
                    f"The flow {_describe(flow)} depends on time, and the direct method is exact "
                    "only for rates that are constant between events. Set the forcing to zero."
                )
        rates.append(rate)
    return _compile(tuple(rates), model.states, tuple(model.params))


@lru_cache(maxsize=32)
def _compile(
    rates: tuple[Any, ...], states: tuple[str, ...], parameters: tuple[str, ...]
) -> SymbolicField:
    return SymbolicField(rates, [*map(sympy.Symbol, states)], [*map(sympy.Symbol, parameters)])


def _check_counts(model: Model) -> None:
    check_model(model, "gillespie")
    if not model.flows:
        raise ModelError(
            "Differential equations do not say what the events are. Build the model with "
            'Model.from_flows([("S", "I", "beta*S*I"), ...], params, init).'
        )
    for name, value in model.init.items():
        # 0.07*100 is meant as 7.
        if not 0 <= value <= _LARGEST_COUNT or abs(value - round(value)) > 4 * np.spacing(value):
            raise ModelError(
                f"The initial value {name} = {value!r} is not a count. A jump process needs whole "
                f"numbers of individuals, not fractions: use model.replace({name}=...)."
            )


def _whole(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ArgumentError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _time_grid(t_end: Any, times: Any, values_per_time: int) -> Array:
    if not isinstance(t_end, numbers.Real) or not 0 < float(t_end) < np.inf:
        raise ArgumentError(f"t_end must be a positive, finite time, not {t_end!r}.")
    if isinstance(times, numbers.Real):
        size, grid = _whole("times", times, 2), None
    else:
        try:
            grid = np.array(times, dtype=float)
        except (TypeError, ValueError):
            grid = np.empty(0)
        size = grid.size
        rising = grid.ndim == 1 and size and (np.diff(grid) > 0).all()
        if not (rising and grid[0] >= 0 and grid[-1] <= float(t_end)):
            raise ArgumentError(
                f"times must be a number of samples, or increasing times from 0 to t_end = {t_end}."
            )
    if (needed := 8 * size * values_per_time) > _LARGEST_SAMPLE_BYTES:
        raise ArgumentError(
            f"The samples would take {needed / 1e9:.3g} GB. Use fewer runs or times."
        )
    return np.linspace(0.0, float(t_end), size) if grid is None else grid


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
