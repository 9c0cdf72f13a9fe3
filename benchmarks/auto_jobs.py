"""Putting a job to AUTO: its constants, its starting points, and what it found."""

from __future__ import annotations

import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import bifkit as bk
from benchmarks import auto
from benchmarks.jobs import Job

_CAREFUL_MESH, _CAREFUL_STEPS = 65, tuple(2.0**-k for k in range(1, 11))  # for the starts
_KINDS = {"HB": "H", "TR": "NS", "LTR": "LPNS", "PTR": "PDNS", "TTR": "NSNS", "LPD": "LPPD"}
_CYCLE_KINDS = {"LP": "LPC", "BP": "BPC", "CP": "CPC"}
_ENDS = ("EP", "UZ", "MX", "")


@dataclass(frozen=True)
class Settings:
    """AUTO's NTST, DSMAX and EPSS."""

    mesh: int
    step: float
    location: float = 1e-5


@dataclass(frozen=True)
class Mark:
    """A special point or an end, with what AUTO needs to restart there."""

    kind: str
    where: dict[str, float]
    label: int
    solutions: bytes
    period: float = 0.0


@dataclass(frozen=True)
class Result:
    """A job done: one run for each direction, and what they found together."""

    settings: Settings
    runs: list[tuple[dict[str, Any], bytes]]
    points: int
    marks: list[Mark]

    @property
    def cost(self) -> int:
        return self.settings.mesh * self.points

    @property
    def finished(self) -> bool:
        return sum(mark.kind == "UZ" for mark in self.marks) == len(self.runs)

    @property
    def found(self) -> Counter[str]:
        return Counter(mark.kind for mark in self.marks if mark.kind not in _ENDS)


def distance(where: Any, reference: dict[str, float]) -> float:
    """Return the largest relative difference in a parameter."""
    return max(abs(where[name] / value - 1) for name, value in reference.items())


class Peer:
    """AUTO, set up for one job. It starts from a point that it located itself."""

    def __init__(
        self, job: Job, starts: dict[Job, Any], folder: Path, time_out: float = 10.0
    ) -> None:
        self.job, self._starts, self._folder = job, starts, folder
        self._run = partial(auto.run, time_out=time_out)
        self._free = tuple(job.ranges)
        self._model: bk.Model = starts[job.root]
        self._program = auto.build(self._model, self._free, Path(tempfile.mkdtemp(dir=folder)))
        self._origins: dict[tuple[Job, int], tuple[int, bytes]] = {}

    def _constants(self, job: Job, settings: Settings, sign: int) -> dict[str, Any]:
        curve = len(job.ranges) == 2
        indices = [self._free.index(name) + 1 for name in job.ranges]
        constants = dict(
            NDIM=len(self._model.states),
            IPS=1 + job.periodic,
            ISW=1 + curve,
            ILP=int(not curve or "CPC" in job.finds),  # AUTO sees a cusp of cycles as a fold
            ICP=indices + [auto.PERIOD] * job.periodic + [auto.ANGLE] * (job.kind == "NS"),
            NTST=settings.mesh,
            DS=sign * settings.step / 4,
            DSMAX=settings.step,
            EPSS=settings.location,
            UZSTOP={i: list(map(float, edges)) for i, edges in zip(indices, job.ranges.values())},
        )
        if job.kind == "equilibria":
            constants["U"] = dict(enumerate(self._model.init.values(), 1))
            constants["PAR"] = {i: self._model.params[n] for i, n in enumerate(self._free, 1)}
        return constants

    def _origin(self, job: Job, mesh: int) -> tuple[int, bytes]:
        """Return the label and the solutions from which AUTO starts a job. None of it is timed."""
        if not isinstance(job.start, tuple):
            return 0, b""
        if (job, 0) not in self._origins:
            parent, point = job.start[0], self._starts[job]
            careful = (
                self.attempt(parent, Settings(_CAREFUL_MESH, step)) for step in _CAREFUL_STEPS
            )
            marks = next(result.marks for result in careful if is_right(parent, result))
            where = {name: point[name] for name in parent.ranges}
            mark = min(marks, key=lambda mark: distance(mark.where, where))
            self._origins[job, 0] = mark.label, mark.solutions
        if job.kind not in ("LPC", "PD", "NS"):
            return self._origins[job, 0]
        if (job, mesh) not in self._origins:  # these need a run that builds the extended system
            label, solutions = self._origins[job, 0]
            constants = self._constants(job, Settings(mesh, 0.1), 1) | dict(IRS=label, NMX=5)
            output = self._run(self._program, constants, solutions)
            self._origins[job, mesh] = output.labelled[-1].label, output.solutions
        return self._origins[job, mesh]

    def _signs(self, job: Job) -> list[int]:
        if job.kind == "cycles":
            return [1]
        if job.kind != "equilibria":
            return [1, -1]
        ((name, (low, high)),) = job.ranges.items()
        value = self._model.params[name]
        return [1] * (value < high) + [-1] * (value > low)

    def attempt(self, job: Job, settings: Settings, most_points: int = 1000) -> Result | None:
        """Run the job or one of its ancestors; None if AUTO fails."""
        runs, points, marks = [], 0, []
        try:
            label, restart = self._origin(job, settings.mesh)
            for sign in self._signs(job):
                constants = self._constants(job, settings, sign) | dict(IRS=label, NMX=most_points)
                output = self._run(self._program, constants, restart)
                runs.append((constants, restart))
                points += output.points
                marks += [self._mark(job, point, output.solutions) for point in output.labelled]
        except auto.AutoFailure:
            return None
        return Result(settings, runs, points - (len(runs) - 1), marks)

    def _mark(self, job: Job, point: auto.Labelled, solutions: bytes) -> Mark:
        kind = _KINDS.get(point.kind, point.kind)
        if job.periodic:
            kind = "CPC" if (job.kind, kind) == ("LPC", "LP") else _CYCLE_KINDS.get(kind, kind)
        where = {name: point.values[f"PAR({self._free.index(name) + 1})"] for name in job.ranges}
        return Mark(kind, where, point.label, solutions, point.values.get("PERIOD", 0.0))

    def error(self, result: Result) -> float:
        """Return the error at the job's reference point."""
        return min(distance(mark.where, self.job.reference) for mark in result.marks)

    def seconds(self, result: Result) -> tuple[float, float]:
        """Return the CPU time of a job's runs, and that of as many runs which stop at once."""
        idle = self._constants(self.job.root, result.settings, 1) | dict(IRS=0, NMX=1)
        return (
            sum(self._run(self._program, *run).seconds for run in result.runs),
            sum(self._run(self._program, idle).seconds for _ in result.runs),
        )


def is_right(job: Job, result: Result | None) -> bool:
    """Tell whether a run reached the edges and found the job's special points, and no others."""
    return result is not None and result.finished and result.found == Counter(job.finds.split())
