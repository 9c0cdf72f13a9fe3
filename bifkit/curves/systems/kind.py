"""The description of a kind of curve. Each kind has a file that makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bifkit.continuation.curve import Role

Method = Callable[[Any], int]

# The tests of a one-parameter branch: the parameter's speed, and the spectrum's gaps to a fold
# and to a flip.
TURN_TEST, FOLD_TEST, FLIP_TEST = range(3)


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
    memory: tuple[int, int] = (0, 0)  # its size: outright, and for each state
    needs_forms: bool = False
    system: str = "equilibria"  # or "cycles", or "connections"

    @property
    def is_bifurcation(self) -> bool:
        """Whether each of its points is one, so that its curves have two parameters."""
        return self.condition_count > 0 or self.system == "connections"

    def memory_size(self, states: int) -> int:
        return self.memory[0] + self.memory[1] * states
