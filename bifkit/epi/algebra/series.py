"""Taylor series of the second order along a ray, without multiplying anything out."""

from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import sympy

from bifkit.model.symbolic.interpreter import Expr, value_of

Series = tuple[Expr, Expr, Expr]  # the coefficients of 1, s and s^2

_ZERO = sympy.S.Zero


class Ray:
    """The states ``start + s*direction``, for small s > 0.

    `beside` has the values of all symbols at such an s. They pick the side of each kink.
    """

    def __init__(
        self, start: Mapping[Expr, Expr], direction: Mapping[Expr, Expr], beside: Mapping[Expr, Any]
    ) -> None:
        self._series = {x: (value, direction.get(x, _ZERO), _ZERO) for x, value in start.items()}
        self._states, self._beside = set(start), dict(beside)

    def series(self, node: Expr) -> Series:
        if node not in self._series:
            is_constant = self._states.isdisjoint(node.free_symbols)
            self._series[node] = (node, _ZERO, _ZERO) if is_constant else self._expanded(node)
        return self._series[node]

    def _expanded(self, node: Expr) -> Series:
        if (side := self._side(node)) is not None:
            return self.series(side)
        parts = [self.series(part) for part in node.args]
        if node.is_Add:
            value, slope, bend = (sympy.Add(*terms) for terms in zip(*parts))
            return value, slope, bend
        if node.is_Mul:
            return reduce(_times, parts)
        if node.is_Pow and parts[0][0] == 0:  # such as I^n, whose terms depend on the value of n
            power = self._value(node.exp)
            return parts[0] if power == 1 else (_ZERO, _ZERO, parts[0][1] ** 2 * int(power == 2))
        holders = [sympy.Dummy() if any(part[1:]) else part[0] for part in parts]
        moving = [(x, part) for x, part in zip(holders, parts) if any(part[1:])]
        function, at = node.func(*holders), {x: part[0] for x, part in moving}
        slopes = [(function.diff(x).xreplace(at), part) for x, part in moving]
        bends = (
            function.diff(x, y).xreplace(at) * one[1] * other[1] / 2
            for (x, one), (y, other) in product(moving, moving)
        )
        return (
            function.xreplace(at),
            sympy.Add(*(slope * part[1] for slope, part in slopes)),
            sympy.Add(*bends, *(slope * part[2] for slope, part in slopes)),
        )

    def _value(self, node: Expr) -> Any:
        return value_of(node, self._beside)

    def _side(self, node: Expr) -> Expr | None:
        """Return the smooth expression that a kink or a jump equals on the ray."""
        if isinstance(node, sympy.Min | sympy.Max):
            return (min if isinstance(node, sympy.Min) else max)(node.args, key=self._value)
        if isinstance(node, sympy.Abs):
            return int(np.sign(self._value(node.args[0]))) * node.args[0]
        if node.is_Piecewise:
            return next(value for value, condition in node.args if self._value(condition))
        if isinstance(node, sympy.Heaviside | sympy.sign | sympy.floor | sympy.ceiling):
            return sympy.Rational(float(self._value(node)))
        return None


def _times(one: Series, other: Series) -> Series:
    (a, b, c), (d, e, f) = one, other
    return a * d, a * e + b * d, a * f + b * e + c * d
