"""Runs at places on the transects, to find the attractors that no branch holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from bifkit.analysis.diagrams.irregular import FEW_LOOPS, is_alike
from bifkit.analysis.diagrams.probing import Probe
from bifkit.analysis.diagrams.slices import steps_across
from bifkit.analysis.planes.scan import CHAOS, CYCLE, IRREGULAR, Seed, name_runs
from bifkit.analysis.planes.transects import Transect
from bifkit.analysis.planes.zones import MARGIN, Readings, Zones
from bifkit.curves.points.site import Site
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Fate
from bifkit.kernels.struct import Vector
from bifkit.model.numerics import numerics
from bifkit.results.axis import Window
from bifkit.results.point import Point
from bifkit.team import together

Result = TypeVar("Result")

_SPACING = 0.17  # of the window, between the probes of a zone
_CLEAR = 0.02  # of the window: nearer to a curve runs are slow, so only a narrow zone gets them
_MOST_RESTLESS = 2  # runs at one place; further ones would only meet the same attractor
_PATIENCE = 6.0  # times the usual length, for a run that is slow but regular
_BESIDE = 2e-3  # of the range: beside chaos, a cycle that lasts for less is left to the scan
_SAME_PERIOD = 0.03  # octaves
_NEUTRAL = 1e-6  # a multiplier this near the unit circle belongs to a family of cycles


@dataclass(frozen=True)
class _Doubt:
    """A run that has not settled on an attractor that a branch could hold."""

    transect: Transect
    share: float
    state: Vector  # all of them
    fate: Fate


def _is_related(one: Fate, other: Fate) -> bool:
    """Tell whether two runs close after the same time, or one after twice the other's."""
    if not (one.period and other.period):
        return False
    octaves = abs(math.log2(one.period / other.period))
    return min(octaves, abs(octaves - 1)) < _SAME_PERIOD


