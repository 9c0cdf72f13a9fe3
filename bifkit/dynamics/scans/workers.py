"""Sharing a survey among threads, or among the workers of the user's executor."""

import os
import threading
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import fields
from typing import Any

import numpy as np

from bifkit.dynamics.arguments import positive_count
from bifkit.dynamics.scans.survey import Findings, SurveySettings, survey
from bifkit.dynamics.tangents.vector_code import LANES
from bifkit.dynamics.tangents.window import Array
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.progress import Progress

# A few slow cells end each part, and leave lanes empty: so parts are as large as they can be.
_THREAD_PART = 32_768
_EXECUTOR_PART = 1024
_FEWEST_EXECUTOR_PARTS = 8


def thread_count(threads: int | None) -> int:
    """Return the number given, or else one for each core."""
    if threads is not None:
        return positive_count(threads, "threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_executor(executor: Any) -> Any:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ArgumentError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
            f"or a dask Client, not {executor!r:.80}."
        )
    return executor.get_executor() if hasattr(executor, "get_executor") else executor


class _Tally:
    """Counts the cells that threads finish, and tells them when to give up."""

    def __init__(self) -> None:
        self._lock, self._count, self.cancelled = threading.Lock(), 0, False

    def report(self, count: int) -> None:
        if self.cancelled:
            raise CancelledError
        with self._lock:
            self._count += count

    def collect(self) -> int:
        with self._lock:
            count, self._count = self._count, 0
        return count


def shared_survey(
    model: Model,
    names: list[str],
    points: Array,
    settings: SurveySettings,
    *,
    threads: int | None,
    executor: Any,
    bar: Progress,
) -> Findings:
    """Survey the points in parts. The findings do not depend on how they are divided."""
    threads = thread_count(threads)
    count, tally = len(points), _Tally()
    if executor is None:
        parts = threads * -(-count // (threads * _THREAD_PART))
    else:
        executor = checked_executor(executor)
        parts = max(_FEWEST_EXECUTOR_PARTS, count // _EXECUTOR_PART)
    parts = min(parts, -(-count // LANES))
    if parts == 1 and executor is None:
        return survey(model, names, points, settings, bar.update)
    # Neighbours cost much the same, so dealing them out in turn balances the load.
    shares = [np.arange(first, count, parts) for first in range(parts)]
    pool = executor or ThreadPoolExecutor(threads)
    report = () if executor else (tally.report,)
    futures: dict[Future[Findings], Array] = {}
    try:
        for share in shares:
            futures[pool.submit(survey, model, names, points[share], settings, *report)] = share
        waiting = set(futures)
        while waiting:
            finished, waiting = wait(waiting, timeout=0.2, return_when=FIRST_COMPLETED)
            cells = sum(len(future.result().regimes) for future in finished)
            bar.update(cells if executor else tally.collect())
    finally:
        tally.cancelled = True
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
    order, results = np.argsort(np.concatenate(shares)), [future.result() for future in futures]
    columns = ([getattr(result, part.name) for result in results] for part in fields(Findings))
    return Findings(*(np.concatenate(column)[order] for column in columns))
