"""A model as the numerical routines see it: arrays, and compiled functions of a reduced state."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from bifkit.errors import ArgumentError, ModelError
from bifkit.lazy import lazy
from bifkit.model.circles import in_usual_lap, shortest
from bifkit.model.compiled.field import Field, SymbolicField
from bifkit.model.forcing import check_period
from bifkit.model.laws.conserved import Law, all_laws
from bifkit.model.laws.reduction import (
    Steps,
    choose_steps,
    onto_constraints,
    parameter_values,
    weight_matrix,
)
from bifkit.model.lifts import beside, lap_start, lifted
from bifkit.model.symbolic.algebra import Algebra, Unbuildable, symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.symbolic.linear import solve_for
from bifkit.model.system import System
from bifkit.model.text.source import listed
from bifkit.model.writing import expression_text

if TYPE_CHECKING:
    from bifkit.model.model import Model

Array = NDArray[Any]

_LAP_ROUNDING = 1e-9  # of a shift: a smaller remainder leaves a whole number of laps
_PART_LAP = 0.2917  # no simple fraction, so no harmonic hides it


class _Reduced:
    """A system with some states removed. Models that differ only in their values share it."""

    def __init__(self, system: System, laws: list[Law], steps: Steps) -> None:
        self.system = system
        self.removed = sorted(state for _, state in steps)
        self.kept = np.delete(np.arange(len(system.states)), self.removed)
        self.kept.flags.writeable = False
        self.states = tuple(system.states[k] for k in self.kept)
        self.symbols = [system.symbols[k] for k in self.kept]
        hidden = [law.total for law in laws if not law.declared]
        self.parameters = [*(system.scope.values[name] for name in system.parameters), *hidden]
        self.names = tuple(symbol.name for symbol in self.parameters)
        self.expressions = None if system.equations is None else list(system.equations.values())
        self.solved: dict[Expr, Expr] = {}
        if laws and self.expressions:
            algebra = Algebra()
            rows, totals = [law.weights for law in laws], [law.total for law in laws]
            try:
                self.solved = solve_for(rows, totals, steps, system.symbols, algebra)
                known = dict(self.solved)
                self.expressions = [
                    algebra.substitute(self.expressions[k], known) for k in self.kept
                ]
            except Unbuildable as error:
                sums = listed((law.text for law in laws), 3)
                raise ModelError(f"The model cannot be reduced by {sums}: {error}") from None

    def compiled(self, expressions: list[Expr], states: list[Expr]) -> Field:
        return SymbolicField(expressions, states, self.parameters, self.system.time)

    @property
    def full_field(self) -> Field:
        system = self.system
        if system.equations is None:
            field: Field = system.remember("field", system.field)
            return field
        values = list(system.equations.values())
        return system.remember("field", lambda: self.compiled(values, system.symbols))

    def shared(self, role: str, expressions: Any) -> Field:
        """Return the field of ``expressions()`` in the reduced states, made once."""
        return self.system.remember(
            (role, self), lambda: self.compiled(expressions(), self.symbols)
        )

    def in_phase(self) -> list[Expr]:
        algebra, time, period = Algebra(), self.system.time, self.system.period
        known = {time: algebra.multiply([period, time])}
        values = self.expressions or []
        return [algebra.multiply([period, algebra.substitute(value, known)]) for value in values]


class Numerics:
    """The arrays and fields of one model. The arrays are shared and must not be changed.

    Attributes
    ----------
    states, kept
        The names of the reduced states, and their positions among all states.
    parameters
        The names that go with `p`: the model's own, then the totals of the conserved sums.
    start, guess
        All states of init, moved onto the declared constraints, and the reduced part of them.
    angle_periods, full_periods
        The period of each reduced state that lives on a circle, and 0 for the others; the same
        for all states.
    lower, upper
        The domain of every state.
    laws, weights
        The constraints and conserved sums, and their weights at these parameter values.
    """

    def __init__(self, model: "Model") -> None:
        system = self._system = model._system
        self._params, self.guessed = model._params, model._guessed
        self.laws = laws = all_laws(system)
        self.constrained = bool(system.constraints)
        bounds = np.array(list(model._domain.values()))
        self.lower, self.upper = bounds.T.copy()
        self.start = np.array(list(model._init.values()))
        self._p = np.array(list(model._params.values()), dtype=float)
        known = parameter_values(system, model._params) if laws else {}
        self.weights = weight_matrix(laws, len(self.start), known)
        steps: Steps = ()
        self._irreducible = ""
        if laws:
            declared = laws[: len(system.constraints)]
            if declared:
                self.start = onto_constraints(declared, known, self.start, bounds)
            self._p = np.append(self._p, self.weights[len(declared) :] @ self.start)
            try:
                steps = choose_steps(laws, self.weights, self.start, model._preferred())
            except ModelError as error:  # a simulation needs no reduction
                self._irreducible = str(error)
        removed = frozenset(state for _, state in steps)
        reduced = self._reduced = system.remember(removed, lambda: _Reduced(system, laws, steps))
        self.states, self.kept, self.parameters = reduced.states, reduced.kept, reduced.names
        self.expressions = reduced.expressions
        self.guess = self.start[self.kept]
        self.full_periods = np.zeros(len(self.start))
        if model._angles.periods:
            self._set_periods(model._angles.periods)
        self.angle_periods = self.full_periods[self.kept]
        self.has_angles = bool(model._angles.periods and self.angle_periods.any())

    def _set_periods(self, angles: Mapping[str, float]) -> None:
        """Keep the angles whose lap moves each state that a sum removes by whole laps too."""
        periods, kept, removed = self.full_periods, self.kept, self._reduced.removed
        periods[:] = [angles.get(state, 0.0) for state in self._system.states]
        if removed:
            laps = self.weights[:, kept] * periods[kept]
            shifts = np.linalg.solve(self.weights[:, removed], laps).T
            remainders = np.abs(shortest(shifts, periods[removed]))
            periods[kept[(remainders > _LAP_ROUNDING * np.abs(shifts)).any(axis=1)]] = 0.0

    @lazy
    def edges(self) -> tuple[Array, Array, Array]:
        """The state, the bound and the inward sign of each finite bound of the domain."""
        bounds = np.concatenate([self.lower, self.upper])
        (finite,) = np.isfinite(bounds).nonzero()
        is_upper, states = np.divmod(finite, len(self.lower))
        return states, bounds[finite], 1.0 - 2.0 * is_upper

    @lazy
    def geometry(self) -> bytes:
        """A key that is equal for equal domains and angles."""
        return self.lower.tobytes() + self.upper.tobytes() + self.full_periods.tobytes()

    @lazy
    def lacks_total(self) -> bool:
        """Whether a sum is conserved whose total nothing gives."""
        is_given = self.guessed or self._system.starts_at_zero
        return not is_given and len(self._p) > len(self._params) and not self._total_only_turns

    @lazy
    def _total_only_turns(self) -> bool:
        """Whether the one total just turns all angles alike, of which only differences act."""
        if len(self.laws) > 1 or not self.has_angles or self._system.is_map:
            return False
        turn = self.full_periods
        u = np.random.default_rng(0).uniform(0, 1, len(turn)) * np.where(turn > 0, turn, 1.0)
        rates, turned = self.full_field.evaluate(np.array([u, u + _PART_LAP * turn]), self._p)
        is_unfelt = np.abs(turned - rates).max() <= _LAP_ROUNDING * np.abs(rates).max()
        return bool(is_unfelt and self.weights[0] @ turn)

    @property
    def given_values(self) -> Array:
        """`p`, with a total that is lacking taken from the default start."""
        return self._p

    @property
    def p(self) -> Array:
        """The values of `parameters`."""
        if self.lacks_total:
            text = self.laws[-1].text
            raise ModelError(
                f"{text} is conserved, so every result depends on its total. Give the starting "
                f'state in init, or fix the total with constraints=["{text} = 1"].'
            )
        return self._p

    @property
    def full_field(self) -> Field:
        """The field of all states. It takes the same `p` as the reduced one."""
        return self._reduced.full_field

    @lazy
    def field(self) -> Field:
        """The field of the reduced states."""
        if not self.laws:
            return self.full_field
        if self._irreducible:
            raise ModelError(self._irreducible)
        return self._reduced.shared("field", lambda: self.expressions)

    def _with_angles_as(self, role: str, rewritten: Callable[[Expr, Expr, float], Expr]) -> Field:
        """Return `field`, with the image of each angle of a map rewritten."""
        if not (self.has_angles and self._system.is_map):
            return self.field
        periods = self.angle_periods.tolist()
        rows = zip(self.expressions or [], self._reduced.symbols, periods, strict=True)
        return self._reduced.shared(
            f"{role} {periods}", lambda: [rewritten(*row) if row[2] else row[0] for row in rows]
        )

    @lazy
    def lifted_field(self) -> Field:
        """`field`, but a map does not wrap its angles: its orbits show how they wind."""
        return self._with_angles_as("lifted", lambda image, _, period: lifted(image, period))

    @lazy
    def resting_field(self) -> Field:
        """`field`, but a map moves its angles by at most half a lap: fixed points stay put."""
        return self._with_angles_as("resting", beside)

    @lazy
    def lap_starts(self) -> Array:
        """Where the usual lap of each reduced angle starts."""
        pairs = zip(self.states, self.angle_periods.tolist(), strict=True)
        return np.array([period and lap_start(self._system, x, period) for x, period in pairs])

    def wrap(self, u: Array) -> Array:
        """Return reduced states with each angle in its usual lap."""
        return in_usual_lap(u, self.lap_starts, self.angle_periods) if self.has_angles else u

    @property
    def expansion(self) -> Field:
        """The function from the reduced states to all states."""
        solved = self._reduced.solved
        return self._reduced.shared("all", lambda: [solved.get(x, x) for x in self._system.symbols])

    @lazy
    def phase_field(self) -> Field:
        """For a forced flow of period T: ``T * f(T*t, u, p)``, which has period 1 in t."""
        if self._system.period is None:
            raise ModelError('The model has no forcing period. Give one, as in period="2*pi/w".')
        check_period(self._system, self._params, self.start)
        return self._reduced.shared("phase", self._reduced.in_phase)

    def reduce(self, full: ArrayLike) -> Array:
        """Return the reduced states of ``full[..., all states]``."""
        return np.ascontiguousarray(np.asarray(full, dtype=float)[..., self.kept])

    def expand(self, u: ArrayLike, p: ArrayLike | None = None) -> Array:
        """Return all states from the reduced ones; the leading axes of u and p broadcast."""
        if self.laws:
            return self.expansion.evaluate(u, self.p if p is None else p)
        u = np.array(u, dtype=float, order="C")
        if p is None or np.ndim(p) == 1:
            return u
        return u + np.zeros((*np.shape(p)[:-1], 1))

    def depends_on_time(self, free: Iterable[str] = ()) -> bool:
        """Tell whether t acts once the parameters not named in `free` take their values."""
        if not self._system.has_time:
            return False
        system, algebra, varied = self._system, Algebra(), set(free)
        known = {
            system.scope.values[name]: algebra.number(Fraction(repr(value)))
            for name, value in self._params.items()
            if name not in varied
        }
        try:
            values = [algebra.substitute(value, known) for value in self.expressions or []]
        except Unbuildable:
            return True
        return system.time in symbols_in(values)


def numerics(model: "Model") -> Numerics:
    """Return the numerical view of a model, which is made once."""
    view: Numerics | None = model._cache.get("numerics")
    return view or model._cache.setdefault("numerics", Numerics(model))


def evaluate(
    model: "Model",
    text: str,
    states: ArrayLike,
    params: Mapping[str, ArrayLike] | None = None,
    t: ArrayLike = 0.0,
) -> Array:
    """Return the value of a name or an expression at ``states[..., all states]``.

    `params` overrides the model's values. Its arrays, `t` and the leading axes of `states`
    broadcast to the shape of the result. Nothing is compiled.
    """
    system, states = model._system, np.asarray(states, dtype=float)
    values: dict[str, Any] = {**model._params, **(params or {})}
    if isinstance(text, sympy.Basic):
        text = expression_text(text, "The expression")
    if not isinstance(text, str):
        raise ArgumentError(f'Give a name or an expression as text, such as "x", not {text!r:.80}.')
    if text in system.positions:
        result = states[..., system.positions[text]]
    elif text in values:
        result = values[text]
    else:
        expression = system.definitions.get(text)
        if expression is None:
            expression = system.expression(text)
        known = {system.time: np.asarray(t, dtype=float)}
        for symbol in symbols_in([expression]) - {system.time}:
            if symbol.name in system.positions:
                known[symbol] = states[..., system.positions[symbol.name]]
            elif symbol.name in values:
                known[symbol] = np.asarray(values[symbol.name], dtype=float)
            else:
                known[symbol] = system.derived(symbol.name, states, values)
        result = value_of(expression, known)
    shapes = {states.shape[:-1], np.shape(t), *map(np.shape, (params or {}).values())} - {()}
    out = np.empty(np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ()))
    out[...] = result
    return out
