"""How long the explorer takes to answer a click, with the drawing of the figure."""

from __future__ import annotations

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stderr

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backend_bases import MouseEvent

import bifkit as bk
from benchmarks.table import Row, quantity
from bifkit.models import lmhq

LIMIT = 0.2
_CLICKS_A_BRANCH = 5


def run() -> Iterator[Row]:
    """Yield the slowest of the clicks on every special point and along every branch of LMHQ."""
    plt.switch_backend("agg")  # it draws at once, so the time includes the picture
    diagram = bk.diagram(lmhq, {"h": (0.003, 0.07)}, progress=False)
    with redirect_stderr(io.StringIO()):
        explorer = diagram.explore("h", "L")
    canvas, points = explorer.figure.canvas, diagram.special()
    canvas.draw()
    for branch in diagram.branches:
        points += [branch[int(k)] for k in np.linspace(0, len(branch) - 1, _CLICKS_A_BRANCH)]
    times, cpu_times = [], []
    for point in points:
        pixel = explorer.axes.transData.transform((point["h"], point.max("L")))
        start, cpu_start = time.perf_counter(), time.process_time()
        for name in ("button_press_event", "button_release_event"):
            canvas.callbacks.process(name, MouseEvent(name, canvas, *pixel, button=1))
        times.append(time.perf_counter() - start)
        cpu_times.append(time.process_time() - cpu_start)
    plt.close(explorer.figure)
    median, cpu = quantity(float(np.median(times))), quantity(max(cpu_times))
    note = f"{cpu} of CPU; the slowest of {len(times)}, whose median is {median}"
    fault = "nothing was selected" * (explorer.selected is None)
    yield Row("a click in the explorer, LMHQ", max(times), LIMIT, note=note, fault=fault)
