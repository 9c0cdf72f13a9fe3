"""The Python side of an integration: set-up, short slices of compiled work, and their outcome."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.dynamics.integration import integrator
from bifkit.dynamics.integration.derived import Structure, structure
from bifkit.dynamics.integration.implicit import MODES, implicit_step
from bifkit.dynamics.integration.sliding import sliding_motion
from bifkit.dynamics.integration.stepper import EPSILON, Stepper
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import address_of, kernel
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.compiled.field import Field
from bifkit.model.compiled.pieces import may_switch
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

Array = NDArray[Any]
Slice = tuple[Array, Array]

_SLICE_SECONDS = 0.05
_SLICE_NUMBERS = 2**19
_CRAWL, _CRAWL_STEPS = 1e-3, 3_000  # of the span, in these steps: it would take millions
_MOST_FAILED_SLIDES = 50
_VECTORS = (
    *("u", "f", "new", "work", "error", "rough_error"),
    *("scale", "noise", "spread_noise", "peak", "stalls", "floor"),
)


def new_stepper(field: Field, p: Array, tolerance: float, bounds_rounding: bool = True) -> Stepper:
    """Return an explicit stepper at time 0 and state 0, running forwards.

    One whose errors have a floor need not wait for the code that `bounds_rounding`.
    """
    n = field.size
    s = Stepper(p=np.array(p, dtype=float), direction=1.0, tolerance=tolerance, fresh=True)
    for name, row in zip(_VECTORS, np.zeros((len(_VECTORS), n)), strict=True):
        setattr(s, name, row)
    s.stages, s.samples, s.ends = np.zeros((16, n)), np.zeros((DEGREE, n)), np.zeros(DEGREE)
    s.floor_until, s.leniency = -np.inf, 1.0
    _use(s, field, structure(field), bounds_rounding)
    return s


def _use(s: Stepper, field: Field, shape: Structure, bounds_rounding: bool = True) -> None:
    s.rhs, s.linearisation, s.fresh = field.rhs, 0, True
    s.rounding = shape.rounding.rhs if bounds_rounding and shape.rounding else 0
    s.switches = shape.switches.rhs if shape.switches else 0
    s.clock_switches, s.exit_switches = shape.clock_switches, shape.exit_switches
    if s.switches:
        s.sides, s.trial_sides = np.zeros((2, len(shape.switch_nodes)))


def allow_implicit(s: Stepper, field: Field) -> None:
    """Give a stepper the Jacobian and the work space of the implicit method."""
    n = field.size
    s.linearisation, s.jacobian = field.linearisation(), np.zeros((n, n + 1))
    s.factors, s.modes = np.zeros((MODES, n, n), complex), np.zeros((MODES, n), complex)
    s.implicit_step = address_of(implicit_step)
    s.pivots = np.zeros((MODES, n), np.int64)
    s.increments, s.last_increments = np.zeros((2, DEGREE, n))


def initial_state(model: Model) -> Array:
    """Return every state's initial value, on the declared constraints."""
    moved, given = numerics(model).start, np.fromiter(model.init.values(), float)
    # Within rounding the user's numbers are better: 1 - x cannot hold 1e-40.
    return given if np.abs(moved - given).max() <= 1e-14 * np.abs(given).max() else moved.copy()


