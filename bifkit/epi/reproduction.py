"""The basic reproduction number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy

from bifkit.archive import Record, Saveable
from bifkit.epi.algebra.limits import USUAL_SECONDS
from bifkit.epi.derivation import Derivation
from bifkit.epi.figures.levels import plot_levels
from bifkit.epi.linearised.generation import Generation, Request
from bifkit.epi.linearised.seasonal import SeasonalGeneration, linearise
from bifkit.epi.sweep import Sweep
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.writing import expression_text
from bifkit.plotting.bars import plot_bars
from bifkit.plotting.coordinates import label_of
from bifkit.results import arguments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.results.branch import Branch
    from bifkit.results.point import Point

_NOTES = ("no meaning", "not chosen (see at=)", "elasticities")  # what a derivation does not say


def r0(
    model: Model,
    infected: Sequence[str] | str,
    *,
    at: Mapping[str, float] | Point | None = None,
    new_infections: Mapping[str, Any] | None = None,
    check: bool = True,
    time_limit: float = USUAL_SECONDS,
) -> ReproductionNumber:
    """Derive the basic reproduction number from the equations, by the next-generation matrix.

    Near an infection-free equilibrium the infected states obey ``x' = (F - V) x``, where F holds
    the new infections and V every other change. R0 is the spectral radius of ``F V^-1``.

    For a model with a forcing `period` it is the seasonal R0: the divisor of F(t) at which one
    period multiplies a small infection by 1. If another strain is endemic at the equilibrium, it
    is the invasion number of the infected states.

    Parameters
    ----------
    model : Model
        Differential equations that do not depend on time, or do so with a period.
    infected : list of str
        The states that carry the infection, latent ones included.
    at : mapping or Point, optional
        Picks the infection-free equilibrium nearest to these values; a few rough ones will do.
        It is needed only if several are stable without infection.
    new_infections : mapping, optional
        The rate at which new infections enter each infected state, as in ``{"E": "beta*S*I"}``,
        in place of bifkit's own choice.
    check : bool
        If False, return the formula's value even where it has no meaning, with ``problems``.
    time_limit : float
        The seconds that each step of the algebra may take. Past them the numbers still come, and
        ``derivation.reason`` says why the formula does not.

    Returns
    -------
    ReproductionNumber

    Raises
    ------
    ModelError
        If a condition of the method fails, so that R0 has no meaning.
    ArgumentError
        If `infected` misses a source of infection, or `at` is needed.

    Examples
    --------
    >>> import bifkit as bk
    >>> flows = [("S", "I", "beta*S*I/(S + I)"), ("I", "S", "gamma*I")]
    >>> sis = bk.Model.from_flows(flows, dict(beta=3, gamma=2), dict(S=99, I=1))
    >>> bk.epi.r0(sis, ["I"]).expression
    beta/gamma
    """
    request = Request.checked(model, infected, at, new_infections, time_limit)
    result = ReproductionNumber(linearise(request))
    if check and result.problems:
        raise ModelError(
            f"R0 has no meaning here: {'; and '.join(result.problems[:4])}. "
            "check=False gives the formula's value all the same."
        )
    return result


class ReproductionNumber(Saveable):
    """The result of `r0`. It can be the axis of a plot: ``branch.plot(r0, "I")``.

    Attributes
    ----------
    value : float
    model : Model
    infected : tuple of str
    equilibrium : dict
        Every state at the infection-free equilibrium; in a forced model, at time 0.
    resident : tuple of str
        The states of another strain that is endemic there. If any, this is an invasion number.
    new_infections : dict
        For each infected state, the sum of the terms that were counted, in sympy.
    F, V : ndarray
        The matrices of new infections and of transitions, in the order of `infected`; at time 0.
    problems : tuple of str
        The conditions of the method that fail; empty unless ``check=False``.
    name : str
        The label of the axis: "R0", or "invasion number".
    """

    def __init__(self, generation: Generation) -> None:
        self._generation, u, p = generation, generation.u, generation.p
        self.model, self.infected = generation.model, generation.infected
        self.value, self.resident = generation.value, generation.resident
        self.name = "invasion number" if self.resident else "R0"
        self.equilibrium = generation.state(u)
        self.new_infections = {
            x.name: sympy.Add(*terms).xreplace(generation.infection.seasons.factors)
            for x, terms in generation.terms.items()
        }
        self.F, self.V = generation.first_matrices()
        self.problems = tuple(generation.problems(u, p) or generation.contradictions())

    def __float__(self) -> float:
        return self.value

    @cached_property
    def derivation(self) -> Derivation:
        """The infection-free state, F and V as formulas, found when first asked for."""
        return Derivation(self._generation)

    @property
    def expression(self) -> Expr | None:
        """R0 in sympy, in plain symbols of the parameters; None if it has no short closed form.

        If the infection-free equilibrium has none, a symbol such as ``S*`` stands for its state.
        """
        return self.derivation.expression

    @property
    def text(self) -> str | None:
        """`expression` as text for ``branch[...]``; None unless it is in the parameters alone."""
        formula = self.expression
        if formula is None or any(x.name not in self.model.params for x in formula.free_symbols):
            return None
        return expression_text(formula, "R0")

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """``(p/R0) dR0/dp`` for each parameter: the percent change of R0 for one percent of p.

        They include the shift of the equilibrium, and are NaN if R0 is zero or not differentiable.
        """
        return self._generation.elasticities()

    def along(self, branch: Branch) -> Array:
        """Return R0 at the parameters of each point of a branch of the same model."""
        model = getattr(branch, "model", None)
        if not (hasattr(branch, "free") and model and model.equations == self.model.equations):
            raise ArgumentError("along needs a Branch of the model that this R0 was derived from.")
        values = {name: np.full(len(branch), value) for name, value in model.params.items()}
        values |= {name: branch[name] for name in branch.free}
        return Sweep(self._generation, branch.free).along(values)

    def plot(
        self, ranges: Mapping[str, Any] | None = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Draw the elasticities as bars, or R0 over the ranges of one or two parameters.

        Over two it is drawn as contours, with R0 = 1 in bold. Where it has no meaning there is a
        gap. `style` goes to matplotlib's ``barh``, ``plot`` or ``contourf``.
        """
        label = label_of(self)
        if ranges is not None:
            checked = arguments.ranges(self.model, ranges, (1, 2))
            sweep = Sweep(self._generation, checked)
            return plot_levels(sweep, checked, label, ax, **style)
        shares = {name: x for name, x in self.elasticities.items() if abs(x) > 0}
        if not shares:
            raise ModelError(
                f"{self.name} has no elasticities here: it is zero or constant, or two strains "
                "have the same number."
            )
        ax = plot_bars(shares, ax, **style)
        ax.set_xlabel(f"elasticity of {label}")
        return ax

    def to_latex(self) -> str:
        """Return the derivation as sentences and displays, for a document that uses amsmath."""
        return self.derivation.to_latex()

    _repr_latex_ = to_latex

    def _repr_markdown_(self) -> str:
        rows = self._rows()
        notes = [f"{title.capitalize()}: `{rows[title]}`" for title in _NOTES if rows[title]]
        return "\n\n".join([self.derivation._repr_markdown_(), *notes])

    def _rows(self) -> dict[str, str]:
        generation, describe = self._generation, self._generation.infection.describe
        terms = [f"{name}: {term}" for name, term in self.new_infections.items() if term != 0]
        ranked = sorted(self.elasticities.items(), key=lambda item: -round(abs(item[1]), 9))
        is_seasonal = isinstance(generation, SeasonalGeneration)
        return {
            "no meaning": "; ".join(self.problems),
            "no formula": self.derivation.reason,
            "seasonal": f"over the period {self.model.period:.6g}" if is_seasonal else "",
            "already endemic": ", ".join(self.resident),
            "resident state" if self.resident else "infection-free state": (
                describe(generation.u) + " at t = 0" * (not generation.is_steady)
            ),
            "not chosen (see at=)": _shortened("; ".join(describe(x.u) for x in generation.others)),
            "new infections": _shortened("; ".join(terms)),
            "elasticities": _shortened(", ".join(f"{p} {x:+.3g}" for p, x in ranked if abs(x) > 0)),
        }

    def __repr__(self) -> str:
        formula = self.expression
        shown = "" if formula is None or formula.is_Number else f" = {_shortened(formula)}"
        lines = [f"  {title:21} {text}" for title, text in self._rows().items() if text]
        return "\n".join([f"{self.name} = {self.value:.10g}{shown}", *lines])

    def _to_record(self) -> Record:
        return self._generation.request.record() | {"name": self.name}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        result = cls(linearise(Request.from_record(record)))
        result.name = str(record["name"])
        return result


def _shortened(value: object, width: int = 240) -> str:
    text = str(value)
    return text if len(text) <= width else text[: width - 4] + " ..."
