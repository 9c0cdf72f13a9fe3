"""The basic reproduction number."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy

from bifkit.archive import Record, Saveable
from bifkit.epi.elimination import NoClosedForm, tidy
from bifkit.epi.formula import spectral_radius
from bifkit.epi.generation import Generation
from bifkit.epi.terms import is_undefined
from bifkit.errors import ArgumentError, ModelError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.writing import expression_text

if TYPE_CHECKING:
    from bifkit.results.branch import Branch
    from bifkit.results.point import Point


def r0(
    model: Model,
    infected: Sequence[str] | str,
    *,
    at: Mapping[str, float] | Point | None = None,
    new_infections: Mapping[str, Any] | None = None,
    check: bool = True,
) -> ReproductionNumber:
    """Derive the basic reproduction number from the equations, by the next-generation matrix.

    Near an infection-free equilibrium the infected states obey ``x' = (F - V) x``, where F holds
    the new infections and V every other change. R0 is the spectral radius of ``F V^-1``.

    Parameters
    ----------
    model : Model
        Differential equations that do not depend on time.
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
    result = ReproductionNumber(Generation(model, infected, at, new_infections))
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
        Every state at the infection-free equilibrium.
    new_infections : dict
        For each infected state, the sum of the terms that were counted, in sympy.
    F, V : ndarray
        The matrices of new infections and of transitions, in the order of `infected`.
    problems : tuple of str
        The conditions of the method that fail; empty unless ``check=False``.
    name : str
        The label of the axis.
    """

    def __init__(self, generation: Generation) -> None:
        self._generation, u, p = generation, generation.u, generation.p
        self.model, self.infected, self.name = generation.model, generation.infected, "R0"
        self.value = generation.radius(u, p)
        self.equilibrium = generation.state(u)
        self.new_infections = {x.name: sympy.Add(*terms) for x, terms in generation.terms.items()}
        self.F, self.V = generation.matrices(u, p)
        self.problems = tuple(generation.problems(u, p))

    def __float__(self) -> float:
        return self.value

    @cached_property
    def expression(self) -> Expr | None:
        """R0 in sympy, in plain symbols of the parameters; None if it has no short closed form.

        If the infection-free equilibrium has none, a symbol such as ``S*`` stands for its state.
        """
        generation, subsystem = self._generation, self._generation.subsystem
        starred = [sympy.Symbol(f"{x}*") for x in subsystem.states]
        totals = subsystem.totals()
        formulas = [x.xreplace(totals) for x in generation.equilibrium.formulas or starred]
        state = dict(zip(subsystem.states, formulas))
        F, V = (
            {place: x for place, entry in matrix.items() if (x := tidy(entry.xreplace(state))) != 0}
            for matrix in (generation.F, generation.V)
        )
        if not math.isfinite(self.value) or any(map(is_undefined, [*F.values(), *V.values()])):
            return None
        values = generation.infection.values | dict(zip(starred, generation.u))
        try:
            formula = spectral_radius(F, V, len(self.infected), values)
        except NoClosedForm:
            return None
        if is_undefined(formula):
            return None
        agrees = math.isclose(abs(value_of(formula, values)), self.value, rel_tol=1e-8)
        return formula if agrees else None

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
        generation, names = self._generation, list(self.model.params)
        vectors = null_vectors(self.F - self.value * self.V, self.V) if self.value > 0 else None
        if vectors is None:
            return dict.fromkeys(names, math.nan)
        left, right = vectors
        slopes = generation.gradient(generation.u, generation.p, left, right, self.value)
        shares = np.where(generation.p == 0, 0.0, generation.p * slopes) / (left @ self.F @ right)
        result = dict(zip(names, shares))
        for total, share in zip(generation.subsystem.totals().values(), shares[len(names) :]):
            if total.is_Symbol:
                result[total.name] += share
        return {name: float(x) if not abs(x) < 1e-13 else 0.0 for name, x in result.items()}

    def along(self, branch: Branch) -> Array:
        """Return R0 at the parameters of each point of a branch of the same model."""
        generation, names = self._generation, list(self.model.params)
        model = getattr(branch, "model", None)
        if not (hasattr(branch, "free") and model and model.equations == self.model.equations):
            raise ArgumentError("along needs a Branch of the model that this R0 was derived from.")
        p = np.tile(generation.p, (len(branch), 1))
        for column, name in enumerate(names):
            p[:, column] = branch[name] if name in branch.free else model.params[name]
        values = np.empty(len(p))
        # Outwards from the nearest point, so that an equilibrium without a formula is not lost.
        first = int((np.abs(p - generation.p) / (np.ptp(p, axis=0) + 1e-300)).sum(axis=1).argmin())
        for indices in (range(first, len(p)), range(first, -1, -1)):
            near = generation.u
            for index in indices:
                u = generation.equilibrium.moved(p[index], near)
                values[index] = generation.radius(u, p[index])
                near = u if np.isfinite(u).all() else near
        return values

    def __repr__(self) -> str:
        generation, formula = self._generation, self.expression
        shown = "" if formula is None or formula.is_Number else f" = {_shortened(formula)}"
        terms = [f"{name}: {term}" for name, term in self.new_infections.items() if term != 0]
        ranked = sorted(self.elasticities.items(), key=lambda item: -round(abs(item[1]), 9))
        rows = {
            "no meaning": "; ".join(self.problems),
            "infection-free state": generation.describe(generation.u),
            "not chosen (see at=)": _shortened("; ".join(generation.others)),
            "new infections": _shortened("; ".join(terms)),
            "elasticities": _shortened(", ".join(f"{p} {x:+.3g}" for p, x in ranked if abs(x) > 0)),
        }
        lines = [f"  {title:21} {text}" for title, text in rows.items() if text]
        return "\n".join([f"{self.name} = {self.value:.10g}{shown}", *lines])

    def _to_record(self) -> Record:
        return self._generation._to_record() | {"name": self.name}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        result = cls(Generation._from_record(record))
        result.name = str(record["name"])
        return result


def null_vectors(matrix: Array, metric: Array) -> tuple[Array, Array] | None:
    """Return the left and right null vectors; None unless the pencil's zero is simple."""
    operator = np.linalg.solve(metric, matrix)
    values, rights = np.linalg.eig(operator)
    sizes = np.sort(np.abs(values))
    if len(sizes) > 1 and sizes[1] <= 1e-12 * sizes[-1]:
        return None
    adjoint_values, lefts = np.linalg.eig(np.linalg.solve(metric.T, matrix.T))
    return lefts[:, np.abs(adjoint_values).argmin()].real, rights[:, np.abs(values).argmin()].real


def _shortened(value: object, width: int = 240) -> str:
    text = str(value)
    return text if len(text) <= width else text[: width - 4] + " ..."
