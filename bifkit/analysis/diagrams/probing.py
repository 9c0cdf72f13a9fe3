"""Runs at one value of the parameter, from spread-out starts and beside each unstable object."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from bifkit.analysis import cycles, equilibria
from bifkit.analysis.diagrams.slices import cut, steps_across
from bifkit.analysis.diagrams.survey import Survey
from bifkit.curves.points.site import Site
from bifkit.curves.starts.cycles import orbit_of_samples
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Fate, Runs
from bifkit.errors import BifkitError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.numerics import numerics
from bifkit.results.branch import Branch
from bifkit.results.point import Point
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.newton import CONVERGED

_LEAST_SPREAD, _MOST_SPREAD, _SPREAD_STEPS = 6, 16, 600  # starts, and the steps that they may take
_MOST_BESIDE = 8
_DECADES = (-1.3, 0.4)  # of the scale, over which starts are spread
_FAR_DECADES = (0.7, 2.0)
_NEWTON_STARTS, _ON_BOUNDARY = 40, 0.25  # and in half of them, the share of states that are zero
_OFF_STEP = 0.01  # of its size: a state further from a step of a branch is not on it
_PUSH = 0.02  # of a state's size or an orbit's span: how far beside an unstable object a run starts
_INVADER = 1e-4  # of its scale: where a state that is absent starts
_NUDGE = 1e-5  # of the scale
_RAREST = 100.0  # e-folds below its scale
_NEGLIGIBLE = 1e-9  # of its balanced size: a smaller state is no guide to its scale
_NO_TIME = 1e-20  # of the time in which a typical state changes
_REPEATS = 1e-3  # of the span: an orbit whose parts differ by less runs through one part again


class Probe:
    """The runs at one value. It aims `runs` there, so only the latest probe may be used."""

    def __init__(self, survey: Survey, runs: Runs, value: float) -> None:
        self._survey, self._runs, self.value = survey, runs, value
        self._model, self._view = survey.at(value), numerics(survey.shared)
        self.p = np.array(numerics(self._model).p)
        self._random = np.random.default_rng(np.float64(value).view(np.uint64))
        self.refresh()

    def refresh(self) -> None:
        """Take in the branches that are known by now."""
        self._unstable: list[tuple[Branch, int]] = []
        rests, loops, sizes = [], [], [np.zeros(len(self._view.states))]
        for branch in self._survey.branches:
            steps = steps_across(branch, self.value)
            is_stable = branch._stable_steps() if steps else np.zeros(0, bool)
            for step in steps:
                sizes.append(np.abs(branch._site(step).orbit().states).max(axis=(0, 1)))
                if not is_stable[step]:
                    self._unstable.append((branch, step))
                elif branch.periodic:
                    loops.append(self._loop(cut(branch, step, self.value)))
                else:
                    rests.append(cut(branch, step, self.value).solution)
        self.attractor_count = len(rests) + len(loops)
        self.scale = self._scale(np.max(sizes, axis=0))
        self._runs.aim(self.p, self.scale, rests, loops)

    def _loop(self, site: Site) -> Matrix:
        orbit = site.orbit()
        if orbit.is_discrete:
            return np.asarray(orbit.states[:, 0])
        if self._survey.is_forced:
            return orbit.states_at(np.arange(round(orbit.period)) / orbit.period)
        return np.vstack(
            [orbit.states.reshape(-1, len(orbit.first_state)), orbit.states_at(np.ones(1))]
        )

    @cached_property
    def _balanced(self) -> Vector:
        """The sizes that the equations and the model's init suggest."""
        shared = self._survey.shared.replace({self._survey.axis.name: self.value})
        return np.maximum(EquilibriumCondition(shared).typical, np.abs(self._view.guess))

    def _scale(self, sizes: Vector) -> Vector:
        if not (sizes > _NEGLIGIBLE * sizes.max()).all():
            sizes = np.where(sizes > _NEGLIGIBLE * self._balanced, sizes, self._balanced)
        periods = self._view.angle_periods
        return np.where(periods > 0, 0.5 * periods, sizes)

    @cached_property
    def _bounds(self) -> tuple[Vector, Vector]:
        return self._view.lower[self._view.kept], self._view.upper[self._view.kept]

    def _inside(self, state: Vector) -> Vector | None:
        """Return a state reflected into the domain, or None if a sum leaves no room for it."""
        (lower, upper), view = self._bounds, self._view
        state = np.where(state < lower, 2 * lower - state, state)
        state = np.where(state > upper, 2 * upper - state, state)
        for _ in range(4):
            full = view.expand(state, self.p)
            if ((view.lower <= full) & (full <= view.upper)).all():
                return state
            state = 0.4 * state
        return None

    def _beside(self) -> Iterator[Vector]:
        """Yield starts beside unstable equilibria and cycles, mostly the least unstable first."""
        sites = [branch._site(step + (step == 0)) for branch, step in self._unstable]
        counts = [
            (np.abs(s.spectrum) > 1 if s.problem.on_circle else s.spectrum.real > 0).sum()
            for s in sites
        ]
        for k in np.argsort(counts + 2.5 * self._random.random(len(counts))).tolist():
            branch, step = self._unstable[k]
            states = cut(branch, step, self.value).orbit().states.reshape(-1, len(self.scale))
            state = states[0 if self._survey.is_forced else self._random.integers(len(states))]
            span = np.ptp(states, axis=0)
            size = np.where(self._runs.is_logarithm, np.abs(state), span + 0.1 * self.scale)
            push = _PUSH * size * self._random.normal(size=len(size))
            floor = _INVADER * self.scale * (np.abs(states).max(axis=0) < _INVADER * self.scale)
            floor *= self._random.uniform(0.3, 1, len(size))
            yield state + push + floor
            if counts[k] == 1:
                yield state - push + floor

    def starts(self) -> Iterator[Vector]:
        """Yield starting points, in the coordinates of the runs."""
        for state in chain(
            islice(self._beside(), _MOST_BESIDE),
            [self._view.guess] * self._view.guessed,
            self._spread(),
        ):
            state = np.where(self._runs.is_logarithm, np.abs(state), state)
            if (inside := self._inside(state)) is not None:
                yield self._runs.point_of(inside)

    def _spread(self) -> Iterator[Vector]:
        """Yield scattered starts: the more, the quicker their runs end.

        What is known may be far smaller than what is not, so some take the equations' own sizes,
        and some come from far outside.
        """
        random, (lower, _), before = self._random, self._bounds, self._runs.steps_taken
        for count in range(_MOST_SPREAD):
            if count >= _LEAST_SPREAD and self._runs.steps_taken - before > _SPREAD_STEPS:
                return
            size = np.maximum(self.scale, self._balanced) if count % 3 else self.scale
            if count % 3 == 2:
                size = size * 10 ** random.uniform(*_FAR_DECADES)
            signs = np.where(lower < 0, random.choice([-1, 1], len(size)), 1)
            yield size * 10 ** random.uniform(*_DECADES, len(size)) * signs

    def sees_new_equilibrium(self) -> bool:
        """Tell whether Newton's method from a few scattered starts finds one on no known branch.

        That costs a twentieth of a whole search.
        """
        view, condition, random = (
            numerics(self._model),
            EquilibriumCondition(self._model),
            self._random,
        )
        if self._survey.is_forced or view.laws or view.has_angles:
            return False
        shape, size = (_NEWTON_STARTS, len(self.scale)), np.maximum(self.scale, self._balanced)
        signs = np.where(self._bounds[0] < 0, random.choice([-1, 1], shape), 1)
        roots = size * 10 ** random.uniform(*_DECADES, shape) * signs
        roots[::2] *= random.random(roots[::2].shape) > _ON_BOUNDARY
        roots = np.clip(roots, *self._bounds)
        roots = roots[condition.solve(roots, size) >= CONVERGED]
        roots = roots[condition.inside(roots)] if len(roots) else roots
        for branch in (known for known in self._survey.branches if not known.periodic):
            for step in steps_across(branch, self.value):
                first, second = (branch._site(k).solution for k in (step, step + 1))
                allowed = np.abs(second - first) + _OFF_STEP * (np.abs(first) + _OFF_STEP * size)
                roots = roots[(np.abs(roots - 0.5 * (first + second)) > allowed).any(axis=1)]
        return bool(len(roots))

    def nudged(self, point: Vector) -> Vector:
        """Return a point moved a little, with no state so rare that it could not come back."""
        is_logarithm = self._runs.is_logarithm
        moved = point + _NUDGE * np.where(is_logarithm, 1, self.scale) * self._random.normal(
            size=len(point)
        )
        return np.where(is_logarithm, np.maximum(moved, np.log(self.scale) - _RAREST), moved)

    def follow(self, point: Vector, effort: float = 1.0) -> Fate:
        self._survey.budget.options()
        return self._runs.follow(point, effort)

    @np.errstate(all="ignore")
    def has_stalled(self, fate: Fate) -> bool:
        """Tell whether a run seems at rest only because no time has passed.

        From far outside, an exponential rate can be so vast that the steps stay near underflow.
        """
        speed = np.abs(self._view.field.evaluate(self.scale, self.p) / self.scale).max()
        return bool(0 < fate.turn_time * speed < _NO_TIME)

    def has_closed_neighbours(self, fate: Fate) -> bool:
        """Tell whether a run from beside a closed orbit closes too, but on an orbit of its own."""
        size = np.where(self._runs.is_logarithm, 1, self.scale)
        other = self.follow(fate.point + _PUSH * size * self._random.normal(size=len(size)))
        is_apart = np.abs(other.spread - fate.spread) > _REPEATS * fate.spread
        return other.kind == watch.CYCLING and bool(is_apart.any())

    def solve(self, fate: Fate) -> Site | None:
        """Return the equilibrium or cycle that a run has come near, if Newton's method finds it."""
        shared = self._survey.shared
        try:
            if fate.kind == watch.RESTING or (shared.is_map and fate.lag == 1):
                return self._equilibrium(fate.state)
            return self._cycle(fate) if fate.lag else None
        except BifkitError:
            return None

    def _equilibrium(self, state: Vector) -> Site | None:
        view, condition = numerics(self._model), EquilibriumCondition(self._model)
        root = view.reduce(self._view.expand(state, self.p))[None].copy()
        if condition.solve(root, np.abs(root[0]))[0] < CONVERGED or not condition.inside(root[0]):
            return None
        return equilibria.lone_site(
            self._survey.shared, self.p, self._view.reduce(view.expand(root[0]))
        )

    def _cycle(self, fate: Fate) -> Site | None:
        if (lap := self._runs.lap(fate)) is None:
            return None
        (times, points), model, view = lap, self._model, self._view
        is_absent = (fate.state == 0) & fate.is_dying
        is_held = self._runs.is_logarithm & ~is_absent & (not model.is_map)
        rows = np.zeros((len(times), len(model.states)))
        rows[:, view.kept] = points * ~is_absent
        unit = float(model.period or 1) if self._survey.is_forced else 1.0
        orbit = orbit_of_samples(model, view, unit * times[-1], unit * times, rows)
        orbit = replace(orbit, logarithms=sum(1 << k for k in np.flatnonzero(is_held).tolist()))
        site = cycles.site_near(orbit, self._survey.shared, self.p, self._survey.ranges)
        for parts in (2, 3):  # a slow approach that alternates looks like a longer cycle
            if fate.lag % parts == 0 and _repeats(site, parts, self.scale):
                shorter = replace(fate, lag=fate.lag // parts, period=fate.period / parts)
                return self.solve(shorter)
        # Where angles turn steadily, one step of a run may pass several returns.
        laps = math.gcd(*Point(site).winding.values()) * (model.period is None) * (not model.is_map)
        for parts in range(laps, 1, -1):
            if laps % parts == 0 and _repeats(site, parts, self.scale):
                return self.solve(replace(fate, period=fate.period / parts))
        return site


def _repeats(site: Site, parts: int, scale: Vector) -> bool:
    orbit = site.orbit()
    if orbit.is_discrete:
        states = orbit.states[:, 0]
        later = np.roll(states, len(states) // parts, axis=0)
    else:
        phases = orbit.nodes[:-1]
        states, later = orbit.states_at(phases), orbit.states_at((phases + 1 / parts) % 1)
    periods = site.problem.numerics.angle_periods
    gaps = later - states
    gaps -= periods * np.round(gaps / np.where(periods > 0, periods, np.inf))
    return bool((np.abs(gaps) <= _REPEATS * (np.ptp(states, axis=0) + _REPEATS * scale)).all())
