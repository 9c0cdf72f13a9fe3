"""Methods written in Python, which the compiled loop calls by address."""

import ctypes
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

_Method = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class PythonMethods:
    """A base of the work spaces that have such methods. It comes before the struct's."""

    _callbacks: tuple[Any, ...] = ()
    _pending: BaseException | None = None

    def callback(self, method: Callable[[], int]) -> int:
        """Return an address for a method. What it raises is kept for `raise_pending`."""

        # A generator resumes inside its try block. A function would start before it, and lose
        # a Ctrl-C that arrived while the compiled loop was running.
        def answers() -> Generator[int, Any, None]:
            try:
                yield 0
                while True:
                    with np.errstate(all="ignore"):
                        answer = 0 if self._pending else int(method())
                    yield answer
            except GeneratorExit:
                return
            except BaseException as error:
                self._pending = error
            while True:
                yield 0

        generator = answers()
        next(generator)
        self._callbacks = (*self._callbacks, _Method(generator.send))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value or 0

    def raise_pending(self) -> None:
        if self._pending:
            raise self._pending
