"""Following many orbits until the long-run regime of each is clear."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bifkit.dynamics.integration.run import Run
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.dynamics.scans import verdicts
from bifkit.dynamics.scans.verdicts import CYCLIC, QUASI_PERIODIC, STATIONARY, UNBOUNDED, UNDECIDED
from bifkit.dynamics.tangents.orbits import FIRST_STEPS, first_engine, next_window, start_orbits
from bifkit.dynamics.tangents.shadows import Shadows
from bifkit.dynamics.tangents.window import Array, Engine, Orbits, TangentEquations, Window
from bifkit.dynamics.trajectories.recurrence import find_returns
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

_MOST_TURNS = 12_000
_STIFF_STEPS_A_TURN = 300
_CLOSING_TURNS = 50


@dataclass(frozen=True)
class SurveySettings:
    """What a survey measures, and how hard it tries."""

    exponents: int = 2
    effort: float = 1.0
    contraction: float = 1.0  # the e-folds within one window that confirm a cycle


@dataclass
class Findings:
    """One row for each orbit."""

    regimes: Array  # positions in REGIMES
    exponents: Array
    states: Array  # all of them, where the orbit was left
    t: Array
    turn_time: Array


def exponents_of(equations: TangentEquations, window: Window) -> Array:
    """Return a window's exponents with the trivial one put back, largest first."""
    trivial = window.speed_rate[:, None][:, : equations.autonomous]
    return np.asarray(-np.sort(-np.hstack([window.rates, trivial])))


