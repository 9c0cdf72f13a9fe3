"""Tori and chaos: telling them from slow transients, and finding how far each reaches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby, pairwise

import numpy as np

from bifkit.analysis.diagrams.probing import Probe
from bifkit.analysis.diagrams.survey import Survey
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Fate, Runs
from bifkit.errors import BifkitError
from bifkit.kernels.struct import Vector
from bifkit.model.numerics import numerics
from bifkit.results.axis import VISIBLE
from bifkit.results.regions import Spell

FEW_LOOPS = 4  # a cycle of more is deeply doubled, or lies in a window
_WIDE_WINDOW = 2  # a periodic window is followed if it holds so many runs of a sweep
_SLOW_BIRTH = 3  # so many runs beside its birth may be too slow to name
_LONG_RUN = 10.0  # times the usual length: chaos that ends sooner was a transient
_STEP, _MAP_STEP = 1 / 120, 1 / 360  # of the width, from one run of a sweep to the next
_MOST_VERDICTS = 24  # for one sweep; the runs between take that of the nearest
_EFFORT = 0.25  # of a regime map's, as the runs have settled already
_ALIKE = 0.8  # of their spread: runs whose means differ by less are on one attractor
_BISECTIONS = 3
_NEUTRAL = 5e-3  # the growth in one turn that counts as none
_NEIGHBOURS = np.array([0.0, 0.13, -0.17, 0.31])  # in steps


@dataclass(frozen=True)
class Sighting:
    """A run that did not settle, and the name of its attractor: "" if it has none yet."""

    value: float
    fate: Fate
    attractor: str = ""
    later: Vector | None = None  # the point at which the longer run that named it ended


def is_alike(one: Fate, other: Fate) -> bool:
    spread = np.maximum(one.spread, other.spread)
    spread = spread + 0.01 * (np.abs(one.mean) + spread.max())
    gaps = np.maximum(np.abs(one.mean - other.mean), np.abs(one.spread - other.spread))
    return bool((gaps <= _ALIKE * spread).all())


def _are_unrelated(one: Fate, other: Fate) -> bool:
    """Tell whether two runs close after many returns, and neither doubles the other."""
    fewer, more = sorted([one.lag, other.lag])
    return fewer > FEW_LOOPS and more not in (fewer, 2 * fewer, 4 * fewer)


class Irregulars:
    """The tori and chaotic attractors that have been found."""

    def __init__(self, survey: Survey, runs: Runs, adopt: Callable[[Probe, Fate], bool]) -> None:
        """`adopt` follows the cycle that a run is on, and tells whether it is a stable one."""
        self._survey, self._runs, self._axis, self._adopt = survey, runs, survey.axis, adopt
        self._step = _MAP_STEP if survey.shared.is_map else _STEP
        self.sightings: list[Sighting] = []
        self.spells: list[Spell] = []
        self._seen_again: list[float] = []  # where later runs met one of them

    def has_seen(self, value: float, fate: Fate) -> bool:
        near = (s for s in self.sightings if self._axis.apart(s.value, value) < 1.2 * self._step)
        is_known = any(is_alike(fate, sighting.fate) for sighting in near)
        self._seen_again += [value] * is_known
        return is_known

    def covers(self, value: float) -> bool:
        return any(spell.low <= value <= spell.high for spell in self.spells)

    def named(self, sightings: Sequence[Sighting], is_final: bool = False) -> list[Sighting]:
        """Name each run by its Lyapunov exponents. A regular one moves on to where it ends.

        If `is_final` they get more time, and exponents that are merely small do for a torus.
        """
        from bifkit.dynamics.scans import verdicts
        from bifkit.dynamics.scans.survey import SurveySettings, survey

        shared, name = self._survey.shared, self._axis.name
        view = numerics(shared)
        is_planar = len(view.states) + self._survey.is_forced + 2 * shared.is_map < 3
        if not sightings or (is_planar and not view.angle_periods.all()):
            return list(sightings)
        rows = [[s.value, *self.full_state(s)] for s in sightings]
        try:
            found = survey(
                shared,
                [name, *shared.states],
                np.array(rows),
                SurveySettings(effort=1.0 if is_final else _EFFORT),
                self._check_time,
            )
        except BifkitError:
            return list(sightings)
        names = {verdicts.CHAOTIC: "chaos", verdicts.QUASI_PERIODIC: "torus"}
        if is_final or (
            shared.is_map and view.has_angles
        ):  # as on a torus that is about to break up
            neutral = 1 if shared.is_map or self._survey.is_forced else 2
            growth = np.abs(found.exponents[:, :neutral]).max(axis=1) * found.turn_time
            is_unnamed = np.isin(found.regimes, (verdicts.UNDECIDED, verdicts.CYCLIC))
            found.regimes[is_unnamed & (growth < _NEUTRAL)] = verdicts.QUASI_PERIODIC
        results = []
        for sighting, regime, state in zip(sightings, found.regimes.tolist(), found.states):
            if regime in (verdicts.STATIONARY, verdicts.CYCLIC) and not self._survey.is_forced:
                point = self._runs.point_of(view.reduce(state))
                sighting = replace(sighting, fate=replace(sighting.fate, point=point))
            elif regime in names and not self._survey.is_forced:
                sighting = replace(sighting, later=self._runs.point_of(view.reduce(state)))
            results.append(replace(sighting, attractor=names.get(regime, "")))
        return results

    def past_transient(self, sighting: Sighting) -> Sighting:
        """Return the run on the attractor that gave a sighting its name.

        The first run may have been on its way there still, as while a rare species invades. If
        a known attractor takes it in the end, the name was that of a transient.
        """
        if sighting.later is None:
            return sighting
        fate = self._run(sighting.value, replace(sighting.fate, point=sighting.later))[1]
        if fate.kind == watch.CAPTURED:
            return replace(sighting, attractor="")
        is_elsewhere = fate.kind in (watch.RESTLESS, watch.CYCLING) and not is_alike(
            fate, sighting.fate
        )
        return replace(sighting, fate=fate) if is_elsewhere else sighting

    def named_with_neighbours(self, sighting: Sighting) -> Sighting:
        """Name a run with more effort, or else after those beside it: it may be a long cycle."""
        axis, value = self._axis, sighting.value
        shifts = _NEIGHBOURS * self._step * axis.width_at(value)
        near = [
            replace(sighting, value=v)
            for v in (value + shifts).tolist()
            if axis.low < v < axis.high
        ]
        names = [found.attractor for found in self.named(near, is_final=True) if found.attractor]
        return replace(sighting, attractor=names[0] if names else "")

    def _check_time(self, count: int) -> None:
        self._survey.budget.options()

    def full_state(self, sighting: Sighting) -> np.ndarray:
        p = numerics(self._survey.at(sighting.value)).p
        return numerics(self._survey.shared).expand(sighting.fate.state, p)

    def _next(self, value: float, side: int) -> float:
        axis = self._axis
        step = self._step * axis.width_at(value)
        # A run on the very end would meet a degenerate model.
        return min(max(value + side * step, axis.low + 0.01 * step), axis.high - 0.01 * step)

    def _run(self, value: float, fate: Fate, effort: float = 1.0) -> tuple[Probe, Fate]:
        """Go on from where a run ended, at another value, and off any symmetric subspace."""
        probe = Probe(self._survey, self._runs, value)
        return probe, probe.follow(probe.nudged(fate.point), effort)

    def is_narrow_window(self, value: float, fate: Fate) -> Sighting | None:
        """Return a run beside a cycle, if on both sides the runs go on or close in other ways."""
        beside = []
        for side in (-1, 1):
            place = self._next(value, side)
            other = self._run(place, fate)[1]
            is_other_window = other.kind == watch.CYCLING and _are_unrelated(fate, other)
            if other.kind != watch.RESTLESS and not is_other_window:
                return None
            beside.append(Sighting(place, replace(other, kind=watch.RESTLESS)))
        return beside[0]

    def _sweep(self, start: Sighting, side: int, trail: list[Sighting]) -> float:
        """Carry a run along the parameter; return the value at which it is no longer new."""
        last, cycling = start, 0
        while (value := self._next(last.value, side)) != last.value:
            if side * (value - last.value) < 0.02 * self._step * self._axis.width_at(value):
                break
            probe, fate = self._run(value, last.fate)
            cycling = (cycling * (not _are_unrelated(fate, last.fate)) + 1) * (
                fate.kind == watch.CYCLING
            )
            if fate.kind == watch.CYCLING:
                if cycling >= _WIDE_WINDOW and self._adopt(probe, fate):
                    del trail[len(trail) - cycling + 1 :]
                    return value
            elif fate.kind != watch.RESTLESS or self.has_seen(value, fate):
                return value
            trail.append(last := Sighting(value, fate))
        return self._axis.high if side > 0 else self._axis.low

    def _border(self, inner: Sighting, outer: float, borders: Sequence[float]) -> float:
        """Return where an attractor ends between two values: at a bifurcation, if one is known."""
        inside, fate = inner.value, inner.fate
        known = [b for b in borders if min(inside, outer) <= b <= max(inside, outer)]
        if known:
            return min(known, key=lambda border: abs(border - inside))
        for _ in range(_BISECTIONS):
            middle = 0.5 * (inside + outer)
            if self._run(middle, fate)[1].kind == watch.RESTLESS:
                inside = middle
            else:
                outer = middle
        return 0.5 * (inside + outer)

    def _without_transients(
        self, trail: list[Sighting], end: float, borders: Sequence[float]
    ) -> float:
        """Drop the last runs of a sweep that settle if they go on; return where it then ends.

        Beyond a crisis, chaos lives on as a long transient.
        """
        while trail:
            last = trail[-1]
            if any(min(last.value, end) <= border <= max(last.value, end) for border in borders):
                break
            if self._run(last.value, last.fate, _LONG_RUN)[1].kind not in (
                watch.CAPTURED,
                watch.ESCAPED,
            ):
                break
            end = trail.pop().value
        return end

    def track(self, start: Sighting, regular: Callable[[], list[Spell]]) -> None:
        """Find the interval of an attractor. `regular` gives those of the stable branches."""
        below: list[Sighting] = []
        above: list[Sighting] = []
        low, high = self._sweep(start, -1, below), self._sweep(start, 1, above)
        borders = [
            self._axis.low,
            self._axis.high,
            *(end for spell in (*regular(), *self.spells) for end in spell[1:]),
        ]
        low, high = (
            self._without_transients(part, end, borders)
            for part, end in ((below, low), (above, high))
        )
        trail = self._with_names([*below[::-1], start, *above])
        outside = [low, *(sighting.value for sighting in trail), high]
        for first, last in _stretches(trail):
            # Beside its birth an attractor is too slow to be named, so it reaches to the birth.
            start_at = self._border(
                trail[first], outside[0 if first < _SLOW_BIRTH else first], borders
            )
            end_at = self._border(
                trail[last], outside[-1 if len(trail) - last <= _SLOW_BIRTH else last + 2], borders
            )
            groups = [list(g) for _, g in groupby(trail[first : last + 1], lambda s: s.attractor)]
            cuts = [0.5 * (a[-1].value + b[0].value) for a, b in pairwise(groups)]
            for group, a, b in zip(groups, [start_at, *cuts], [*cuts, end_at], strict=True):
                self.spells.append(Spell(group[0].attractor, a, b))
            self.sightings += trail[first : last + 1]

    def _survives(self, low: float, high: float, cycles: Sequence[Spell]) -> bool:
        """Tell whether the attractor on both sides of an interval lasts through it."""
        inside = (s for s in self.sightings if low <= s.value <= high)
        if any(sighting.fate.kind == watch.RESTLESS for sighting in inside):
            return True
        if self._axis.apart(low, high) < VISIBLE:  # runs would be too slow to tell
            return all(self._axis.apart(*spell[1:]) > self._step for spell in cycles)
        middle = 0.5 * (low + high)
        nearest = min(self.sightings, key=lambda sighting: abs(sighting.value - middle))
        return self._run(middle, nearest.fate, 2.0)[1].kind != watch.CAPTURED

    def _coexist(self, low: float, high: float) -> bool:
        """Tell whether runs at almost one value, in or beside an interval, go on in unlike ways."""
        reach = self._step * self._axis.width_at(low)
        near = [
            s
            for s in self.sightings
            if low - reach <= s.value <= high + reach and s.fate.kind == watch.RESTLESS
        ]
        pairs = [(a, b) for a, b in combinations(near, 2) if abs(a.value - b.value) < reach]
        return not all(is_alike(a.fate, b.fate) for a, b in pairs)

    def reconcile(self, regular: Sequence[Spell]) -> None:
        """Mend what lies between the runs of the sweeps: windows, overlaps and gaps."""
        if not self.spells:
            return
        spells = (*regular, *self.spells)
        borders = sorted({self._axis.low, self._axis.high, *(end for s in spells for end in s[1:])})
        cells = list(pairwise(borders))
        kinds: list[list[str]] = []
        for low, high in cells:
            own, others = (
                [s for s in part if s.low <= low and high <= s.high]
                for part in (self.spells, regular)
            )
            is_narrow = self._axis.apart(low, high) < _WIDE_WINDOW * self._step
            is_met = any(low < value < high for value in self._seen_again)
            cycles = [spell for spell in others if spell.attractor == "cycle"]
            if own and cycles and not self._survives(low, high, cycles):
                own = []
            elif not others and (is_narrow or (is_met and not own)):
                gap = min(self.spells, key=lambda s: max(s.low - high, low - s.high))
                is_beside = max(gap.low - high, low - gap.high) <= self._step * self._axis.width_at(
                    low
                )
                own = own[: max(len(kinds[-1]), 1) if kinds else 1] or [gap] * (is_beside or is_met)
            is_single = len(own) > 1 and not self._coexist(low, high)
            kinds.append([spell.attractor for spell in (own[:1] if is_single else own)])
        self.spells = list(_joined(cells, kinds))

    def _with_names(self, trail: list[Sighting]) -> list[Sighting]:
        """Name some runs of a sweep, and give each of the others the name of the nearest."""
        restless = [
            k for k, s in enumerate(trail) if s.fate.kind == watch.RESTLESS and not s.attractor
        ]
        picks = np.linspace(0, len(restless) - 1, min(len(restless), _MOST_VERDICTS)).round()
        chosen = [restless[int(k)] for k in picks]
        names = {k: s.attractor for k, s in enumerate(trail) if s.attractor}
        names |= {k: s.attractor for k, s in zip(chosen, self.named([trail[k] for k in chosen]))}
        places = sorted(names)
        for before, place, after in zip(places, places[1:], places[2:]):
            if (
                names[before]
                and names[after]
                and (not names[place] or names[before] == names[after])
            ):
                names[place] = names[before]  # a narrow window, or a chance verdict
        nearest = [min(places, key=lambda place: abs(place - k)) for k in range(len(trail))]
        return [replace(s, attractor=names[place]) for s, place in zip(trail, nearest, strict=True)]


def _stretches(trail: Sequence[Sighting]) -> Iterator[tuple[int, int]]:
    """Yield the first and last place of each unbroken stretch of named runs."""
    for is_named, group in groupby(range(len(trail)), lambda k: bool(trail[k].attractor)):
        if is_named:
            places = list(group)
            yield places[0], places[-1]


def _joined(cells: Sequence[tuple[float, float]], kinds: Sequence[list[str]]) -> Iterator[Spell]:
    """Yield the longest spells that give each cell its attractors."""
    for kind, rank in dict.fromkeys(
        (k, n) for cell in kinds for k in cell for n in range(cell.count(k))
    ):
        holds = [cell.count(kind) > rank for cell in kinds]
        for is_there, group in groupby(range(len(cells)), holds.__getitem__):
            if is_there:
                places = list(group)
                yield Spell(kind, cells[places[0]][0], cells[places[-1]][1])
