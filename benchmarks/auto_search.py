"""Finding the cheapest step and mesh at which AUTO does the job that bifkit did."""

from __future__ import annotations

from dataclasses import replace

import bifkit as bk
from benchmarks.auto_jobs import Peer, Result, Settings, distance, is_right

ACCURACY = 1e-7  # AUTO's own tolerance; its mesh is refined no further than this needs
USUAL_MESH = 40  # what one might choose without knowing the answer
_MESHES = (6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 65, 80, 100, 140, 200)
_SCOUTING_MESHES = (USUAL_MESH, 100)
_SCOUTING_STEPS = tuple(2.0**k for k in range(4, -11, -1))
_LOCATION_TOLERANCES = (1e-5, 1e-7)
_SAME_END = 1e-2


class Search:
    """The search for one job. AUTO must cover bifkit's stretch, with at least as many points."""

    def __init__(self, peer: Peer, branch: bk.Branch) -> None:
        self._peer, self._job, self._points = peer, peer.job, len(branch)
        self._most_points = 4 * len(branch) + 50  # in one direction; beyond it AUTO is lost
        ends = (0, -1)[peer.job.kind == "cycles" :]  # AUTO does not label the Hopf point again
        self._ends = [{name: branch[i][name] for name in branch.free} for i in ends]

    def _same_stretch(self, settings: Settings) -> Result | None:
        result = self._peer.attempt(self._job, settings, self._most_points)
        if not (result and result.finished and result.points >= self._points):
            return None
        gaps = (min(distance(mark.where, end) for mark in result.marks) for end in self._ends)
        return result if max(gaps) < _SAME_END else None

    def _passes(self, result: Result | None) -> bool:
        return is_right(self._job, result) and self._peer.error(result) <= ACCURACY

    def _is_no_fluke(self, result: Result) -> bool:
        """Tell whether the accuracy lasts on a finer mesh: errors at one point can cancel."""
        if not self._job.periodic:
            return True
        finer = replace(result.settings, mesh=result.settings.mesh + 1, location=1e-7)
        check = self._peer.attempt(self._job, finer, self._most_points)
        return check is not None and self._peer.error(check) <= ACCURACY

    def _is_far_too_coarse(self, settings: Settings) -> bool:
        """Tell whether a mesh fails badly at a step that is known to do, and at half of it."""
        halved = replace(settings, step=settings.step / 2)
        runs = (self._peer.attempt(self._job, one, self._most_points) for one in (settings, halved))
        return not any(run and self._peer.error(run) < 30 * ACCURACY for run in runs)

    def _largest_step(self, mesh: int, around: float) -> Result | None:
        if self._job.periodic and self._is_far_too_coarse(Settings(mesh, around, 1e-7)):
            return None
        for step in (around * 2 ** (k / 6) for k in range(6, -13, -1)):
            for location in _LOCATION_TOLERANCES:
                if not (result := self._same_stretch(Settings(mesh, step, location))):
                    break
                if self._passes(result) and self._is_no_fluke(result):
                    return result
            else:
                if self._job.periodic and self._peer.error(result) > 3 * ACCURACY:
                    return None  # a smaller step will not make up for this mesh
        return None

    def _rough_step(self) -> float | None:
        for mesh in _SCOUTING_MESHES:
            for step in _SCOUTING_STEPS:
                if is_right(self._job, self._same_stretch(Settings(mesh, step))):
                    return step
        return None

    def results(self) -> list[Result]:
        """Return the cheapest run that passes; if its mesh is coarse, a usual one too."""
        if (around := self._rough_step()) is None:
            return []
        best = None
        for mesh in _MESHES if self._job.periodic else (USUAL_MESH,):
            if best and (best.cost <= mesh * self._points or mesh > 2 * best.settings.mesh):
                break
            result = self._largest_step(mesh, around)
            if result and not (best and best.cost <= result.cost):
                best = result
        if best and best.settings.mesh < USUAL_MESH:
            return [best, *filter(None, [self._largest_step(USUAL_MESH, around)])]
        return [best] if best else []
