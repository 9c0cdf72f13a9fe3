"""The point where R0 = 1, and the direction in which endemic states leave it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import bifkit
from bifkit.archive import Record, Saveable, array_entry, entry
from bifkit.epi.algebra.latex import symbol_latex
from bifkit.epi.algebra.limits import USUAL_SECONDS
from bifkit.epi.algebra.sheet import Line, Sheet
from bifkit.epi.centre import Centre
from bifkit.epi.coefficients import Coefficients
from bifkit.epi.derivation import Derivation, names_latex
from bifkit.epi.figures.onset import course_of, covering, plot_onset, window
from bifkit.epi.fold import endemic_branch, last_fold
from bifkit.epi.linearised.generation import Generation, Request
from bifkit.epi.scan import AT_ONE, Scan
from bifkit.epi.sweep import Sweep
from bifkit.errors import ArgumentError, ConvergenceError, ModelError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.text.source import listed, suggestion
from bifkit.plotting.branches import checked_style
from bifkit.plotting.names import name_axes, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.results.branch import Branch
    from bifkit.results.point import Point

_PLOTTED_STEP = 0.005  # of the range: such steps make a fold look round


def threshold(
    model: Model,
    p: str | Mapping[str, tuple[float, float]],
    infected: Sequence[str] | str,
    *,
    at: Mapping[str, float] | Point | None = None,
    new_infections: Mapping[str, Any] | None = None,
    time_limit: float = USUAL_SECONDS,
) -> Threshold:
    """Find the value of a parameter at which R0 = 1, and the direction of the bifurcation there.

    On the centre manifold the size s of the infection obeys ``s' = (a/2) s^2 + b (p - p*) s``, with
    the coefficients of Castillo-Chavez and Song: ``a = v.f_uu(w, w)``, and ``b = v.(d f_u/dp) w``
    along the infection-free equilibrium. The null vectors are scaled so that w is 1 in the first
    infected state and ``v.w = 1``. The bifurcation is backward if a > 0.

    Parameters
    ----------
    model : Model
    p : str or mapping
        The parameter. The crossing nearest to its value, and of the same sign, is taken.
        ``{"beta": (low, high)}`` confines the search, and the endemic branch, to a range.
    infected, at, new_infections, time_limit
        As for `r0`.

    Returns
    -------
    Threshold

    Raises
    ------
    ConvergenceError
        If R0 does not reach 1. If only another strain keeps it above 1, there is a warning
        instead, and the threshold is that of the strain whose own number crosses 1.
    ModelError
        If it does so only where it has no meaning.
    """
    name, limits = _parameter(model, p)
    request = Request.checked(model, infected, at, new_infections, time_limit)
    generation = _unforced(request._replace(free=(name,)))
    try:
        return Threshold(generation, name, limits, *Scan(generation, name).crossing(limits))
    except ConvergenceError:
        for rows in generation.strains if len(generation.strains) > 1 else ():
            with suppress(ConvergenceError, ModelError):
                place = Scan(generation, name, rows).crossing(limits)
                result = Threshold(generation, name, limits, *place)
                warnings.warn(result._other_strain(), RuntimeWarning, stacklevel=2)
                return result
        raise


def _unforced(request: Request) -> Generation:
    infection = request.infection()
    if infection.seasons.factors:
        raise ModelError(
            "The model depends on time, so it has no equilibria to bifurcate. Set the size of the "
            "forcing to zero with model.replace(...); epi.r0 gives the seasonal R0."
        )
    return Generation(request, infection)


class Threshold(Saveable):
    """The result of `threshold`.

    Attributes
    ----------
    parameter : str
    value : float
        The parameter's value at R0 = 1.
    direction : str
        "forward" if the nearby endemic states have R0 > 1, and "backward" if they have R0 < 1.
        "degenerate" if a is zero or undefined, as in an epidemic without births.
    a, b : float
    model : Model
        The model at the threshold, started at the infection-free equilibrium.
    """

    def __init__(
        self,
        generation: Generation,
        name: str,
        limits: tuple[float, float] | None,
        u: Array,
        p: Array,
    ) -> None:
        self._generation, self._limits, self._u = generation, limits, u
        self._centre = centre = Centre(generation, name, u, p)
        self.parameter, self.value = name, float(p[list(generation.model.params).index(name)])
        self.model, self.direction = centre.model, centre.direction
        self.a, self.b = centre.a, centre.b
        #: The rows of the strain whose own number is 1 here.
        self._rows = min(
            generation.strains,
            key=lambda rows: abs(generation.radius(u, p, rows) - 1),
            default=None,
        )

    def __float__(self) -> float:
        return self.value

    @property
    def _strain(self) -> list[str]:
        return [self._generation.infected[row] for row in self._rows or ()]

    def _other_strain(self) -> str:
        """Say so if the threshold is not where R0, the largest number of all strains, is 1."""
        value = self._generation.radius(self._u, self._centre.p)
        return (
            f"This is the threshold of {', '.join(self._strain)} alone. Another strain keeps R0 at "
            f"{value:.6g}, so the infection-free state is unstable on both sides."
        ) * (value > 1 + AT_ONE)

    @property
    def _name(self) -> str:
        if self._other_strain():
            return f"R({', '.join(self._strain)})"
        return "invasion number" if self._generation.resident else "R0"

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._centre, self.derivation)

    @cached_property
    def derivation(self) -> Derivation:
        """The infection-free state, F, V and R0 as formulas, as for `r0`."""
        return Derivation(self._generation)

    @property
    def a_expression(self) -> Expr | None:
        """`a` in sympy, for any parameters that are on the threshold; None for a `reason`."""
        return self._coefficients.expressions.get("a")

    @property
    def b_expression(self) -> Expr | None:
        """`b` in sympy, for any parameters that are on the threshold; None for a `reason`."""
        return self._coefficients.expressions.get("b")

    @property
    def reason(self) -> str:
        """Why `a_expression` or `b_expression` is None; else empty."""
        return self._coefficients.reason

    def _healthy_at(self, value: float) -> tuple[Array, Array]:
        return Scan(self._generation, self.parameter).locate(value, self._u)

    @property
    def _backwards(self) -> int:
        return -int(np.sign(self.b)) if self.direction == "backward" else 0

    @cached_property
    def branch(self) -> Branch:
        """The endemic equilibria that leave the threshold, followed when first asked for."""
        if math.isnan(self.a):
            raise ModelError(
                "No single endemic branch leaves this threshold: the equilibria there are not "
                "isolated. Add births, or a loss of immunity."
            )
        return self._endemic(self._limits)

    @cached_property
    def _near(self) -> Model:
        """The model at the infection-free equilibrium just beside the threshold."""
        beside = self.value * (1 + 1e-4) if self.value else 1e-4 / abs(self.b)
        return self._generation.model_at(*self._healthy_at(beside))

    def _endemic(self, limits: tuple[float, float] | None, max_step: float | None = None) -> Branch:
        place = self._near, self.parameter, self.value, self._generation.infected
        return endemic_branch(*place, limits, self._backwards, max_step)

    @cached_property
    def fold(self) -> Point | None:
        """The fold beyond which the endemic branch has no equilibrium, so infection dies out.

        None unless the bifurcation is backward and the branch turns within the range.
        """
        return last_fold(self.branch, self.parameter, self._backwards) if self._backwards else None

    @cached_property
    def fold_r0(self) -> float | None:
        """R0 at the `fold`; None without one, and NaN if R0 has no meaning there."""
        if self.fold is None:
            return None
        u, p = self._healthy_at(self.fold[self.parameter])
        return (
            math.nan
            if self._generation.problems(u, p)
            else self._generation.radius(u, p, self._rows)
        )

    def plot(
        self,
        y: str | None = None,
        ax: Axes | None = None,
        *,
        over_parameter: bool = False,
        legend: bool = True,
        **style: Any,
    ) -> Axes:
        """Draw the infection-free and the endemic equilibria over R0, and return the Axes.

        The fold of a backward bifurcation is marked, and intervals with two stable equilibria are
        shaded.

        Parameters
        ----------
        y : str, optional
            A name or an expression. By default the first infected state called I..., or else the
            infectious one in which most time is spent.
        ax : matplotlib Axes, optional
        over_parameter : bool
            Put the parameter across, as is done anyway if R0 has no meaning at the fold.
        legend : bool
        **style
            Properties of a matplotlib line.
        """
        if not isinstance(y, str | None):
            raise ArgumentError(f"y must be a name or an expression, not {y!r:.60}. Pass ax=ax.")
        name, style, branch = self.parameter, checked_style(style), self.branch
        y = y or self._main_state()
        over_parameter = over_parameter or math.isnan(self.fold_r0 or 0)
        sweep = Sweep(self._generation, (name,), self._rows)

        def across(values: Array) -> Array:
            return values if over_parameter else sweep.along({name: values})

        threshold = self.value if over_parameter else 1.0
        folds = across(np.array([self.value, *(x[name] for x in branch.special("LP"))]))[1:]
        limits = window(threshold, folds[np.isfinite(folds)].tolist())
        span = self._limits or covering(across, branch.ranges[name], self.value, limits)
        healthy = bifkit.continue_equilibria(self._near, {name: span}, max_step=_PLOTTED_STEP)
        branches = {"infection-free": healthy, "endemic": self._endemic(span, _PLOTTED_STEP)}
        courses = [course_of(what, x, across(x[name]), y) for what, x in branches.items()]
        reach = np.concatenate([course.x for course in courses])
        shown = reach[np.isfinite(reach)]
        low, high = shown.min(), shown.max()
        # A range that the user chose is shown whole, unless R0 has a pole in it.
        if not (self._limits and len(shown) == len(reach)):
            low, high = max(low, limits[0]), min(high, limits[1])
        # A forward branch too may turn back, to below the threshold.
        below, critical = -int(np.sign(self.b)), None
        fold = last_fold(branch, name, below)
        if fold is not None and below * (fold[name] - self.value) > 0:
            place = across(np.array([self.value, fold[name]]))[1]
            critical = place, fold[y], typeset(name if over_parameter else self._name)
        ax = plot_onset(courses, (low, high), threshold, critical, ax, legend, style)
        name_axes(ax, name if over_parameter else self._name, y)
        return ax

    def _main_state(self) -> str:
        infectious = {column for _, column in self._generation.F}
        shares = self._centre.left * self._centre.right
        row = max(self._rows or [0], key=lambda k: (k in infectious, round(shares[k], 9)))
        usual = (name for name in self._strain if name[0] in "Ii")
        return next(usual, self._generation.infected[row])

    def _sheet(self) -> Sheet:
        sheet, name = self.derivation._sheet(), symbol_latex(self.parameter)
        number = f"${self.derivation._symbol}$"
        if self._other_strain():
            number = f"The reproduction number of ${names_latex(self._strain)}$"
        formula = self._coefficients.critical_value
        sheet.add(f"{number} is 1 at", [Line(f"{name}^{{*}}", formula, self.value)])
        self._coefficients.add_to(sheet)
        a = self._coefficients.symbol("a")
        signs = {"forward": f"${a} < 0$", "backward": f"${a} > 0$"}
        cause = signs.get(self.direction, f"${a}$ is zero or undefined")
        sheet.add(f"Since {cause}, the bifurcation is {self.direction}.")
        return sheet

    def to_latex(self) -> str:
        """Return the derivation of R0, a and b, for a document that uses amsmath."""
        return self._sheet().latex()

    _repr_latex_ = to_latex

    def _repr_markdown_(self) -> str:
        persistence = self._persistence()
        return self._sheet().markdown() + f"\n\n`{persistence}`" * bool(persistence)

    def _persistence(self) -> str:
        """Say how far back the endemic states of a backward bifurcation reach."""
        if not self._backwards:
            return ""
        try:
            name, fold, r0 = self.parameter, self.fold, self.fold_r0
        except (ConvergenceError, ModelError) as error:
            return str(error)
        if fold is None or r0 is None:
            far = max(self.branch[name], key=lambda value: self._backwards * value)
            return f"endemic states persist as far as they were followed, to {name} = {far:.6g}"
        there = f"{self._name} " + ("has no meaning" if math.isnan(r0) else f"= {r0:.10g}")
        return f"endemic states persist to the fold at {name} = {fold[name]:.10g}, where {there}"

    def __repr__(self) -> str:
        title = (
            f"{self._name} = 1 at {self.parameter} = {self.value:.10g}: {self.direction} "
            f"(a = {self.a:+.6g}, b = {self.b:+.6g})"
        )
        return "\n  ".join(filter(None, [title, self._other_strain(), self._persistence()]))

    def _to_record(self) -> Record:
        own = {"value": self.value, "limits": self._limits, "uninfected": self._u}
        return self._generation.request.record() | own

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        generation, name = _unforced(Request.from_record(record)), entry(record, "free", str)
        limits = None
        if record["limits"] is not None:
            low, high = map(float, record["limits"])
            limits = low, high
        p = generation.p.copy()
        p[list(generation.model.params).index(name)] = entry(record, "value", float)
        u = array_entry(record, "uninfected", float, len(generation.u))
        return cls(generation, name, limits, u, p)


def _parameter(model: Model, p: Any) -> tuple[str, tuple[float, float] | None]:
    if not isinstance(model, Model):
        raise ArgumentError(f"threshold needs a Model, not {type(model).__name__}.")
    name, limits = p, None
    if isinstance(p, Mapping) and len(p) == 1:
        ((name, given),) = p.items()
        try:
            low, high = sorted(map(float, given))
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise ArgumentError(f"The range of {name} must be two different finite numbers.")
        limits = low, high
    if (name := str(name)) not in model.params:
        hint = suggestion(name, model.params) or f" They are {listed(model.params)}."
        raise ArgumentError(f"p must name one parameter, and {name!r:.60} is not one.{hint}")
    return name, limits
