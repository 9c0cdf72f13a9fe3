"""Sympy expressions in LaTeX, in the order and the width in which a paper prints them."""

from collections.abc import Collection
from functools import lru_cache

import sympy
from sympy.printing.latex import LatexPrinter

from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.printing import latex_name

# Widths are in average letters. The text of LaTeX's article class holds 66.
_SIGN, _BRACKETS, _SUBSCRIPT, _FUNCTION = 2.4, 2.2, 0.8, 5.0


class Printer(LatexPrinter):
    """Puts gains before losses, and in a product the rates before the `states`."""

    def __init__(self, states: Collection[str]) -> None:
        super().__init__()
        self._states = states

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return symbol_latex(symbol.name)

    def terms(self, expression: Expr) -> list[Expr]:
        return sorted(
            sympy.Add.make_args(expression),
            key=lambda term: (_is_negative(term), not term.is_Number, width(term), str(term)),
        )

    def _print_Add(self, expression: Expr, order: None = None) -> str:
        return self.joined(self.terms(expression)).removeprefix("+ ")

    def joined(self, terms: list[Expr]) -> str:
        """Return the terms, each with its sign."""
        return " ".join(
            f"- {self._print(-term)}" if _is_negative(term) else f"+ {self._print(term)}"
            for term in terms
        )

    def _print_Mul(self, expression: Expr) -> str:
        number, above, below = _fraction(expression)
        top, bottom = self._row(abs(number.p), above), self._row(number.q, below)
        if not below and number.q == 1:
            return "- " * bool(number < 0) + self._row(abs(number.p), above, alone=False)
        return "- " * bool(number < 0) + rf"\frac{{{top}}}{{{bottom}}}"

    def _row(self, number: int, factors: list[Expr], alone: bool = True) -> str:
        if number == 1 and len(factors) == 1 and alone:
            return str(self._print(factors[0]))

        def rank(factor: Expr) -> tuple[int, str]:
            base = factor.base if factor.is_Pow else factor
            if not base.is_Symbol:
                return 3 * bool(base.args), str(factor)
            return 1 + (base.name.rstrip("*") in self._states), base.name.swapcase()

        texts = [
            rf"\left({self._print(x)}\right)" if x.is_Add else self._print(x)
            for x in sorted(factors, key=rank)
        ]
        return r"\,".join([str(number)] * (number != 1 or not factors) + texts)

    def _print_Pow(self, power: Expr) -> str:
        if _is_negative(power.exp):
            return self._print_Mul(power)
        if power.exp == sympy.S.Half:
            return rf"\sqrt{{{self._print(power.base)}}}"
        base = self._print(power.base)
        if not power.base.is_Symbol or power.base.name.endswith("*"):
            base = rf"\left({base}\right)"
        exponent = str(power.exp) if power.exp.is_Rational else self._print(power.exp)
        return f"{base}^{{{exponent}}}"

    def _print_ExpBase(self, function: Expr, exp: str | None = None) -> str:
        # A model may well have a parameter e.
        return rf"\exp\left({self._print(function.args[0])}\right)"


def symbol_latex(name: str) -> str:
    """Typeset a name. A star marks a value at the infection-free state, and w[I] a component."""
    if name.endswith("*"):
        return f"{symbol_latex(name[:-1])}^{{*}}"
    if name.endswith("]") and name[1:2] == "[":
        return f"{name[0]}_{{{latex_name(name[2:-1])}}}"
    return latex_name(name).replace(" ", "")


def number_latex(value: float) -> str:
    mantissa, _, exponent = f"{value:.6g}".partition("e")
    return mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else "")


def _is_negative(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _fraction(product: Expr) -> tuple[Expr, list[Expr], list[Expr]]:
    """Return the number in a product, and its factors above and below the line."""
    number, rest = product.as_coeff_Mul(rational=True)
    factors = [x for x in sympy.Mul.make_args(rest) if x != 1]
    below = [x for x in factors if x.is_Pow and _is_negative(x.exp)]
    return number, [x for x in factors if x not in below], [x.base**-x.exp for x in below]


@lru_cache(maxsize=4096)
def width(expression: Expr) -> float:
    """Estimate the printed width, in letters."""
    if expression.is_Symbol:
        stem, *subscripts = expression.name.replace("[", "_").rstrip("]").split("_")
        is_greek = not symbol_latex(stem.rstrip("*0123456789") or stem).startswith(r"\mathrm")
        extra = len(stem) - len(stem.rstrip("*0123456789")) if is_greek else len(stem) - 1
        return 1.5 + extra + _SUBSCRIPT * sum(map(len, subscripts))
    if not expression.args:
        return len(str(expression))
    if expression.is_Add:
        return sum(map(width, expression.args)) + _SIGN * (len(expression.args) - 1)
    if expression.is_Mul or (expression.is_Pow and _is_negative(expression.exp)):
        number, *rows = _fraction(expression)
        sizes = (sum(width(x) + _BRACKETS * x.is_Add for x in row) for row in rows)
        return max(sizes) + 1.5 * (abs(number) != 1)
    return sum(map(width, expression.args)) + (_BRACKETS if expression.is_Pow else _FUNCTION)
