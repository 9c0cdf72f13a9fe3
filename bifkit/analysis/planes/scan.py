"""Runs on a grid, carried outwards from wherever a torus, chaos or a periodic window was seen."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.spatial import KDTree

from bifkit.analysis.diagrams.collection import Budget
from bifkit.dynamics.attractors.fates import Runs
from bifkit.errors import BifkitError
from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symmetry import Symmetry, symmetries
from bifkit.progress import Watcher
from bifkit.results.axis import Window

NAMES = ("", "cycle", "torus", "chaos")  # what a run adds to the attractors on branches
NOTHING, CYCLE, TORUS, CHAOS = range(4)
UNDECIDED, NOT_RUN = -1, -2
IRREGULAR = (TORUS, CHAOS)
NODES = 129  # each way. Every other one gets a run, and the rest where neighbours differ
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, NODES)] * 2, indexing="ij"), axis=-1)
_INSIDE = 2e-3  # of the window: on its very edge a model may be degenerate
_REACH = 0.07  # of the window: how far a state is carried in one wave of runs
_EFFORT = 0.25  # of a regime map's, as the runs start on an attractor
_LONG_EFFORT, _MOST_RETREATS = 6.0, 4
_MOST_REFINED = 3000
_VOTERS, _MAJORITY = 5, 2.5  # nodes each way, and how many named ones outvote an unnamed one
_LOPSIDED = 0.15  # of its spread: a cycle whose mean lies further from its image's is not symmetric
_NUDGE = 1e-6  # relative; it takes a run off a symmetric subspace
_NEUTRAL = 5e-3  # the growth in one turn that counts as none


class Seed(NamedTuple):
    place: Vector
    state: Vector  # all of them


def name_runs(
    model: Model, window: Window, budget: Budget, places: Matrix, states: Matrix, effort: float
) -> tuple[IntVector, Matrix]:
    """Return what each run ends on, by its Lyapunov exponents, and its last state."""
    from bifkit.dynamics.scans import verdicts
    from bifkit.dynamics.scans.survey import SurveySettings
    from bifkit.dynamics.scans.workers import shared_survey

    view, values = numerics(model), window.values(places)
    states = states * (1 + _NUDGE * np.random.default_rng(0).normal(size=states.shape))
    if view.laws:  # the totals must not be taken from the nudged states
        p = np.tile(view.p, (len(places), 1))
        p[:, [view.parameters.index(name) for name in window.ranges]] = values
        states = view.expand(view.reduce(states), p)
    try:
        names, settings = [*window.ranges, *model.states], SurveySettings(effort=effort)
        found = shared_survey(
            model,
            names,
            np.hstack([values, states]),
            settings,
            threads=budget.threads,
            executor=budget.executor,
            bar=Watcher(budget.options),
        )
    except BifkitError:
        return np.full(len(places), UNDECIDED), states
    regimes = found.regimes
    growth = np.abs(found.exponents[:, : 1 if model.is_map or model.period else 2]).max(axis=1)
    if effort >= 1:  # as on a torus that is about to break up, or is nearly locked
        is_neutral = (regimes == verdicts.UNDECIDED) & (growth * found.turn_time < _NEUTRAL)
        regimes[is_neutral & view.has_angles] = verdicts.QUASI_PERIODIC
    own = {verdicts.CYCLIC: CYCLE, verdicts.QUASI_PERIODIC: TORUS, verdicts.CHAOTIC: CHAOS}
    own[verdicts.UNDECIDED] = UNDECIDED
    return np.array([own.get(regime, NOTHING) for regime in regimes.tolist()]), found.states


class Scan:
    """What runs add to the attractors on branches, at the nodes of `GRID` and at other places."""

    def __init__(
        self,
        model: Model,
        window: Window,
        budget: Budget,
        counts_at: Callable[[Matrix], np.ndarray],
    ) -> None:
        """`counts_at` gives the numbers of stable equilibria and cycles that branches hold."""
        self._model, self._window, self._budget, self._counts_at = model, window, budget, counts_at
        self.places = GRID.reshape(-1, 2).clip(_INSIDE, 1 - _INSIDE)
        self.names = np.full(len(self.places), NOT_RUN)
        self.states = np.zeros((len(self.places), len(model.states)))
        self._put_off: list[int] = []
        self._is_coarse = (np.indices((NODES, NODES)) % 2 == 0).all(axis=0).ravel()

    @property
    def grid(self) -> np.ndarray:
        return self.names[: NODES**2].reshape(NODES, NODES)

    def spare_a_thread(self) -> None:
        """Leave a core to other work, which would else be starved now and run alone later."""
        self._budget = replace(self._budget, threads=max(1, self._budget.threads - 1))

    def copy(self) -> "Scan":
        other = copy.copy(self)
        other.names, other.states = self.names.copy(), self.states.copy()
        return other

    def _new_rows(self, places: Matrix) -> IntVector:
        rows = len(self.places) + np.arange(len(places))
        self.places = np.vstack([self.places, places])
        self.names = np.append(self.names, np.full(len(places), NOT_RUN))
        self.states = np.vstack([self.states, np.zeros((len(places), self.states.shape[1]))])
        return rows

    def add(self, places: Matrix) -> None:
        """Run at more places, from the states of the nearest finds."""
        is_bare = ~self._counts_at(places).any(axis=1)
        self._carry(self._new_rows(places), np.where(is_bare, np.inf, _REACH))
        self._decide()

    def keep_cycles(self, seeds: Sequence[Seed]) -> None:
        """Take in cycles that were found in another way."""
        self.places = np.vstack([self.places, *(seed.place for seed in seeds)])
        self.names = np.append(self.names, np.full(len(seeds), CYCLE))
        self.states = np.vstack([self.states, *(seed.state for seed in seeds)])

    @cached_property
    def _symmetries(self) -> list[Symmetry]:
        return symmetries(self._model, self._window.ranges)

    def with_images(self, row: int) -> list[Vector]:
        """Return the last state of a run, and one on each mirror image if it found a cycle."""
        state, model = self.states[row], self._model.replace(self._window.named(self.places[row]))
        if self.names[row] != CYCLE or not self._symmetries:
            return [state]
        runs = Runs(model, model.period is not None)
        runs.aim(numerics(model).p, np.full(len(state), np.abs(state).max()), [], [])
        fate = runs.follow(runs.point_of(state))
        states, means = [state], [fate.mean]
        for symmetry in self._symmetries:
            gaps = np.abs(symmetry(fate.mean) - means).max(axis=1)
            if (gaps > _LOPSIDED * fate.spread.max()).all():
                states.append(symmetry(state))
                means.append(symmetry(fate.mean))
        return states

    def _run(self, rows: IntVector, starts: Matrix, effort: float = _EFFORT) -> None:
        if not len(rows):
            return
        places, context = self.places[rows], (self._model, self._window, self._budget)
        names, states = name_runs(*context, places, starts, effort)
        counts = self._counts_at(places)
        # Beside another attractor, chaos is often a mere transient.
        again = np.isin(names, IRREGULAR) & counts.any(axis=1)
        if again.any() and effort < 1:
            names[again], states[again] = name_runs(*context, places[again], states[again], 1.0)
        names[(names == CYCLE) & (counts[:, 1] > 0)] = NOTHING
        names[(names == UNDECIDED) & counts.any(axis=1)] = NOTHING
        self.names[rows], self.states[rows] = names, np.nan_to_num(states)
        if effort < 1:
            self._put_off += rows[(names == UNDECIDED) & np.isfinite(states).all(axis=1)].tolist()

    def _decide(self) -> None:
        """Give more time to the runs that got no name. A few take as long as many, so they wait.

        A lone node gets none, as its place will go by the commonest name around it.
        """
        rows, self._put_off = np.array(self._put_off, int), []
        rows = rows[~self._is_outvoted(rows)]
        self._run(rows, self.states[rows], 1.0)

    def _is_outvoted(self, rows: IntVector) -> np.ndarray:
        named, unnamed = (
            uniform_filter(1.0 * nodes, _VOTERS, mode="constant").ravel()
            for nodes in (self.grid >= NOTHING, self.grid == UNDECIDED)
        )
        return np.isin(rows, np.flatnonzero(named > _MAJORITY * unnamed))

    def _gaps(self, rows: IntVector, others: IntVector | list[int]) -> tuple[Vector, IntVector]:
        """Return the distance from each row to the nearest of some others, and which that is."""
        gaps, nearest = KDTree(self.places[others]).query(self.places[rows])
        return gaps, nearest

    def _carry(self, rows: IntVector, reach: Vector | float = _REACH) -> bool:
        """Run at those rows that are within reach of a find; tell whether there were any."""
        (finds,) = np.nonzero(self.names > NOTHING)
        if not (len(finds) and len(rows)):
            return False
        gaps, nearest = self._gaps(rows, finds)
        is_near = gaps < reach
        self._run(rows[is_near], self.states[finds[nearest[is_near]]])
        return bool(is_near.any())

    def spread(self, seeds: Sequence[Seed]) -> None:
        """Carry runs from the seeds as far as they find something."""
        places, states = map(np.array, zip(*seeds, strict=True))
        self._run(self._new_rows(places), states)
        while len(rows := np.flatnonzero((self.grid.ravel() == NOT_RUN) & self._is_coarse)):
            if not self._carry(rows):
                if not self._put_off or self._gaps(rows, self._put_off)[0].min() >= _REACH:
                    break
                self._decide()
        self.grid[self._is_coarse.reshape(NODES, NODES) & (self.grid == NOT_RUN)] = NOTHING

    def refine(self) -> None:
        """Run between nodes that differ, or beside a find: first where cycles are not involved."""
        grid = self.grid
        is_near = [maximum_filter(grid == name, 3) for name in range(len(NAMES))]
        for place in self.places[NODES**2 :][self.names[NODES**2 :] > NOTHING]:
            is_near[TORUS] |= np.abs(GRID - place).max(axis=-1) < 2 / NODES
        is_open = (grid == NOT_RUN) & (np.sum(is_near, axis=0) > 1)
        is_minor = is_near[CYCLE] & ~(is_near[NOTHING] | is_near[TORUS])
        rows = np.flatnonzero(is_open & ~is_minor)
        if is_open.sum() <= _MOST_REFINED:
            rows = np.flatnonzero(is_open)
        self._carry(rows[:: 1 + len(rows) // (_MOST_REFINED + 1)])
        self._decide()
        self._drop_transients()

    def _drop_transients(self) -> None:
        """Give long runs to the chaos at an edge: past a crisis it lives on as a transient."""
        is_tried = np.zeros((NODES, NODES), bool)
        for _ in range(_MOST_RETREATS):
            is_edge = maximum_filter(self.grid == NOTHING, 5) & (self.grid == CHAOS) & ~is_tried
            is_tried |= is_edge
            rows = np.flatnonzero(is_edge)
            rows = rows[self._counts_at(self.places[rows]).any(axis=1)]
            self._run(rows, self.states[rows], _LONG_EFFORT)
            if (self.names[rows] == CHAOS).all():
                return
