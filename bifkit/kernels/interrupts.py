"""Holding Ctrl-C back while machine code is made or loaded."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _HeldInterrupt:
    """A handler of SIGINT that keeps the signal for the handler that it stands in for."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler, self._has_arrived = handler, False

    def __call__(self, number: int, frame: Any) -> None:
        self._has_arrived = True

    def deliver(self) -> None:
        if self._has_arrived:
            self._has_arrived = False
            self.handler(signal.SIGINT, None)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until this block ends, or one within it does.

    LLVM calls back into Python through ctypes, and frees its objects in finalisers. Both drop an
    exception, which loses the Ctrl-C and leaves the compiler half way through a step.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = handler if isinstance(handler, _HeldInterrupt) else _HeldInterrupt(handler)
    signal.signal(signal.SIGINT, held)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        held.deliver()
