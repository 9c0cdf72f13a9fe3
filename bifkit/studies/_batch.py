"""Running all the studies: the longest in one process, and the rest in the gaps that it leaves.

Threads would not do, as matplotlib holds the interpreter and its settings are global.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from bifkit import studies
from bifkit.errors import BifkitError

_LONGEST = "lmhq"  # it takes longer than the others together, so a third process would not help
_NICENESS = 15


def _start(folder: Path, names: Sequence[str], is_urgent: bool) -> subprocess.Popen[str]:
    settings = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "MALLOC_ARENA_MAX": "1",  # a heap for each thread would add a third to the memory
        "OPENBLAS_NUM_THREADS": "1",  # its threads would spin on cores that have work
    }
    if not is_urgent:
        settings["TQDM_DISABLE"] = "1"  # one progress bar at a time
    niceness = str(0 if is_urgent else _NICENESS)
    command = [sys.executable, "-Pm", __name__, niceness, str(folder), *names]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | settings)


def summaries(folder: Path) -> Iterator[str]:
    """Write each study into a folder of its own, and yield the line that sums it up."""
    shares = [name for name in studies.titles() if name != _LONGEST], [_LONGEST]
    with ExitStack() as stack:
        processes = []
        for names in shares:
            processes.append(stack.enter_context(_start(folder, names, _LONGEST in names)))
            stack.callback(processes[-1].terminate)
        for process in processes:
            yield from process.communicate()[0].splitlines()
    if any(process.returncode for process in processes):
        raise BifkitError("A study failed, as is said above.")


def _work(niceness: str, folder: str, *names: str) -> None:
    if hasattr(os, "nice"):
        os.nice(int(niceness))
    for name in names:
        print(studies.run_study(name, Path(folder, name)).summary())


if __name__ == "__main__":
    try:
        _work(*sys.argv[1:])
    except (BifkitError, OSError) as error:
        raise SystemExit(f"bifkit: error: {error}") from None
    except KeyboardInterrupt:  # the first process says so
        raise SystemExit(1) from None
