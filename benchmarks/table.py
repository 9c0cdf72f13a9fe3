"""A row of the benchmark, its verdict, and the tables that show it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement.

    With a `peer`, `target` is the least ratio ``theirs/ours`` that passes. Without one it is the
    most that `ours` may be. A row with a `fault` misses its target, whatever the numbers say.
    """

    job: str
    ours: float | None
    target: float | None
    unit: str = "s"
    peer: str = ""
    theirs: float | None = None
    points: tuple[int, int | None] | None = None
    errors: tuple[float, float | None] | None = None
    note: str = ""
    fault: str = ""

    @property
    def ratio(self) -> float | None:
        return self.theirs / self.ours if self.theirs and self.ours else None

    @property
    def margin(self) -> float | None:
        """The factor by which the target is beaten; below 1 it is missed."""
        if not (self.target and self.ours):
            return None
        if self.peer:
            return self.ratio and self.ratio / self.target
        return self.target / self.ours

    @property
    def verdict(self) -> str:
        if self.fault:
            return "MISSED"
        if self.margin is None:
            return "not judged"
        return "met" if self.margin >= 1 else "MISSED"


def quantity(value: float | None, unit: str = "s") -> str:
    """Return a number to three digits, with its unit; seconds may become ms or µs."""
    if value is None:
        return "-"
    if unit == "s" and value < 0.9995:
        value, unit = (value * 1e3, "ms") if value >= 0.9995e-3 else (value * 1e6, "µs")
    digits = f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"
    return digits + unit if unit == "×" else f"{digits} {unit}"


def _cells(row: Row) -> dict[str, str]:
    unit = "×" if row.peer or row.unit == "×" else f" {row.unit}"
    cells = {
        "job": row.job,
        "bifkit": quantity(row.ours, row.unit),
        "peer": row.peer,
        "its time": quantity(row.theirs, row.unit) if row.peer else "",
        "ratio": quantity(row.ratio, "×") if row.peer else "",
        "target": f"{'≥' if row.peer else '≤'} {row.target:g}{unit}" if row.target else "-",
        "verdict": row.verdict,
        "points": "",
        "time a point": "",
        "error": "",
        "note": "; ".join(filter(None, (row.fault, row.note))),
    }
    if row.points:
        pairs = zip((row.ours, row.theirs), row.points, strict=True)
        cells["points"] = " / ".join(str(count or "-") for count in row.points)
        cells["time a point"] = " / ".join(quantity(t / n if t and n else None) for t, n in pairs)
    if row.errors:
        cells["error"] = " / ".join("-" if e is None else f"{e:.0e}" for e in row.errors)
    return cells


def markdown(rows: Sequence[Row]) -> str:
    """Return an aligned Markdown table, without the columns that no row uses."""
    cells = [_cells(row) for row in rows]
    peers = {row.peer for row in rows} - {""}
    columns = []
    for key in cells[0]:
        if any(line[key] for line in cells) and not (key == "peer" and len(peers) == 1):
            title = min(peers) if key == "its time" and len(peers) == 1 else key
            texts = [title, *(line[key].replace("|", "\\|") for line in cells)]
            width = len(title) if key == "note" else max(map(len, texts))
            texts.insert(1, "-" * width)
            columns.append([text.ljust(width) for text in texts])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def replace_section(page: str, name: str, content: str) -> str:
    """Return a page with new content between ``<!-- name -->`` and ``<!-- /name -->``."""
    first, last = f"<!-- {name} -->", f"<!-- /{name} -->"
    pattern = f"{re.escape(first)}.*?{re.escape(last)}"
    page, count = re.subn(pattern, lambda _: f"{first}\n\n{content}\n\n{last}", page, flags=re.S)
    if count != 1:
        raise ValueError(f"The page needs one pair of lines {first} and {last}.")
    return page
