"""Giving up on algebra, whose cost cannot be told beforehand."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from bifkit.errors import ArgumentError

Result = TypeVar("Result")

USUAL_SECONDS = 5.0
_PAUSE = 0.05  # seconds between two looks at the clock


class NoClosedForm(Exception):
    """There is no formula, for the reason in the message."""


class _OutOfTime(BaseException):
    """Not an Exception, which sympy would catch in places."""


def checked_seconds(time_limit: Any) -> float:
    if not (isinstance(time_limit, int | float) and time_limit >= 0):
        raise ArgumentError(f"time_limit must be a number of seconds, not {time_limit!r:.60}.")
    return float(time_limit)


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Return ``work()``, or raise NoClosedForm once it has used so much processor time.

    Sympy cannot be asked to stop, and signals reach only the main thread of a Unix process. So a
    second thread raises an exception in this one. `work` must be pure Python, and hold no lock.
    """
    late = NoClosedForm(f"the algebra takes more than time_limit={seconds:g} seconds")
    if not seconds:
        raise late
    worker, due = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    lock, running = threading.Lock(), True

    def watch() -> None:
        while running:  # again and again, since a finaliser may swallow the exception
            time.sleep(_PAUSE)
            with lock:
                if running and time.process_time() > due:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_OutOfTime))

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with lock:
                running = False
            time.sleep(0)  # an exception that is under way arrives here
    except _OutOfTime:
        running = False
        raise late from None
