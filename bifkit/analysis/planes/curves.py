"""Following the curve of each special point, and those that its codimension-2 points demand."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bifkit.analysis.bifurcations import curves_from, trace_curve
from bifkit.analysis.diagrams.collection import UNFINISHED, Budget, Collection, place_of
from bifkit.analysis.diagrams.survey import MOST_SEARCHED_STATES
from bifkit.analysis.planes.partition import REACH, distances
from bifkit.continuation.curve import Stop
from bifkit.curves.following.mirror import mirrored_site
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.segment import Segment
from bifkit.curves.points.site import Site
from bifkit.curves.systems.cycles.ends import VERY_UNSTABLE
from bifkit.curves.systems.problem import CurveOptions
from bifkit.errors import BifkitError, ConvergenceError
from bifkit.kernels.struct import Matrix
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symmetry import Symmetry, symmetries
from bifkit.plotting.smoothing import SmoothPath
from bifkit.results.axis import VISIBLE, Window
from bifkit.results.branch import Branch

OF_EQUILIBRIA = ("LP", "BP", "H")
MAJOR_DEPTH = 1  # in period doublings
_PIECES = 6  # of a step: the line then strays from the curve by about 1e-5 of the window
_ON_LINE = 3e-4  # of the window: a point this near a curve, with an orbit like its own, is on it
_SAME_CURVE = 1e-5
_ALIKE = 0.02  # of their size: how far an orbit's moments may lie outside those of a step's ends
_STUB = 0.03  # of the window: a curve that stalls both ways within this has not really started
_WORK_OF_A_START = 40_000  # with the curve's share of the geometry, as `Budget.work` counts
_FEWEST_MINOR_POINTS, _MOST_MINOR_POINTS = 50, 200  # each way
_WORK_OF_HALF_A_MINOR = 600_000  # so that one very long cycle cannot starve the other windows
_MOST_REMOTE = 8  # curves of unstable cycles that no codimension-2 point demands


@dataclass(frozen=True)
class Lead:
    """A point from which a curve is to be followed."""

    site: Site
    depth: int = 0  # in period doublings
    is_minor: bool = False  # its cycle is one of the endless many within chaos, or on the way to it
    is_remote: bool = False  # its orbit is an unstable cycle
    width: float = 1.0  # of the stable stretch that ends here, as a share of the range

    @property
    def is_demanded(self) -> bool:
        return len(self.site.problem.free) == 2


class Course:
    """A curve as a line through the window."""

    def __init__(self, branch: Branch, window: Window, lead: Lead) -> None:
        self.branch, self.lead = branch, lead
        self.line = window.places(SmoothPath(branch).drawn(slice(None), _PIECES))
        self._box = self.line.min(axis=0), self.line.max(axis=0)
        trusted = np.asarray(branch.trusted)
        # The steps across which the attractors may change. A connecting orbit counts always.
        self.is_wall = branch._stable_steps() | ~(trusted[:-1] & trusted[1:])
        self.is_wall |= not branch.periodic and branch.kind not in OF_EQUILIBRIA

    def stretches(self, walls: bool) -> list[Matrix]:
        """Return the parts across which attractors change, or the others; but no mere dots."""
        cuts = [0, *(np.flatnonzero(np.diff(self.is_wall)) + 1).tolist(), len(self.is_wall)]
        parts = (
            self.line[a * _PIECES : b * _PIECES + 1]
            for a, b in pairwise(cuts)
            if self.is_wall[a] == walls
        )
        return [part for part in parts if np.ptp(part, axis=0).max() > _ON_LINE]

    def middle_of_wall(self) -> tuple[Site, np.ndarray, np.ndarray]:
        """Return an ordinary point half way along the walls, its place, and the heading there."""
        places = self.line[::_PIECES]
        moves = np.diff(places, axis=0)
        travelled = (np.hypot(*moves.T) * self.is_wall).cumsum()
        step = int(travelled.searchsorted(0.5 * travelled[-1]))
        row = step + (step == 0 or step in self.branch._kinds)
        return self.branch._site(row), places[row], moves[step]

    def crossings(self, axis: int, level: float) -> np.ndarray:
        """Return the other coordinate of each point at which a wall passes a level."""
        is_below = self.line[:, axis] < level
        (rows,) = np.nonzero(np.diff(is_below) & self.is_wall.repeat(_PIECES))
        starts, moves = self.line[rows], self.line[rows + 1] - self.line[rows]
        shares = (level - starts[:, axis]) / moves[:, axis]
        return np.asarray(starts[:, 1 - axis] + shares * moves[:, 1 - axis])

    def steps_near(self, place: np.ndarray, reach: float) -> list[int]:
        if (place < self._box[0] - reach).any() or (place > self._box[1] + reach).any():
            return []
        is_near = distances(place, self.line[:-1], self.line[1:]) < reach
        return np.unique(np.flatnonzero(is_near) // _PIECES).tolist()

    def holds(self, site: Site, place: np.ndarray) -> bool:
        """Tell whether a site, which lies at that place, is a point of this curve."""
        steps = [step for step in self.steps_near(place, REACH) if self._resembles(site, step)]
        if not steps or set(steps) & set(self.steps_near(place, _ON_LINE)):
            return bool(steps)
        for step in steps:
            ends = self.line[[step * _PIECES, (step + 1) * _PIECES]]
            axis = int(np.ptp(ends, axis=0).argmax())
            if ends[:, axis].min() <= place[axis] <= ends[:, axis].max():
                with suppress(ConvergenceError):
                    own = self.cut(step, axis, site.values()[self.branch.free[axis]])
                    if is_same_solution(site, own, _SAME_CURVE):
                        return True
        return False

    def cut(self, step: int, axis: int, value: float) -> Site:
        problem = self.branch._problem
        segment = Segment(problem, self.branch._records, step, step + 1)
        return Site(problem, segment.at_parameter(axis, value), 0, "")

    def _resembles(self, site: Site, step: int) -> bool:
        """Tell whether the orbit of a site lies between those at the ends of a step."""
        own, first, second = (
            np.nan_to_num(np.hstack(s.problem.moments(s.diagnostics)), posinf=0.0)
            for s in (site, *map(self.branch._site, (step, step + 1)))
        )
        sizes = np.abs(first)
        sizes[1:] = np.tile(np.split(sizes[1:], 2)[1] + _ALIKE * site.problem.typical, 2)
        allowed = np.abs(second - first) + _ALIKE * sizes
        return bool((np.abs(own - 0.5 * (first + second)) <= allowed).all())


def touches_attractor(branch: Branch, index: int) -> bool:
    return bool(branch._stable_steps()[max(index - 1, 0) : index + 1].any())


def _affordable_points(site: Site) -> int:
    return _WORK_OF_HALF_A_MINOR // len(site.x)


def is_too_long(site: Site) -> bool:
    """Tell whether a cycle is so long that its minor curve would be a mere stub."""
    return _affordable_points(site) < _FEWEST_MINOR_POINTS


class Curves(Collection):
    """The bifurcation curves of a model in a window."""

    def __init__(
        self, model: Model, window: Window, budget: Budget, with_cycles: bool, doublings: int | None
    ) -> None:
        super().__init__(budget)
        self._model, self._window, self._with_cycles = model, window, with_cycles
        self._doublings = doublings
        self.courses: list[Course] = []
        self._waiting: list[tuple[Lead, str, int]] = []  # with the kind, and the critical pair
        self._remote_count = 0
        self.has_chaos = False  # then there is no end of curves, and the lesser count as minor
        self._failures: list[tuple[Lead, str, str]] = []  # with the kind of curve, and the reason
        self._left: list[tuple[Lead, str, int]] = []

    @cached_property
    def _symmetries(self) -> list[Symmetry]:
        is_large = len(numerics(self._model).states) > MOST_SEARCHED_STATES
        return [] if is_large else symmetries(self._model, self._window.ranges)

    def _place(self, site: Site) -> np.ndarray:
        values = site.values()
        return self._window.places([values[name] for name in self._window.ranges])

    def holds(self, site: Site, name: str) -> bool:
        """Tell whether a site, or a mirror image of it, lies on a known curve of that kind."""
        place = self._place(site)
        near = [c for c in self.courses if c.branch.kind == name and c.steps_near(place, REACH)]
        if any(course.holds(site, place) for course in near):
            return True
        for symmetry in self._symmetries if near else ():
            with suppress(ConvergenceError):
                image = mirrored_site(site, symmetry)
                if any(course.holds(image, place) for course in near):
                    return True
        return False

    def follow(self, lead: Lead) -> None:
        """Follow the curves through a point, and those that start on them. Some have to wait."""
        for name in curves_from(lead.site):
            if not (self._with_cycles or self._model.is_map or name in OF_EQUILIBRIA):
                continue
            own = replace(lead, depth=lead.depth + (lead.site.kind == "GPD" and name != "PD"))
            if self._doublings is None and own.depth > MAJOR_DEPTH:
                own = replace(own, is_minor=True)
            for pair_index in range(max(len(lead.site.critical_pairs()), 1)):
                if self._doublings is not None and own.depth > self._doublings:
                    self.note(
                        "A larger `doublings` adds the folds of doubled cycles from each GPD."
                    )
                elif own.is_remote or (own.is_demanded and own.site.problem.on_circle):
                    self._waiting.append((own, name, pair_index))
                elif not self._is_known(own.site, name, pair_index):
                    self._follow_curve(own, name, pair_index)

    def follow_waiting(self, is_minor: bool, work: float) -> None:
        """Follow waiting curves until this much more work is done, first what theory demands."""
        limit = self.budget.work + work
        while self.budget.work < limit:
            due = [entry for entry in self._waiting if entry[0].is_minor <= is_minor]
            if not due:
                return
            entry = min(due, key=lambda e: (not e[0].is_demanded, e[0].is_minor, e[0].is_remote))
            self._waiting = [other for other in self._waiting if other is not entry]
            lead, name, pair_index = entry
            is_wanted = self._remote_count < _MOST_REMOTE and (
                np.abs(lead.site.spectrum).max() < VERY_UNSTABLE**2
            )
            if not (is_wanted or lead.is_demanded):
                self._left.append(entry)
            elif not self._is_known(lead.site, name, pair_index):
                self._remote_count += not lead.is_demanded
                lead = replace(lead, is_remote=False, is_minor=lead.is_minor or self.has_chaos)
                self._follow_curve(lead, name, pair_index)

    def _is_known(self, site: Site, name: str, pair_index: int) -> bool:
        if site.ends_segment or self._ends_near(site, name) > pair_index:
            return True
        return not pair_index and self.holds(site, name)

    def _ends_near(self, site: Site, name: str) -> int:
        """Count the known curves of that name that are born at a codimension-2 site."""
        place = self._place(site)
        return sum(
            stop not in (Stop.RANGE, Stop.CLOSED) and np.abs(course.line[end] - place).max() < REACH
            for course in self.courses
            if course.branch.kind == name and len(site.problem.free) == 2
            for end, stop in zip((0, -1), course.branch._trace.stops, strict=True)
        )

    def _follow_curve(self, lead: Lead, name: str, pair_index: int) -> None:
        site = lead.site
        if lead.is_minor and not lead.is_demanded and is_too_long(site):
            return self._left.append((lead, name, pair_index))
        # A BP need not persist, and no other curve need start on its curve, nor NS at ZH or HH.
        # The folds from an NSS are found wherever they can be told from its homoclinic curve.
        is_optional = bool({"BP", "BPC"} & {name, site.problem.kind.name}) or (
            (name, site.kind) in (("NS", "ZH"), ("NS", "HH"), ("LPC", "NSS"))
        )
        is_optional &= (site.kind, name) != ("SNT", "LP")

        def start(options: CurveOptions) -> Trace:
            if lead.is_minor:
                points = max(_affordable_points(site), _FEWEST_MINOR_POINTS)
                options = replace(
                    options,
                    max_points=min(points, _MOST_MINOR_POINTS),
                    largest_multiplier=VERY_UNSTABLE,
                    visible=VISIBLE,
                )
            try:
                trace = trace_curve(site, name, self._window.ranges, options, pair_index)
                extent = np.ptp(self._window.places(trace.records.unknowns(0, 2)), axis=0).max()
                if extent < _STUB and {*trace.stops} <= {Stop.STALLED, Stop.NOT_FINITE}:
                    raise ConvergenceError("It stalls both ways, as at a multiple eigenvalue.")
                return trace
            except BifkitError as error:
                self._failures += [(lead, name, str(error))] * (not is_optional)
                raise

        known = len(self.branches)
        try:
            self.add(f"The {name} curve from {place_of(site)}", start, is_optional=True)
        finally:  # Ctrl-C keeps the part that was followed
            self.courses += [Course(b, self._window, lead) for b in self.branches[known:]]
        self.budget.work += _WORK_OF_A_START
        for branch in self.branches[known:]:
            for index, point in branch._labelled().items():
                is_cycle = branch.periodic and index not in branch._limits
                is_remote = is_cycle and not touches_attractor(branch, index)
                self.follow(replace(lead, site=point._site, is_remote=is_remote))

    def _note_faults(self, what: str, branch: Branch) -> None:
        """Leave them to `report`: by then a curve may be seen to end on another's point."""

    def _report_ends(self) -> None:
        """Note each early end that may hide a bifurcation of an attractor; remark on the rest."""
        cut_short = []
        for course in self.courses:
            branch, lead = course.branch, course.lead
            goals = [
                self._place(point._site)
                for other in self.branches
                for point in other.special()
                if other is not branch and branch.kind in curves_from(point._site)
            ]
            for end, stop in enumerate(branch._trace.stops):
                place = course.line[-end]
                if stop not in UNFINISHED or any(np.abs(g - place).max() < REACH for g in goals):
                    continue
                is_fold = branch.periodic and branch.kind in ("LP", "LPC")
                tori = (other for other in self.courses if other.branch.kind == "NS")
                if is_fold and any(c.steps_near(place, REACH) for c in tori):
                    continue  # the tip of a resonance tongue
                if course.is_wall[-end] and not lead.is_minor:
                    what = f"The {branch.kind} curve from {place_of(lead.site)}"
                    self.note(f"{what}: {branch.stop_reasons[end]}")
                else:
                    cut_short.append(place)
        if cut_short:
            self.budget.remark(
                f"{self._window.around(cut_short)}, curves of unstable orbits or long cycles end "
                "early. Their stop_reasons say why."
            )

    def report(self) -> None:
        """Name the curves that are missing: each that theory demands, and the others by kind."""
        groups: dict[str, list[tuple[Lead, str]]] = {}
        for lead, name, reason in self._failures:
            if lead.is_demanded:
                if self._is_missing(lead, name) and not self._has_twin(lead, name):
                    self.note(f"The {name} curve from {place_of(lead.site)} is missing. {reason}")
            elif not lead.width or lead.is_minor:
                self._left.append((lead, name, 0))
            elif self._is_missing(lead, name):
                groups.setdefault(name, []).append((lead, reason))
        for name, group in groups.items():
            where = self._window.around([self._place(lead.site) for lead, _ in group])
            self.note(f"{where}: the curve of the {name} points is missing. {group[0][1]}")
        left = [entry[:2] for entry in self._waiting + self._left if self._is_missing(*entry[:2])]
        if named := [f"{name} from {place_of(e.site)}" for e, name in left if e.is_demanded]:
            self.note(
                "These curves of unstable or long cycles were left, for their cost: "
                f"{'; '.join(dict.fromkeys(named))}. continue_bifurcation follows any of them."
            )
        if places := [self._place(lead.site) for lead, _ in left if not lead.is_demanded]:
            self.budget.remark(
                f"{self._window.around(places)}, some bifurcations of unstable orbits or long "
                "cycles have no curve."
            )
        self._report_ends()

    def _has_twin(self, lead: Lead, name: str) -> bool:
        """Tell whether a torus curve could end at a second resonance before it can be seen."""
        own = lead.site
        return name == "NS" and any(
            {own.kind, other.site.kind} == {"R1", "R2"}
            and np.abs(self._place(other.site) - self._place(own)).max() < VISIBLE
            for other, _, _ in self._failures
        )

    def _is_missing(self, lead: Lead, name: str) -> bool:
        """Tell whether no curve of that kind passes a point, or ends beside it."""
        place = self._place(lead.site)
        return not self._ends_near(lead.site, name) and not any(
            course.branch.kind == name and course.steps_near(place, _ON_LINE)
            for course in self.courses
        )
