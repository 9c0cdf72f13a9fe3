"""The part of a system that an analysis follows, where the whole has no isolated solutions."""

import math
from collections.abc import Hashable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from bifkit.errors import ArgumentError, ModelError
from bifkit.model.symbolic.algebra import Algebra, Unbuildable, symbols_in
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.system import System
from bifkit.model.values import named_numbers

_ROUNDING_STEPS = 4  # the units in the last place that a few sums or quotients can lose
_TYPED_DIGITS = 10  # a decimal that is no longer than this was typed, not computed

Numbers = tuple[tuple[str, float], ...]


class Omissions(NamedTuple):
    """What a core lacks."""

    counters: tuple[str, ...] = ()  # states that feed back into nothing
    clocks: Numbers = ()  # states that the time stands for, with their values at time 0
    held: Numbers = ()  # parameters whose values are written into the equations


class Core(System):
    """The system `whole` without its `omissions`. Its expressions may use the names of the whole.

    Raises Unbuildable if the equations have no value once the held parameters are written in.
    """

    def __init__(self, whole: System, omissions: Omissions) -> None:
        gone = {*omissions.counters, *dict(omissions.clocks)}
        super().__init__(
            (state for state in whole.states if state not in gone),
            (name for name in whole.parameters if name not in dict(omissions.held)),
        )
        self.whole, self.omissions = whole, omissions
        self.scope, self.time = whole.scope, whole.time
        self.is_map, self.starts_at_zero = whole.is_map, whole.starts_at_zero
        algebra, symbol, equations = Algebra(), whole.scope.values, whole.equations or {}
        self._readings = {
            symbol[name]: algebra.add(
                [algebra.number(Fraction(start)), algebra.multiply([equations[name], self.time])]
            )
            for name, start in omissions.clocks
        }
        known = {symbol[name]: algebra.number(_meant(value)) for name, value in omissions.held}

        def written_in(value: Expr) -> Expr:
            return algebra.substitute(self._timed(value), known) if known else self._timed(value)

        self.equations = {state: written_in(equations[state]) for state in self.states}
        self.constraints = tuple((text, written_in(rest)) for text, rest in whole.constraints)
        if whole.period is not None and self.has_time:
            self.period = written_in(whole.period)
        counters = {symbol[name] for name in omissions.counters}
        if counters & symbols_in([*self.equations.values(), *dict(self.constraints).values()]):
            raise Unbuildable("a state that was left out does more than count.")
        self.definitions = {
            name: self._timed(value)
            for name, value in whole.definitions.items()
            if not counters & symbols_in([value])
        }

    def _timed(self, value: Expr) -> Expr:
        return Algebra().substitute(value, dict(self._readings)) if self._readings else value

    def expression(self, text: str) -> Expr:
        return self._timed(self.whole.expression(text))

    def derived(self, name: str, states: Any, values: Mapping[str, Any]) -> float:
        if name in (held := dict(self.omissions.held)):
            return held[name]
        rate = f"{name}[{self.scope.index}+1] - {name}" if self.is_map else f"{name}'"
        raise ArgumentError(
            f"'{name}' only counts: it feeds back into nothing and has no rest state, so it was "
            f'left out of the analysis and has no value here. Ask for its rate, "{rate}", or '
            "simulate point.model."
        )

    def record(self) -> dict[str, Any]:
        counters, clocks, held = self.omissions
        return {
            "language": "core",
            "counters": counters,
            "clocks": dict(clocks),
            "held": dict(held),
        }

    @property
    def key(self) -> Hashable:
        return self.whole.key, self.omissions

    def __reduce__(self) -> tuple[Any, ...]:
        return core_of, (self.whole, self.omissions)


@lru_cache(maxsize=32)
def core_of(whole: System, omissions: Omissions) -> System:
    """Return the system without those parts. Equal requests share one, and so its compiled code."""
    return Core(whole, omissions) if any(omissions) else whole


def core_from_record(record: Mapping[str, Any], whole: System) -> System:
    """Return the core that a file describes, or raise ModelError."""
    counters = tuple(record["counters"])
    clocks, held = (named_numbers(record[key], key) for key in ("clocks", "held"))
    is_known = {*counters, *clocks} < {*whole.states} and {*held} <= {*whole.parameters}
    if (
        not ((counters or clocks or held) and is_known and {*clocks} <= {*whole.clocks})
        or whole.equations is None
    ):
        raise ModelError("what was left out of the saved model is no part of it")
    return core_of(whole, Omissions(counters, tuple(clocks.items()), tuple(held.items())))


def omissions_of(system: System) -> Omissions:
    """Return what a system lacks of the one that the user wrote."""
    return system.omissions if isinstance(system, Core) else Omissions()


def _meant(value: float) -> Fraction:
    """Return the number that a float stands for, so that 0.1 + 0.2 is 0.3 and 70 * (1/70) is 1."""
    exact, slack = Fraction(value), _ROUNDING_STEPS * math.ulp(value)
    nearby, largest_denominator = Fraction(f"{value:.{_TYPED_DIGITS}g}"), 1
    while abs(nearby - exact) > slack:
        largest_denominator *= 4
        nearby = exact.limit_denominator(largest_denominator)
    return nearby
