"""The curves of periodic windows and of deep doublings. There is no end of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from bifkit.analysis.diagrams.cascades import FEIGENBAUM, FULL_DEPTH, Lineage
from bifkit.analysis.planes.atlas import Regulars
from bifkit.analysis.planes.curves import MAJOR_DEPTH, Course, Curves, Lead, is_too_long
from bifkit.analysis.planes.scan import CYCLE, NODES, Scan, Seed
from bifkit.analysis.planes.transects import Transect
from bifkit.analysis.planes.zones import Zones
from bifkit.curves.points.site import Site
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Runs
from bifkit.model.numerics import numerics
from bifkit.results.axis import VISIBLE, Window
from bifkit.results.point import Point

_NODE = 2 / (NODES - 1)  # of the window, between the runs of a scan
_NARROWEST = 0.5  # in nodes; a lone run that finds a cycle counts for 0.4
_FIRST_DOUBLINGS = 0.05  # of the range: what a cycle of four loops is taken to last for
_WORK_OF_A_TRY = 20_000
_MOST_WORK = 5e6  # as `Budget.work` counts it
_PATIENCE = 3.0  # times the usual length of a run
_LARGEST_HIDDEN = 0.05  # of the window's area
_OTHER_PERIOD = 0.02  # relative
_DEEP = Lineage(FULL_DEPTH + 1)  # its branch is left soon after it loses stability


class MinorCurves:
    """Follows the curves that bound the widest stable cycles, until the work is too much."""

    def __init__(self, curves: Curves, through: Callable[[int, float], Transect]) -> None:
        """`through` makes an empty transect, given the parameter to hold and its share."""
        self._curves, self._through = curves, through
        self._tasks: list[tuple[float, Callable[[], None]]] = []  # each with the width it may show

    def follow(self, scan: Scan | None, leads: Sequence[Lead]) -> None:
        self._tasks += [(e.width, partial(self._lead, e)) for e in leads if e.width > VISIBLE]
        for course in self._curves.courses:
            if course.lead.depth == MAJOR_DEPTH:
                self._plan_doubling(course, _FIRST_DOUBLINGS)
        if scan is not None:
            self._tasks += [(w, partial(self._window, scan, row)) for w, row in _middles(scan)]
        budget = self._curves.budget
        limit = budget.work + _MOST_WORK
        while self._tasks and budget.work < limit:
            self._tasks.sort(key=lambda task: task[0])
            self._tasks.pop()[1]()

    def _lead(self, lead: Lead) -> None:
        known = len(self._curves.courses)
        self._curves.follow(lead)
        for course in self._curves.courses[known:]:
            self._plan_doubling(course, lead.width / FEIGENBAUM)

    def _plan_doubling(self, course: Course, width: float) -> None:
        if course.branch.kind == "PD" and course.is_wall.any() and width > VISIBLE:
            self._tasks.append((width, partial(self._doubling, course)))

    def _doubling(self, course: Course) -> None:
        """Follow the cycles that are born in the middle of a flip curve's stable part."""
        site, place, heading = course.middle_of_wall()
        if is_too_long(site):
            return
        across = int(np.abs(heading).argmax())
        transect = self._through(across, float(place[across]))
        transect.follow_alone(site, _DEEP)
        self._take_curves(transect, course.lead.depth + 1)

    def _halving(self, child: Transect, flip: Site) -> None:
        """Follow the cycles from which those of a window have doubled."""
        transect = self._through(child.across, child.share)
        transect.follow_alone(replace(flip, kind=""), _DEEP)
        self._take_curves(transect, 0)

    def _window(self, scan: Scan, row: int) -> None:
        place = scan.places[row]
        if self._is_bounded(scan, row):
            return
        self._curves.budget.work += _WORK_OF_A_TRY
        across = _long_way(scan, row)
        transect = self._through(across, float(place[across]))
        probe = transect.probe(place[1 - across])
        state = numerics(transect.shared).reduce(scan.states[row])
        fate = probe.follow(transect.runs.point_of(state), _PATIENCE)
        site = probe.solve(fate) if fate.kind == watch.CYCLING else None
        if site is not None and Point(site).stable and not is_too_long(site):
            transect.follow_alone(site, _DEEP)
            self._take_curves(transect, 0)

    def _is_bounded(self, scan: Scan, row: int) -> bool:
        """Tell whether the cycles at a node meet a known curve on both sides, before they end."""
        across = _long_way(scan, row)
        node, place = divmod(row, NODES), scan.places[row]
        line = scan.grid[node[0], ::2] if across == 0 else scan.grid[::2, node[1]]
        offsets = np.flatnonzero(line != CYCLE) * _NODE - place[1 - across]
        walls = np.concatenate(
            [[0, 1], *(c.crossings(across, place[across]) for c in self._curves.courses)]
        )
        walls = walls - place[1 - across]
        return all(
            (side * walls)[side * walls > 0].min()
            < (side * offsets)[side * offsets > 0].min(initial=2)
            for side in (-1, 1)
        )

    def _take_curves(self, transect: Transect, depth: int) -> None:
        for lead in transect.new_leads():
            if lead.width > VISIBLE / 2:
                self._lead(replace(lead, depth=depth, is_minor=True))
        for end in (end for branch in transect.branches for end in branch._trace.ends):
            if not depth and end.kind == "PD" and not self._curves.holds(end, "PD"):
                self._tasks.append((transect.widest_spell(), partial(self._halving, transect, end)))


