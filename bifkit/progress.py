"""Long work: a progress bar that appears after a while, and a way for its caller to end it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import Any, Self

from bifkit.kernels.jit import working_time

_QUIET_SECONDS = 2.0
_CHECK: ContextVar[Callable[[], object]] = ContextVar("check", default=lambda: None)
_CALLS_OFF: ContextVar[tuple[Event, ...]] = ContextVar("calls off", default=())


@contextmanager
def called_off_by(event: Event) -> Iterator[None]:
    """Let another thread interrupt the work within, as Ctrl-C would in the main one."""
    token = _CALLS_OFF.set((*_CALLS_OFF.get(), event))
    try:
        yield
    finally:
        _CALLS_OFF.reset(token)


def check_wanted() -> None:
    if any(event.is_set() for event in _CALLS_OFF.get()):
        raise KeyboardInterrupt


@contextmanager
def checked_by(check: Callable[[], object]) -> Iterator[None]:
    """Call `check`, which may raise, wherever the work within calls `check_patience`."""
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def check_patience() -> None:
    _CHECK.get()()


class Progress:
    """Counts finished work. With `enabled` None it shows after two seconds; True, at once."""

    def __init__(
        self, description: str, total: float | None = None, enabled: bool | None = None
    ) -> None:
        self._description, self._total, self._enabled = description, total, enabled
        self._due = working_time() + (0.0 if enabled else _QUIET_SECONDS)
        self._done: float = 0
        self._bar: Any = None

    def update(self, amount: float = 1) -> None:
        check_wanted()
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._enabled is not False and working_time() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._description, total=self._total, initial=self._done, leave=False
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


class Watcher(Progress):
    """Shows nothing, but calls `check`, which may raise, whenever work is reported."""

    def __init__(self, check: Callable[[], object]) -> None:
        super().__init__("", enabled=False)
        self._check = check

    def update(self, amount: float = 1) -> None:
        self._check()
