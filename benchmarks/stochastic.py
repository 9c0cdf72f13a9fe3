"""Race `bk.gillespie` against GillesPy2's C++ solver, on one thread, in CPU time.

Both sides make the same runs of the same process and sample them at the same times, so the
ratio of their times is that of their event rates.
Neither is charged for compiling. The peer is charged only for its C++ process, and the cost of
starting that and of printing its samples, measured on runs without events, is taken off.
"""

from __future__ import annotations

import os
import resource
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bifkit as bk
from bifkit.models.crack import counts

PEER = "GillesPy2 (C++)"
TARGET = 2.0  # times the peer's events a second
INSTALL = "pip install gillespy2, and have g++ on the PATH"
_SAMPLES = 11
_REPEATS = 3


def _jobs() -> list[tuple[str, bk.Model, float, int]]:
    """Return the name, model, duration and number of runs of each job."""
    birth_death = bk.Model.from_flows(
        [(None, "n", "arrival"), ("n", None, "death*n")], dict(arrival=1000, death=1), dict(n=0)
    )
    sirs = bk.Model.from_flows(
        [("S", "I", "beta*S*I/N"), ("I", "R", "recovery*I"), ("R", "S", "waning*R")],
        dict(beta=3, recovery=1, waning=0.5, N=10_000),
        dict(S=9900, I=100),
    )
    return [
        ("birth and death, 2 flows", birth_death, 100, 50),
        ("SIRS, 3 flows", sirs, 50, 30),
        (f"crack, {len(counts.flows or ())} flows", counts, 100, 200),
    ]


def _peer_solver(model: bk.Model, t_end: float) -> Any:
    import gillespy2

    peer = gillespy2.Model(name="race")
    peer.add_parameter([gillespy2.Parameter(k, expression=v) for k, v in model.params.items()])
    peer.add_species([gillespy2.Species(k, initial_value=int(v)) for k, v in model.init.items()])
    for number, (source, target, rate) in enumerate(model.flows or ()):
        peer.add_reaction(
            gillespy2.Reaction(
                name=f"flow{number}",
                reactants={source: 1} if source else {},
                products={target: 1} if target else {},
                propensity_function=str(rate),
            )
        )
    peer.timespan(np.linspace(0, t_end, _SAMPLES))
    return gillespy2.SSACSolver(model=peer)


def _children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _best(clock: Callable[[], float], work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(_REPEATS):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def _race(name: str, model: bk.Model, t_end: float, runs: int, has_peer: bool) -> dict[str, Any]:
    bk.gillespie(model, t_end, 1, 0)
    ours_s, ours = _best(
        time.process_time,
        lambda: bk.gillespie(model, t_end, runs, 1, times=_SAMPLES, workers=1, progress=False),
    )
    events = int(ours.events.sum())
    row = {"job": f"Gillespie: {name}", "peer": PEER, "ours_s": ours_s, "peer_s": None}
    row |= {"target": TARGET, "events": events, "note": f"To race the peer: {INSTALL}."}
    if not has_peer:
        return row

    solver, idle = _peer_solver(model, t_end), _peer_solver(model, t_end * 1e-9)
    peer_s, theirs = _best(_children_time, lambda: solver.run(number_of_trajectories=runs, seed=1))
    overhead, _ = _best(_children_time, lambda: idle.run(number_of_trajectories=runs, seed=1))
    for state in model.states:
        a, b = ours[state][:, -1], np.array([run[state][-1] for run in theirs])
        if abs(a.mean() - b.mean()) > 5 * np.sqrt((a.var() + b.var()) / runs):
            raise RuntimeError(
                f"{name}: the two means of {state} differ, {a.mean()} and {b.mean()}"
            )
    return row | {"peer_s": peer_s - overhead, "note": ""}


def run() -> list[dict[str, Any]]:
    """Return a row for each job. `target` is the least ``peer_s/ours_s`` that passes.

    Without the peer, ``peer_s`` is None and ``note`` says how to install it.
    """
    from importlib.util import find_spec

    # GillesPy2 looks for scons on the PATH, where an inactive virtual environment is not.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    has_peer = bool(find_spec("gillespy2") and shutil.which("g++"))
    return [_race(*job, has_peer) for job in _jobs()]
