"""A line across the window, with the branches along it. They tell its attractors exactly."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bifkit.analysis import cycles
from bifkit.analysis.diagrams.cascades import Lineage
from bifkit.analysis.diagrams.collection import UNFINISHED, Budget
from bifkit.analysis.diagrams.probing import Probe
from bifkit.analysis.diagrams.slices import cut, steps_across
from bifkit.analysis.diagrams.survey import MOST_SEARCHED_STATES, Start, Survey, is_singular
from bifkit.analysis.planes.curves import MAJOR_DEPTH, Course, Lead
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.tracing import Trace, from_regular
from bifkit.curves.points.site import Site
from bifkit.curves.systems.problem import CurveOptions
from bifkit.dynamics.attractors.fates import Runs
from bifkit.errors import BifkitError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.results.axis import VISIBLE, Window
from bifkit.results.branch import Branch
from bifkit.results.regions import Spell, stable_spells

REGULAR = ("equilibrium", "cycle")
_FEW = 100  # points each way
_BESIDE = 2e-3  # of the range
_BEYOND = 6e-3  # of the range: how far past the end of a stable cycle its successor is sought


def team_size(model: Model, budget: Budget) -> int:
    """Return how many transects to work on at once.

    Only compiled code gains by threads, and a user's function need not be safe in them.
    """
    view = numerics(model)
    is_compiled = view.expressions is not None and len(view.states) <= MOST_SEARCHED_STATES
    return budget.threads if is_compiled else 1


class Transect(Survey):
    """The parameter number `across` is held at a `share` of its range, and the other is free."""

    def __init__(
        self,
        model: Model,
        window: Window,
        across: int,
        share: float,
        budget: Budget,
        doublings: int | None,
    ) -> None:
        held, free = window.axes[across], window.axes[1 - across]
        self.across, self.share, self.level = across, share, float(held.value_at(share))
        ranges = {free.name: (free.low, free.high)}
        super().__init__(model, ranges, budget, {held.name: self.level}, doublings)
        self._depths: dict[Branch, int] = {}
        self._spells: dict[Branch, list[Spell]] = {}
        self._overlooked: set[tuple[float, float]] = set()
        self._led: set[Branch] = set()
        self._met: set[Course] = set()
        self.strays: list[tuple[str, Vector]] = []  # what runs did that met no attractor, and where

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.shared, self.is_forced)

    def probe(self, share: float) -> Probe:
        return Probe(self, self.runs, float(self.axis.value_at(share)))

    def places(self, shares: Vector | float) -> Matrix:
        """Return the places in the window that lie at these shares of the free range."""
        pair = np.broadcast_arrays(self.share, shares)
        return np.stack(pair[::-1] if self.across else pair, axis=-1)

    def place_of(self, site: Site) -> Vector:
        return self.places(self.axis.share_of(site.values()[self.axis.name]))

    def _grow(self, site: Site | None, start: Start, lineage: Lineage, is_birth: bool) -> None:
        super()._grow(site, start, lineage, is_birth)
        for branch in self.branches:
            self._depths.setdefault(branch, lineage.depth)

    def _lineage_from(self, parent: Branch, index: int, lineage: Lineage) -> Lineage | None:
        is_too_deep = lineage.depth >= MAJOR_DEPTH and self.cascades.doublings is None
        if is_too_deep and parent._site(index).kind == "PD":
            return None
        return super()._lineage_from(parent, index, lineage)

    def _note_faults(self, what: str, branch: Branch) -> None:
        """Leave them to `faults`, as most concern no attractor."""

    def note(self, text: str) -> None:
        if self.is_large:
            self.budget.note(text)

    def _spells_of(self, branch: Branch) -> list[Spell]:
        if branch not in self._spells:
            self._spells[branch] = list(stable_spells(branch))
        return self._spells[branch]

    def spell_ends(self) -> Vector:
        """Return the shares at which an attractor begins or ends."""
        ends = [end for b in self.branches for spell in self._spells_of(b) for end in spell[1:]]
        return np.asarray(self.axis.share_of(np.array(ends)))

    def widest_spell(self) -> float:
        ends = np.reshape(self.spell_ends(), (-1, 2))
        return float(np.ptp(ends, axis=1).max(initial=0))

    def counts(self, shares: Vector) -> np.ndarray:
        """Return the numbers of stable equilibria and of stable cycles at each share."""
        rows = [
            (REGULAR.index(kind), low, high)
            for branch in self.branches
            for kind, low, high in self._spells_of(branch)
            if (low, high) not in self._overlooked
        ]
        kinds, lows, highs = np.reshape(rows, (-1, 3)).T
        values = self.axis.value_at(shares)[:, None]
        return np.asarray(1 * ((lows <= values) & (values <= highs)) @ (kinds[:, None] == (0, 1)))

    def overlook(self, site: Site) -> None:
        """Count no stable stretch that ends at this point, as it will get no major curve."""
        spells = (spell for branch in self.branches for spell in self._spells_of(branch))
        self._overlooked |= {spell[1:] for spell in spells if site.x[0] in spell[1:]}

    def attractors(self, value: float) -> list[Site]:
        return [
            cut(branch, step, value)
            for branch in self.branches
            for step in steps_across(branch, value)
            if branch._stable_steps()[step]
        ]

    def new_leads(self) -> Iterator[Lead]:
        """Yield the special points that have not been handed out yet."""
        for branch in [b for b in self.branches if b not in self._led]:
            self._led.add(branch)
            depth = self._depths.get(branch, 0)
            for point in branch.special():
                if not branch.periodic and is_singular(point._site):
                    continue
                value = point._site.x[0]
                spells = [spell for spell in self._spells_of(branch) if value in spell[1:]]
                width = max((self.axis.apart(*spell[1:]) for spell in spells), default=0.0)
                is_remote = branch.periodic and not (spells or point._site.is_connection)
                if not (is_remote and depth) or self.cascades.doublings is not None:
                    yield Lead(point._site, depth, is_remote=is_remote, width=width)

    def take(self, site: Site) -> None:
        """Follow an attractor that was found elsewhere, if it is new here."""
        if not self.holds(site):
            self.follow(site)

    def follow_alone(self, site: Site, lineage: Lineage) -> None:
        """Follow the cycles through a site or born there, and none that they are joined to."""

        def start(options: CurveOptions) -> Trace:
            limit = self.cascades.largest_multiplier(lineage)
            limited = replace(options, visible=VISIBLE, largest_multiplier=limit, max_points=_FEW)
            return cycles.trace_from_site(site, self.ranges, limited)

        if branch := self.add("A branch", start, is_optional=True):
            self._depths[branch] = lineage.depth

    def unmet(self, courses: list[Course]) -> list[Course]:
        return [c for c in courses if c not in self._met and not c.lead.is_minor]

    def meet(self, course: Course) -> None:
        """Follow the solutions that bifurcate where a curve crosses, if they are not here yet."""
        self._met.add(course)
        branch = course.branch
        gaps = branch._records.unknowns(0, 2)[:, self.across] - self.level
        for step in np.flatnonzero((gaps[:-1] * gaps[1:] < 0) & course.is_wall).tolist():
            ends = np.sort(branch._records.unknowns(0, 2)[step : step + 2, 1 - self.across])
            slack = np.ptp(ends) + _BESIDE * self.axis.width_at(ends[0])
            places = (
                self.place_of(point._site)
                for own in self.branches
                for point in own.special(branch.kind)
                if abs(point._site.x[0] - ends.mean()) < slack
            )
            if not any(step in course.steps_near(place, _BESIDE / 4) for place in places):
                with suppress(BifkitError):
                    self._start_at(course.cut(step, self.across, self.level), course)

    def _start_at(self, site: Site, course: Course) -> None:
        is_fixed_point = self.shared.is_map and site.orbit().period == 1
        if course.branch.periodic and not is_fixed_point:
            if course.branch.kind != "BPC":  # there the cycle's own branch has no one direction
                self._grow(None, partial(self._through, site), Lineage(course.lead.depth), False)
            return
        for share in self.place_of(site)[1 - self.across] + np.array([-_BESIDE, _BESIDE]):
            if 0 < share < 1:
                self.seek_equilibria(float(self.axis.value_at(share)))

    def _through(self, site: Site, options: CurveOptions) -> Trace:
        problem = cycles.problem_from_site(site, self.ranges, options)
        return finished(from_regular(problem, problem.unknowns(site.p, site.orbit().pack())))

    def successions(self) -> Iterator[tuple[float, Site]]:
        """Yield a share just past each flip or torus bifurcation of an attractor, and the point.

        That is where tori and cascades begin.
        """
        for branch in self.branches:
            for point in (*branch.special("NS"), *branch.special("PD")):
                value = float(point._site.x[0])
                for spell in (s for s in self._spells_of(branch) if value in s[1:]):
                    if self.axis.apart(*spell[1:]) < _BESIDE:
                        continue
                    share = self.axis.share_of(value) + (
                        _BEYOND if value == spell.high else -_BEYOND
                    )
                    before, after = self.counts(
                        np.array([2 * self.axis.share_of(value) - share, share])
                    ).sum(axis=1)
                    if 0 < share < 1 and after < before:
                        yield float(share), point._site

    def lost_ends(self) -> Iterator[Vector]:
        """Yield the places at which a stable branch could not be followed further."""
        for branch in self.branches:
            for end, stop in enumerate(branch._trace.stops):
                if stop in UNFINISHED and branch._stable_steps()[-end]:
                    yield self.place_of(branch._site(-end % len(branch)))

    def faults(self) -> Iterator[tuple[Vector, str]]:
        """Yield the place and the text of what may have hidden an attractor."""
        for place in self.lost_ends():
            yield place, "a stable branch could not be followed further."
        for branch in (branch for branch in self.branches if not branch.periodic):
            for end, stop in enumerate(branch._trace.stops):
                if stop in UNFINISHED and not branch._stable_steps()[-end]:
                    place = self.place_of(branch._site(-end % len(branch)))
                    yield place, "a branch of equilibria could not be followed further."
        for site, reason in self.failures:
            if site.problem.on_circle:
                is_stable = np.abs(site.spectrum).max() < 1 + _BESIDE
            else:
                is_stable = site.spectrum.real.max() < _BESIDE * np.abs(site.spectrum).max()
            if is_stable and not (self.is_left(site) if site.kind else self.holds(site)):
                yield (
                    self.place_of(site),
                    f"no branch starts from a {site.kind or 'seed'}. {reason}",
                )
        for caveats in self.caveats.values():
            for value, text in caveats:
                yield self.places(self.axis.share_of(value)), text
