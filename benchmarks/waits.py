"""What a user waits for, by the clock: new processes, compiling, and the studies."""

from __future__ import annotations

import contextlib
import os
import random
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.table import Row, quantity

_ROOT = Path(__file__).resolve().parent.parent
_TIME_OUT = 1200
_README_COMMAND = ("-m", "bifkit", "diagram", "lmhq", "--vary", "h=0.003:0.02", "--out", "results")
_IMPORTS = "import numpy, scipy, sympy, matplotlib.pyplot, numba"
_FIRST_BRANCH = '''
import bifkit as bk
model = bk.Model(
    """
    I = tau + s*(L + M)*exp(-q*(H + {alpha}*Q)/(L + K))
    L' = I - (a + b)*L; M' = b*L - g*M; H' = h*M - delta*H; Q' = a*L - mu*Q
    """,
    params=dict(a=.52, b=.4, g=.15, mu=1, h=.07, delta=.062, tau=.05, s=6, q=3.5, K=1),
    init=dict(L=1, M=2.533, H=.413, Q=.351),
    domain="nonnegative",
)
branch = bk.continue_equilibria(model, dict(h=(.001, .07)))
print(branch, branch.point("H1")["h"])
'''


@dataclass(frozen=True, order=True)
class Wait:
    """A finished process: seconds by the clock and on the CPU, peak bytes, and what it printed."""

    seconds: float
    cpu: float
    memory: int
    printed: str

    def row(self, job: str, limit: float, note: str = "", fault: str = "") -> Row:
        note = "; ".join(filter(None, (f"{quantity(self.cpu)} of CPU", note)))
        return Row(job, self.seconds, limit, note=note, fault=fault)


def _resident(pid: int) -> int:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        return sum(one.memory_info().rss for one in (parent, *parent.children(recursive=True)))
    return 0


def _python(*arguments: str, folder: Path = _ROOT, **variables: str) -> Wait:
    """Run a new Python process, with the threads that a user's would have."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    environment |= variables
    before, start, memory = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        while True:
            try:
                printed = process.communicate(timeout=0.1)[0]
                break
            except subprocess.TimeoutExpired:
                memory = max(memory, _resident(process.pid))
                if time.perf_counter() - start > _TIME_OUT:
                    process.kill()
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if process.returncode:
        print(printed, file=sys.stderr)
        raise RuntimeError(printed.strip().rpartition("\n")[2] or "the process was stopped")
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Wait(seconds, cpu, memory, printed)


def _median(*scripts: str) -> Wait:
    return sorted(_python("-c", script) for script in scripts)[len(scripts) // 2]


def start_up() -> Iterator[Row]:
    """Yield the waits of a new process when the kernels are cached."""
    known = _FIRST_BRANCH.format(alpha=2)
    _python("-c", known)
    yield _median(*["import bifkit"] * 5).row("`import bifkit`", 0.5, "with Python's own start")
    yield _median(*[known] * 5).row("new process to a first branch", 2)
    unseen = (_FIRST_BRANCH.format(alpha=2 + random.random() / 10) for _ in range(5))
    yield _median(*unseen).row("the same, for a model never seen", 3)


def _command(folder: Path, package: Path) -> tuple[Wait, Wait]:
    """Return the README's first command with an empty cache, and the median of later runs."""
    place = dict(BIFKIT_CACHE_DIR=str(folder / "cache"), PYTHONPATH=str(package))
    first, *later = (_python(*_README_COMMAND, folder=folder, **place) for _ in range(4))
    return first, sorted(later)[1]


def compiling() -> Iterator[Row]:
    """Yield the waits with an empty cache: from a wheel, in the checkout, and with no kernels."""
    with TemporaryDirectory() as name, TemporaryDirectory() as other:
        folder, site = Path(name), Path(name, "site")
        _python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", name, ".")
        (wheel,) = folder.glob("*.whl")
        _python("-m", "pip", "install", "--no-deps", "--target", str(site), str(wheel))
        first, later = _command(folder, site)
        imports = _median(*[_IMPORTS] * 5)
        yield first.row(
            "first `bifkit diagram`, from a wheel", 1.5 * later.seconds, "1.5 later runs"
        )
        yield later.row("a later run", 3 * imports.seconds, "3 imports of the five dependencies")
        yield _command(Path(other), _ROOT)[0].row("the first, in an editable checkout", 11.5)
    with TemporaryDirectory() as cache:
        bare = dict(BIFKIT_CACHE_DIR=cache, BIFKIT_PREBUILT="0")
        tour = _python("-m", "tools.tour", folder=_ROOT, **bare)
    yield tour.row("compiling all kernels, as a build does", 120, tour.printed.split("\n")[-2])


def figures() -> Iterator[Row]:
    """Yield the time and memory of the command behind ``make figures``, once it is warm."""
    with TemporaryDirectory() as folder:
        command = ("-m", "bifkit", "study", "--out", folder)
        _python(*command)
        wait = _python(*command)
    yield wait.row("`make figures`, warm", 60)
    yield Row("`make figures`, peak memory", wait.memory / 1e6, 1000, "MB")
