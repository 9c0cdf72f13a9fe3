"""One model of the census, from its number to its verdict."""

import tempfile
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bifkit as bk
from census.claims import read
from census.families import draw
from census.judge import Fault, Judge

VERDICTS = ("right", "needlessly warned", "declared", "silent", "crashed")


@dataclass(frozen=True)
class Outcome:
    number: int
    family: str
    call: str
    verdict: str
    reasons: list[str]
    seconds: float = 0.0  # of process time, in `diagram`
    size: int = 0  # of the saved diagram, in bytes


def verdict(faults: Sequence[Fault], unfinished: Sequence[str]) -> str:
    if not faults:
        return "needlessly warned" if unfinished else "right"
    # A warning excuses what is missing, but nothing that is false.
    return "declared" if unfinished and not any(f.is_false for f in faults) else "silent"


def saved_size(diagram: bk.Diagram) -> int:
    with tempfile.TemporaryDirectory() as folder:
        diagram.save(Path(folder) / "diagram.npz")
        return sum(path.stat().st_size for path in Path(folder).iterdir())


def trial(seed: int, number: int, family: str | None = None, time_limit: float = 120.0) -> Outcome:
    name, case = draw(seed, number, family)
    rng = np.random.default_rng([seed, number, 1])
    try:
        model = bk.Model(case.text(), **case.arguments())
        start = time.process_time()
        diagram = bk.diagram(
            model, {case.varied: case.bounds}, time_limit=time_limit, progress=False
        )
        seconds = time.process_time() - start
        with np.errstate(all="ignore"):
            claims = read(case, diagram, rng)
        size = saved_size(diagram)
    except Exception:
        return Outcome(number, name, case.call(), "crashed", [traceback.format_exc(limit=-3)])
    faults = Judge(case, rng).faults(claims)
    reasons = [("false: " if f.is_false else "missing: ") + f.text for f in faults]
    reasons += [f"unfinished: {line}" for line in claims.unfinished]
    result = verdict(faults, claims.unfinished)
    return Outcome(number, name, case.call(), result, reasons, seconds, size)
