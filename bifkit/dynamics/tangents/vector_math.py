"""Elementary functions from arithmetic alone, so that they run on all SIMD lanes at once.

Each reduces its argument to a short interval and sums a Taylor series to rounding accuracy.
Two operations beyond the graph's own are used: ``two_to(k)`` for a whole k, and ``exponent(x)``,
the floor of the binary logarithm.
"""

import math
from collections.abc import Callable

from bifkit.model.compiled.graph import Graph, Node

# Constants in two parts; the first is short, so that its product with a whole number is exact.
_LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.141592651605606, 1.984187159361081e-09


def polynomial(g: Graph, x: Node, coefficients: list[float]) -> Node:
    """Evaluate by Estrin's scheme, whose products do not wait for each other."""
    terms = [g.constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [g.add(a, g.multiply(b, x)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], g.multiply(x, x)
    return terms[0]


def scaled(g: Graph, factor: float, x: Node) -> Node:
    return g.multiply(g.constant(factor), x)


def _below(g: Graph, x: Node, limit: float) -> Node:
    return g.node("less", x, g.constant(limit))


def _nearest(g: Graph, x: Node) -> Node:
    return g.node("floor", g.add(x, g.constant(0.5)))


def _remainder(g: Graph, x: Node, k: Node, parts: tuple[float, float]) -> Node:
    return g.add(g.add(x, scaled(g, -parts[0], k)), scaled(g, -parts[1], k))


def _alternating(g: Graph, k: Node) -> Node:
    """Return (-1)^k for a whole k."""
    odd = g.add(k, scaled(g, -2, g.node("floor", scaled(g, 0.5, k))))
    return g.add(g.one, scaled(g, -2, odd))


def _exp(g: Graph, x: Node) -> Node:
    k = _nearest(g, scaled(g, 1 / math.log(2), x))
    series = polynomial(
        g, _remainder(g, x, k, _LOG_TWO), [1 / math.factorial(i) for i in range(14)]
    )
    value = g.select(_below(g, x, -708), g.zero, g.multiply(series, g.node("two_to", k)))
    return g.select(g.node("less", g.constant(709), x), g.constant(math.inf), value)


def _log(g: Graph, x: Node) -> Node:
    k = g.node("exponent", scaled(g, math.sqrt(2), x))
    mantissa = g.multiply(x, g.node("two_to", g.negate(k)))
    z = g.divide(g.subtract(mantissa, g.one), g.add(mantissa, g.one))
    series = polynomial(g, g.multiply(z, z), [2 / (2 * i + 1) for i in range(10)])
    value = g.add(g.multiply(z, series), scaled(g, math.log(2), k))
    value = g.select(_below(g, x, 1e307), value, g.multiply(x, g.constant(math.inf)))
    outside = g.select(_below(g, x, 0), g.constant(math.nan), g.constant(-math.inf))
    return g.select(_below(g, x, 3e-308), outside, value)


def _pow(g: Graph, base: Node, exponent: Node) -> Node:
    size = _exp(g, g.multiply(exponent, _log(g, g.node("fabs", base))))
    whole = g.node("equal", exponent, g.node("floor", exponent))
    sign = g.select(whole, _alternating(g, exponent), g.constant(math.nan))
    value = g.select(_below(g, base, 0), g.multiply(sign, size), size)
    return g.select(g.node("equal", exponent, g.zero), g.one, value)


def _sine_near_zero(g: Graph, x: Node) -> Node:
    coefficients = [(-1) ** i / math.factorial(2 * i + 1) for i in range(11)]
    return g.multiply(x, polynomial(g, g.multiply(x, x), coefficients))


def _sin(g: Graph, x: Node) -> Node:
    k = _nearest(g, scaled(g, 1 / math.pi, x))
    return g.multiply(_alternating(g, k), _sine_near_zero(g, _remainder(g, x, k, _PI)))


def _cos(g: Graph, x: Node) -> Node:
    k = g.node("floor", scaled(g, 1 / math.pi, x))
    rest = _remainder(g, x, g.add(k, g.constant(0.5)), _PI)
    return g.negate(g.multiply(_alternating(g, k), _sine_near_zero(g, rest)))


def _cosh(g: Graph, x: Node) -> Node:
    large = _exp(g, g.node("fabs", x))
    return scaled(g, 0.5, g.add(large, g.divide(g.one, large)))


def _tanh(g: Graph, x: Node) -> Node:
    size = g.node("fabs", x)
    small = _exp(g, scaled(g, -2, size))
    far = g.multiply(g.sign(x), g.divide(g.subtract(g.one, small), g.add(g.one, small)))
    series = [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925]
    return g.select(
        _below(g, size, 0.07), g.multiply(x, polynomial(g, g.multiply(x, x), series)), far
    )


def _sinh(g: Graph, x: Node) -> Node:
    return g.multiply(_tanh(g, x), _cosh(g, x))


_EXPANSIONS: dict[str, Callable[..., Node]] = {
    "exp": _exp,
    "log": _log,
    "pow": _pow,
    "sin": _sin,
    "cos": _cos,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
}


def expand_functions(g: Graph, outputs: list[Node]) -> list[Node]:
    """Return `outputs` with the common elementary functions written out as arithmetic."""
    new: dict[Node, Node] = {}
    for node in g.needed_for(outputs):
        kind, operands = g.operations[node][0], [new[a] for a in g.operands(node)]
        if kind in _EXPANSIONS:
            new[node] = _EXPANSIONS[kind](g, *operands)
        else:
            new[node] = g.node(kind, *operands) if operands else node
    return [new[node] for node in outputs]
