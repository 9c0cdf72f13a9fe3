"""The chart: by what factor each row beats or misses its target."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.table import Row, quantity

_COLOURS = {"met": "#0072B2", "MISSED": "#D55E00"}


def _caption(row: Row) -> str:
    if row.peer:
        text = f"{quantity(row.ratio, '×')} {row.peer}, target {row.target:g}×"
    else:
        text = f"{quantity(row.ours, row.unit)}, limit {row.target:g} {row.unit}".replace(" ×", "×")
    return f"{text}; {row.fault}" if row.fault else text


def draw(sections: dict[str, list[Row]], path: Path) -> None:
    """Draw a bar for each judged row, from its target to its result."""
    lines: list[str | Row] = []
    for title, rows in sections.items():
        if judged := [row for row in rows if row.margin]:
            lines += [title, *judged]
    figure = Figure(figsize=(11, 1.2 + 0.22 * len(lines)), layout="constrained")
    ax = figure.add_subplot(xscale="log")
    beside = ax.get_yaxis_transform()
    margins = [1.0]
    for y, line in enumerate(lines):
        if isinstance(line, Row) and line.margin:
            margins.append(line.margin)
            ax.barh(y, line.margin - 1, 0.7, left=1, color=_COLOURS[line.verdict])
            ax.text(1.01, y, _caption(line), transform=beside, va="center", size=8)
    names = [line if isinstance(line, str) else line.job.replace("`", "") for line in lines]
    ax.set_yticks(range(len(lines)), names, size=8)
    for label, line in zip(ax.get_yticklabels(), lines, strict=True):
        label.set_weight("bold" if isinstance(line, str) else "normal")
    ax.axvline(1, color="black", linewidth=1)
    ax.set_xlim(min(0.4, min(margins) / 1.3), max(2.5, max(margins) * 1.3))
    ax.set_ylim(len(lines), -1)
    ax.set_xlabel("factor by which the target is beaten (blue: met; orange: missed)")
    ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5) if max(margins) < 200 else (1,))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", alpha=0.3)
    ax.set_axisbelow(True)
    figure.savefig(path, dpi=130)
