"""Sharing the independent parts of a job among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from threading import Event
from typing import TypeVar

from bifkit.progress import called_off_by, check_wanted

Result = TypeVar("Result")

_WAKING = 0.1  # seconds; on Windows, Ctrl-C cannot end a wait


def together(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Return the results of tasks, none of which may read what another writes.

    Ctrl-C interrupts them all, and all have ended when this returns or raises.
    """
    tasks = list(tasks)
    if threads < 2 or len(tasks) < 2:
        return [task() for task in tasks]
    is_unwanted = Event()

    def run(task: Callable[[], Result]) -> Result:
        with called_off_by(is_unwanted):
            check_wanted()
            return task()

    with ThreadPoolExecutor(min(threads, len(tasks))) as pool:
        try:
            futures = [pool.submit(copy_context().run, run, task) for task in tasks]
            while wait(futures, _WAKING).not_done:
                pass
        finally:
            is_unwanted.set()
    return [future.result() for future in futures]
