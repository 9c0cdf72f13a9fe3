"""Putting a homoclinic curve to AUTO's HomCont."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import auto
from benchmarks.auto_jobs import Peer, Settings
from benchmarks.jobs import Job

# HomCont keeps its interval of time, so that too is chosen with hindsight: the first orbit is cut
# off at one of these shares of its size from the saddle.
GAPS = (1e-2, 1e-3, 0.0)
_SADDLE = 12  # the first entry of PAR that holds it


class HomCont(Peer):
    """It is given its first orbit, and computes no test functions."""

    def __init__(self, job: Job, starts: dict[Job, Any], folder: Path, gap: float) -> None:
        super().__init__(job, starts, folder)
        self._loop = loop = starts[job]
        times = np.linspace(0, loop.orbit.t[-1], 2001)
        states, saddle = loop.orbit(times), [loop[name] for name in self._model.states]
        (clear,) = np.nonzero((np.abs(states - saddle) >= gap * np.ptp(states, axis=0)).any(axis=1))
        table = np.column_stack([times - times[clear[0]], states])[clear[0] : clear[-1] + 1]
        np.savetxt(self._program.parent / "loop.dat", table)
        self._first = {i: loop[name] for i, name in enumerate(self._free, 1)}
        self._first |= dict(enumerate(saddle, _SADDLE))

    def _constants(self, job: Job, settings: Settings, sign: int) -> dict[str, Any]:
        constants = super()._constants(job, settings, sign)
        if job is not self.job:
            return constants
        unstable = int((self._loop.eigenvalues.real > 0).sum())
        return constants | dict(
            IPS=9, ISW=1, ISP=0, ICP=[1, 2], NPAR=36, ISTART=1, IEQUIB=1, ITWIST=0,
            NUNSTAB=unstable, NSTAB=len(self._model.states) - unstable,
        )  # fmt: skip

    def _origin(self, job: Job, mesh: int) -> tuple[int, bytes]:
        if (job, mesh) not in self._origins:  # a few tiny steps adapt the mesh
            constants = self._constants(job, Settings(mesh, 1e-5), 1)
            constants |= dict(IRS=0, NMX=8, IAD=1, PAR=self._first, dat="'loop'")
            output = auto.run(self._program, constants)
            self._origins[job, mesh] = output.labelled[-1].label, output.solutions
        return self._origins[job, mesh]