class Probes:
    """The runs that have been made. Regular attractors go to their transect, others to `seeds`."""

    def __init__(self, transects: Sequence[Transect], window: Window, threads: int) -> None:
        self._transects, self._window, self._threads = transects, window, threads
        self._done = np.zeros((0, 2))
        self._irregular = np.zeros((0, 2))  # the places of tori and chaos
        self._successions: set[tuple[Transect, float]] = set()
        self.has_chaos = False
        self.seeds: list[Seed] = []

    @property
    def fates(self) -> dict[str, list[Vector]]:
        """The places of the runs that met no attractor, by what they did."""
        places: dict[str, list[Vector]] = {}
        for transect in self._transects:
            for what, place in transect.strays:
                places.setdefault(what, []).append(place)
        return places

    def _on_each(self, jobs: Sequence[tuple[Transect, Callable[[], Result]]]) -> list[Result]:
        """Do jobs in turn on each transect, and on several transects at once."""
        results: dict[int, Result] = {}

        def work_on(transect: Transect) -> None:
            results.update((k, job()) for k, (own, job) in enumerate(jobs) if own is transect)

        busy = dict.fromkeys(transect for transect, _ in jobs)
        together((partial(work_on, transect) for transect in busy), self._threads)
        return [results[k] for k in range(len(jobs))]

    @cached_property
    def _is_planar(self) -> bool:
        """Whether the theorem of Poincare and Bendixson rules out tori and chaos."""
        transect = self._transects[0]
        view = numerics(transect.shared)
        size = len(view.states) + transect.is_forced + 2 * transect.shared.is_map
        return size < 3 and not view.angle_periods.all()

    def make(self, zones: Zones, readings: Readings) -> None:
        """Probe each zone wherever no probe is near."""
        jobs = [] if self._is_planar else self._beyond_cycles()
        known = zones.locate(self._done)
        for zone in zones.sizeable[::-1]:
            (rows,) = np.nonzero((readings.zones == zone) & (readings.clearances > MARGIN))
            room = readings.clearances[rows]
            rows = rows[room >= min(_CLEAR, 0.7 * room.max(initial=0))]
            rows, done = rows[(-readings.clearances[rows]).argsort()], self._done[: len(known)]
            for place in done[known == zone]:
                rows = rows[np.hypot(*(readings.places[rows] - place).T) > _SPACING]
            while len(rows):
                place, transect = (
                    readings.places[rows[0]],
                    self._transects[readings.transects[rows[0]]],
                )
                self._done = np.vstack([self._done, place])
                share = float(place[1 - transect.across])
                jobs.append((transect, partial(self._probe, transect, share)))
                rows = rows[np.hypot(*(readings.places[rows] - place).T) > _SPACING]
        self._resolve([doubt for found in self._on_each(jobs) for doubt in found], zones)

    def _beyond_cycles(self) -> list[tuple[Transect, Callable[[], list[_Doubt]]]]:
        jobs: list[tuple[Transect, Callable[[], list[_Doubt]]]] = []
        for transect in self._transects:
            for share, site in transect.successions():
                if (transect, share) not in self._successions:
                    self._successions.add((transect, share))
                    jobs.append((transect, partial(self._run_from, transect, share, site)))
        return jobs

    def _run_from(self, transect: Transect, share: float, site: Site) -> list[_Doubt]:
        probe = transect.probe(share)
        point = probe.nudged(transect.runs.point_of(site.orbit().first_state))
        return self._judge(transect, probe, probe.follow(point))

    def _probe(self, transect: Transect, share: float) -> list[_Doubt]:
        probe = transect.probe(share)
        if probe.sees_new_equilibrium():
            transect.seek_equilibria(probe.value)
            transect.find_cycles()
            probe.refresh()
        doubts: list[_Doubt] = []
        count = 0
        for point in probe.starts():
            fate = probe.follow(point)
            is_known = any(d.fate.kind == fate.kind and is_alike(fate, d.fate) for d in doubts)
            found = [] if is_known else self._judge(transect, probe, fate)
            doubts += found
            count += is_known or bool(found)
            if count >= _MOST_RESTLESS + probe.attractor_count:
                break
        return doubts

    def _saw(self, what: str, transect: Transect, probe: Probe) -> None:
        transect.strays.append((what, transect.places(transect.axis.share_of(probe.value))))

    def _judge(self, transect: Transect, probe: Probe, fate: Fate) -> list[_Doubt]:
        """Account for a run, or else return it as a doubt."""
        if fate.is_slowing:
            self._saw("slowing", transect, probe)
        elif fate.kind in (watch.ESCAPED, watch.LOST):
            self._saw("escaped" if fate.kind == watch.ESCAPED else "lost", transect, probe)
        elif fate.kind == watch.RESTING:
            if not self._adopt(transect, probe, fate) and not probe.has_stalled(fate):
                self._saw("resting", transect, probe)
        elif fate.kind != watch.CAPTURED:
            # Only when all runs are named is it known whether a cycle lies among chaos.
            is_plain = self._is_planar or (fate.lag == 1 and transect.shared.is_map)
            if not (is_plain and fate.kind == watch.CYCLING and self._adopt(transect, probe, fate)):
                state = numerics(transect.shared).expand(fate.state, probe.p)
                return [_Doubt(transect, float(transect.axis.share_of(probe.value)), state, fate)]
        return []

    def _adopt(self, transect: Transect, probe: Probe, fate: Fate) -> bool:
        """Follow the branch that a run has come near; tell whether the run ends on it."""
        if (site := probe.solve(fate)) is None:
            return False
        radius = np.abs(site.spectrum).max(initial=0)
        if site.problem.kind.system == "cycles" and abs(radius - 1) < _NEUTRAL:
            self._saw("neutral", transect, probe)
            return True
        if not Point(site).stable:
            return False
        transect.take(site)
        transect.find_cycles()
        probe.refresh()
        return True

    def _resolve(self, doubts: list[_Doubt], zones: Zones) -> None:
        """Name the doubtful runs by their exponents, and give the regular ones more time."""
        if not doubts:
            return
        first = self._transects[0]
        places = np.array([doubt.transect.places(doubt.share) for doubt in doubts])
        states = np.array([doubt.state for doubt in doubts])
        names = np.full(len(doubts), -1)
        if not self._is_planar:
            names, states = name_runs(first.shared, self._window, first.budget, places, states, 1.0)
        is_irregular = np.isin(names, IRREGULAR)
        self.seeds += map(Seed, places[is_irregular], states[is_irregular])
        self._irregular = np.vstack([self._irregular, places[is_irregular]])
        self.has_chaos |= CHAOS in names
        restless = zones.locate(self._irregular)
        rows, jobs = np.flatnonzero(~is_irregular).tolist(), []
        for row in rows:
            is_near = np.hypot(*(self._irregular - places[row]).T) < _SPACING
            is_among_chaos = is_near.any() or zones.locate(places[[row]]) in restless
            job = partial(self._is_left_to_scan, doubts[row], names[row], bool(is_among_chaos))
            jobs.append((doubts[row].transect, job))
        for row, is_left in zip(rows, self._on_each(jobs), strict=True):
            if is_left:
                self.seeds.append(Seed(places[row], doubts[row].state))

    def _is_narrow(self, doubt: _Doubt, fate: Fate) -> bool:
        """Tell whether runs on both sides of a cycle end on nothing like it.

        Few returns do not make a cycle simple: one burst may stand above hundreds of loops.
        """
        transect = doubt.transect
        for share in (doubt.share - _BESIDE, doubt.share + _BESIDE):
            if 0 < share < 1:
                probe = transect.probe(share)
                other = probe.follow(fate.point, _PATIENCE)
                if other.kind == watch.CYCLING and _is_related(fate, other):
                    return False
        return True

    def _is_left_to_scan(self, doubt: _Doubt, name: int, is_among_chaos: bool) -> bool:
        """Adopt the attractor of a regular run, unless it is one of countless periodic windows."""
        transect = doubt.transect
        probe = transect.probe(doubt.share)
        fate = probe.follow(doubt.fate.point, _PATIENCE)
        if not self._judge(transect, probe, fate):
            return False
        is_cycle = name == CYCLE or fate.kind == watch.CYCLING
        is_long = fate.lag > (FEW_LOOPS if transect.cascades.doublings is None else 1)
        # The runs of a scan cannot tell a second cycle from the first.
        is_hidden = transect.counts(np.array([doubt.share]))[0, 1] > 0
        # Where no cycle is known at all, a simple one is likely to be the parent of the rest.
        is_first = not any(
            steps_across(branch, probe.value) for branch in transect.branches if branch.periodic
        )
        is_rival = is_hidden and fate.kind == watch.CYCLING
        is_wanted = (fate.lag == 1 and (is_first or is_hidden)) or (is_rival and not is_long)
        if is_among_chaos and is_wanted and self._is_narrow(doubt, fate):
            is_wanted, is_long = False, True
        if is_rival and is_long and not self._is_planar:
            self._saw("rival", transect, probe)
        if is_among_chaos and not is_wanted:
            return True
        probe.refresh()
        if (self._is_planar or not is_long) and self._adopt(transect, probe, fate):
            return False
        if fate.kind == watch.CYCLING and fate.lag == 1 and probe.has_closed_neighbours(fate):
            self._saw("neutral", transect, probe)
        elif is_cycle and not self._is_planar:
            return True
        else:
            self._saw("unsettled", transect, probe)
        return False
