"""One random model, as sympy objects for the oracle and as text for bifkit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy.printing.str import StrPrinter

Array = NDArray[Any]
Expression = Any  # sympy has no types


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    stable: bool | None  # None where it cannot be told


@dataclass(frozen=True)
class Cycle:
    state: Array  # on the orbit; at time 0 if the flow is forced
    period: float
    lows: Array
    highs: Array
    stable: bool | None


@dataclass(frozen=True)
class Answer:
    """The whole diagram in closed form. The functions take the parameter."""

    equilibria: Callable[[float], Sequence[Array]]
    cycles: Callable[[float], Sequence[Cycle]]
    has_torus: Callable[[float], bool]
    special: Sequence[tuple[str, float]]


class _ModelPrinter(StrPrinter):
    def _print_expm1(self, call: Expression) -> str:
        return f"(exp({self._print(call.args[0])}) - 1)"

    def _print_Abs(self, call: Expression) -> str:
        return f"abs({self._print(call.args[0])})"

    def _print_LatticeOp(self, call: Expression) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_Max = _print_Min = _print_LatticeOp


@dataclass(frozen=True)
class Case:
    """A model and the range of one parameter."""

    equations: dict[Expression, Expression]
    params: dict[str, float]  # the fixed ones
    varied: str
    span: tuple[float, float]  # where its behaviour changes
    sizes: float | Sequence[float] = 1.0  # the typical size of each of `states`
    time: float = 10.0  # a typical period
    positive: bool = False
    is_map: bool = False
    period: float | None = None
    angles: Sequence[Expression] = ()
    init: dict[str, float] = field(default_factory=dict)
    definitions: dict[Expression, Expression] = field(default_factory=dict)
    # Only the oracle is told of these two: bifkit has to find them.
    conserved: dict[Expression, Expression] = field(default_factory=dict)  # a state from the rest
    counters: Sequence[Expression] = ()
    answer: Answer | None = None
    widening: float = 1.0

    @property
    def states(self) -> list[Expression]:
        """The independent states."""
        return [x for x in self.equations if x not in self.conserved and x not in self.counters]

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that bifkit is given."""
        low, high = self.span
        return low, high if self.widening == 1 else float(f"{low + self.widening * self.width:.3g}")

    @property
    def scale(self) -> Array:
        return np.ones(len(self.states)) * self.sizes

    @property
    def is_angle(self) -> Array:
        return np.array([x in self.angles for x in self.states])

    def text(self) -> str:
        show = _ModelPrinter({"full_prec": False}).doprint
        mark = "[n+1]" if self.is_map else "'"
        lines = [f"{name} = {show(value)}" for name, value in self.definitions.items()]
        lines += [f"{x}{mark} = {show(rate)}" for x, rate in self.equations.items()]
        return "; ".join(lines).replace("**", "^")

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `bifkit.Model`."""
        given = dict(
            params=self.params | {self.varied: float(f"{sum(self.span) / 2:.4g}")},
            init=self.init,
            domain="nonnegative" if self.positive else None,
            period=self.period,
        )
        return {name: value for name, value in given.items() if value}

    def call(self) -> str:
        """Return a line of Python that makes the diagram."""
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        model = f'bk.Model("{self.text()}", {arguments})'
        return f'bk.diagram({model}, {{"{self.varied}": {self.bounds}}})'
