"""The groups of benchmarks, and the command that runs them and writes the results."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from importlib import import_module, metadata
from pathlib import Path

from benchmarks import auto
from benchmarks.table import Row, markdown, replace_section

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "performance.md"


@dataclass(frozen=True)
class Group:
    """Rows that come from one call, ``module.function(*arguments)``, and go under one title."""

    title: str
    call: str
    arguments: tuple[str, ...] = ()
    slow: bool = False


_AUTO = "Continuation against AUTO-07p"
_RUNS, _WAITS, _GROWTH = "Simulation and scans", "Waiting", "Growth"
GROUPS = {
    "equilibria": Group(_AUTO, "curves.run", ("equilibria", "LP", "H")),
    "cycles": Group(_AUTO, "curves.run", ("cycles",)),
    "cycle-curves": Group(_AUTO, "curves.run", ("PD", "LPC", "NS"), slow=True),
    "loops": Group(_AUTO, "curves.run", ("HOM",), slow=True),
    "large-cycles": Group(_AUTO, "large_cycles.race", slow=True),
    "simulate": Group(_RUNS, "others.races", ("dynamics", "simulation")),
    "regime-cell": Group(_RUNS, "others.races", ("dynamics", "regime_cell"), slow=True),
    "threads": Group(_RUNS, "others.races", ("dynamics", "regime_threads"), slow=True),
    "gillespie": Group(_RUNS, "others.races", ("stochastic", "run"), slow=True),
    "diagrams": Group("A whole diagram in one parameter", "diagrams.run", slow=True),
    "planes": Group("A whole plane", "diagrams.planes", slow=True),
    "plane-threads": Group("A whole plane", "diagrams.threads", slow=True),
    "derivations": Group("Epidemic derivations", "epidemics.run"),
    "start-up": Group(_WAITS, "waits.start_up"),
    "clicks": Group(_WAITS, "clicks.run"),
    "compiling": Group(_WAITS, "waits.compiling", slow=True),
    "figures": Group(_WAITS, "waits.figures", slow=True),
    "growth": Group(_GROWTH, "growth.branches"),
    "cells": Group(_GROWTH, "growth.cells", slow=True),
    "thousand": Group(_GROWTH, "large_cycles.alone", slow=True),
    "large": Group(_GROWTH, "others.large", slow=True),
}


def rows_of(name: str) -> Iterator[Row]:
    """Yield a group's rows. A failure becomes a row too, so that the other groups still run."""
    group = GROUPS[name]
    module, function = group.call.split(".")
    try:
        yield from getattr(import_module(f"benchmarks.{module}"), function)(*group.arguments)
    except Exception as error:
        traceback.print_exc()
        reason = " ".join(str(error).split())[:100]
        yield Row(name, None, None, fault=f"failed with {type(error).__name__}: {reason}")


def machine() -> str:
    """Describe the hardware and the software."""
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        processor = [*re.findall(r"model name\s*: (.*)", info.read_text()), processor][0]
    names = ("bifkit", "numba", "numpy", "scipy", "jitcode", "gillespy2")
    versions = [f"{n} {d.version}" for n in names for d in [*metadata.distributions(name=n)][:1]]
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"load average {os.getloadavg()[1]:.1f}; "
        f"Python {platform.python_version()}, {', '.join(versions)}"
    )


def report(sections: dict[str, list[Row]], setting: str) -> str:
    """Return every table, and a count of the verdicts."""
    verdicts = [row.verdict for rows in sections.values() for row in rows]
    counts = (f"{verdicts.count(v)} {v.lower()}" for v in ("met", "MISSED", "not judged"))
    tables = (f"## {title}\n\n{markdown(rows)}" for title, rows in sections.items())
    return "\n\n".join([*tables, f"Targets: {', '.join(counts)}.\nMeasured on {setting}."])


def updated(page: str, sections: dict[str, list[Row]], setting: str) -> str:
    """Return the text of docs/performance.md with these sections' tables replaced."""
    for title, rows in sections.items():
        page = replace_section(page, title, f"{markdown(rows)}\n\nMeasured on {setting}.")
    return page


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Race bifkit against its peers and its own targets.",
        epilog=f"Groups: {', '.join(n + ' (slow)' * g.slow for n, g in GROUPS.items())}.",
    )
    names = dict(nargs="+", choices=list(GROUPS), metavar="GROUP")
    parser.add_argument("--only", **names, default=list(GROUPS), help="run only these groups")
    parser.add_argument("--skip", **names, default=[], help="leave these groups out")
    parser.add_argument("--quick", action="store_true", help="leave the slow groups out")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "bench", help="output folder")
    parser.add_argument(
        "--write-docs", action="store_true", help="put the tables into docs/performance.md"
    )
    options = parser.parse_args(arguments)
    left_out = {*options.skip, *(n for n, g in GROUPS.items() if g.slow and options.quick)}
    options.groups = [name for name in GROUPS if name in options.only and name not in left_out]
    if not options.groups:
        parser.error("no group is left to run")
    titles = {GROUPS[name].title for name in options.groups}
    absent = [n for n, g in GROUPS.items() if g.title in titles and n not in options.groups]
    if options.write_docs and absent:
        parser.error(f"--write-docs replaces whole tables, so it also needs {' '.join(absent)}")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the chosen groups. Return 1 if one of them failed; a missed target is no failure."""
    options = _options(arguments)
    if not auto.library() and any(GROUPS[name].title == _AUTO for name in options.groups):
        print(f"AUTO-07p was not found, so bifkit runs alone. To race it: {auto.INSTALL}.")
    sections: dict[str, list[Row]] = {}
    for name in options.groups:
        for row in rows_of(name):
            print(f"{name}: {row.job}: {row.verdict}", file=sys.stderr, flush=True)
            sections.setdefault(GROUPS[name].title, []).append(row)
    text = report(sections, setting := machine())
    print(f"\n{text}")
    records = [
        {"section": title, **asdict(row), "ratio": row.ratio, "verdict": row.verdict}
        for title, rows in sections.items()
        for row in rows
    ]
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "results.md").write_text(text + "\n", encoding="utf-8")
    (options.out / "results.json").write_text(
        json.dumps({"machine": setting, "rows": records}, indent=1)
    )
    import_module("benchmarks.chart").draw(sections, options.out / "chart.png")
    if options.write_docs:
        page = updated(PAGE.read_text(encoding="utf-8"), sections, setting)
        PAGE.write_text(page, encoding="utf-8")
        if _AUTO in sections:
            chart = PAGE.parent / "images" / "performance.png"
            import_module("benchmarks.chart").draw({_AUTO: sections[_AUTO]}, chart)
    print(f"\nresults.md, results.json and chart.png are in {options.out}")
    return int(any(row.ours is None and row.fault for rows in sections.values() for row in rows))
