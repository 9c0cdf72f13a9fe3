"""Runs of one model from many starts, each followed until its fate is clear."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bifkit.dynamics.attractors import watch as loop
from bifkit.dynamics.attractors.returns import Watch
from bifkit.dynamics.integration import integrator
from bifkit.dynamics.integration.run import allow_implicit, new_stepper
from bifkit.dynamics.integration.stepper import SMALLEST, Stepper
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.compiled.field import Field
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.positivity import logarithmic_field, positive_states

_TOLERANCE = 1e-8
_FIRST_STEP = 1e-2  # of the time in which the start changes by its own size
_FOREVER = 1e100
_FAR = 1e12  # times its scale: a larger state has escaped
_OUTSIDE = 1e-6  # of its scale: a state further beyond the domain has left it
_RETURNS, _MAP_RETURNS, _STEPS = 120, 1500, 15_000  # what one run may take
_NEAR_REST, _NEAR_CYCLE = 2e-2, 1e-2  # of its size, and of its span: a run this near is caught
_NEAR_ZERO = 1e-3  # of its scale: the same for a state that is zero or constant
_SLOWING = 30.0  # the factor by which returns slow down on the way to a heteroclinic cycle
_BLOW_UP = 1e9  # e-folds in the time so far, at the present rate
_GONE = 300.0  # e-folds below its peak
_SHALLOW = -np.log(loop.TROUGH)  # e-folds from its scale
_LAP_STEPS = 512
_NO_TIMES = np.zeros(0)


@dataclass(frozen=True)
class Fate:
    """Where a run ended. `kind` is one of the fates of `watch`."""

    kind: int
    point: Vector  # in the run's coordinates
    state: Vector  # in the model's reduced states, with those that die out at 0
    is_dying: NDArray[np.bool_]
    lag: int  # the returns in one period of the cycle that it is on or nearest to; 0 if none
    period: float  # in forcing periods, if it is forced
    mean: Vector
    spread: Vector
    turn_time: float
    is_slowing: bool  # its returns come ever later, as beside a heteroclinic cycle
    revival: float = 0.0  # the most e-folds from which a positive state came back


class Runs:
    """Follows runs of a model at the parameter values `p`, which `aim` sets.

    Positive states are watched as their logarithms, to see a rare invader grow. From its first
    deep trough on, a flow is integrated in them too, so that nothing underflows.
    """

    def __init__(self, model: Model, is_forced: bool) -> None:
        view = self._view = numerics(model)
        n, self._model, self._is_map = len(view.states), model, model.is_map
        self._plain_field = self._field = view.phase_field if is_forced else view.field
        self.is_logarithm = np.isin(np.arange(n), positive_states(model))
        if model.is_map:
            self.is_logarithm = view.lower[view.kept] == 0
        self._p, self.steps_taken = np.append(view.p, 1.0 * self.is_logarithm), 0
        self._plain_stepper = self._stepper = self._new_stepper(self._plain_field)
        w = self._watch = Watch(is_map=model.is_map, is_forced=is_forced)
        w.is_logarithm, w.is_dying = self.is_logarithm.astype(np.int64), np.zeros(n, np.int64)
        w.periods = np.array(view.angle_periods)
        self._rows = np.zeros((12, n))
        w.point, w.state, w.low, w.high, w.last_low, w.last_high, w.top, w.bottom = self._rows[:8]
        w.sums, w.elapsed = self._rows[8:], np.zeros(2)
        w.returns, w.samples = np.zeros((0, 1 + n)), np.zeros((DEGREE + 1, n))

    def _new_stepper(self, field: Field) -> Stepper:
        s = new_stepper(field, self._p, _TOLERANCE, bounds_rounding=False)
        s.p, s.floor_until = self._p, np.inf
        return s

    @cached_property
    def _in_logarithms(self) -> tuple[Field, Stepper]:
        if not self.is_logarithm.any():
            return self._plain_field, self._plain_stepper
        field = logarithmic_field(self._model, self._plain_field)
        return field, self._new_stepper(field)

    def aim(
        self, p: Vector, scale: Vector, rests: Sequence[Vector], loops: Sequence[Matrix]
    ) -> None:
        """Set the parameters, the size of each state, and the attractors that are known there.

        A loop is a closed line through a cycle, or a map's or forced flow's returns.
        """
        w, view = self._watch, self._view
        self._p[: len(p)], w.scale = p, scale
        far = np.where(w.periods > 0, np.inf, _FAR * scale)
        w.lower = np.maximum(view.lower[view.kept] - _OUTSIDE * scale, -far)
        w.upper = np.minimum(view.upper[view.kept] + _OUTSIDE * scale, far)
        parts = [(u[None], 0 * u[None], _NEAR_REST * np.minimum(abs(u), scale)) for u in rests]
        for points in loops:
            moves = np.diff(points, axis=0, append=points[-1:]) * (not (w.is_map or w.is_forced))
            parts.append((points, moves, _NEAR_CYCLE * np.minimum(np.ptp(points, axis=0), scale)))
        counts, none = [len(part[0]) for part in parts], np.zeros((0, len(scale)))
        w.targets, w.moves = (np.concatenate([none, *(part[k] for part in parts)]) for k in (0, 1))
        reaches = np.reshape([part[2] for part in parts], (-1, len(scale))) + _NEAR_ZERO * scale
        w.reaches, w.rest_count = np.repeat(reaches, counts, axis=0), len(rests)
        w.owners = np.repeat(np.arange(len(parts), dtype=np.int64), counts)

    def point_of(self, state: Vector) -> Vector:
        """Return a state in the run's coordinates."""
        return np.where(self.is_logarithm, np.log(np.maximum(state, SMALLEST)), state)

    def state_of(self, point: Vector) -> Vector:
        return np.exp(point, out=point.copy(), where=self.is_logarithm)

    def _start(self, point: Vector, t: float, stop: float, may_be_plain: bool = False) -> None:
        w, logs = self._watch, self.is_logarithm
        is_shallow = logs.any() and (np.abs(point - np.log(w.scale))[logs] < _SHALLOW).all()
        w.is_plain = is_plain = self._is_map or bool(may_be_plain and is_shallow)
        plain = self._plain_field, self._plain_stepper
        field, s = self._field, self._stepper = plain if is_plain else self._in_logarithms
        s.u[:] = self.state_of(point) if is_plain else point
        s.t, s.stop, s.fresh, s.implicit, s.votes, s.patience = t, stop, True, False, 0, 0
        s.times, s.floor[:] = _NO_TIMES, np.where(logs, float(not is_plain), w.scale)
        s.noise[:] = s.peak[:] = s.stalls[:] = 0.0
        if not self._is_map:
            sizes = np.where(logs, s.u, s.floor) if is_plain else s.floor
            speed = np.abs(field.evaluate(s.u, s.p, t) / sizes).max()
            s.h = _FIRST_STEP / speed if _FOREVER > speed > 1 / _FOREVER else _FIRST_STEP

    def _deepen(self) -> None:
        """Take the last step again, and go on, in logarithms."""
        w, plain = self._watch, self._stepper
        self._start(self.point_of(w.samples[0]), plain.t, plain.stop)
        w.stepper_level = w.level

    def follow(self, point: Vector, effort: float = 1.0, may_leap: bool = True) -> Fate:
        """Follow the run from a point, for up to `effort` times the usual length."""
        w = self._watch
        self._start(point, 0.0, 1.0 if w.is_forced else _FOREVER, may_be_plain=True)
        self._rows[:] = w.elapsed[:] = w.is_dying[:] = 0
        self._rows[2:8], w.revival = point, 0.0
        w.steps = w.count = w.total_returns = w.streak = w.lag = 0
        w.lead = w.owner = -1
        w.epoch_end, w.most_steps, w.may_leap = loop.FIRST_EPOCH, int(effort * _STEPS), may_leap
        w.most_returns = int(effort * (_MAP_RETURNS if w.is_map else _RETURNS))
        if len(w.returns) <= w.most_returns:
            w.returns = np.zeros((w.most_returns + 1, 1 + len(point)))
        while (kind := loop.watch(self._stepper, w)) in (loop.STIFF, loop.DEEP):
            if kind == loop.STIFF:
                allow_implicit(self._stepper, self._field)
            else:
                self._deepen()
        self.steps_taken += w.steps
        return self._fate(kind)

    def _blows_up(self) -> bool:
        """Tell whether a run that is stuck has a state that grows faster than time can resolve."""
        s, is_logarithm = self._stepper, self.is_logarithm & (not self._watch.is_plain)
        outward = np.where(is_logarithm, 1.0, np.sign(s.u) / (np.abs(s.u) + s.floor))
        return bool((s.f * outward * s.t > _BLOW_UP).any())

    def _falls_through(self) -> bool:
        """Tell whether a run is stuck because a positive state is driven below zero."""
        s, view = self._stepper, self._view
        is_falling = self.is_logarithm & (s.f * s.t < -_BLOW_UP)
        if self._watch.is_plain or self._watch.is_forced or not is_falling.any():
            return False
        state = np.where(is_falling, 0.0, self.state_of(s.u))
        return bool((view.field.evaluate(state, s.p[: len(view.p)])[is_falling] < 0).any())

    def _fate(self, kind: int) -> Fate:
        w = self._watch
        point, state = w.point.copy(), w.state.copy()
        is_dying = (w.is_dying > 0) & (kind != loop.RESTLESS)
        if kind in (loop.CAPTURED, loop.ESCAPED) or not w.steps:
            return Fate(
                kind, point, state, is_dying, 0, 0.0, state, np.zeros_like(state), 0.0, False
            )
        times = w.returns[: w.count, 0]
        lag = w.lag if w.count > w.lag else 0
        if w.count and kind != loop.RESTING:
            point = w.returns[w.count - 1, 1:].copy()
        state = np.where(is_dying, 0.0, self.state_of(point))
        mean, square = (w.sums[:2] + w.sums[2:]) / w.elapsed.sum()
        turns = np.diff(times)
        late = turns[len(turns) // 2 :]
        is_slowing = (
            len(turns) > 2 and turns[-1] > _SLOWING * turns[0] and (np.diff(late) > 0).all()
        )
        if kind == loop.LOST and (self.is_logarithm & (w.point < w.top - _GONE)).all():
            kind, state = loop.RESTING, np.zeros_like(state)  # where a ratio of states is 0/0
        elif kind == loop.LOST and not is_slowing and (self._blows_up() or self._falls_through()):
            kind = loop.ESCAPED
        return Fate(
            kind,
            point,
            state,
            is_dying,
            lag,
            float(times[-1] - times[-1 - lag]) if lag else 0.0,
            mean,
            np.sqrt(np.abs(square - mean**2)),
            float(turns.mean()) if len(turns) else float(self._stepper.t),
            bool(is_slowing),
            w.revival,
        )

    def lap(self, fate: Fate) -> tuple[Vector, Matrix] | None:
        """Return the times and points of one period from a fate on, both ends included."""
        self._start(fate.point, 0.0, fate.period)
        s = self._stepper
        if self._is_map:
            states = [np.array(s.u)]
            for _ in range(fate.lag):
                states.append(self._field.evaluate(states[-1], s.p))
            return np.arange(fate.lag + 1.0), np.array(states)
        times, points = [np.zeros(1)], [fate.point[None]]
        for _ in range(_STEPS // _LAP_STEPS):
            rows = 1 + DEGREE * _LAP_STEPS
            s.times, s.states = np.empty(rows), np.empty((rows, len(s.u)))
            s.count, s.attempts = 1, _LAP_STEPS
            status = integrator.advance(s)
            times.append(s.times[1 : s.count])
            points.append(s.states[1 : s.count])
            if status == integrator.FINISHED:
                return np.concatenate(times), np.concatenate(points)
            if status == integrator.NEEDS_JACOBIAN:
                allow_implicit(s, self._field)
            elif status != integrator.PAUSED:
                break
        return None
