"""Taking the time out of a model's equations: forcing that is switched off, and the seasons."""

from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import count

import numpy as np
import sympy

from bifkit.epi.algebra.forms import exact
from bifkit.errors import ModelError
from bifkit.model.forcing import period_of
from bifkit.model.model import Model
from bifkit.model.symbolic.algebra import Algebra, Unbuildable, is_condition, symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of

_PHASES = (np.arange(2048) + 0.5) / 2048  # a day is resolved in a year
_MEAN_DIGITS = 12  # so that the mean of 1 + cos(t) is 1


def written_in(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Substitute, so that 0*cos(t) is 0 and an ``if`` takes its side."""
    return Algebra().substitute(expression, dict(values)) if values else expression


def fewest_held(
    model: Model,
    expressions: Iterable[Expr],
    free: Collection[str],
    is_gone: Callable[[Expr], bool],
) -> dict[Expr, Expr]:
    """Return the values of as few parameters as make `is_gone` true of all the expressions.

    Zeros are preferred. The result is empty if those that are not `free` cannot do it.
    """
    expressions = [x for x in expressions if not is_gone(x)]
    used = {x.name for x in symbols_in(expressions)}.difference(free)
    held = {sympy.Symbol(name): exact(x) for name, x in model.params.items() if name in used}

    def suffices(values: dict[Expr, Expr]) -> bool:
        try:
            return all(is_gone(written_in(x, values)) for x in expressions)
        except Unbuildable:
            return False

    if not suffices(held):
        return {}
    for x in sorted(held, key=lambda x: held[x] == 0):
        if suffices(rest := {y: value for y, value in held.items() if y != x}):
            held = rest
    return held


def clock_readings(model: Model) -> dict[Expr, Expr]:
    """Return each clock of a forced model in terms of the time."""
    system = model._system
    return {
        sympy.Symbol(name): exact(model.init[name]) + model.equations[name] * system.time
        for name in (system.clocks if system.period is not None else ())
    }


class Seasons:
    """Gives a symbol to each factor that depends on the time alone, such as ``1 + e*cos(t)``.

    With their means for these symbols, the equations are those of the averaged model.
    """

    def __init__(self, model: Model) -> None:
        self._system, self.time = model._system, model._system.time
        self._taken = {*model.states, *model.params}
        self._symbols: dict[Expr, Expr] = {}

    @property
    def factors(self) -> dict[Expr, Expr]:
        return {symbol: factor for factor, symbol in self._symbols.items()}

    def named(self, node: Expr) -> Expr:
        """Return the expression with symbols for its seasonal factors."""
        symbols = symbols_in([node])
        if self.time not in symbols:
            return node
        if symbols.isdisjoint(self._system.symbols):
            if is_condition(node):
                return self.named(Algebra().as_number(node)) > sympy.S.Half
            names = (f"season{k}" for k in count(len(self._symbols) + 1))
            unused = next(name for name in names if name not in self._taken)
            self._taken.add(unused)
            return self._symbols.setdefault(node, sympy.Symbol(unused))
        if node.is_Piecewise and symbols_in([node.args[0].cond]).isdisjoint(self._system.symbols):
            (value, condition), *others = node.args
            share = self.named(Algebra().as_number(condition))
            return share * self.named(value) + (1 - share) * self.named(sympy.Piecewise(*others))
        return node.func(*map(self.named, node.args))

    def times(self, params: Mapping[str, float]) -> np.ndarray:
        """Return evenly spaced times in one period."""
        if self._system.period is None:
            raise ModelError(
                "The model depends on time, and has no period. For the seasonal R0 give one, as in "
                "Model(..., period=365). For the R0 without forcing, set the size of the forcing "
                "to zero with model.replace(...)."
            )
        return period_of(self._system, params) * _PHASES

    def means(self, params: Mapping[str, float]) -> dict[Expr, float]:
        if not self._symbols:
            return {}
        known = {sympy.Symbol(name): np.array(x) for name, x in params.items()}
        known[self.time] = self.times(params)
        courses = {x: value_of(factor, known) for x, factor in self.factors.items()}
        sizes = {x: np.abs(course).max() or 1.0 for x, course in courses.items()}
        return {
            x: np.float64(f"{round(course.mean() / sizes[x], 14) * sizes[x]:.{_MEAN_DIGITS}g}")
            for x, course in courses.items()
        }