def hidden_cycles(
    courses: Sequence[Course], zones: Zones, regulars: Regulars, window: Window
) -> list[Seed]:
    """Return the middles of the zones where the cycle of a minor curve attracts beside another.

    A scan cannot tell two cycles apart, but their periods can.
    """
    minor = [course for course in courses if course.lead.is_minor and course.is_wall.any()]
    small = [zone for zone in zones.sizeable if zones.areas[zone] < _LARGEST_HIDDEN]
    model, found = regulars.transects[0].shared, []
    view, runs = numerics(model), Runs(model, regulars.transects[0].is_forced)
    for zone in small if minor else ():
        place, width = (column[zone] for column in zones.centres)
        label = int(regulars.layer.at(place[None])[0])
        rests, cycles = regulars.counts_of(np.array(label))
        beside = (
            course.branch._site(step)
            for course in minor
            for step in course.steps_near(place, 2 * width)[:1]
            if course.is_wall[step]
        )
        if not cycles or (site := next(beside, None)) is None:
            continue
        orbit, p = site.orbit(), numerics(model.replace(window.named(place))).p
        runs.aim(p, np.abs(orbit.states).max(axis=(0, 1)) + site.problem.typical, [], [])
        starts = [orbit.first_state, *map(view.reduce, regulars.states_near(place, label)[rests:])]
        own, *others = (runs.follow(runs.point_of(start), _PATIENCE) for start in starts)
        is_new = all(
            abs(other.period - own.period) > _OTHER_PERIOD * own.period for other in others
        )
        if own.kind == watch.CYCLING and own.period > 0.5 * orbit.period and is_new:
            found.append(Seed(place, view.expand(own.state, p)))
    return found


def _middles(scan: Scan) -> Iterator[tuple[float, int]]:
    """Yield a width and a row for runs that found a cycle, those with most like them first."""
    is_cycle = scan.grid[::2, ::2] == CYCLE
    widths = (2 * distance_transform_edt(is_cycle) - 1) * gaussian_filter(1.0 * is_cycle, 1) ** 0.5
    widths, nodes = widths * is_cycle, np.indices(is_cycle.shape)
    while (width := widths.max()) > _NARROWEST:
        i, j = np.unravel_index(widths.argmax(), widths.shape)
        yield width * _NODE, int(2 * i * NODES + 2 * j)
        widths[np.hypot(nodes[0] - i, nodes[1] - j) <= width + 1] = 0


def _long_way(scan: Scan, row: int) -> int:
    """Return the parameter along which a window reaches further from a node."""
    i, j = divmod(row, NODES)
    lines = (scan.grid[::2, j], i // 2), (scan.grid[i, ::2], j // 2)
    reaches = [np.abs(np.flatnonzero(line != CYCLE) - k).min(initial=NODES) for line, k in lines]
    return int(np.argmax(reaches))
