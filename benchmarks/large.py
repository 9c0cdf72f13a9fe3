"""How the cost of a branch grows with the size of the system: Bratu's problem on finer grids."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import bifkit as bk


def bratu(u: Any, p: Any) -> Any:
    n = len(u)
    du = np.empty(n)
    for i in range(n):
        left = u[i - 1] if i > 0 else 0.0
        right = u[i + 1] if i < n - 1 else 0.0
        du[i] = (left - 2 * u[i] + right) * (n + 1) ** 2 + p[0] * np.exp(u[i])
    return du


def _timed(nodes: int) -> dict[str, Any]:
    """Time all that a user waits for, from compiling the function to the fold."""
    began, busy = time.perf_counter(), time.process_time()
    model = bk.Model.from_function(bratu, {"a": 1.0}, np.zeros(nodes))
    branch = bk.continue_equilibria(model, {"a": (0.5, 4)}, progress=False)
    fold = branch.point("LP1")["a"]
    times = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - busy}
    return {"nodes": nodes, "points": len(branch), "fold": fold} | times


def measure(sizes: Sequence[int] = (1_000, 10_000), repeats: int = 2) -> list[dict[str, Any]]:
    """Return a row for each size, with its best time and that time's ratio to the first."""
    _timed(300)  # loads the kernels, or compiles them
    rows = [
        min((_timed(nodes) for _ in range(repeats)), key=lambda row: row["seconds"])
        for nodes in sizes
    ]
    return [row | {"ratio": row["seconds"] / rows[0]["seconds"]} for row in rows]
