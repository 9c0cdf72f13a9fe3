"""A two-parameter diagram that checks itself.

Transects give the special points from which curves start, and the attractors between the curves.
Runs and crossing transects supply what a transect lacks, until each zone between curves has the
same attractors throughout. Where one does not, the border comes from sampling.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from bifkit.analysis.diagrams.collection import Budget
from bifkit.analysis.planes.assembly import Assembly
from bifkit.analysis.planes.atlas import Regulars, layer_of_runs
from bifkit.analysis.planes.borders import BORDER_SPACING
from bifkit.analysis.planes.curves import Course, Curves, Lead
from bifkit.analysis.planes.minor import MinorCurves, hidden_cycles
from bifkit.analysis.planes.probes import Probes
from bifkit.analysis.planes.scan import Scan, Seed
from bifkit.analysis.planes.transects import Transect, team_size
from bifkit.analysis.planes.verdict import report_regions, report_runs, without_doubts
from bifkit.analysis.planes.zones import MARGIN, Zones
from bifkit.curves.systems.problem import Ranges
from bifkit.kernels.jit import working_time
from bifkit.model.model import Model
from bifkit.results.axis import Window
from bifkit.results.layout import Layout
from bifkit.team import together

# Of each range; none is round. A curve that is not closed must cross the first or the last.
_SHARES = (0.0113, 0.2571, 0.4914, 0.7431, 0.9907)
_SEARCHES = (0.0871, 0.5314, 0.9243)  # of a transect
_OFF_OWN = 2.3e-3  # of the range: the model's own value may be a symmetric or degenerate one
_NEAR_OWN = 0.04  # of the range: a transect this near the model's own value serves for it
_MOST_TRANSECTS = 56
_BESIDE_CHAOS = 0.07  # of the window
_NARROW = 0.01  # of the range, for a stretch of stable cycles
_WORK_ON_WAITING = 1.5e6  # as `Budget.work` counts it: a million take about a second
_MOST_WORK = 3e7  # after which no transect is added


class PlaneAudit:
    """Finds the curves and the regions of a window."""

    def __init__(
        self, model: Model, ranges: Ranges, budget: Budget, with_cycles: bool, doublings: int | None
    ) -> None:
        self._model, self._window, self._budget = model, Window(model, ranges), budget
        self._with_cycles, self._doublings = with_cycles, doublings
        self._curves = Curves(model, self._window, budget, with_cycles, doublings)
        self.branches = self._curves.branches
        self._transects: list[Transect] = []
        self._threads = team_size(model, budget)
        self._probes = Probes(self._transects, self._window, self._threads)
        self._compared: set[tuple[Transect, Transect]] = set()
        self._zones: dict[tuple[Course, ...], Zones] = {}
        self._scan: Scan | None = None
        self._narrow: list[tuple[Transect, Lead]] = []
        self._minor: list[Lead] = []
        self._hidden: list[Seed] = []
        self._is_seeded = self._is_done = False
        self._final: Regulars | None = None

    def find(self) -> None:
        for across, axis in enumerate(self._window.axes):
            own = float(axis.share_of(axis.own)) + _OFF_OWN
            is_apart = 0 < own < 1 and np.abs(np.subtract(_SHARES, own)).min() > _NEAR_OWN
            shares = (own, *_SHARES) if is_apart else _SHARES
            self._transects += [self._transect(across, share) for share in shares]
        together((partial(self._seed, t, _SEARCHES) for t in self._transects), self._threads)
        self._is_seeded = True
        self._follow_leads()  # those of equilibria come first, being cheap
        self._check()
        self._curves.follow_waiting(is_minor=False, work=_WORK_ON_WAITING)
        self._final = self._check()
        if not self._probes.seeds:
            self._follow_minor(None)
        else:
            self._scan = Scan(self._model, self._window, self._budget, self._final.counts_at)
            self._scan.spread(self._probes.seeds)
            minor = partial(self._follow_minor, self._scan.copy())
            if self._threads > 1:
                self._scan.spare_a_thread()
            together([partial(self._scan.refine), minor], self._threads)
            zones = self._zones_of(with_minor=True)
            self._scan.add(zones.centres[0][zones.sizeable])
            self._hidden = hidden_cycles(self._curves.courses, zones, self._final, self._window)
            self._scan.keep_cycles(self._hidden)
        self._is_done = True

    def _transect(self, across: int, share: float) -> Transect:
        return Transect(self._model, self._window, across, share, self._budget, self._doublings)

    def _follow_minor(self, scan: Scan | None) -> None:
        if self._doublings is None and self._with_cycles:
            MinorCurves(self._curves, self._transect).follow(scan, self._minor)
        self._curves.follow_waiting(is_minor=True, work=_WORK_ON_WAITING)

    def _seed(self, transect: Transect, searches: tuple[float, ...]) -> Transect:
        for value in transect.axis.value_at(np.array(searches)).tolist():
            transect.seek_equilibria(value)
        # One search is costly enough. Further responses come from runs and from crossing transects.
        if transect.is_forced and self._with_cycles and searches == _SEARCHES:
            share = min(transect.share, 1 - transect.share)
            transect.seek_responses(float(transect.axis.value_at(share)))
        return transect

    def _follow_leads(self) -> None:
        for transect in self._transects:
            for lead in transect.new_leads():
                is_narrow = lead.site.problem.on_circle and 0 < lead.width < _NARROW
                if is_narrow and not (lead.depth and self._doublings):
                    self._narrow.append((transect, lead))
                else:
                    self._curves.follow(lead)

    def _decide_narrow(self) -> None:
        """Follow the ends of short stable stretches. Beside chaos they are endless, and minor."""
        self._curves.has_chaos = self._probes.has_chaos
        self._narrow.sort(key=lambda entry: entry[1].width)
        while self._narrow:
            transect, lead = self._narrow.pop()
            if not self._probes.has_chaos and not self._has_done_enough():
                self._curves.follow(lead)
            elif not self._curves.holds(lead.site, lead.site.kind):
                if not self._probes.has_chaos:
                    self._budget.note("Narrow bands of stable cycles were left, for their cost.")
                transect.overlook(lead.site)
                self._minor.append(replace(lead, is_minor=True))

    def _has_done_enough(self) -> bool:
        """Tell whether further transects would starve the runs that name tori and chaos."""
        budget = self._budget
        return budget.work > _MOST_WORK or working_time() - budget.started > budget.seconds / 2

    def _size(self) -> int:
        return len(self.branches) + sum(len(transect.branches) for transect in self._transects)

    def _agree(self) -> None:
        """Let curves and transects tell each other what they hold, until nothing is new."""
        size = -1
        while size != (size := self._size()):
            behind = [t for t in self._transects if self._with_cycles and t.awaits_cycles]
            together((transect.find_cycles for transect in behind), self._threads)
            self._follow_leads()
            behind = [t for t in self._transects if t.unmet(self._curves.courses)]
            together((partial(self._meet, transect) for transect in behind), self._threads)
            for one, other in combinations(self._transects, 2):
                if one.across != other.across and (one, other) not in self._compared:
                    self._compare(one, other)

    def _meet(self, transect: Transect) -> None:
        for course in transect.unmet(self._curves.courses):
            transect.meet(course)
            if self._with_cycles:
                transect.find_cycles()

    def _compare(self, one: Transect, other: Transect) -> None:
        """Where two transects cross, give each the attractors of the other."""
        if (one.counts(np.array([other.share])) != other.counts(np.array([one.share]))).any():
            self._compared.add((one, other))
            for giver, taker in ((one, other), (other, one)):
                for site in giver.attractors(taker.level):
                    taker.take(site)

    def _zones_of(self, with_minor: bool) -> Zones:
        courses = [c for c in self._curves.courses if with_minor or not c.lead.is_minor]
        if (key := tuple(courses)) not in self._zones:
            self._zones[key] = Zones(courses)
        return self._zones[key]

    def _regulars(self) -> Regulars:
        return Regulars(self._zones_of(with_minor=False), self._transects, self._probes.seeds)

    def _check(self) -> Regulars:
        """Probe and add transects until every zone is read, and every border in one is traced."""
        while True:
            self._agree()
            regulars, size = self._regulars(), (self._size(), len(self._probes.seeds))
            if self._with_cycles and not self._transects[0].is_large:
                self._probes.make(regulars.zones, regulars.readings)
            self._decide_narrow()
            if size != (self._size(), len(self._probes.seeds)):
                continue
            known, regulars = len(self._transects), self._regulars()
            for across, place in self._wanted(regulars):
                if len(self._transects) >= _MOST_TRANSECTS or self._has_done_enough():
                    break
                transect = self._transect(across, float(place[across]))
                self._transects.append(self._seed(transect, (float(place[1 - across]),)))
            if len(self._transects) == known:
                return regulars

    def _is_free(self, across: int, share: float, gap: float) -> bool:
        return not any(t.across == across and abs(t.share - share) <= gap for t in self._transects)

    def _wanted(self, regulars: Regulars) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the held parameter and a place of each further transect; it is added at once."""
        zones, readings = regulars.zones, regulars.readings
        centres, widths = zones.centres
        unread = [zone for zone in zones.sizeable if zone not in readings.zones]
        if self._probes.has_chaos:  # narrow zones beside it are countless, and left to the runs
            gaps = KDTree([seed.place for seed in self._probes.seeds]).query(centres)[0]
            unread = [z for z in unread if widths[z] > _NARROW / 2 or gaps[z] > _BESIDE_CHAOS]
        while unread:
            place = centres[unread[-1]]
            offsets = np.abs(centres[unread] - place) < 0.5 * widths[unread, None]
            across = int(offsets.sum(axis=0).argmax())
            if self._is_free(across, place[across], 0.0):
                yield across, place
            self._agree()
            if self._zones_of(with_minor=False) is not zones:
                return
            reached = self._regulars().readings.zones
            unread = [zone for zone in unread[:-1] if zone not in reached]
        places = np.reshape([change.place for change in regulars.changes], (-1, 2))
        for change in regulars.changes:
            across = regulars.transects[readings.transects[change.before]].across
            near = places[np.hypot(*(places - change.place).T) < 1.5 * BORDER_SPACING]
            for side in (-1, 1):
                place = change.place + side * BORDER_SPACING * (np.arange(2) == across)
                is_traced = (side * (near - change.place)[:, across] > BORDER_SPACING / 3).any()
                is_open = 0 < place[across] < 1 and not is_traced
                if is_open and self._is_free(across, place[across], BORDER_SPACING / 2):
                    yield across, place.clip(MARGIN, 1 - MARGIN)

    def layout(self) -> Layout:
        """Return the regions, as far as they are known, and say what is amiss."""
        self._curves.report()
        if not self._is_seeded:
            return Layout()
        regulars = self._final or self._regulars()
        hidden = np.reshape([seed.place for seed in self._hidden], (-1, 2))
        added = layer_of_runs(self._scan, self._zones_of(with_minor=True), regulars, hidden)
        layout = Assembly(self._curves.courses, regulars, added).layout(self._window, self._scan)
        layout = without_doubts(layout, self._window, self._transects, self._is_done)
        report_regions(self._budget, self._window, regulars, layout)
        report_runs(self._budget, self._window, self._probes.fates, layout)
        if not self._with_cycles:
            self._budget.remark("Cycles were not sought, so regions list only equilibria.")
        minor = [k for k, course in enumerate(self._curves.courses) if course.lead.is_minor]
        return replace(layout, minor=tuple(minor))
