"""The coefficients a and b of Castillo-Chavez and Song, as formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from bifkit.epi.algebra.elimination import isolated
from bifkit.epi.algebra.forms import depth, is_undefined, length, tidy, with_positive_factors
from bifkit.epi.algebra.latex import symbol_latex, width
from bifkit.epi.algebra.limits import NoClosedForm, within
from bifkit.epi.algebra.linear import Entries, solved
from bifkit.epi.algebra.series import Ray
from bifkit.epi.algebra.sheet import LINE, Line, Sheet
from bifkit.epi.centre import Centre
from bifkit.epi.derivation import AGREEMENT, Derivation, text_latex
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of

_BESIDE = 1e-100  # how far along the null vector the side of a kink is read
_LONGEST = 200_000  # symbols in a formula that is written out, if only to be evaluated


class Coefficients:
    """``a = v.f_uu(w, w)`` and ``b = v.(d f_u/dp) w``, first in terms of w and v, then written out.

    The formulas hold wherever the parameters are on the threshold. `expressions` has those that
    were found, and `reason` says why one is missing.
    """

    def __init__(self, centre: Centre, derivation: Derivation) -> None:
        self._centre, self._derivation = centre, derivation
        self._generation = generation = centre.generation
        self._infection = generation.infection
        self._values = dict(zip(generation.subsystem.parameters, centre.p))
        self._values |= {
            sympy.Symbol(f"{x}*"): y for x, y in zip(self._infection.healthy, centre.u)
        }
        self._steps: dict[Expr, Expr] = {}  # each component, in terms of the earlier ones
        self._staged: dict[str, Expr] = {}
        self.expressions: dict[str, Expr] = {}
        self.critical_value: Expr | None = None  # of the parameter, in terms of the others
        self.reason = ""
        if math.isnan(centre.b):
            self.reason = "the zero eigenvalue is not simple"
            return
        self._laws = self._conserved_sums()
        try:
            within(generation.request.seconds, self._derive)
        except NoClosedForm as error:
            self.reason = str(error) if len(self.expressions) < 2 else ""

    def _conserved_sums(self) -> dict[int, dict[Expr, Expr]]:
        """Return the weights of each, by the follower whose equation it replaces."""
        from scipy.linalg import qr

        core, view = self._centre.core, numerics(self._centre.core)
        if not (view.laws and self._centre.followers):
            return {}
        columns = [core.states.index(x) for x in self._centre.followers]
        pivots = qr(view.weights[:, columns], mode="r", pivoting=True)[1]
        return {
            int(pivot): {sympy.Symbol(core.states[k]): x for k, x in law.weights.items()}
            for pivot, law in zip(pivots, view.laws)
        }

    def _tidy(self, expression: Expr) -> Expr:
        return with_positive_factors(tidy(expression), self._values)

    def _derive(self) -> None:
        infection, centre, stage = self._infection, self._centre, self._derivation._stage
        F, V = self._derivation._staged
        jacobian = {k: x for k in sorted({*F, *V}) if (x := F.get(k, 0) - V.get(k, 0)) != 0}
        # With the equation of a state that is in both null vectors left out, the others have one
        # solution. That of the first such state has the new infections, so they seldom enter.
        anchor = int(np.flatnonzero(centre.left * centre.right)[0])
        w = self._null_vector("w", jacobian, anchor)
        v = self._null_vector("v", {(j, i): x for (i, j), x in jacobian.items()}, anchor)
        first = w[infection.infected[np.flatnonzero(centre.right)[0]]]
        overlap = sympy.Add(*(v[x] * w[x] for x in v if x in w))

        shift = self._followers_moved("u", self._by_parameter)
        terms = []
        for x, row in zip(infection.infected, infection.jacobian):
            for y in (y for y in row if x in v and y in w):
                moves = (row[y].diff(z) * speed for z, speed in shift.items())
                terms.append(v[x] * w[y] * stage(sympy.Add(self._by_parameter(row[y]), *moves)))
        self._finish("b", sympy.Add(*terms), overlap, centre.b)

        if math.isnan(centre.a):
            raise NoClosedForm("the equilibria at the threshold are not isolated")

        def by_infection(rate: Expr) -> Expr:
            return sympy.Add(*(x * w.get(y, 0) for y, x in infection.slopes(rate).items()))

        w |= self._followers_moved("w", by_infection)
        start = {x: stage(x) for x in infection.healthy}
        beside = self._values | dict(zip(infection.healthy, centre.u))
        beside |= dict(zip(infection.infected, _BESIDE * centre.right))
        ray = Ray(start | dict.fromkeys(infection.infected, sympy.S.Zero), w, beside)
        terms = [v[x] * self._tidy(ray.series(infection.equations[x])[2]) for x in v]
        self._finish("a", sympy.Add(*(2 * x for x in terms)), overlap * first, centre.a)
        self.critical_value = self._critical_value()
        for name, formula in self.expressions.items():
            self.expressions[name] = min(self._tidy(formula), formula, key=length)

    def _critical_value(self) -> Expr | None:
        """Solve R0 = 1 for the parameter, if it occurs only once in R0."""
        radius, name = self._derivation._short_radius, sympy.Symbol(self._centre.name)
        if radius is None or any(x.has(name) for x in self._derivation._stars.values()):
            radius = self._derivation.expression
        for strain in (
            radius.args if isinstance(radius, sympy.Max) else [radius] * (radius is not None)
        ):
            formula = isolated(strain, name, sympy.S.One)
            if formula is not None and math.isclose(
                value_of(formula, dict(self._values)), self._values[name], rel_tol=AGREEMENT
            ):
                return self._tidy(formula)
        return None

    def _solve(
        self, letter: str, states: list[Expr], matrix: Entries, right: Mapping[int, Expr]
    ) -> dict[Expr, Expr]:
        """Return a symbol for each nonzero unknown, and keep its formula among the steps."""
        names = {k: sympy.Symbol(f"{letter}[{x}]") for k, x in enumerate(states)}
        found = {}
        for k, formula in solved(matrix, right, names):
            self._steps[names[k]] = with_positive_factors(formula, self._values)
            self._values[names[k]] = value_of(formula, dict(self._values))
            found[states[k]] = names[k]
        return found

    def _null_vector(self, letter: str, matrix: Entries, anchor: int) -> dict[Expr, Expr]:
        states = self._infection.infected
        right = {
            k: -matrix.get((k, anchor), sympy.S.Zero) for k in range(len(states)) if k != anchor
        }
        self._steps[sympy.Symbol(f"{letter}[{states[anchor]}]")] = sympy.S.One
        return {states[anchor]: sympy.S.One} | self._solve(letter, states, matrix, right)

    def _by_parameter(self, expression: Expr) -> Expr:
        return self._infection.without_infection(expression).diff(sympy.Symbol(self._centre.name))

    def _followers_moved(self, letter: str, push: Callable[[Expr], Expr]) -> dict[Expr, Expr]:
        """Return the change of the uninfected states that balances a push on their equations."""
        infection, stage = self._infection, self._derivation._stage
        states = [sympy.Symbol(x) for x in self._centre.followers]
        matrix, right = {}, {}
        for i, state in enumerate(states):
            equation = infection.equations[state]
            if i in self._laws:
                equation = sympy.Add(*(weight * x for x, weight in self._laws[i].items()))
            right[i], rate = -stage(push(equation)), infection.without_infection(equation)
            for j, x in enumerate(states):
                if (slope := tidy(stage(rate.diff(x)))) != 0:
                    matrix[i, j] = slope
        return self._solve(letter, states, matrix, right)

    def _finish(self, name: str, above: Expr, below: Expr, number: float) -> None:
        """Keep a coefficient, if its formula gives its number."""
        staged = self._tidy(above) / below
        terms = [abs(value_of(x / below, dict(self._values))) for x in sympy.Add.make_args(above)]
        found = math.nan if is_undefined(staged) else value_of(staged, dict(self._values))
        is_zero = self._centre.direction == "degenerate" and name == "a"
        if not (is_zero or abs(found - number) <= AGREEMENT * (sum(terms) + abs(number))):
            raise NoClosedForm(f"the general formula of {name} does not hold at these values")
        whole = dict(self._derivation._stars)
        for symbol, formula in self._steps.items():
            whole[symbol] = formula.xreplace(whole)
        self._staged[name] = staged
        if length(expression := staged.xreplace(whole)) > _LONGEST:
            raise NoClosedForm(f"written out, {name} would be too long to be of use")
        self.expressions[name] = expression

    def symbol(self, name: str) -> str:
        """Return a or b in LaTeX, with a tilde if the model has such a name."""
        model = self._generation.model
        is_taken = {"a", "b"} & {*model.params, *model.states, *model.definitions}
        return rf"\tilde{{{name}}}" if is_taken else name

    def add_to(self, sheet: Sheet) -> None:
        """Write the null vectors and the coefficients."""
        centre, short = self._centre, self._derivation._shorthand.shown
        if self._staged:
            sheet.add(
                "There the Jacobian has right and left null vectors whose nonzero components are",
                [
                    Line(symbol_latex(x.name), y)
                    for x, y in self._steps.items()
                    if x.name[0] in "wv"
                ],
            )
        shifts = [Line(symbol_latex(x.name), y) for x, y in self._steps.items() if x.name[0] == "u"]
        if (
            shifts
            and "b" in self._staged
            and self._staged["b"].has(*(x for x in self._steps if x.name[0] == "u"))
        ):
            sheet.add(
                f"With ${symbol_latex(centre.name)}$ the equilibrium moves at the rates", shifts
            )
        lines = []
        for name, number in (("a", centre.a), ("b", centre.b)):
            formula = self.expressions.get(name)
            if formula is None or width(shown := short(formula)) > LINE or depth(shown) > 1:
                formula = self._staged.get(name)
            if not math.isnan(number):
                lines.append(Line(self.symbol(name), formula, number))
        if lines:
            sheet.add(
                "Scaled so that the first infected component of $w$ and the product $v \\cdot w$ "
                "are 1, they give the coefficients of Castillo-Chavez and Song:"
                if self._staged
                else "The coefficients of Castillo-Chavez and Song are",
                lines,
            )
        if self.reason:
            sheet.add(f"A formula is missing, as {text_latex(self.reason)}.")
