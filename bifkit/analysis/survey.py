"""Finding all the branches in one parameter."""

import math
from collections import deque
from collections.abc import Mapping
from functools import partial

import numpy as np

from bifkit.analysis import cycles, equilibria
from bifkit.analysis.collection import Budget, Collection, place_of
from bifkit.curves.finishing.endings import describe
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import is_multiple
from bifkit.curves.systems.problem import CurveOptions, Ranges
from bifkit.errors import BifkitError
from bifkit.kernels.struct import Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.results.branch import Branch
from bifkit.results.diagram import SAME_POINT
from bifkit.search.nearest import one_root

_MOST_SEARCHED_STATES = 40  # beyond this, only the branch through the initial guess is a seed
_SIMULATED_TURNS, _SIMULATED_STEPS = 300, 5000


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


class Survey(Collection):
    """The branches of a model over one range."""

    def __init__(
        self, model: Model, ranges: Ranges, budget: Budget, fixed: Mapping[str, float]
    ) -> None:
        super().__init__(
            budget, f"On the slice {describe(fixed, fixed.values())}: " if fixed else ""
        )
        # All branches share the diagram's model, and so its choice of reduced states.
        self._shared, self._model, self._ranges = model, model.replace(fixed), ranges
        ((self._name, self._bounds),) = ranges.items()
        self._used: list[Site] = []  # the points from which no new branch can start
        self._slices: deque[float] = deque()  # the values at which to search for equilibria
        self._is_forced = model.period is not None and numerics(self._model).depends_on_time(ranges)

    def _is_used(self, site: Site) -> bool:
        if any(is_same_solution(site, known, SAME_POINT) for known in self._used):
            return True
        self._used.append(site)
        return False

    def find_equilibria(self, slices: int) -> None:
        """Follow the branch of each equilibrium on a few slices, and those that cross them."""
        if not self._is_forced:
            self._slices += slice_values(self._model, self._name, self._bounds, slices)
        while self._slices:
            self.budget.options()
            for site in self._roots(self._slices.popleft()):
                if not self.holds(site, "equilibria"):
                    self._follow_crossings(site)

    def _roots(self, value: float) -> list[Site]:
        model = self._model.replace({self._name: value})
        view = numerics(model)
        roots: list[Vector] = []
        try:
            if len(view.guess) <= _MOST_SEARCHED_STATES:
                roots, caveats = equilibria.seed_states(model, self._shared)
                for caveat in caveats:
                    self.note(caveat)
            elif not self.branches:
                self.note(
                    "The model is large, so only branches joined to that of its init were sought."
                )
                roots = [numerics(self._shared).reduce(view.expand(one_root(model)))]
        except BifkitError as error:
            self.note(f"The search at {self._name} = {value:g}: {error}")
        return [equilibria.lone_site(self._shared, view.p, u) for u in roots]

    def _follow_crossings(self, seed: Site) -> None:
        what = f"The equilibria through {self._name} = {seed.values()[self._name]:.6g}"
        waiting = deque([(what, seed)])
        while waiting:
            what, site = waiting.popleft()
            if branch := self.add(what, partial(equilibria.trace_from_site, site, self._ranges)):
                for crossing in (point._site for point in branch.special("BP")):
                    if self._is_used(crossing):
                        continue
                    if is_multiple(crossing.problem, crossing.records, crossing.index):
                        self._search_beside(crossing.x[0])
                    else:
                        waiting.append((f"The branch from {place_of(crossing)}", crossing))

    def _search_beside(self, value: float) -> None:
        """Add slices close to a point where several branches cross, to find each of them."""
        low, high = self._bounds
        beside = (value + side * 0.0113 * (high - low) for side in (-1, 1))
        self._slices += [near for near in beside if low < near < high]

    def find_cycles(self, doublings: int, simulate: bool) -> None:
        """Follow the cycles from each Hopf point, or a map's PD, and those that branch off them."""
        self._follow_births([(branch, 0) for branch in self.branches], doublings)
        if not (simulate or self._is_forced):
            return
        for value in slice_values(self._model, self._name, self._bounds, 3):
            self.budget.options()
            what, starts = f"The cycles through {self._name} = {value:.6g}", []
            model = self._model.replace({self._name: value})
            if self._is_forced:
                starts = cycles.forced_starts(model, self._ranges, self._shared)
            elif self._lacks_attractor(value):
                starts = [partial(self._simulated, value)]
            for start in starts:
                if branch := self.add(what, start, is_optional=True):
                    self._used += branch._trace.ends
                    self._follow_births([(branch, 0)], doublings)
        if self._is_forced and not self.branches:
            self.note("No periodic response was found. Give a state near one in init.")

    def _follow_births(self, parents: list[tuple[Branch, int]], doublings: int) -> None:
        waiting, skipped = deque(parents), 0
        while waiting:
            parent, depth = waiting.popleft()
            for point in parent.special():
                site, is_doubling = point._site, point.kind == "PD"
                is_crossing = parent.periodic and point.kind in ("BPC", "BP")
                if not (is_doubling or is_crossing or point.kind == "H") or self._is_used(site):
                    continue
                if is_doubling and depth >= doublings:
                    skipped += 1
                elif branch := self.add(
                    f"The cycles from {place_of(site)}",
                    partial(cycles.trace_from_site, site, self._ranges),
                ):
                    self._used += branch._trace.ends
                    waiting.append((branch, depth + is_doubling))
        if skipped and not self._context:
            self.note(
                f"Doubled cycles were followed to a depth of {doublings}, which leaves {skipped} "
                "PD unexplored. A larger `doublings` goes deeper."
            )

    def _crossings(self, value: float) -> list[tuple[Branch, int]]:
        gaps = [(branch, branch[self._name] - value) for branch in self.branches]
        return [(b, int(i)) for b, gap in gaps for i in np.flatnonzero(gap[:-1] * gap[1:] <= 0)]

    def _lacks_attractor(self, value: float) -> bool:
        """Tell whether the slice has neither a stable equilibrium nor any known cycle."""
        return not any(b.periodic or b.stable[i : i + 2].any() for b, i in self._crossings(value))

    def _simulated(self, value: float, options: CurveOptions) -> Trace:
        """Follow the cycle on which a simulation settles: one whose birth lies out of range."""
        from bifkit.dynamics.trajectories.simulate import simulate

        model = self._model.replace({self._name: value})
        state, turn = np.array(list(model.init.values())), None
        for branch, index in self._crossings(value):
            point = branch[index]
            rates = np.abs(point._site.spectrum)
            state, turn = (
                np.array(list(point._core.init.values())),
                2 * math.pi / max(rates.min(), 1e-3 * rates.max()),
            )
        if turn is None:
            raise BifkitError("There is no equilibrium to set the time scale.")
        if not model.conserved:
            state = np.where(state == 0, 1e-2 * np.abs(state).max() or 1e-2, state * 1.01)
        model = model.replace(dict(zip(model.states, state.tolist(), strict=True)))
        run = simulate(
            model, _SIMULATED_STEPS if model.is_map else _SIMULATED_TURNS * turn, progress=False
        )
        return cycles.trace_from_trajectory(run, self._ranges, options, self._shared)
