"""Where runs end up: on an equilibrium, on a stable cycle, in chaos, or nobody knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from census.case import Array, Case, Cycle, Equilibrium
from census.oracle.cycles import shoot
from census.oracle.equilibria import FARTHEST, Equilibria
from census.oracle.motion import Motion, Motions, Run

RANDOM_STARTS, UNSTABLE_STARTS = 5, 3
LEGS = (15, 30, 60, 120)  # typical periods between looks at a run
MOST_LOOPS = 8  # a cycle with more is not looked for
SAME_CYCLE = 2e-3  # of the period, and of each state's swing
_TOLERANCE = 1e-7
_AT_REST = 1e-3
_RETURNED = 0.02  # near enough to a cycle for Newton's method
_EXTINCT = 1e-9  # of the typical size, throughout half a leg
_NUDGE = 1e-7
_CHAOS_LEGS, _CHAOS_LEG = 60, 5  # a leg is too short for a nudge to grow to the attractor's size
_CHAOTIC = 15.0  # e-folds in the second half of those legs; shear on a torus gives about 5


@dataclass
class Fates:
    cycles: list[Cycle] = field(default_factory=list)
    unsettled: list[Array] = field(default_factory=list)  # where those runs ended


def is_same_cycle(case: Case, one: Cycle, other: Cycle) -> bool:
    allowed = SAME_CYCLE * (one.highs - one.lows + SAME_CYCLE * (case.scale + np.abs(one.highs)))
    misfit = np.maximum(np.abs(one.lows - other.lows), np.abs(one.highs - other.highs))
    is_alike = (misfit <= allowed) | case.is_angle  # the extremes of an angle depend on the start
    return bool(abs(one.period / other.period - 1) < SAME_CYCLE and is_alike.all())


def _section_returns(motion: Motion, run: Run) -> list[float]:
    """Return the times since the run was last near its end, across the flow there."""
    offsets = motion.gap(run.points, run.points[-1])
    heights = offsets @ run.slopes[-1]
    steps = np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1][: 2 * MOST_LOOPS]
    fractions = heights[steps] / (heights[steps] - heights[steps + 1])
    gaps = motion.gap(run.between(steps, fractions[:, None]), run.points[-1])
    times = run.times[steps] + fractions * np.diff(run.times)[steps]
    size = np.ptp(offsets[len(offsets) // 2 :], axis=0).max()
    return list(run.times[-1] - times[np.abs(gaps).max(axis=1) < _RETURNED * size])


def _likely_periods(motion: Motion, value: float, point: Array, duration: float) -> list[float]:
    unit = 1.0 if motion.case.is_map else motion.case.period
    if unit is None:
        run = motion.run(value, point, duration, _TOLERANCE)
        return _section_returns(motion, run) if len(run.times) > 2 else []
    periods, end = [], point
    for count in range(1, MOST_LOOPS + 1):
        end = motion.run(value, end, unit, _TOLERANCE).points[-1]
        if np.abs(motion.gap(end, point)).max() < _RETURNED:
            periods.append(count * unit)
    return periods


class Attractors:
    def __init__(self, equilibria: Equilibria) -> None:
        self.case, self._equilibria = equilibria.case, equilibria
        self.motions = Motions(self.case)
        self._time = self.case.period or self.case.time

    def fates(self, value: float, rng: np.random.Generator, rests: Sequence[Equilibrium]) -> Fates:
        starts = self._equilibria.scattered(rng, 20 * RANDOM_STARTS)
        starts = starts[self._equilibria.is_inside(value, starts)][:RANDOM_STARTS]
        unstable = [rest.state for rest in rests if not rest.stable][:UNSTABLE_STARTS]
        beside = [x + 0.02 * rng.random() * (start - x) for x, start in zip(unstable, starts)]
        sinks, fates = [rest.state for rest in rests if rest.stable], Fates()
        for start in [*starts, *beside]:
            self._follow(value, start, sinks, fates)
        return fates

    def _follow(self, value: float, start: Array, sinks: Sequence[Array], fates: Fates) -> None:
        motion = self.motions.inside
        point = motion.coordinates(start)
        for leg in LEGS:
            run = motion.run(value, point, leg * self._time, _TOLERANCE)
            point, state = run.points[-1], motion.state(run.points[-1])
            if (
                not run.is_complete
                or np.abs(state / motion.scale)[~motion.is_angle].sum() > FARTHEST
            ):
                return
            if any(self._equilibria.distance(sink, state) < _AT_REST for sink in sinks):
                return
            if self._has_closed(value, run, fates):
                return
        # A state that underflowed to 0 holds a map on a face, however unstable that is.
        if motion.is_log.any() or point.all():
            fates.unsettled.append(point)

    def _has_closed(self, value: float, run: Run, fates: Fates) -> bool:
        inside, duration = self.motions.inside, run.times[-1]
        extinct = inside.is_log & (run.points[run.times > duration / 2] < np.log(_EXTINCT)).all(0)
        motion, point = self.motions.without(extinct), np.where(extinct, 0.0, run.points[-1])
        is_timed = self.case.is_map or self.case.period
        if is_timed or extinct.any():
            periods = _likely_periods(motion, value, point, duration / 2)
        else:
            periods = _section_returns(motion, run)
        for period in periods[:2]:  # after a doubling, the first is that of the unstable cycle
            cycle = shoot(motion, value, point, period)
            if cycle is not None and cycle.stable:
                is_fixed = self.case.is_map and cycle.period == 1
                if not (is_fixed or any(is_same_cycle(self.case, cycle, c) for c in fates.cycles)):
                    fates.cycles.append(cycle)
                return True
        return False

    def is_chaotic(self, value: float, point: Array) -> bool:
        """Tell whether two neighbouring runs go on parting, by Benettin's method."""
        motion, duration = self.motions.inside, _CHAOS_LEG * self._time
        if self.case.is_map:
            duration = _CHAOS_LEG
        direction, growths = np.ones(len(point)), []
        for _ in range(_CHAOS_LEGS * (round(self._time) if self.case.is_map else 1)):
            nudged = point + _NUDGE * direction / np.linalg.norm(direction)
            one, other = (motion.run(value, y, duration, _TOLERANCE / 100) for y in (point, nudged))
            if not (one.is_complete and other.is_complete):
                return False
            point, direction = one.points[-1], other.points[-1] - one.points[-1]
            growths.append(np.log(np.linalg.norm(direction) / _NUDGE))
        late = np.array_split(growths, 4)[2:]
        return all(part.sum() > _CHAOTIC / 2 for part in late)
