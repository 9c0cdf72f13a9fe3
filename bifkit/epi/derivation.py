"""The steps that lead to R0, as formulas."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from operator import attrgetter

import sympy

from bifkit.epi.algebra.forms import is_undefined, length, tidy, unstacked, with_positive_factors
from bifkit.epi.algebra.latex import symbol_latex, width
from bifkit.epi.algebra.limits import NoClosedForm, within
from bifkit.epi.algebra.linear import Entries
from bifkit.epi.algebra.radius import spectral_radius
from bifkit.epi.algebra.sheet import LINE, Line, Sheet, Shorthand
from bifkit.epi.linearised.generation import Generation
from bifkit.epi.linearised.seasonal import SeasonalGeneration
from bifkit.model.symbolic.interpreter import Expr, value_of

AGREEMENT = 1e-7  # relative: a formula that is further from the number is not given out
_INLINE = 2  # symbols: a longer value at the equilibrium is written S*, as Lambda/mu is not


class Derivation:
    """The formulas behind a reproduction number, in sympy and in plain symbols of the parameters.

    A notebook shows them as mathematics, and `to_latex` writes them for a manuscript.

    Attributes
    ----------
    equilibrium : dict
        Every state at the infection-free equilibrium. Where there is no closed form, a symbol
        such as ``S*`` stands for it, here and below.
    F, V : sympy.Matrix
        The new infections and the transitions, in the order of the infected states. In a forced
        model they depend on ``t``.
    expression : sympy expression or None
        The spectral radius of ``F V^-1``.
    reason : str
        Why `expression` is None; else empty.
    """

    def __init__(self, generation: Generation) -> None:
        self._generation, subsystem = generation, generation.subsystem
        self._is_seasonal = isinstance(generation, SeasonalGeneration)
        self._is_steady = generation.is_steady
        self._totals, self._seasons = subsystem.totals(), generation.infection.seasons.factors
        stars = {x: sympy.Symbol(f"{x}*") for x in subsystem.states}
        self._values = generation.infection.values | dict(zip(stars.values(), generation.u))
        formulas = generation.equilibrium.formulas if self._is_steady else None
        whole = dict(zip(stars, (x.xreplace(self._totals) for x in formulas or stars.values())))
        # Formulas are first found in stages, with stars for the long values at the equilibrium.
        self._state = {x: whole[x] if length(whole[x]) <= _INLINE else stars[x] for x in stars}
        self._stars = {stars[x]: whole[x] for x in stars if self._state[x] != whole[x]}
        self._staged = [self._entries(generation.F), self._entries(generation.V)]
        self._staged_radius: Expr | None = None
        self.expression: Expr | None = None
        self.F, self.V = (self._matrix(x).xreplace(self._stars) for x in self._staged)
        self.reason = ""
        try:
            within(generation.request.seconds, self._derive)
        except NoClosedForm as error:
            self.reason = "" if self.expression is not None else str(error)
        states = {x.name: value.xreplace(self._stars) for x, value in self._state.items()}
        self.equilibrium = {x: states.get(x, sympy.S.Zero) for x in generation.model.states}

    def _stage(self, expression: Expr) -> Expr:
        """Return an expression of the uninfected states at the equilibrium, with stars."""
        return expression.xreplace(self._state).xreplace(self._seasons)

    def _entries(self, matrix: Entries) -> dict[tuple[int, int], Expr]:
        return {place: x for place, entry in matrix.items() if (x := self._stage(entry)) != 0}

    def _matrix(self, entries: Entries) -> Expr:
        size = len(self._generation.infected)
        return sympy.Matrix(size, size, lambda i, j: entries.get((i, j), 0))

    def _tidy(self, expression: Expr) -> Expr:
        if self._seasons:  # which have no one sign, and whose own brackets are best kept
            return expression
        return with_positive_factors(tidy(expression), self._values)

    def _tidied(self, entries: Entries, values: Mapping[Expr, Expr]) -> Entries:
        tidied = {place: self._tidy(entry.xreplace(values)) for place, entry in entries.items()}
        return {place: entry for place, entry in tidied.items() if entry != 0}

    def _derive(self) -> None:
        """Improve the attributes step by step, so that running out of time loses the least."""
        self._stars = {star: self._tidy(value) for star, value in self._stars.items()}
        self._staged = [dict(self._tidied(x, {})) for x in self._staged]
        whole = [self._tidied(x, self._stars) for x in self._staged]
        self.F, self.V = map(self._matrix, whole)
        if not math.isfinite(self._generation.value) or is_undefined(self.F.row_join(self.V)):
            raise NoClosedForm("the rates are undefined at the infection-free state")
        self._staged_radius = self._checked(self._radius(*self._staged))
        self.expression = self._staged_radius.xreplace(self._stars)
        if self.expression != self._staged_radius:
            forms = [self._tidy(self.expression), self._radius(*whole)]
            self.expression = self._checked(min(forms, key=length))
        if not self._seasons:
            self.expression = self._unstacked(self.expression)
            self._stars = {star: self._unstacked(x) for star, x in self._stars.items()}

    def _unstacked(self, expression: Expr) -> Expr:
        return with_positive_factors(unstacked(expression), self._values)

    def _radius(self, F: Entries, V: Entries) -> Expr:
        size = len(self._generation.infected)
        if not self._is_seasonal:
            return spectral_radius(F, V, size, self._values)
        if size > 1 or not self._is_steady:
            raise NoClosedForm("with these seasons it is defined by a differential equation")
        return tidy(self._mean(F.get((0, 0), sympy.S.Zero)) / self._mean(V[0, 0]))

    def _mean(self, rate: Expr) -> Expr:
        system, phase = self._generation.model._system, sympy.Dummy(real=True)
        waves = sympy.expand(rate.xreplace({system.time: system.period * phase}))
        parts = [term.as_independent(phase, as_Add=False) for term in sympy.Add.make_args(waves)]
        factors = (
            x.as_base_exp() for _, wave in parts for x in sympy.Mul.make_args(wave) if x != 1
        )
        if not all(
            isinstance(x, sympy.sin | sympy.cos) and k.is_Integer and k > 0 for x, k in factors
        ):
            raise NoClosedForm("the seasons are not sums of sines and cosines")
        return sympy.Add(*(size * sympy.integrate(wave, (phase, 0, 1)) for size, wave in parts))

    def _checked(self, formula: Expr) -> Expr:
        if is_undefined(formula) or formula.has(sympy.Integral):
            raise NoClosedForm("the general formula is undefined at these values")
        found = abs(value_of(formula, dict(self._values)))
        if not math.isclose(found, self._generation.value, rel_tol=AGREEMENT):
            raise NoClosedForm("the general formula does not hold at these values")
        return formula

    @cached_property
    def _short_radius(self) -> Expr | None:
        """R0 with stars, if that saves much."""
        if self.expression is None:
            return None
        is_shorter = length(self.expression) > 1.5 * length(self._staged_radius)
        return self._staged_radius if is_shorter else self.expression

    @cached_property
    def _shorthand(self) -> Shorthand:
        model, infection = self._generation.model, self._generation.infection
        own = {}
        for name, value in model.definitions.items():
            with suppress(TypeError, ValueError):  # a comparison of 0/0
                there = value.xreplace(dict.fromkeys(infection.infected, sympy.S.Zero))
                there = there.xreplace(self._state)
                if there.is_Add and not there.has(infection.seasons.time):
                    star = "*" * bool(value.free_symbols & infection.states)
                    own[there] = sympy.Symbol(name + star)
        shorthand = Shorthand(own, {*model.states, *model.params, *model.definitions})
        F, V = self._staged
        shown = [*V.values(), *F.values(), *self._stars.values(), self._short_radius or sympy.S.One]
        shorthand.name_repeats(shown, [x for (i, j), x in sorted(V.items()) if i == j and x.is_Add])
        return shorthand

    @property
    def _symbol(self) -> str:
        return r"\mathcal{R}_{\mathrm{inv}}" if self._generation.resident else r"\mathcal{R}_0"

    def _sheet(self) -> Sheet:
        generation, sheet = self._generation, Sheet(self._shorthand, self._generation.model.states)
        infected = names_latex(generation.infected)
        self._add_equilibrium(sheet)
        of_time = "(t)" * self._is_seasonal
        sheet.add(
            f"Near it the infected states $x = ({infected})$ obey "
            f"$x' = (F{of_time} - V{of_time})\\,x$, with the new infections and the transitions",
            [Line(name + of_time, self._matrix(x)) for name, x in zip("FV", self._staged)],
        )
        what = "The invasion number" if generation.resident else "The basic reproduction number"
        if self._is_seasonal:
            what += (
                f" is the divisor ${self._symbol}$ for which the largest Floquet multiplier of "
                f"$x' = (F(t)/{self._symbol} - V(t))\\,x$ is 1"
            )
        else:
            what += " is the spectral radius of $F V^{-1}$"
        radius = self._short_radius
        lines = [Line(self._symbol, radius, generation.value)]
        if isinstance(radius, sympy.Max) and width(self._shorthand.applied(radius)) > LINE / 2:
            names = [rf"\mathcal{{R}}_{{{k + 1}}}" for k in range(len(radius.args))]
            lines = [Line(self._symbol, rf"\max({', '.join(names)})", generation.value)] + [
                Line(name, x, float(value_of(x, dict(self._values))))
                for name, x in zip(names, radius.args)
            ]
        sheet.add(
            what
            + (f". There is no formula, as {text_latex(self.reason)}:" if self.reason else ":"),
            lines,
        )
        return sheet

    def _add_equilibrium(self, sheet: Sheet) -> None:
        generation = self._generation
        empty = [x.name for x, value in self._state.items() if value == 0]
        zeros = " = ".join(symbol_latex(x) for x in (*generation.infected, *empty))
        lines = []
        for (x, value), number in zip(self._state.items(), generation.u):
            left, formula = symbol_latex(f"{x}*"), self._stars.get(value, value)
            if formula == sympy.Symbol(f"{x}*"):
                lines.append(Line(left + "(0)" * (not self._is_steady), None, float(number)))
            elif formula != 0:
                lines.append(Line(left, formula))
        what = (
            "infection-free equilibrium"
            if self._is_steady
            else "periodic solution without infection"
        )
        if generation.resident:
            what = f"state at which ${names_latex(generation.resident)}$ is endemic"
        sheet.add(f"The {what} has ${zeros} = 0$" + (" and" if lines else "."), lines)

    def to_latex(self) -> str:
        """Return the derivation as sentences and displays, for a document that uses amsmath."""
        return self._sheet().latex()

    _repr_latex_ = to_latex

    def _repr_markdown_(self) -> str:
        return self._sheet().markdown()

    def __eq__(self, other: object) -> bool:
        shown = attrgetter("equilibrium", "F", "V", "expression")
        return isinstance(other, Derivation) and shown(self) == shown(other)

    def __repr__(self) -> str:
        short = self._shorthand.applied
        lines = [f"{x}* = {short(value)}" for x, value in self.equilibrium.items() if value != 0]
        lines += [
            f"{name} = {short(self._matrix(x)).tolist()}" for name, x in zip("FV", self._staged)
        ]
        radius = self._short_radius
        lines.append(f"no formula: {self.reason}" if radius is None else f"R = {short(radius)}")
        lines += [f"{name} = {meaning}" for name, meaning in self._shorthand.meanings.items()]
        return "\n".join(["Derivation", *(f"  {line}" for line in lines)])


def names_latex(names: Iterable[str]) -> str:
    return ", ".join(map(symbol_latex, names))


def text_latex(text: str) -> str:
    """Return one of bifkit's own reasons as LaTeX text."""
    return text.replace("_", r"\_")
