"""Studies: scripts that recompute a paper and write its figures, their data and a report.

A study is one file in ``studies/``. Its docstring gives the title and the source, and its function
``run(report)`` does the work::

    from bifkit.studies import Report, main

    def run(report: Report) -> None:
        with report.figure("fig1", "What the figure shows.") as ax:
            ...
        report.compare("The best share is", "0.43", computed, key="best_share")

    if __name__ == "__main__":
        main(run)
"""

from __future__ import annotations

import argparse
import ast
import importlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path

from bifkit import folders
from bifkit.errors import ArgumentError
from bifkit.plotting.style import paper_style
from bifkit.studies._report import Report

__all__ = ["Report", "main", "run_study", "titles"]

__path__ += folders.checkout_folders("studies")


def titles() -> dict[str, str]:
    """Return the title of each study under its name, without running any of its code."""
    found = {}
    for name in folders.entries(list(__path__)):
        path = next(p for folder in __path__ if (p := Path(folder, f"{name}.py")).is_file())
        docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
        found[name] = docstring.partition("\n")[0].rstrip(".")
    return found


def run_study(name: str, folder: str | os.PathLike[str]) -> Report:
    """Run a study and write its figures, data and ``report.md`` into `folder`.

    Returns
    -------
    Report
        With the computed ``values`` and the ``claims`` that were checked.
    """
    if name not in (names := folders.entries(list(__path__))):
        raise ArgumentError(f"There is no study {name!r}. The studies are {', '.join(names)}.")
    return _write(importlib.import_module(f"{__name__}.{name}").run, Path(folder))


def main(run: Callable[[Report], None]) -> None:
    """Run the calling script as ``python studies/NAME.py [--out DIR]``."""
    default = Path("figures") / Path(inspect.getfile(run)).stem
    parser = argparse.ArgumentParser(description=_introduction(run).partition("\n")[0])
    parser.add_argument("--out", metavar="DIR", type=Path, default=default, help=f"({default})")
    print(_write(run, parser.parse_args().out).summary())


def _introduction(run: Callable[[Report], None]) -> str:
    return inspect.cleandoc(run.__globals__.get("__doc__") or "Study")


def _write(run: Callable[[Report], None], folder: Path) -> Report:
    report = Report(folder, _introduction(run))
    with paper_style():
        run(report)
    report.write()
    return report
