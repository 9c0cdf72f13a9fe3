"""Timing on a shared machine, whose speed can halve for seconds at a time."""

import time
from collections.abc import Callable, Iterator
from typing import Any

_FEWEST_ROUNDS, _SECONDS = 5, 5.0


def cpu_time(work: Callable[[], Any]) -> float:
    """Return the CPU time of a call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def rounds() -> Iterator[int]:
    """Count rounds for long enough that each side is likely to meet a quiet moment."""
    end, count = time.perf_counter() + _SECONDS, 0
    while count < _FEWEST_ROUNDS or time.perf_counter() < end:
        yield (count := count + 1)


def least_times(*calls: Callable[[], Any]) -> list[float]:
    """Return the least CPU time of each call. They take turns, two runs each."""
    times = [[min(cpu_time(call), cpu_time(call)) for call in calls] for _ in rounds()]
    return [min(column) for column in zip(*times, strict=True)]
