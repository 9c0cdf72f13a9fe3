"""Following a branch from each seed, and every branch that is joined to it."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bifkit.analysis import cycles, equilibria
from bifkit.analysis.diagrams.cascades import Cascades, Lineage
from bifkit.analysis.diagrams.collection import Budget, Collection, place_of
from bifkit.analysis.diagrams.slices import lies_on, step_holding, steps_across
from bifkit.continuation.curve import Stop
from bifkit.curves.finishing.endings import describe
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.mirror import mirrored_site, mirrored_trace
from bifkit.curves.following.tracing import Starter, Trace
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import is_multiple
from bifkit.curves.starts.symmetric import multiplicity, symmetric_starts
from bifkit.curves.systems.problem import CurveOptions, Ranges
from bifkit.errors import BifkitError, ConvergenceError
from bifkit.kernels.struct import Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symmetry import Symmetry, symmetries
from bifkit.progress import checked_by
from bifkit.results.axis import VISIBLE, Axis
from bifkit.results.branch import Branch
from bifkit.results.diagram import SAME_POINT
from bifkit.search.nearest import one_root

Start = Callable[[CurveOptions], Trace]

MOST_SEARCHED_STATES = 40  # beyond this, only the branch through the initial guess is a seed
_FEWEST_POINTS = 3
_MOST_REMOTE = 5
_MOST_DOUBTS = 2  # homotopies that could not finish, after which no more are tried
_SCATTERED = (
    "The equations are too large or too ill-conditioned for a complete algebraic search, so the "
    "equilibria were sought from scattered starts."
)
_ZERO = 1e-8  # of its typical size: a state at a branch point that is smaller is zero
_MET = 1e-4  # two branches place their crossing within this, even on meshes that lack its symmetry
_BESIDE = 0.0113  # of the width: how far from a multiple branch point its branches are sought
_REGULAR = 1e-7  # of the largest: on a range's end, a smaller eigenvalue marks a degenerate root


def is_singular(site: Site) -> bool:
    """Tell whether branches meet where none can cross, as at the origin of a ratio x/(x + y)."""
    state = np.where(np.abs(site.solution) < _ZERO * site.problem.typical, 0.0, site.solution)
    return not np.isfinite(site.problem.field.evaluate(state, site.p)).all()


class Survey(Collection):
    """The branches of a model over one range."""

    def __init__(
        self,
        model: Model,
        ranges: Ranges,
        budget: Budget,
        fixed: Mapping[str, float],
        doublings: int | None,
    ) -> None:
        super().__init__(
            budget, f"On the slice {describe(fixed, fixed.values())}: " if fixed else ""
        )
        # All branches share the diagram's model, and so its choice of reduced states.
        self.shared, self._model, self.ranges = model, model.replace(fixed), ranges
        self.axis = Axis(model, ranges)
        self.cascades = Cascades(self.axis, doublings)
        self.is_forced = model.period is not None and numerics(self._model).depends_on_time(ranges)
        self.is_large = len(numerics(model).states) > MOST_SEARCHED_STATES
        self.failures: list[tuple[Site, str]] = []  # the points whose branch would not start
        self.caveats: dict[str, list[tuple[float, str]]] = {}  # of the searches, by their kind
        self._used: list[Site] = []  # the points from which no new branch can start
        self._remote: list[tuple[Branch, int, Lineage]] = []  # births that are put off
        self._doubts = 0
        self._crossings: deque[Site] = deque()
        self.degenerate_ends: list[float] = []
        self._parents: deque[tuple[Branch, Lineage]] = deque()  # whose cycles are still to come

    @cached_property
    def symmetries(self) -> list[Symmetry]:
        found = symmetries(self._model, self.ranges)
        return [] if self.is_large else found

    def at(self, value: float) -> Model:
        return self._model.replace({self.axis.name: value})

    def holds(self, site: Site, name: str = "") -> bool:
        return lies_on(site, self.branches)

    def _note_faults(self, what: str, branch: Branch) -> None:
        """Leave a diagram's faults to its audit, which may yet mend them."""
        if self._context:
            super()._note_faults(what, branch)

    def _repeats(self, branch: Branch) -> bool:
        """Tell whether a branch is known. One that goes beyond a known one takes its place."""
        if not super()._repeats(branch):
            return False
        inner = [branch._site(k) for k in (2, len(branch) - 3) if len(branch) > 2 * _FEWEST_POINTS]
        if branch.periodic or all(map(self.holds, inner)):
            return True
        parts = [
            b
            for b in self.branches
            if len(b) > 2 and all(lies_on(b._site(k), [branch]) for k in self._telling_points(b))
        ]
        self.branches[:] = [known for known in self.branches if known not in parts]
        return not parts

    def _is_used(self, site: Site) -> bool:
        if any(is_same_solution(site, known, SAME_POINT) for known in self._used):
            return True
        self._used.append(site)
        return False

    def seek_equilibria(self, value: float) -> None:
        """Follow the branch of each equilibrium at a value, and those that cross them."""
        self.budget.options()
        with checked_by(self.budget.options):
            sites = [] if self.is_forced else self._roots(value)
        for site in sites:
            if not self.holds(site):
                self.follow(site)
        # Seeds go first: on a boundary they are exact, and a branch point seen from inside is not.
        while self._crossings:
            self._cross(self._crossings.popleft())

    def _roots(self, value: float) -> list[Site]:
        model, is_end = self.at(value), value in (self.axis.low, self.axis.high)
        view, caveats = numerics(model), []
        roots: list[Vector] = []
        try:
            if not self.is_large:
                found = equilibria.seed_states(model, self.shared, self._doubts < _MOST_DOUBTS)
                roots, caveats = found.roots, found.caveats
                self._doubts += bool(found.doubt) and not is_end
                if self._doubts >= _MOST_DOUBTS:
                    self.budget.remark(_SCATTERED)
            elif not self.branches:
                self.note(
                    "The model is large, so only branches joined to that of its init were sought."
                )
                roots = [numerics(self.shared).reduce(view.expand(one_root(model)))]
        except BifkitError as error:
            caveats = [f"The search for equilibria failed. {error}"]
        sites = [equilibria.lone_site(self.shared, view.p, u) for u in roots]
        if is_end:  # models often degenerate there, which says nothing of the range itself
            gaps = [np.abs(site.spectrum - model.is_map) for site in sites]
            regular = [
                s
                for s, gap in zip(sites, gaps)
                if gap.min() > _REGULAR * max(gap.max(), model.is_map)
            ]
            if caveats or not regular or len(regular) < len(sites):
                self.degenerate_ends.append(value)
            return regular
        for caveat in caveats:
            self.caveats.setdefault(caveat[:16], []).append((value, caveat))
        return sites

    def follow(self, site: Site, lineage: Lineage = Lineage(), is_birth: bool = False) -> None:  # noqa: B008
        """Follow the branch through a site, or the one that is born there."""
        is_cycle = site.problem.kind.system == "cycles" or site.kind in ("H", "PD")
        module = cycles if is_cycle else equilibria
        self._grow(site, partial(module.trace_from_site, site, self.ranges), lineage, is_birth)

    def _grow(self, site: Site | None, start: Start, lineage: Lineage, is_birth: bool) -> None:
        """Add a branch, its mirror images, and the branches that it meets."""

        def limited(options: CurveOptions) -> Trace:
            limit = self.cascades.largest_multiplier(lineage)
            try:
                trace = start(replace(options, visible=VISIBLE, largest_multiplier=limit))
                if len(trace.records) < _FEWEST_POINTS and Stop.STALLED in trace.stops:
                    raise ConvergenceError("No step converged there.")
                return trace
            except BifkitError as error:
                # A corner need not bear any branch, and the audit finds those that matter.
                if site is not None and not (is_birth and site.is_corner):
                    self._fail(site, str(error), is_birth)
                raise

        branch = self.add(
            "A branch" if site is None else f"The branch from {place_of(site)}", limited, True
        )
        if branch is None:
            return
        branch = self._without_overlap(branch)
        self._add_images(branch)
        self._parents.append((branch, lineage))
        for end in branch._trace.ends:
            self._used += [end, *self._images(end)]
            if not self.holds(end):
                parent = Lineage(max(lineage.depth - 1, 0))
                self.follow(replace(end, kind=""), parent if end.kind == "PD" else lineage)
        if not branch.periodic:
            self._crossings += [point._site for point in branch.special("BP")]

    def _without_overlap(self, new: Branch) -> Branch:
        """Hold each solution once, where the newest branch passes the broken end of another."""
        for old in self.branches[:-1]:
            for end in (0, 1):
                if old._trace.stops[end] != Stop.MOST_POINTS or old.kind != new.kind:
                    continue
                step = step_holding(old._site(-end % len(old)), new)
                if step is None or min(len(old), len(new)) < 2 * _FEWEST_POINTS:
                    continue
                if lies_on(old._site(len(old) - 3 if end == 0 else 2), [new]):
                    self.branches.remove(old)
                    break
                if step and lies_on(new._site(step), [old]):
                    rows, stops = slice(step + 1, None), (Stop.MOST_POINTS, new._trace.stops[1])
                else:
                    rows, stops = slice(step + 1), (new._trace.stops[0], Stop.MOST_POINTS)
                if len(records := new._records.taken(rows)) >= _FEWEST_POINTS:
                    before, after = new._trace.limits
                    limits = (None, after) if rows.start else (before, None)
                    new = self.branches[-1] = Branch(
                        replace(new._trace, records=records, stops=stops, limits=limits)
                    )
        return new

    def _fail(self, site: Site, reason: str, is_birth: bool) -> None:
        if self._context:
            self.note(f"The branch from {place_of(site)}: {reason}")
        self.failures.append((site if is_birth else replace(site, kind=""), reason))

    def is_left(self, site: Site) -> bool:
        """Tell whether a second branch has reached a special point from elsewhere."""
        sites = [end for b in self.branches for end in b._trace.ends if end.kind != "BPC"]
        sites += [point._site for branch in self.branches for point in branch.special(site.kind)]
        return sum(is_same_solution(site, other, _MET) for other in sites) > 1

    def _images(self, site: Site) -> list[Site]:
        images = []
        for symmetry in self.symmetries:
            with suppress(ConvergenceError):
                images.append(mirrored_site(site, symmetry))
        return images

    def _add_images(self, branch: Branch) -> None:
        if not self.symmetries or len(branch) < 3:
            return
        probes = [branch._site(index) for index in self._telling_points(branch)]
        for symmetry in self.symmetries:
            with suppress(ConvergenceError):
                if not all(self.holds(mirrored_site(site, symmetry)) for site in probes):
                    self.branches.append(Branch(mirrored_trace(branch._trace, symmetry)))

    def _cross(self, site: Site) -> None:
        """Follow the other branches of equilibria through a branch point."""
        if self._is_used(site):
            return
        self._used += self._images(site)
        if is_singular(site):
            return
        if not is_multiple(site.problem, site.records, site.index):
            if not self.is_left(site):
                self.follow(site, is_birth=True)
            return
        value, axis = float(site.x[0]), self.axis
        for side in (-1, 1):
            if axis.low < (near := value + side * _BESIDE * axis.width_at(value)) < axis.high:
                self.seek_equilibria(near)

    def seek_responses(self, value: float) -> None:
        """Follow a forced flow's responses: where a run settles, and near equilibria of time 0."""
        context = self.at(value), self.ranges, self.shared
        settled = partial(cycles.trace_after_settling, *context)
        self._grow(None, partial(settled, cycles.SHORT_SETTLING), Lineage(), False)
        for start in cycles.starts_at_rest(*context):
            self._grow(None, start, Lineage(), False)
        # Slow attractors are left to the probes, if those have a branch to take a scale from.
        if self.is_large or not any(steps_across(branch, value) for branch in self.branches):
            self._grow(None, partial(settled, cycles.LONG_SETTLING), Lineage(), False)

    @property
    def awaits_cycles(self) -> bool:
        return bool(self._parents or self._crossings)

    def find_cycles(self) -> None:
        """Follow the cycles from each new Hopf point, or a map's PD, and those that leave them."""
        while self.awaits_cycles:
            if self._crossings:
                self._cross(self._crossings.popleft())
                continue
            parent, lineage = self._parents.popleft()
            for index, point in parent._special_indices().items():
                site, kind = point._site, point.kind
                is_birth = kind in ("H", "PD") or (parent.periodic and kind in ("BPC", "BP"))
                if not is_birth or self._is_used(site):
                    continue
                self._used += self._images(site)
                if self.cascades.is_remote(parent, index):
                    self._remote.append((parent, index, lineage))
                else:
                    self._bear(parent, index, lineage)

    def find_remote_cycles(self) -> None:
        """Follow a few of the branches that are born from unstable cycles, least unstable first.

        In coupled cells there is no end of them, and few ever become stable.
        """
        for _ in range(_MOST_REMOTE):
            if not self._remote:
                return
            self._remote.sort(key=lambda birth: -np.abs(birth[0]._site(birth[1]).spectrum).max())
            self._bear(*self._remote.pop())
            self.find_cycles()

    def leave_remote_cycles(self) -> None:
        self.cascades.unexplored += [
            parent._records.head(index)[0] for parent, index, _ in self._remote
        ]

    def _bear(self, parent: Branch, index: int, lineage: Lineage) -> None:
        site, child = parent._site(index), self._lineage_from(parent, index, lineage)
        if child is not None and multiplicity(site) > 1:
            self._bear_symmetric(site, child)
        elif child is not None:
            self.follow(site, child, is_birth=True)

    def _lineage_from(self, parent: Branch, index: int, lineage: Lineage) -> Lineage | None:
        """Return that of the cycles born at a point, or None if they are not to be followed."""
        site = parent._site(index)
        if any(
            is_same_solution(site, end, SAME_POINT)
            for b in self.branches
            for end in b._trace.ends
            if end.kind == "PD"
        ):
            return None
        if site.kind == "PD":
            return self.cascades.descend(parent, index, lineage)
        if site.kind != "H" and multiplicity(site) < 2 and self.is_left(site):
            return None
        return lineage if self.cascades.is_worth_leaving(parent, index, lineage) else None

    def _bear_symmetric(self, site: Site, lineage: Lineage) -> None:
        problem = cycles.problem_from_site(site, self.ranges, CurveOptions())
        try:
            starts = symmetric_starts(problem, site, self.symmetries)
        except BifkitError:
            starts = []
        if not starts:
            self._fail(
                site, "Several eigenvalues cross together, by no symmetry that was found.", True
            )

        def follow(start: Starter, options: CurveOptions) -> Trace:
            return finished(start(replace(problem, options=options)))

        for start in starts:
            self._grow(site, partial(follow, start), lineage, True)
