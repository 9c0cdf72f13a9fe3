"""Finding and checking the states that lie on a circle."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from bifkit.errors import ModelError
from bifkit.model import values
from bifkit.model.circles import TURN, whole_laps
from bifkit.model.laws.counters import counters_of
from bifkit.model.lifts import lifted
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.system import System
from bifkit.model.text.source import listed, suggestion
from bifkit.model.text.syntax import Document
from bifkit.model.values import Bounds

Periods = Mapping[str, float]

_PERIODIC = (sympy.sin, sympy.cos, sympy.tan, sympy.Mod)
_POINTS = 32
# Shares of an equation's swing by which it may change in a lap: by rounding alone, and if the
# period was typed to seven digits.
_EXACT, _TYPED = 1e-9, 1e-5
_ROUNDING = 1e-10  # of an equation's value, for one that hardly swings


class Angles(NamedTuple):
    """The period of each angle, and the parameters that must keep their values for that to hold."""

    periods: Periods
    tied: frozenset[str] = frozenset()

    def among(self, states: Collection[str]) -> "Angles":
        periods = {name: period for name, period in self.periods.items() if name in states}
        return Angles(periods, self.tied if periods else frozenset())


NO_ANGLES = Angles({})


def declared_periods(given: Any, states: Collection[str]) -> dict[str, float]:
    """Check the argument `angles`: names, or a mapping from names to periods."""
    given = [given] if isinstance(given, str | sympy.Symbol) else given
    if not isinstance(given, Iterable):
        raise ModelError(
            'angles must name states, as in ["theta"], or give their periods, as in {"theta": 1}, '
            f"not {given!r:.80}. angles=() makes no state an angle."
        )
    periods = {}
    for key, value in given.items() if isinstance(given, Mapping) else ((x, TURN) for x in given):
        name = values.name_of(key, "an angle")
        if name not in states:
            advice = suggestion(name, states) or f" The states are {listed(states)}."
            raise ModelError(f"'{name}' is in angles but is not a state.{advice}")
        periods[name] = values.finite(value, f"The period of the angle '{name}'")
        if not periods[name] > 0:
            raise ModelError(f"The period of the angle '{name}' must be positive, not {value}.")
    return {name: periods[name] for name in states if name in periods}


def freed(domain: dict[str, Bounds], angles: Periods, given: Any) -> dict[str, Bounds]:
    """Return the domain without the bounds that all states were given, where they are angles."""
    for name in angles:
        is_named = isinstance(given, Mapping) and name in (values.name_of(x, "") for x in given)
        if is_named and not is_free(domain[name]):
            raise ModelError(
                f"'{name}' is an angle, so it goes round and has no bounds. Take it out of domain, "
                "or out of angles."
            )
    return domain | dict.fromkeys(angles, (-math.inf, math.inf))


def is_free(bounds: Bounds) -> bool:
    return bounds == (-math.inf, math.inf)


class Probe:
    """Tests the equations for periods at random states, around given values."""

    def __init__(self, system: System, params: Mapping[str, float], init: Mapping[str, float]):
        self._system, self._params, self._init = system, params, init

    def broken(
        self,
        periods: Periods,
        shifted: Iterable[str],
        varied: Collection[str] = (),
        tolerance: float = _TYPED,
    ) -> str:
        """Return a state whose equation changes if the `shifted` angles take whole laps, or "".

        The `varied` parameters take other values. A map's angle may itself move by whole laps.
        """
        system, random = self._system, np.random.default_rng(0)
        symbol = system.scope.values
        known: dict[Expr, Any] = {system.time: random.uniform(0, 1, _POINTS)}
        for name, value in {**self._params, **self._init}.items():
            is_kept = name in self._params and name not in varied
            nearby = (value or 1.0) * random.uniform(0.5, 1, _POINTS)
            known[symbol[name]] = np.float64(value) if is_kept else nearby
        for name in shifted:  # each by its own number of laps, or a difference would hide them
            now, other = random.uniform(-1, 1, (2, _POINTS))
            later = now + random.choice([-1, 1, 2], _POINTS)
            known[symbol[name]] = periods[name] * np.array([now, later, other])
        for name, equation in (system.equations or {}).items():
            results = value_of(equation, known) + np.zeros((3, _POINTS))
            now, later, other = results[:, np.isfinite(results).all(axis=0)]
            gaps = later - now
            gaps -= whole_laps(gaps, periods.get(name, 0.0) * system.is_map)
            allowed = tolerance * np.abs(other - now).max(initial=0) + _ROUNDING * np.abs(now)
            if (np.abs(gaps) > allowed).any():
                return name
        return ""

    def _periodic(self, periods: Periods, group: list[str]) -> list[str]:
        """Return those of a group that have their periods for all values of the parameters."""
        if not self.broken(periods, group, self._params, _EXACT):
            return group
        halves = (group[: len(group) // 2], group[len(group) // 2 :]) if len(group) > 1 else ()
        return [name for half in halves for name in self._periodic(periods, half)]

    def found(self, free: Collection[str]) -> dict[str, float]:
        """Return those of the `free` states in which the equations are 2 pi-periodic."""
        system = self._system
        names = [x for x in system.remember("angular", lambda: _angular(system)) if x in free]
        while names:  # in a map, one angle may rest on another that turns out to be none
            before, names = names, self._periodic(dict.fromkeys(names, TURN), names)
            if names == before or not system.is_map:
                break
        return dict.fromkeys(names, TURN)

    def checked(self, periods: Periods) -> Angles:
        """Return the angles of those periods, or raise ModelError if the equations lack one."""
        if not periods:
            return NO_ANGLES
        exact = {name: _exact(period) for name, period in periods.items()}
        if exact != periods and not self.broken(exact, exact, tolerance=_EXACT):
            periods = exact
        if not self.broken(periods, periods, self._params):
            return Angles(periods)
        self.check(periods)
        tied = (name for name in self._params if self.broken(periods, periods, [name]))
        return Angles(periods, frozenset(tied))

    def check(self, periods: Periods) -> None:
        """Raise ModelError unless the equations have those periods at the given values."""
        for angle in periods if self.broken(periods, periods) else ():
            if name := self.broken(periods, [angle]):
                raise ModelError(
                    f"'{angle}' cannot be an angle: at these parameter values the equation of "
                    f"'{name}' does not repeat when {angle} grows by {periods[angle]:.10g}. Give "
                    f'its period, as in angles={{"{angle}": 1}}, or leave it out of angles.'
                )

    def folded(self, document: Document) -> dict[str, float]:
        """Return the states that an XPP file wraps, or raise ModelError if that changes it."""
        periods: dict[str, float] = {}
        for entry in document.angles:
            periods |= values.stated([entry], document.source)
        for entry in document.angles:
            if not periods[entry.name] > 0 or self.broken(periods, [entry.name]):
                raise document.source.error(
                    f"the file wraps '{entry.name}' round a circle, which changes this model. "
                    "Write that with mod, and remove the option.",
                    entry.start,
                )
        return periods


def _exact(period: float) -> float:
    """Return the multiple of pi that a period may stand for."""
    multiple = math.pi * round(period / math.pi)
    return multiple if math.isclose(period, multiple, rel_tol=_TYPED) else period


def _outermost(expressions: Iterable[Expr]) -> set[Expr]:
    """Return the parts of expressions that lie within no periodic function."""
    seen, waiting = set(), list(expressions)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting.extend(() if node.func in _PERIODIC else node.args)
    return seen


def _angular(system: System) -> list[str]:
    """Return the states that could be angles by the way in which they are written.

    They act only through periodic functions, which no sample of states could prove.
    """
    equations = system.equations or {}
    outside = _outermost(equations.values())
    if not any(node.func in (*_PERIODIC, sympy.floor) for node in outside):
        return []
    if system.is_map:
        # A map's angle moves on from where it was, or is wrapped: a*sin(x) maps a line to itself.
        lifts = {name: lifted(image, TURN) for name, image in equations.items()}
        terms = {name: sympy.Add.make_args(lift) for name, lift in lifts.items()}
        used = {
            symbol
            for name, symbol in zip(system.states, system.symbols, strict=True)
            if symbol in terms[name] or lifts[name] is not equations[name]
        }
        outside = _outermost(
            term for sum_ in terms.values() for term in sum_ if not term.as_coeff_Mul()[1].is_Symbol
        )
    else:
        used = symbols_in(equations.values())
    used -= outside
    names = [x for x, symbol in zip(system.states, system.symbols, strict=True) if symbol in used]
    return [name for name in names if name not in counters_of(system)]
