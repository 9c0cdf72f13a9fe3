"""Running all the studies, on two processes where there are two cores."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bifkit import studies
from bifkit.dynamics.scans.workers import thread_count
from bifkit.errors import BifkitError

_LONGEST = "lmhq"  # it takes longer than the others together, so a third process would not help


def summaries(folder: Path) -> Iterator[str]:
    """Write each study into a folder of its own, and yield the line that sums it up."""
    names = list(studies.titles())
    if _LONGEST not in names or thread_count(None) < 2:
        yield from (studies.run_study(name, folder / name).summary() for name in names)
        return
    names.remove(_LONGEST)
    # Not a thread: matplotlib holds the interpreter, and its settings are global.
    command = [sys.executable, "-Pm", "bifkit", "study", _LONGEST, "--out", str(folder / _LONGEST)]
    # It gets the same modules, and no progress bars to cut into this process's lines.
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TQDM_DISABLE": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=settings) as apart:
        try:
            yield from (studies.run_study(name, folder / name).summary() for name in names)
            summary = apart.communicate()[0].strip()
        finally:
            apart.terminate()
    if apart.returncode:
        raise BifkitError(f"The study {_LONGEST} failed, as is said above.")
    yield summary
