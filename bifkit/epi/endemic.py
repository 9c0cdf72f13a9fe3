"""The polynomial whose roots are the endemic states."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from bifkit.epi.algebra.forms import exact, with_positive_factors
from bifkit.epi.algebra.latex import symbol_latex
from bifkit.epi.algebra.limits import USUAL_SECONDS, NoClosedForm, checked_seconds, within
from bifkit.epi.algebra.sheet import Line, Sheet, Shorthand
from bifkit.epi.algebra.triangular import Continuum
from bifkit.epi.balances import Balances
from bifkit.epi.linearised.generation import state_names
from bifkit.errors import ArgumentError, ConvergenceError, ModelError
from bifkit.model.model import Model
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.text.source import listed, suggestion
from bifkit.model.writing import expression_text

_OFTEN = 3  # a sum that stands so many times gets a name, however short it is
_TRIALS = 400  # sets of parameters, at which a factor may show a positive root
_SPREAD = 2.0  # their standard deviation from the given values, in the logarithm

Coefficients = list[Expr]  # the highest power first


def endemic_polynomial(
    model: Model,
    quantity: str,
    *,
    infected: Sequence[str] | str | None = None,
    keep: Sequence[str] | str | None = None,
    time_limit: float = USUAL_SECONDS,
) -> EndemicPolynomial:
    """Return the polynomial whose roots are a quantity's values at the endemic equilibria.

    The infection-free root is divided out, and so is every factor that belongs to no equilibrium
    or that cannot have a positive root. The leading coefficient is positive at the model's values.

    Parameters
    ----------
    model : Model
        Differential equations that are rational in the states.
    quantity : str
        A state, a named expression such as the force of infection, or any expression.
    infected : list of str, optional
        An equilibrium is endemic unless all these states are zero. By default, unless the quantity
        is zero; for one that never is, unless all states that can stay empty are.
    keep : list of str, optional
        The parameters that stay symbols; the others take their values. By default all.
    time_limit : float
        The seconds that the algebra may take. Past them, all parameters take their values, with
        a warning.

    Returns
    -------
    sympy.Poly
        It also has ``to_latex()``, and a notebook shows it as mathematics.

    Examples
    --------
    >>> import bifkit as bk
    >>> sis = bk.Model("I' = beta*I*(N - I) - gamma*I", dict(beta=1, gamma=2, N=5))
    >>> bk.epi.endemic_polynomial(sis, "I").all_coeffs()
    [beta, -N*beta + gamma]
    """
    _check(model)
    seconds, text = checked_seconds(time_limit), expression_text(quantity, "The quantity")
    carriers = () if infected is None else state_names(model, infected)
    balances = Balances(model, model._system.expression(text), carriers)
    taken = [*model.states, *model.params, *model.definitions]
    unused = next((x for x in "xyzuXYZ" if x not in taken), "x_" + "_" * max(map(len, taken)))
    name = sympy.Symbol(text if text in taken else unused)
    values = {sympy.Symbol(x): np.float64(value) for x, value in model.params.items()}
    kept = _kept(model, keep)

    def derived(symbols: Iterable[str]) -> list[Coefficients]:
        numbers = {x: exact(value) for x, value in values.items() if x.name not in symbols}
        factors = balances.factors(name, numbers)
        factors = [x for x in factors if _may_have_a_positive_root(x, values)] or factors
        return [_normalised(x, values, bool(numbers)) for x in sorted(factors, key=len)]

    try:
        try:
            factors = within(seconds, lambda: derived(kept))
        except NoClosedForm as error:
            if isinstance(error, Continuum) or not kept:
                raise
            factors = within(max(seconds, USUAL_SECONDS), lambda: derived(()))
            warnings.warn(
                f"The coefficients are numbers, as {error}. The force of infection often has a "
                "shorter polynomial than a state, and keep=[...] leaves only some symbols in it.",
                RuntimeWarning,
                stacklevel=2,
            )
    except Continuum:
        raise ModelError(f"The equilibria form a continuum, on which {text} varies.") from None
    except NoClosedForm as error:
        raise ConvergenceError(
            f"No polynomial in {text} was found, as {error}. find_equilibria gives the endemic "
            "states as numbers."
        ) from None
    if not factors:
        raise ModelError(
            f"The model has no endemic equilibrium at any value of {text}. Without births or a "
            "loss of immunity an epidemic ends."
        )
    return EndemicPolynomial._of(factors, name, model)


class EndemicPolynomial(sympy.Poly):
    """A `sympy.Poly` that keeps its coefficients in brackets, and writes them as a paper does."""

    _factors: list[Coefficients] | None = None  # a result of arithmetic has none
    _taken: Sequence[str] = ()

    @classmethod
    def _of(cls, factors: list[Coefficients], name: Expr, model: Model) -> EndemicPolynomial:
        whole = reduce(_product, factors)
        domain = sympy.EX if any(x.free_symbols for x in whole) else None
        result: EndemicPolynomial = cls.from_list(whole, name, domain=domain)
        result._factors, result._taken = factors, [*model.states, *model.params, *model.definitions]
        return result

    def _sheet(self) -> Sheet:
        factors, name = self._factors or [self.all_coeffs()], symbol_latex(f"{self.gen}*")
        taken = [*self._taken, *map(str, self.free_symbols)]
        stems = {x.rstrip("0123456789_") for x in taken if x[-1].isdigit()}
        letters = [x for x in "abcdefgh" if x not in stems] + list("pqrsuvwxyz") * len(factors)
        shorthand = Shorthand({}, [*taken, *letters[: len(factors)]])
        shorthand.skip_letters()
        every = [x for factor in factors for x in factor]
        sums = Counter(node for x in every for node in sympy.postorder_traversal(x) if node.is_Add)
        shorthand.name_repeats(every, [x for x, count in sums.items() if count >= _OFTEN])
        sheet = Sheet(shorthand, ())
        for letter, factor in zip(letters, factors):
            terms, lines = [], []
            for power, x in zip(range(len(factor) - 1, -1, -1), factor):
                if x != 0:
                    lines.append(Line(f"{letter}_{{{power}}}", x))
                    unknown = rf"\,({name})^{{{power}}}" if power > 1 else rf"\,{name}" * power
                    terms.append(lines[-1].left + unknown)
            start = "The endemic equilibria have" if letter == letters[0] else "or"
            sheet.add(f"{start} ${' + '.join(terms)} = 0$, with", lines)
        return sheet

    def to_latex(self) -> str:
        """Return the equation and its coefficients, for a document that uses amsmath."""
        return self._sheet().latex()

    _repr_latex_ = to_latex

    def _repr_markdown_(self) -> str:
        return self._sheet().markdown()

    def _latex(self, printer: Any) -> str:
        return str(printer._print(self.as_expr()))

    def _sympystr(self, printer: Any) -> str:
        terms = (f"({printer.doprint(x)})*{self.gen**k}" for (k,), x in self.terms())
        return f"Poly({' + '.join(terms).removesuffix('*1')}, {self.gen})"


def _check(model: Model) -> None:
    if not isinstance(model, Model):
        raise ArgumentError(f"endemic_polynomial needs a Model, not {type(model).__name__}.")
    if model.equations is None or model.is_map:
        raise ModelError(
            "The polynomial is derived from symbolic differential equations, and this model has "
            "none. find_equilibria gives its endemic states as numbers."
        )


def _kept(model: Model, keep: Any) -> list[str]:
    if keep is None:
        return list(model.params)
    is_single = isinstance(keep, str) or not isinstance(keep, Iterable)
    names = [str(name) for name in ([keep] if is_single else keep)]
    for name in names:
        if name not in model.params:
            hint = suggestion(name, model.params) or f" They are {listed(model.params)}."
            raise ArgumentError(f"keep names {name!r:.60}, which is not a parameter.{hint}")
    return names


def _may_have_a_positive_root(factor: Coefficients, values: Mapping[Expr, float]) -> bool:
    """Apply Descartes' rule at many values. Parameters keep their sign, and shares stay so."""
    random, trials = np.random.default_rng(0), {}
    for x, value in values.items():
        scale, size = np.exp(random.normal(0, _SPREAD, _TRIALS)), value or 0.5
        trials[x] = size * scale / (1 + size * scale if 0 < size < 1 else 1)
        trials[x][0] = value
    signs = np.array([np.sign(value_of(x, dict(trials))) + np.zeros(_TRIALS) for x in factor])
    return bool(((signs > 0).any(axis=0) & (signs < 0).any(axis=0)).any())


def _normalised(factor: Coefficients, values: Mapping[Expr, float], rounded: bool) -> Coefficients:
    if rounded:  # the exact numbers have hundreds of digits
        factor = [sympy.expand(x) for x in factor]
        size = max(map(abs, factor[0].as_coefficients_dict().values()))
        factor = [sympy.nfloat(x / size) for x in factor]
    lead = next(filter(None, (float(value_of(x, dict(values))) for x in factor)), 1.0)
    signed = [x if lead > 0 else -x for x in factor]
    return signed if rounded else [with_positive_factors(x, values) for x in signed]


def _product(one: Coefficients, other: Coefficients) -> Coefficients:
    result = [sympy.S.Zero] * (len(one) + len(other) - 1)
    for i, x in enumerate(one):
        for j, y in enumerate(other):
            result[i + j] += x * y
    return result
