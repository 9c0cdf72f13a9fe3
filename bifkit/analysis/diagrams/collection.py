"""Collecting the branches of a diagram, each once and within a budget."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any

import numpy as np

from bifkit.continuation.curve import Stop
from bifkit.curves.finishing.endings import describe
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import CurveOptions
from bifkit.errors import BifkitError, ConvergenceError
from bifkit.kernels.jit import working_time
from bifkit.progress import Progress, check_wanted
from bifkit.results.branch import Branch

UNFINISHED = (
    Stop.STALLED,
    Stop.NOT_FINITE,
    Stop.MESH_LIMIT,
    Stop.MOST_POINTS,
    Stop.INTERRUPTED,
    Stop.SLIDING,
)
_SHARE_OF_TIME_LEFT = 0.15  # that half a branch may take, so that it cannot starve the rest
_SAME_BRANCH = 1e-5
_STILL = 1e-10  # of the range


class OutOfTime(Exception):
    """The diagram's budget is spent."""


@dataclass
class Budget:
    """What all parts of one diagram share."""

    seconds: float
    progress: Progress
    started: float = field(default_factory=working_time)
    unfinished: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    work: int = 0  # the numbers in all branches so far: unlike time, it is the same in every run
    threads: int = 1
    executor: Any = None  # for the runs of a plane
    _lock: Lock = field(default_factory=Lock)

    def options(self) -> CurveOptions:
        """Return the options of the next branch, or raise OutOfTime."""
        check_wanted()
        left = self.started + self.seconds - working_time()
        if left <= 0:
            raise OutOfTime
        return CurveOptions(
            progress=False, seconds=_SHARE_OF_TIME_LEFT * left, threads=self.threads
        )

    def spend(self, work: int) -> None:
        """Count the work of one more branch."""
        with self._lock:
            self.work += work
            self.progress.update()

    def note(self, text: str) -> None:
        with self._lock:
            self.unfinished += [text] * (text not in self.unfinished)

    def remark(self, text: str) -> None:
        with self._lock:
            self.remarks += [text] * (text not in self.remarks)


def place_of(site: Site) -> str:
    if not site.problem.ranges:  # a seed, which lies on no branch yet
        return "an equilibrium"
    return f"the {site.kind or 'point'} at {describe(site.problem.ranges, site.x)}"


class Collection:
    """The branches found so far."""

    def __init__(self, budget: Budget, context: str = "") -> None:
        self.budget, self._context = budget, context
        self.branches: list[Branch] = []

    def note(self, text: str) -> None:
        self.budget.note(self._context + text)

    def holds(self, site: Site, name: str) -> bool:
        """Tell whether a site lies on a known branch of that kind."""
        for branch in self.branches:
            if branch.kind != name:
                continue
            problem = branch._problem
            widths = problem.widths
            values = site.p.take(problem.free)
            offsets = (branch._records.unknowns(0, len(values)) - values) / widths
            nearest = int(np.abs(offsets).sum(axis=1).argmin())
            # Cut the branch across the parameter along which it runs there.
            axis = int(np.abs(branch._records.tangent(nearest)[: len(values)] / widths).argmax())
            try:
                cuts = branch.at({branch.free[axis]: values[axis]})
            except ConvergenceError:
                cuts = []
            candidates = [point._site for point in (*cuts, branch[nearest], *branch.special())]
            if any(is_same_solution(site, other, _SAME_BRANCH) for other in candidates):
                return True
        return False

    def add(
        self, what: str, start: Callable[[CurveOptions], Trace], is_optional: bool = False
    ) -> Branch | None:
        """Follow a branch and keep it if it is new. A failure is noted, unless it `is_optional`."""
        try:
            trace = start(self.budget.options())
        except BifkitError as error:
            if not is_optional:
                self.note(f"{what}: {error}")
            return None
        branch = Branch(replace(trace, problem=replace(trace.problem, options=CurveOptions())))
        is_new = not self._repeats(branch)
        if is_new:
            self.branches.append(branch)
            self._note_faults(what, branch)
        elif len(branch) < 2 and trace.stops[1] in UNFINISHED and not is_optional:
            self.note(f"{what}: {branch.stop_reasons[1]}")
        self.budget.spend(len(trace.records.values))
        trace.uninterrupted()
        return branch if is_new else None

    def _note_faults(self, what: str, branch: Branch) -> None:
        for end, stop in enumerate(branch._trace.stops):
            if stop in UNFINISHED:
                self.note(f"{what}: {branch.stop_reasons[end]}")
        if not branch.trusted.all():
            self.note(f"{what}: part of it has multipliers too inaccurate to show bifurcations.")

    def _repeats(self, branch: Branch) -> bool:
        """Tell whether a branch is a known one, from points along it where the parameters move."""
        if len(branch) < 3:
            return len(branch) < 2 or self.holds(branch._site(1), branch.kind)
        values = branch._records.unknowns(0, len(branch.free))
        widths = branch._problem.widths_at(values[0])
        if (np.ptp(values, axis=0) / widths).sum() < _STILL:  # `holds` cannot cut such a family
            others = (
                b._records.unknowns(0, len(widths)) for b in self.branches if b.kind == branch.kind
            )
            return any(np.abs((other - values[0]) / widths).max() < _STILL for other in others)
        return all(self.holds(branch._site(k), branch.kind) for k in self._telling_points(branch))

    @staticmethod
    def _telling_points(branch: Branch) -> list[int]:
        """Return two inner points, a third of the parameters' way from each end."""
        values = branch._records.unknowns(0, len(branch.free))
        moves = np.abs(np.diff(values, axis=0)) / branch._problem.widths_at(values[1:])
        travelled = moves.sum(axis=1).cumsum()
        places = travelled.searchsorted(np.array([0.3, 0.7]) * travelled[-1])
        return places.clip(1, len(branch) - 2).tolist()


def is_among(branch: Branch, known: list[Branch]) -> bool:
    """Tell whether a branch repeats one of some others in the same parameters."""
    collection = Collection(Budget(0.0, Progress("", enabled=False)))
    collection.branches = known
    return collection._repeats(branch)