class _Survey:
    def __init__(
        self,
        model: Model,
        names: list[str],
        points: Array,
        settings: SurveySettings,
        report: Callable[[int], None],
    ) -> None:
        self._model, self._names, self._points = model, names, points
        self._settings, self._report = settings, report
        count, width = len(points), min(settings.exponents, len(numerics(model).states))
        self.findings = Findings(
            regimes=np.full(count, UNDECIDED),
            exponents=np.full((count, width), np.nan),
            states=np.full((count, len(model.states)), np.nan),
            t=np.zeros(count),
            turn_time=np.zeros(count),
        )

    def _cell(self, index: int) -> Model:
        return self._model.replace(
            dict(zip(self._names, self._points[index].tolist(), strict=True))
        )

    def follow(
        self,
        equations: TangentEquations,
        engine: Engine,
        orbits: Orbits,
        steps: int = FIRST_STEPS,
        before: Window | None = None,
    ) -> None:
        """Run windows of doubling length, dropping each orbit once it has its verdict."""
        effort = self._settings.effort
        swelling = np.zeros(len(orbits), int)  # windows in a row in which some state grew
        while len(orbits):
            now = next_window(equations, engine, orbits, steps, lambda: self._report(0))
            last = (2 * steps > engine.most_steps * effort) | (now.turns > _MOST_TURNS * effort)
            regimes = np.full(len(orbits), UNDECIDED)
            if before is not None:
                regimes = self._judge(equations, orbits, before, now, last)
                swelling = (swelling + 1) * (now.size > 1.3 * before.size).any(axis=1)
                regimes[last & (swelling >= 4) & (regimes == UNDECIDED)] = UNBOUNDED
            exact_steps = engine.handles_stiffness or equations.is_map
            resting, spectra = verdicts.find_rest(equations, orbits, now, exact_steps)
            width = self.findings.exponents.shape[1]
            exponents = exponents_of(equations, now)[:, :width]
            regimes[resting], exponents[resting] = STATIONARY, spectra[resting, :width]
            regimes[now.stuck], regimes[now.escaped] = UNDECIDED, UNBOUNDED
            exponents[now.stuck | now.escaped] = np.nan
            done = (regimes != UNDECIDED) | now.stuck | last
            self._keep(orbits.take(done), now.take(done), regimes[done], exponents[done])
            if not exact_steps:
                done |= self._hand_over(equations, orbits, now, steps, ~done)
            orbits, before, swelling = orbits.take(~done), now.take(~done), swelling[~done]
            steps *= 2

    def _hand_over(
        self, equations: TangentEquations, orbits: Orbits, now: Window, steps: int, open_: Array
    ) -> Array:
        """Finish the orbits that another engine moves faster, and return which they were."""
        stiff = open_ & verdicts.is_stiff(equations, orbits, now, steps, _STIFF_STEPS_A_TURN)
        self.follow(equations, Shadows(equations), orbits.take(stiff))
        simple = open_ & ~stiff
        simple &= verdicts.one_tangent_will_do(equations, now, steps, self._settings.exponents)
        if simple.any():
            lighter, some = replace(equations, tangents=1), orbits.take(simple)
            some.tangents = some.tangents[:, :1]
            self.follow(lighter, first_engine(lighter, some), some, 2 * steps, now.take(simple))
        return np.asarray(stiff | simple)

    def _judge(
        self, equations: TangentEquations, orbits: Orbits, before: Window, now: Window, last: Array
    ) -> Array:
        effort, contraction = self._settings.effort, self._settings.contraction
        regimes = verdicts.judge(equations, orbits, before, now, last, effort, contraction)
        for row in np.flatnonzero(regimes == QUASI_PERIODIC).tolist():
            regimes[row] = self._neutral_regime(equations, orbits, now, row)
            if regimes[row] == CYCLIC and not last[row]:  # it may yet decay or grow
                regimes[row] = UNDECIDED
        return regimes

    def _keep(self, orbits: Orbits, window: Window, regimes: Array, exponents: Array) -> None:
        found, rows = self.findings, orbits.index
        found.regimes[rows], found.exponents[rows], found.t[rows] = regimes, exponents, orbits.t
        found.turn_time[rows] = window.elapsed / np.maximum(window.turns, 1)
        if len(rows):
            found.states[rows] = numerics(self._cell(rows[0])).expand(orbits.u, orbits.p)
        self._report(len(rows))

    def _neutral_regime(
        self, equations: TangentEquations, orbits: Orbits, window: Window, row: int
    ) -> int:
        """Tell a torus from an orbit that closes, and from one that merely creeps."""
        laps, t = orbits.laps[row], orbits.t[row] * (not equations.autonomous)
        if equations.autonomous and len(laps) == 2 and not laps.all():
            return CYCLIC
        cell = self._cell(orbits.index[row])
        system = numerics(cell)
        stride = None if equations.autonomous else 1.0 if equations.is_map else orbits.period[row]
        duration = _CLOSING_TURNS * (stride or window.elapsed[row] / window.turns[row])
        run = Run(cell, system.expand(orbits.u[row], system.p), t, tolerance=1e-7)
        times, states = run.whole(t + duration)
        u = system.reduce(states)
        phases = 2 * np.pi * u[:, laps > 0] / laps[laps > 0]
        points = np.hstack([u[:, laps == 0], np.cos(phases), np.sin(phases)])
        misses = find_returns(times, points, 1 if equations.is_map else DEGREE, stride).misses
        if stride is None:
            misses = misses[:-1]
        close = np.flatnonzero(misses[: len(misses) // 2] < 1e-4) + 1
        if len(close) and misses[close[0] - 1 :: close[0]].max() < 2e-4:
            return CYCLIC
        return UNDECIDED if (misses[:4] < 3e-4).any() else QUASI_PERIODIC


def survey(
    model: Model,
    names: list[str],
    points: Array,
    settings: SurveySettings,
    report: Callable[[int], None] = lambda count: None,
) -> Findings:
    """Find the regime at each row of values of `names`.

    `report` is called often, with the number of orbits just finished; it may raise to stop.
    """
    if not model.is_map and model.period is None and numerics(model).depends_on_time(names):
        raise ArgumentError(
            "The model depends on t but has no period, so its regimes have no names. Give the "
            'period of the forcing, as in Model(..., period="2*pi/w"), or use lyapunov.'
        )
    work = _Survey(model, names, points, settings, report)
    with np.errstate(all="ignore"):
        for equations, orbits in start_orbits(model, names, points, max(settings.exponents, 2)):
            work.follow(equations, first_engine(equations, orbits), orbits)
    return work.findings
