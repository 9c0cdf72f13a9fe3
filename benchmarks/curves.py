"""Racing AUTO on every kind of curve. docs/performance.md gives the rules."""

from __future__ import annotations

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import bifkit as bk
from benchmarks import auto
from benchmarks.auto_jobs import Peer, Result, distance
from benchmarks.auto_search import Search
from benchmarks.homcont import GAPS, HomCont
from benchmarks.jobs import JOBS, Job
from benchmarks.table import Row, quantity
from benchmarks.timing import cpu_time, rounds

TARGETS = {"equilibria": 2, "LP": 2, "H": 2, "cycles": 3, "PD": 5, "LPC": 5, "NS": 10, "HOM": 2}
OWN_TARGETS = {
    "cycles, LMHQ": 5,
    "cycles, circuit": 2,
    "PD curve, circuit": 3,
    "LPC curve, circuit": 6,
    "NS curve, circuit": 8,
}
RESOLUTION = 1e-10  # AUTO prints eleven digits, so smaller errors cannot be told apart


def starts(job: Job) -> dict[Job, Any]:
    """Return where bifkit starts a job and each of its ancestors."""
    if isinstance(job.start, bk.Model):  # AUTO needs the equilibrium itself, so both sides get it
        ((name, _),) = job.ranges.items()
        points = follow(job, job.start).at({name: job.start.params[name]})
        nearest = min(points, key=lambda p: sum(abs(p[s] - v) for s, v in job.start.init.items()))
        return {job: nearest.model}
    parent, label = job.start
    known = starts(parent)
    return known | {job: follow(parent, known[parent]).point(label)}


def follow(job: Job, start: Any) -> bk.Branch:
    """Make the public call, at its defaults."""
    calls = {"equilibria": bk.continue_equilibria, "cycles": bk.continue_cycles}
    return calls.get(job.kind, bk.continue_bifurcation)(start, job.ranges)


def read(branch: bk.Branch) -> list[Any]:
    """Read from a branch what AUTO writes: the special points, and its columns for every point."""
    states = branch.model.states
    columns = [branch.stable, *(branch[name] for name in branch.free)]
    if branch.periodic:
        columns += [branch["period"], *map(branch.max, states)]
    else:
        columns += [branch[state] for state in states]
    return columns + [(p.label, [p[name] for name in branch.free]) for p in branch.special()]


def _fault(job: Job, branch: bk.Branch) -> str:
    found = Counter(point.kind for point in branch.special())
    if found != Counter(job.finds.split()):
        return f"bifkit found {' '.join(found.elements()) or 'nothing'}, not {job.finds or 'none'}"
    edges = [(name, edge) for name, pair in job.ranges.items() for edge in pair if edge]
    ends = sum(any(distance(branch[i], {n: e}) < 1e-6 for n, e in edges) for i in (0, -1))
    return "bifkit stopped short" if ends < 2 - (job.kind == "cycles") else ""


def _least_times(ours: Callable[[], Any], peer: Peer | None, results: list[Result]) -> list[float]:
    """Time each side in turns. AUTO's least start-up time comes off its least time."""
    mine, theirs = [], []
    for _ in rounds():
        mine += [cpu_time(ours) for _ in range(2)]
        theirs.append([peer.seconds(result) for result in results if peer])
    least = [tuple(map(min, zip(*pairs))) for pairs in zip(*theirs)]
    return [min(mine), *(whole - start_up for whole, start_up in least)]


def _best_peer(
    job: Job, known: dict[Job, Any], folder: Path, branch: bk.Branch
) -> tuple[Peer, list[Result]]:
    peers = [HomCont(job, known, folder, gap) for gap in GAPS if job.kind == "HOM"]
    tried = [(peer, Search(peer, branch).results()) for peer in peers or [Peer(job, known, folder)]]
    return min(tried, key=lambda pair: pair[1][0].cost if pair[1] else math.inf)


def race(job: Job, folder: Path) -> Row:
    """Do a job on both sides."""
    known = starts(job)
    branch = follow(job, known[job])
    error = min(distance(p, job.reference) for p in (branch[0], branch[-1], *branch.special()))
    peer, results = _best_peer(job, known, folder, branch) if auto.library() else (None, [])
    ours, *theirs = _least_times(lambda: read(follow(job, known[job])), peer, results)
    target = OWN_TARGETS.get(job.name, TARGETS[job.kind])
    row = Row(
        job.name, ours, target, peer="AUTO", points=(len(branch), None),
        errors=(error, None), fault=_fault(job, branch),
    )  # fmt: skip
    if not (peer and results):
        return replace(row, note="AUTO did not do this job at any setting tried" if peer else "")
    best = results[0]
    note = f"NTST {best.settings.mesh}, " * job.periodic + f"DSMAX {best.settings.step:.2g}"
    if len(results) > 1:
        note += f"; {quantity(theirs[1] / ours, '×')} at NTST {results[1].settings.mesh}"
    less_accurate = error > max(peer.error(best), RESOLUTION)
    return replace(
        row,
        theirs=theirs[0],
        points=(len(branch), best.points),
        errors=(error, peer.error(best)),
        note=note,
        fault=row.fault or "bifkit is less accurate" * less_accurate,
    )


def run(*kinds: str) -> Iterator[Row]:
    """Yield a row for each job of these kinds."""
    with tempfile.TemporaryDirectory(prefix="bifkit-bench-") as folder:
        for kind in kinds:
            yield from (race(job, Path(folder)) for job in JOBS if job.kind == kind)
