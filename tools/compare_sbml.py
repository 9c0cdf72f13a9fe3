"""Compare bifkit's reading of SBML files with libroadrunner's, by their trajectories.

    pip install libroadrunner
    python -m tools.compare_sbml FILE_OR_FOLDER ...

Every species and every quantity with a rate rule is compared at the end of a run, unless
libroadrunner's own runs at two tolerances disagree on it.
"""

import re
import sys
import warnings
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import bifkit as bk
from tools.sbml_files import tally

TOLERANCE = 1e-5  # of the largest value that each quantity takes
ROUNDING = 1e-14  # of the largest quantity: a smaller one may be what is left of a difference
END = 10.0


def reference(path: Path) -> dict[str, tuple[float, float]]:
    """Return the last value and the scale of each id."""
    document = libsbml.readSBML(str(path))
    species = document.getModel().getListOfSpecies()
    columns = {x.id: x.id if x.getHasOnlySubstanceUnits() else f"[{x.id}]" for x in species}
    runner, runs = roadrunner.RoadRunner(str(path)), []
    columns = {name: name for name in runner.getRateRuleIds()} | columns
    for tolerance in (1e-12, 1e-9):
        runner.resetAll()
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = tolerance * 1e-6
        runner.integrator.maximum_num_steps = 100_000
        runs.append(np.array(runner.simulate(0, END, 101, list(columns.values()))))
    scales = np.abs(runs[0]).max(axis=0)
    scales[scales < ROUNDING * np.nanmax(scales, initial=0)] = 0
    return {
        name: (fine, scale)
        for name, fine, rough, scale in zip(columns, runs[0][-1], runs[1][-1], scales)
        if abs(fine - rough) < 0.1 * TOLERANCE * scale
    }


def verdict(path: Path) -> tuple[str, str]:
    try:
        model = bk.Model.from_file(path)
    except bk.ModelError as error:
        cause = re.search(
            r"(?<=the file uses ).*?(?= \(| and|\.)|no differential equation", str(error)
        )
        return f"refused: {cause[0]}" if cause else "FAILED: refused", str(error)
    try:
        expected = reference(path)
    except RuntimeError as error:
        return "no reference", str(error)
    try:
        run = bk.simulate(model, END)
    except bk.BifkitError as error:
        return "FAILED: does not run", str(error)
    if not run.complete:
        return "stops early, and says so", run.stop_reason
    gaps = {x: abs(run[f"`{x}`"][-1] - value) / scale for x, (value, scale) in expected.items()}
    wrong = {name: float(f"{gap:.2g}") for name, gap in gaps.items() if not gap < TOLERANCE}
    return ("FAILED: differs", str(wrong)) if wrong else ("agrees" if gaps else "no reference", "")


def main() -> int:
    warnings.simplefilter("ignore")
    roadrunner.Logger.disableLogging()
    return tally(sys.argv[1:], verdict)


if __name__ == "__main__":
    sys.exit(main())
