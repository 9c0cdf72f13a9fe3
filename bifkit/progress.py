"""A progress bar that appears only once work has taken a while."""

from typing import Any, Self

from bifkit.kernels.jit import working_time

_QUIET_SECONDS = 2.0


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
