"""Finding the bifurcation curves of a model over two ranges."""

from collections import deque
from functools import partial

from bifkit.analysis.bifurcations import curves_from, trace_curve
from bifkit.analysis.diagrams.collection import Budget, Collection, place_of
from bifkit.analysis.diagrams.survey import Survey
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import Ranges
from bifkit.model.model import Model

_PLANE_SLICES = 3
_OF_CYCLES = ("LPC", "PD", "NS")


def slice_values(model: Model, name: str, bounds: tuple[float, float], count: int) -> list[float]:
    """Return the model's own value, if in range, and `count` others that are not round."""
    low, high = bounds
    values = [low + (high - low) * (k + 0.4142) / count for k in range(count)]
    if low >= 0 and high > 30 * low:  # such a range often has structure at its small end
        smallest = max(low, 1e-3 * high)
        values += [
            smallest * (values[0] / smallest) ** ((k + 0.382) / (count // 3))
            for k in range(count // 3)
        ]
    own = model.params[name]
    return [own, *values] if low < own < high else values


class Plane(Collection):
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
                    self._model,
                    {free: self._ranges[free]},
                    self.budget,
                    {fixed: value},
                    self._doublings,
                )
                for place in slice_values(self._model, free, self._ranges[free], _PLANE_SLICES):
                    survey.seek_equilibria(place)
                self._follow_points(survey, 0)
                surveys.append(survey)
        for survey in surveys if self._with_cycles else []:
            known = len(survey.branches)
            for value in (
                slice_values(
                    self._model, survey.axis.name, self._ranges[survey.axis.name], _PLANE_SLICES
                )
                * survey.is_forced
            ):
                survey.seek_responses(value)
            survey.find_cycles()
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
        if self._ends_near(site, name) > pair_index or site.ends_segment:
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
