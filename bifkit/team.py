"""Sharing the independent parts of a job among threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from threading import Event
from typing import TypeVar

from bifkit.progress import called_off_by, check_wanted

Result = TypeVar("Result")

_WAKING = 0.1  # seconds; on Windows, Ctrl-C cannot end a wait


@contextmanager
def _started(tasks: list[Callable[[], Result]], threads: int) -> Iterator[list[Future[Result]]]:
    """Start tasks. Leaving the block interrupts those that have not ended, and waits for them."""
    is_unwanted = Event()

    def run(task: Callable[[], Result]) -> Result:
        with called_off_by(is_unwanted):
            check_wanted()
            return task()

    with ThreadPoolExecutor(min(threads, len(tasks))) as pool:
        try:
            yield [pool.submit(copy_context().run, run, task) for task in tasks]
        finally:
            is_unwanted.set()


def _results(futures: list[Future[Result]]) -> list[Result]:
    while wait(futures, _WAKING).not_done:
        pass
    return [future.result() for future in futures]


def together(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Return the results of tasks, none of which may read what another writes.

    Ctrl-C interrupts them all, and all have ended when this returns or raises.
    """
    tasks = list(tasks)
    if threads < 2 or len(tasks) < 2:
        return [task() for task in tasks]
    with _started(tasks, threads) as futures:
        return _results(futures)


@contextmanager
def meanwhile(task: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Run a task beside the block, which may ask for its result, or else leave it unfinished."""
    with _started([task], 1) as futures:
        yield lambda: _results(futures)[0]
