"""The description of a kind of curve. Each kind has a file that makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bifkit.continuation.curve import Role

Method = Callable[[Any], int]


@dataclass(frozen=True)
class Kind:
    """What sets a curve apart among the solutions of its system.

    Its tests are `tests`, then the rate of each eigenvalue but the `critical_count` first.
    """

    name: str
    monitor: Method
    tests: tuple[tuple[str, Role], ...]  # the kind of point at each zero, and its role
    crossings: Mapping[str, str]  # the kind of point where a "fold", "flip" or "pair" crosses
    conditions: Method | None = None
    condition_count: int = 0
    critical_count: int = 0
    note_count: Callable[[int], int] = lambda states: 0
    needs_forms: bool = False
    is_periodic: bool = False  # its solutions are discretised orbits