class Run:
    """An orbit of a flow or a map that is followed in slices, so that Ctrl-C can stop it.

    Attributes
    ----------
    t, state
        Where the run is now.
    failure
        Why it cannot go on; empty while it can.
    """

    def __init__(
        self,
        model: Model,
        state: Array,
        t: float = 0.0,
        *,
        tolerance: float = 1e-10,
        direction: float = 1.0,
    ) -> None:
        self.model, self.t, self.state, self.failure = model, t, np.array(state, dtype=float), ""
        self._system = numerics(model)
        if model.is_map:
            return
        self._field = self._system.full_field
        self._shape = structure(self._field)
        self._failed_slides, self._steps_at_slide = 0, 0
        self._is_large_and_stiff = False
        self._sparse: Any = None
        self._began, self._unborn, self._is_crawling = t, self.state == 0, False
        s = self._stepper = new_stepper(self._field, self._system.p, tolerance)
        s.direction, s.t, s.u[:] = direction, direction * t, state
        is_plain = not (self._system.constrained or may_switch(self._field))
        s.is_sparse = self._field.is_large and (is_plain or self._system.expressions is None)
        if self._system.constrained:
            self._hold_invariants()

    def _hold_invariants(self) -> None:
        s, n, kept = self._stepper, len(self.state), np.array(self._system.kept, dtype=np.int64)
        if 0 < len(kept) < n:
            s.kept, s.dropped = kept, np.delete(np.arange(n, dtype=np.int64), kept)
            s.expanded = np.zeros((n, 1 + len(kept)))
            s.normal = np.zeros((len(s.dropped), len(s.dropped) + 1))
            s.expansion = self._system.expansion.linearisation()
            if not self._system.constrained:  # the totals are those of this run
                start = dict(zip(self.model.states, s.u.tolist(), strict=True))
                s.p = np.array(numerics(self.model.replace(start)).p)

    def slices(self, t_end: float, steps: int | None = None) -> Iterator[Slice]:
        """Yield the times and states after the present ones, up to `t_end` or a failure.

        Each slice of a flow holds whole steps of `DEGREE` samples: `steps` of them at most.
        """
        size = steps or max(1, min(256, 4096 // len(self.state)))
        while self.t != t_end and not self.failure:
            began = time.perf_counter()
            if self.model.is_map:
                times, states = self._iterate(int(min(DEGREE * size, t_end - self.t)))
            else:
                times, states = self._integrate(t_end, size)
            seconds = time.perf_counter() - began
            if len(times):
                yield times, states
            if steps is None and seconds > _SLICE_SECONDS:
                size = max(1, size // 2)
            elif steps is None and size * DEGREE * len(self.state) < _SLICE_NUMBERS:
                size *= 2

    def whole(self, t_end: float) -> Slice:
        """Return the times and states from now up to `t_end` or a failure."""
        start = np.array([self.t]), self.state[None]
        times, states = zip(start, *self.slices(t_end), strict=True)
        return np.concatenate(times), np.concatenate(states)

    def _iterate(self, count: int) -> Slice:
        system = self._system
        field = system.field if system.constrained else system.full_field
        states = np.empty((count + 1, field.size))
        states[0] = system.reduce(self.state) if system.constrained else self.state
        done = _iterate_map(field.rhs, self.t, np.array(system.p), states)
        if done < count:
            undefined = np.isnan(states[done + 1]).any() and np.abs(states[done]).max() < 1e30
            status = integrator.UNDEFINED if undefined else integrator.OVERFLOWED
        times, states = self.t + np.arange(1.0, done + 1), states[1 : done + 1]
        if done:
            states = system.expand(states, system.p) if system.constrained else states
            self.t, self.state = float(times[-1]), states[-1]
        if done < count:
            self.failure = self._explain(status)
        return times, states

    def _integrate(self, t_end: float, size: int) -> Slice:
        if self._is_large_and_stiff:
            return self._integrate_sparse(t_end, size)
        s = self._stepper
        s.times, s.states = np.empty(1 + DEGREE * size), np.empty((1 + DEGREE * size, len(s.u)))
        s.count, s.attempts, s.stop = 1, 2 * size, s.direction * t_end
        self._excuse_unborn(t_end)
        while (status := integrator.advance(s)) not in (integrator.FINISHED, integrator.PAUSED):
            if status == integrator.NEEDS_JACOBIAN and s.is_sparse:
                self._is_large_and_stiff, status = True, integrator.PAUSED
                break
            if not self._recover(status):
                break
        self.t, self.state = s.direction * s.t, s.u.copy()
        if status not in (integrator.FINISHED, integrator.PAUSED):
            self.failure = self._explain(status)
        return s.times[1 : s.count], s.states[1 : s.count]

    def _excuse_unborn(self, t_end: float) -> None:
        """In a run that crawls, ask no digits of states that have yet to rise from zero.

        Down a long cascade they start like t^100, and would hold the steps back for good.
        """
        s, sizes = self._stepper, np.abs(self.state)
        level = EPSILON * sizes.max()
        self._unborn &= sizes < level
        if s.steps > _CRAWL_STEPS and self._unborn.any():
            self._is_crawling |= abs(self.t - self._began) < _CRAWL * abs(t_end - self._began)
        if self._is_crawling:
            s.floor[:], s.floor_until = level * self._unborn, np.inf

    def _integrate_sparse(self, t_end: float, size: int) -> Slice:
        from bifkit.dynamics.integration.sparse_steps import SparseSteps

        s = self._stepper
        if self._sparse is None or self._sparse.t_end != t_end:
            self._sparse = SparseSteps(self._field, s.p, self.t, self.state, t_end, s.tolerance)
        times, states, has_failed = self._sparse.advance(size)
        if len(times):
            self.t, self.state = float(times[-1]), states[-1]
        if has_failed:
            s.f[:] = self._field.evaluate(self.state, s.p)
            self.failure = self._explain(integrator.UNDEFINED)
        return times, states

    def _recover(self, status: int) -> bool:
        s = self._stepper
        if status == integrator.NEEDS_JACOBIAN:
            allow_implicit(s, self._field)
            self._hold_invariants()  # very long steps would let conserved sums drift
            return True
        if status == integrator.EXITED:
            self._field = self._system.full_field
            self._shape = structure(self._field)
        elif status == integrator.CHATTERING:
            self._failed_slides = 0 if s.steps > self._steps_at_slide else self._failed_slides + 1
            self._steps_at_slide = s.steps
            if self._failed_slides > _MOST_FAILED_SLIDES:
                return False
            sliding = sliding_motion(self._shape, s)
            if sliding is not None and sliding.source is not None:
                self._field, self._shape = sliding.source, sliding
        else:
            return False
        _use(s, self._field, self._shape)
        return True

    def _explain(self, status: int) -> str:
        where = f"t = {self.t:.10g}"
        if status == integrator.CHATTERING:
            return (
                f"The model switches without end at {where}. "
                "Replace the step by a steep smooth function, such as tanh."
            )
        index = int(np.argmax(np.abs(self.state)))
        grows = status == integrator.OVERFLOWED or abs(self.state[index]) > 1e100
        if not grows and not self.model.is_map:
            with np.errstate(all="ignore"):
                rates = np.nan_to_num(self._stepper.f / self.state, posinf=0.0, neginf=0.0)
            index = int(np.argmax(np.abs(rates)))
            grows = rates[index] * abs(self.t) > 1e9  # it changes as fast as t can resolve
        culprit = f"{self.model.states[index]} = {self.state[index]:.6g}"
        if grows:
            return (
                f"The solution blows up: {culprit} at {where}. "
                "Check the signs and the parameters, or stop earlier."
            )
        return (
            f"The equations are singular or not defined beyond {where}, where {culprit}. "
            "Look for a root, logarithm or division whose argument leaves its range there."
        )


@kernel
def _iterate_map(address: int, t: float, p: Vector, states: Matrix) -> int:
    """Fill the rows after the first with its images; return how many are finite."""
    for row in range(1, len(states)):
        call_model(address, t + row - 1, states[row - 1], p, states[row])
        for i in range(states.shape[1]):
            if not abs(states[row, i]) < 1e290:
                return row - 1
    return len(states) - 1
