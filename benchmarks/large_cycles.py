"""Cycles of the Brusselator on a line, after Lust, Roose, Spence and Champneys (1998)."""

from __future__ import annotations

import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bifkit as bk
from benchmarks import auto
from benchmarks.auto_jobs import Peer, Settings, is_right
from benchmarks.curves import follow, read, starts
from benchmarks.jobs import Job
from benchmarks.problems import brusselator_line
from benchmarks.table import Row
from benchmarks.timing import cpu_time

_MESHES, _FIRST_STEP, _SAME_PERIOD = (8, 10, 13, 16, 20), 0.5, 1e-7


def race() -> Iterator[Row]:
    """Yield the row of 100 states. An AUTO run is so long that only a few settings are tried."""
    rest = Job("", "equilibria", brusselator_line(50), {"L": (0.4, 0.7)}, "H", {})
    job = Job("Brusselator of 100 states", "cycles", (rest, "H1"), {"L": (0.4, 0.6)}, "", {})
    known = starts(job)
    branch = follow(job, known[job])
    ours = min(cpu_time(lambda: read(follow(job, known[job]))) for _ in range(2))
    if not auto.library():
        yield Row(job.name, ours, 10, peer="AUTO")
        return
    with tempfile.TemporaryDirectory(prefix="bifkit-bench-") as folder:
        peer, step = Peer(job, known, Path(folder), time_out=600), _FIRST_STEP
        for mesh in _MESHES:
            while (result := peer.attempt(job, Settings(mesh, step))) and result.points < len(
                branch
            ):
                step *= 0.9 * result.points / len(branch)
            if result is None or not is_right(job, result):
                continue
            if abs(result.marks[-1].period / branch[-1].period - 1) < _SAME_PERIOD:
                whole, start_up = peer.seconds(result)
                points, note = (len(branch), result.points), f"NTST {mesh}, DSMAX {step:.2g}"
                yield Row(
                    job.name,
                    ours,
                    10,
                    peer="AUTO",
                    theirs=whole - start_up,
                    points=points,
                    note=note,
                )
                return
    yield Row(job.name, ours, 10, peer="AUTO", note="AUTO did not agree at any setting tried")


def alone() -> Iterator[Row]:
    """Yield the time and the memory of 1,000 states, from the text to the first bifurcation."""
    began = time.perf_counter()
    rest = bk.continue_equilibria(brusselator_line(500), {"L": (0.4, 0.7)}, progress=False)
    (point,) = bk.continue_cycles(rest.point("H1"), {"L": (0.4, 1.3)}, progress=False).special()
    note, name = f"{point.kind} at L = {point['L']:.5f}", "cycles of a Brusselator of 1,000 states"
    yield Row(name, time.perf_counter() - began, 60, note=note)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    yield Row("the same, peak memory", peak, 2000, "MB")
