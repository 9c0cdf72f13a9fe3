"""Driving AUTO-07p: its Fortran for a model, one run, and reading what the run wrote."""

from __future__ import annotations

import os
import re
import resource
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy

import bifkit as bk

INSTALL = "apt-get install auto-07p gfortran, or set AUTO_DIR to a built copy of AUTO-07p"
PERIOD, ANGLE = 11, 12  # the entries of PAR in which AUTO keeps these

_CONSTANTS = dict(
    NCOL=4, IAD=3, ISP=2, ISW=1, IPLT=0, NBC=0, NINT=0, NPR=100_000, MXBF=0, IID=0, ITMX=12,
    ITNW=7, NWTN=3, JAC=1, EPSL=1e-7, EPSU=1e-7, DSMIN=1e-9, IADS=1, NPAR=14,
    THL={PERIOD: 0.0}, THU={},
)  # fmt: skip
_SOURCE = """\
SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)
IMPLICIT DOUBLE PRECISION (W)
INTEGER NDIM,ICP(*),IJAC
DOUBLE PRECISION U(NDIM),PAR(*),F(NDIM),DFDU(NDIM,NDIM),DFDP(NDIM,*)
IF(U(1)/=U(1)) ERROR STOP "NaN state" ! AUTO would accept the step, and then crawl
{body}
END SUBROUTINE
"""
_UNUSED = ("STPNT", "BCND", "ICND", "FOPT", "PVLS")


class AutoFailure(Exception):
    """AUTO crashed or ran out of time."""


@dataclass(frozen=True)
class Labelled:
    """A point that AUTO labelled. `values` maps column titles, such as "PAR(1)", to numbers."""

    kind: str
    label: int
    values: dict[str, float]


@dataclass(frozen=True)
class Output:
    """One run: its CPU time, its number of points, and the solutions to restart from."""

    seconds: float
    points: int
    labelled: list[Labelled]
    solutions: bytes


def library() -> list[Path]:
    """Return AUTO's object files, or nothing if it or gfortran is missing."""
    folder = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"), "lib")
    return sorted(folder.glob("*.o")) if shutil.which("gfortran") else []


def fortran(model: bk.Model, free: tuple[str, ...]) -> str:
    """Return AUTO's equations file, with analytic Jacobians and shared subexpressions.

    The parameters that are not free become constants, which the compiler can fold.
    """
    states = [sympy.Symbol(f"U({i})") for i in range(1, len(model.states) + 1)]
    parameters = [sympy.Symbol(f"PAR({i})") for i in range(1, len(free) + 1)]
    names = {name: sympy.Float(value, 17) for name, value in model.params.items()}
    names |= dict(zip((*model.states, *free), states + parameters, strict=True))
    renamed = {sympy.Symbol(name): value for name, value in names.items()}
    f = [model.equations[state].xreplace(renamed) for state in model.states]
    stages = [{f"F({i})": entry for i, entry in enumerate(f, 1)}] + [
        {
            f"{array}({i},{j})": entry.diff(variable)
            for i, entry in enumerate(f, 1)
            for j, variable in enumerate(variables, 1)
        }
        for array, variables in (("DFDU", states), ("DFDP", parameters))
    ]
    shared, entries = sympy.cse(
        [entry for stage in stages for entry in stage.values()], sympy.numbered_symbols("W")
    )
    waiting, remaining, lines = dict(shared), iter(entries), []

    def assign(name: object, value: sympy.Expr) -> None:
        for symbol in sorted(value.free_symbols, key=str):  # each is computed when first needed
            if symbol in waiting:
                assign(symbol, waiting.pop(symbol))
        lines.append(f"{name} = {sympy.fcode(value, source_format='free', standard=95)}")

    for level, stage in enumerate(stages):
        for name in stage:
            assign(name, next(remaining))
        lines.append(f"IF(IJAC=={level}) RETURN")
    unused = "".join(f"SUBROUTINE {name}\nEND SUBROUTINE\n" for name in _UNUSED)
    return _SOURCE.format(body="\n".join(lines)) + unused


def build(model: bk.Model, free: tuple[str, ...], folder: Path) -> Path:
    """Compile AUTO for a model in a folder, and return the program."""
    (folder / "model.f90").write_text(fortran(model, free))
    command = ["gfortran", "-O2", "-march=native", "-fopenmp", "model.f90", *map(str, library())]
    subprocess.run([*command, "-o", "model"], cwd=folder, check=True, timeout=120)
    return folder / "model"


def parse(screen: str, table: str) -> tuple[int, list[Labelled]]:
    """Return the number of points and the labelled ones, from AUTO's screen output and fort.7.

    The screen names the kinds; fort.7 has every point, and eleven digits.
    """
    found = re.findall(r"^ *\d+ +\d+ +([A-Z][A-Z\d]+) +(\d+) ", screen, re.MULTILINE)
    kinds = {int(label): kind for kind, label in found}
    titles, points, labelled = [], 0, []
    for line in table.splitlines():
        words = line.split()
        if words[:2] == ["0", "PT"]:
            titles = re.split(r" {2,}", line.split("LAB")[1].strip())
        elif words and words[0] != "0":
            points += 1
            if label := int(words[3]):
                values = dict(zip(titles, map(_number, words[4:]), strict=True))
                labelled.append(Labelled(kinds.get(label, ""), label, values))
    return points, labelled


def _number(word: str) -> float:
    return float(re.sub(r"(?<=\d)(?=[+-])", "E", word))  # Fortran may drop the E


def _children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(
    program: Path, constants: dict[str, Any], restart: bytes = b"", time_out: float = 10.0
) -> Output:
    """Run AUTO on one thread in the program's folder; `restart` is an earlier run's solutions."""
    folder = program.parent
    for old in folder.glob("fort.*"):
        old.unlink()
    settings = _CONSTANTS | constants
    (folder / "fort.2").write_text("".join(f"{key} = {settings[key]}\n" for key in settings))
    (folder / "fort.3").write_bytes(restart)
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    start = _children_time()
    try:
        done = subprocess.run(
            [program], cwd=folder, env=environment, capture_output=True, text=True,
            timeout=time_out, check=True,
        )  # fmt: skip
    except subprocess.SubprocessError as error:
        raise AutoFailure(str(error)) from None
    seconds = _children_time() - start
    points, labelled = parse(done.stdout, (folder / "fort.7").read_text())
    if not labelled:
        raise AutoFailure(done.stdout.strip())
    return Output(seconds, points, labelled, (folder / "fort.8").read_bytes())
