"""A one-parameter diagram that checks itself.

Continuation finds what is joined to a seed. Searches for all equilibria, and runs from many
starts, share nothing with it. Whatever they find that the branches lack becomes a seed, until
they agree. What cannot be reconciled is left in `unfinished`.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from bifkit.analysis.diagrams.cascades import FULL_DEPTH, Lineage
from bifkit.analysis.diagrams.irregular import FEW_LOOPS, Irregulars, Sighting, is_alike
from bifkit.analysis.diagrams.probing import Probe
from bifkit.analysis.diagrams.slices import lies_on, steps_across
from bifkit.analysis.diagrams.survey import Survey
from bifkit.analysis.diagrams.verdict import Verdict
from bifkit.continuation.curve import Stop
from bifkit.curves.points.site import Site
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Fate, Runs
from bifkit.model.numerics import numerics
from bifkit.results.axis import VISIBLE
from bifkit.results.branch import Branch
from bifkit.results.point import Point
from bifkit.results.regions import NARROWEST_PROBED, Sightings, Spell, intervals, stable_spells

_SEARCHES, _PROBES, _RESPONSES = 6, 14, 3  # over the whole range
_SEARCHED_STATES = 24  # a search costs little with few states, so there are this many in all
_MOST_PROBES = 90
_SEARCHED_GAP = 0.02  # of the width: a narrower interval between special points gets no search
_INSIDE = 6e-3  # of the width: how far inside an end the first and last runs are
_CLEAR = 8e-3  # of the width: nearer to a bifurcation, runs are too slow to tell anything
_MIDDLE = 0.47  # of an interval; its very middle is often a special value
_MOST_RESTLESS = 3  # runs at one value; further ones would only meet the same attractor
_PATIENCE = 6.0  # times the usual length, for a run that is slow but regular
_DEEP, _DEEPER = 30.0, 1.5  # e-folds, and their growth: such troughs deepen without end
_DOUBLED = 0.15  # octaves: a period this near a power of two times another has doubled from it
_VERTICAL = 1e-8  # of the width: a branch that covers less lies at one value
_NEUTRAL = 1e-6  # a multiplier this near the unit circle belongs to a family of cycles


class Audit:
    """Finds the branches of a survey, and checks them."""

    def __init__(self, survey: Survey, with_cycles: bool) -> None:
        self._survey, self._axis, self._with_cycles = survey, survey.axis, with_cycles
        self.branches = survey.branches
        self._searched: list[float] = []
        self._probed: list[float] = []
        self._verdict = Verdict(survey)
        self._spells: dict[Branch, list[Spell]] = {}

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self._survey.shared, self._survey.is_forced)

    @cached_property
    def _irregulars(self) -> Irregulars:
        return Irregulars(self._survey, self._runs, partial(self._adopt, is_window=True))

    def sightings(self) -> Sightings:
        if "_irregulars" not in vars(self):
            return Sightings(tuple(self._tails()))
        found = self._irregulars
        runs = [[s.value, s.fate.turn_time, *found.full_state(s)] for s in found.sightings]
        return Sightings(
            (*self._tails(), *found.spells), np.array(runs) if runs else np.zeros((0, 2))
        )

    def find(self) -> None:
        survey, axis = self._survey, self._axis
        own = [axis.own] * (axis.low < axis.own < axis.high)
        searches = max(_SEARCHES, _SEARCHED_STATES // len(numerics(survey.shared).states))
        is_done = False
        try:
            self._search([*own, *axis.spread(searches), axis.low, axis.high])
            self._search([self._inside(end) for end in survey.degenerate_ends])
            for value in [*own, *axis.spread(_RESPONSES)] * survey.is_forced:
                survey.seek_responses(value)
            self._agree([*axis.spread(_PROBES), self._inside(axis.low), self._inside(axis.high)])
            survey.find_remote_cycles()
            self._agree([])  # some of those become stable, and so make new regions
            survey.leave_remote_cycles()
            is_done = True
        finally:
            self._verdict.report_faults(
                self._all_spells(), self._searched, is_done and bool(self._probed)
            )
            self._verdict.report_omissions(self._with_cycles, is_done)
            self._drop_planar_crossings()

    def _agree(self, wanted: list[float]) -> None:
        """Search and probe, first at the `wanted` values, until no interval is left without."""
        while True:
            if self._with_cycles:
                self._survey.find_cycles()
            known = len(self.branches)
            self._search(self._unsearched())
            if len(self.branches) > known:
                continue
            values = self._clear_of_bifurcations(wanted) or self._unprobed()
            may_probe = self._with_cycles and not self._survey.is_large
            if not (may_probe and values) or len(self._probed) > _MOST_PROBES:
                return
            self._probe(values)
            wanted = []

    def _drop_planar_crossings(self) -> None:
        """Unlist a BPC of a planar flow unless two branches that move in the parameter share it.

        Cycles in a plane cross only by design. Otherwise the flow is conservative at that value.
        """
        survey, name = self._survey, self._axis.name
        if len(numerics(survey.shared).states) != 2 or survey.is_forced:
            return
        moving = [
            b for b in self.branches if self._axis.apart(b[name].min(), b[name].max()) > _VERTICAL
        ]
        for place, branch in enumerate(self.branches):
            others = [other for other in moving if other is not branch]
            kept = {
                row: kind
                for row, kind in branch._kinds.items()
                if kind != "BPC" or (branch in moving and lies_on(branch._site(row), others))
            }
            if len(kept) < len(branch._kinds):
                self.branches[place] = Branch(branch._trace, kept)

    def _inside(self, end: float) -> float:
        return end + (1 if end == self._axis.low else -1) * _INSIDE * self._axis.width_at(end)

    def _search(self, values: list[float]) -> None:
        for value in values:
            self._survey.seek_equilibria(value)
            self._searched.append(value)

    def _tails(self) -> list[Spell]:
        """Return the ends of cascades, where the stable cycles are too close together to follow."""
        tails = self._survey.cascades.tails
        return [Spell("cycle", *sorted([last, limit])) for last, limit, _ in tails]

    def _regular_spells(self) -> list[Spell]:
        for branch in self.branches:
            if branch not in self._spells:
                self._spells[branch] = list(stable_spells(branch))
        return [*(spell for spells in self._spells.values() for spell in spells), *self._tails()]

    def _all_spells(self) -> list[Spell]:
        return self._regular_spells() + (self._irregulars.spells if self._probed else [])

    def _borders(self) -> list[float]:
        """Return the values at which an attractor begins or ends, and the ends of the range."""
        regions = intervals(self._survey.ranges, self._all_spells(), self._axis.width_at)
        return [self._axis.low, *(region.bounds[self._axis.name][1] for region in regions)]

    def _unsearched(self) -> list[float]:
        borders = [self._axis.low, self._axis.high]
        for branch in self.branches:
            rows = [0, -1, *([] if branch.periodic else branch._kinds)]
            borders += branch._records.unknowns(0, 1)[rows, 0].tolist()
        return self._unsampled(borders, self._searched, _SEARCHED_GAP)

    def _unprobed(self) -> list[float]:
        return self._unsampled(self._borders(), self._probed, NARROWEST_PROBED)

    def _unsampled(
        self, borders: list[float], sampled: list[float], narrowest: float
    ) -> list[float]:
        """Return a value in each interval between borders that has none."""
        return [
            self._axis.between(a, b, _MIDDLE)
            for a, b in pairwise(sorted(borders))
            if self._axis.apart(a, b) > narrowest and not any(a < value < b for value in sampled)
        ]

    def _clear_of_bifurcations(self, values: list[float]) -> list[float]:
        borders = self._borders()[1:-1]
        return [v for v in values if all(self._axis.apart(v, b) > _CLEAR for b in borders)]

    def _probe(self, values: list[float]) -> None:
        restless: list[Sighting] = []
        for value in values:
            self._probed.append(value)
            probe = Probe(self._survey, self._runs, value)
            if probe.sees_new_equilibrium():
                self._search([value])
                self._survey.find_cycles()
                probe.refresh()
            restless += self._try_starts(probe)
        irregulars = self._irregulars
        for sighting in irregulars.named(restless):
            if not sighting.attractor:
                sighting = self._wait_for(sighting)
            sighting = irregulars.past_transient(sighting)
            if sighting.attractor and not irregulars.has_seen(sighting.value, sighting.fate):
                irregulars.track(sighting, self._regular_spells)
        irregulars.reconcile(self._regular_spells())

    def _try_starts(self, probe: Probe) -> list[Sighting]:
        """Run from each start, adopt what is new, and return the distinct runs that go on."""
        restless: list[Sighting] = []
        count, value = 0, probe.value
        for point in probe.starts():
            fate = probe.follow(point)
            sighting = Sighting(value, fate)
            if fate.kind == watch.CYCLING and (
                fate.lag > 1 or restless or self._irregulars.covers(value)
            ):
                sighting = self._irregulars.is_narrow_window(value, fate) or sighting
                probe.refresh()
            if self._is_settled(probe, sighting.fate):
                continue
            others = [other.fate for other in restless]
            if not (
                self._irregulars.has_seen(value, sighting.fate)
                or any(is_alike(sighting.fate, o) for o in others)
            ):
                restless.append(sighting)
            count += 1
            if count >= _MOST_RESTLESS + probe.attractor_count:
                break
        return restless

    def _is_settled(self, probe: Probe, fate: Fate) -> bool:
        """Tell whether a run's fate is accounted for, having adopted its attractor if it is new."""
        if fate.is_slowing:
            self._verdict.saw("slowing", probe.value)
        elif fate.kind in (watch.ESCAPED, watch.LOST):
            self._verdict.saw("escaped" if fate.kind == watch.ESCAPED else "lost", probe.value)
        elif fate.kind == watch.RESTING and not self._adopt(probe, fate):
            if not probe.has_stalled(fate):
                self._verdict.saw("resting", probe.value)
        elif fate.kind not in (watch.CAPTURED, watch.RESTING):
            return fate.kind != watch.RESTLESS and self._adopt(probe, fate)
        return True

    def _wait_for(self, sighting: Sighting) -> Sighting:
        """Give a run that has no name yet the time to settle, or else to get one."""
        if self._irregulars.has_seen(sighting.value, sighting.fate):
            return sighting
        probe = Probe(self._survey, self._runs, sighting.value)
        fate = probe.follow(sighting.fate.point, _PATIENCE)
        if fate.kind == watch.RESTLESS and fate.revival > _DEEPER * max(
            sighting.fate.revival, _DEEP
        ):
            fate = replace(fate, is_slowing=True)
        if self._is_settled(probe, fate) or (
            fate.kind == watch.RESTLESS and self._adopt(probe, fate)
        ):
            return sighting
        if fate.kind == watch.CYCLING and fate.lag == 1 and probe.has_closed_neighbours(fate):
            self._verdict.saw("neutral", probe.value)
            return sighting
        if not probe.attractor_count:
            sighting = self._irregulars.named_with_neighbours(Sighting(sighting.value, fate))
        if not sighting.attractor:
            self._verdict.saw("unsettled", sighting.value)
        return sighting

    def _adopt(self, probe: Probe, fate: Fate, is_window: bool = False) -> bool:
        """Follow the branch that a run has come near; tell whether the run ends on it."""
        survey, site = self._survey, probe.solve(fate)
        if site is None:
            return False
        rates = np.abs(site.spectrum) - 1 if site.problem.on_circle else site.spectrum.real
        if site.problem.kind.system == "cycles" and abs(rates.max(initial=-1)) < _NEUTRAL:
            self._verdict.saw("neutral", probe.value)
            return True
        if not Point(site).stable:
            return False
        if not survey.holds(site) and not self._is_unexplored(site):
            is_deep = is_window or fate.lag > FEW_LOOPS or self._irregulars.covers(probe.value)
            survey.follow(site, Lineage(FULL_DEPTH + 1 if is_deep else 0))
            survey.find_cycles()
            if not survey.holds(site):
                self._verdict.lost_attractor(probe.value)
            probe.refresh()
        return True

    def _is_unexplored(self, site: Site) -> bool:
        """Tell whether a cycle lies where a cascade or an ever longer cycle was left."""
        cascades, value = self._survey.cascades, float(site.x[0]) if site.problem.ranges else 0.0
        if site.problem.kind.system != "cycles":
            return False
        for branch in (b for b in self.branches if Stop.SLOWING in b._trace.stops):
            is_beyond = (
                not steps_across(branch, value) and site.orbit().period > branch["period"].max()
            )
            if is_beyond and any(
                spell.low <= value <= spell.high for spell in stable_spells(branch)
            ):
                return True
        if cascades.doublings is None:
            return any(
                self._axis.apart(value, limit) < 2 * VISIBLE for _, limit, _ in cascades.tails
            )
        period = site.orbit().period
        for branch in self.branches if cascades.unexplored else []:
            for parent in map(branch._site, steps_across(branch, value)):
                doublings = np.log2(period / parent.orbit().period)
                is_flipped = parent.problem.on_circle and (parent.spectrum.real < -1).any()
                if is_flipped and doublings > 0.5 and abs(doublings - round(doublings)) < _DOUBLED:
                    return True
        return False
