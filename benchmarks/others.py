"""Turning the results of dynamics.py, stochastic.py and large.py into rows."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from benchmarks.growth import LIMIT
from benchmarks.table import Row


def row_of(result: dict[str, Any]) -> Row:
    """Return the row of a race."""
    error = result.get("ours_error")
    return Row(
        result["job"],
        result["ours_s"],
        result["target"],
        peer=result["peer"],
        theirs=result["peer_s"],
        errors=None if error is None else (error, result["peer_error"]),
        note=result["note"],
    )


def races(module: str, function: str) -> Iterator[Row]:
    """Yield the rows of one function of a benchmark module."""
    yield from map(row_of, getattr(import_module(f"benchmarks.{module}"), function)())


def large() -> Iterator[Row]:
    """Yield the growth of a branch's cost with the number of equations."""
    small, big = import_module("benchmarks.large").measure()
    yield Row("Bratu on 1,000 nodes", small["seconds"], 5, note=f"fold at {small['fold']:.8g}")
    note = f"{big['seconds']:.2g} s; fold at {big['fold']:.8g}"
    yield Row("ten times the equations: time", big["ratio"], LIMIT, "×", note=note)
