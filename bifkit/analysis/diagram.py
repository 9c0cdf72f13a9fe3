"""The whole bifurcation diagram of a model, in one call."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

from bifkit.analysis.bifurcations import curves_from, trace_curve
from bifkit.analysis.collection import Budget, Collection, OutOfTime, place_of
from bifkit.analysis.equilibria import check_autonomous
from bifkit.analysis.preparation import prepared
from bifkit.analysis.survey import Survey, slice_values
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import Ranges
from bifkit.dynamics.arguments import check_model, number_between
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.progress import Progress
from bifkit.results import arguments
from bifkit.results.diagram import Diagram
from bifkit.results.interruption import handed_back

_ROOT_SLICES = 9
_PLANE_SLICES = 3
_OF_CYCLES = ("LPC", "PD", "NS")


class _Plane(Collection):
    """The bifurcation curves of a model over two ranges."""

    def __init__(
        self, model: Model, ranges: Ranges, budget: Budget, with_cycles: bool, doublings: int
    ) -> None:
        super().__init__(budget)
        self._model, self._ranges, self._with_cycles = model, ranges, with_cycles
        self._doublings = doublings

    def find(self) -> None:
        """Follow the curves that cross a few slices: those of equilibria first, being cheap."""
        surveys = []
        for fixed, free in (list(self._ranges), list(self._ranges)[::-1]):
            for value in slice_values(self._model, fixed, self._ranges[fixed], _PLANE_SLICES):
                survey = Survey(
                    self._model, {free: self._ranges[free]}, self.budget, {fixed: value}
                )
                survey.find_equilibria(_PLANE_SLICES)
                self._follow_points(survey, 0)
                surveys.append(survey)
        for survey in surveys if self._with_cycles else []:
            known = len(survey.branches)
            survey.find_cycles(self._doublings, simulate=False)
            self._follow_points(survey, known)

    def _follow_points(self, survey: Survey, first: int) -> None:
        """Follow the curves through a slice's points, and those that start on these curves."""
        waiting = deque((p._site, 0) for b in survey.branches[first:] for p in b.special())
        while waiting:
            site, depth = waiting.popleft()
            names = curves_from(site)
            if not names:
                self.note(f"Curves of {site.kind} points of cycles cannot be followed.")
            for name in names:
                is_doubled = site.kind == "GPD" and name != "PD"
                if name in _OF_CYCLES and not (self._with_cycles or self._model.is_map):
                    continue
                if depth + is_doubled > self._doublings:
                    self.note(
                        "A larger `doublings` adds the folds of doubled cycles from each GPD."
                    )
                    continue
                for pair_index in range(2 if len(site.critical_pairs()) > 1 else 1):
                    found = self._follow_curve(site, name, pair_index)
                    waiting += [(point, depth + is_doubled) for point in found]

    def _follow_curve(self, site: Site, name: str, pair_index: int) -> list[Site]:
        """Follow one curve if it is new; return its codimension-2 points."""
        if not pair_index and self.holds(site, name):
            return []
        if self._ends_near(site, name) > pair_index:
            return []
        start = partial(trace_curve, site, name, self._ranges, pair_index=pair_index)
        # A BP need not persist, and no other curve need start on its curve, nor NS at ZH or HH.
        is_optional = "BP" in (name, site.problem.kind.name) or (
            name == "NS" and site.kind in ("ZH", "HH")
        )
        branch = self.add(f"The {name} curve from {place_of(site)}", start, is_optional)
        return [point._site for point in branch.special()] if branch else []

    def _ends_near(self, site: Site, name: str) -> int:
        """Count the known curves of that name that are born at a codimension-2 site."""
        values = site.values()
        return sum(
            stop.name in ("SHRUNK", "HALVED")
            and all(
                abs(branch[end][k] - values[k]) < 5e-3 * (b - a)
                for k, (a, b) in self._ranges.items()
            )
            for branch in self.branches
            if branch.kind == name and site.problem.kind.condition_count
            for end, stop in zip((0, -1), branch._trace.stops, strict=True)
        )


def diagram(
    model: Model,
    ranges: Mapping[str, Any],
    cycles: bool = True,
    *,
    doublings: int | None = None,
    time_limit: float = 120.0,
    progress: bool | None = None,
) -> Diagram:
    """Find the bifurcation diagram of a model, with no start point.

    With one range: every branch of equilibria through a few slices, the branches that cross
    them, and the cycles born from them. With two: the LP, BP, H, LPC, PD and NS curves that
    cross a few slices of the plane, and those that start at their codimension-2 points.

    Parameters
    ----------
    model : Model
    ranges : mapping
        One or two parameters and their ranges, as in ``{"h": (0.003, 0.07)}``.
    cycles : bool
        Whether to follow cycles too.
    doublings : int, optional
        How many period doublings deep to go: by default 2 with one range, and 0 with two.
    time_limit : float
        The budget in seconds, not counting the compilation of kernels.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.

    Returns
    -------
    Diagram
        Its `unfinished` lists what failed, or was left when time ran out or on Ctrl-C.
    """
    check_model(model, "diagram")
    checked = arguments.ranges(model._whole(), ranges, (1, 2))
    model, remarks = prepared(model, checked)
    if model.period is None or not cycles:
        check_autonomous(model, checked)
    if doublings is None:
        doublings = 2 if len(checked) == 1 else 0
    if not isinstance(doublings, Integral) or doublings < 0:
        raise ArgumentError(f"doublings must be a whole number from 0 up, not {doublings!r}.")
    numerics(model).p  # noqa: B018 - raises if a conserved total is unknown
    with Progress("branches", enabled=progress) as bar:
        budget = Budget(number_between(time_limit, "time_limit", 0.0, 1e9), bar)
        found: Collection
        is_interrupted = False
        try:
            if len(checked) == 1:
                found = Survey(model, checked, budget, {})
                found.find_equilibria(_ROOT_SLICES)
                if cycles:
                    found.find_cycles(doublings, simulate=True)
            else:
                found = _Plane(model, checked, budget, cycles, doublings)
                found.find()
        except OutOfTime:
            budget.note(f"The search stopped after its time_limit of {time_limit:g} s. Allow more.")
        except KeyboardInterrupt:
            budget.note("The search was interrupted, so branches may be missing.")
            is_interrupted = True
    result = Diagram(model, checked, found.branches, budget.unfinished, remarks + budget.remarks)
    result._label()
    return handed_back(result, stops_script=True) if is_interrupted else result
