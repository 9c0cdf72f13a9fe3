"""Compare bifkit's reading of .ode files with XPPAUT's, by their trajectories.

    python tools/compare_xpp.py [FILE_OR_FOLDER ...]

The default is the examples of Debian's xppaut package. Each file that loads is run by
`xppaut -silent` and by `bifkit.simulate`, from its own start and from a displaced one (many files
start at rest, where any reading would agree). Every state and auxiliary column is compared.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import bifkit as bk

EXAMPLES = Path("/usr/share/doc/xppaut")
TOLERANCE = 1e-5  # of each column's size; XPPAUT keeps its output in single precision
LONGEST = 5.0  # beyond this, the chaotic examples part company for no fault of either reader
ROWS = 20


def run_xppaut(path: Path, additions: list[str]) -> np.ndarray | None:
    """Return XPPAUT's output for a file with more lines at its end, or None if it has none."""
    text = re.split(r"(?im)^\s*d(?:one)?\s*$", path.read_text("latin-1"))[0]
    text = re.sub(r"(?im)^(?:set|only) (?:.*\\\n)*.*$", "", text)  # these only redirect the output
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text("\n".join([text, *additions, "done\n"]), "latin-1")
        for table in path.parent.glob("*.tab"):
            shutil.copy(table, folder)
        command = ["xppaut", "model.ode", "-silent", "-outfile", "run.dat"]
        try:
            subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=20
            )
        except subprocess.TimeoutExpired:
            return None
        output = Path(folder, "run.dat")
        return np.loadtxt(output, ndmin=2) if output.exists() and output.stat().st_size else None


def auxiliary_names(text: str, model: bk.Model) -> list[str]:
    """Return bifkit's name for each `aux` column."""
    known = {name.lower(): name for name in (*model.states, *model.params, *model.definitions)}
    names = []
    for name, low, high in re.findall(r"(?im)^ *au\w* +([^=\[ ]+)(?:\[(\d+)\.\.(\d+)\])? *=", text):
        for suffix in range(int(low), int(high) + 1) if low else [""]:
            key = f"{name}{suffix}".lower()
            names.append(known.get(f"{key}_aux") or known[key])
    return names


def difference(path: Path, model: bk.Model, start: dict[str, float]) -> float:
    """Return the largest difference between the two runs, relative to the size of its column."""
    text = path.read_text("latin-1")
    totals = re.findall(r"(?im)^@.*\btotal=([\d.e]+)", text)
    span = ROWS if model.is_map else min(float(totals[-1]) if totals else LONGEST, LONGEST)
    options = f"@ total={span},dt={span / ROWS},trans=0,nout=1,njmp=1,bound=1e30,tor_per=1e30"
    lines = [options, *(f"init {name}={value!r}" for name, value in start.items())]
    for method in [""] if model.is_map else ["@ meth=83dp", "@ meth=cvode"]:
        theirs = run_xppaut(path, [*lines, method, "@ toler=1e-12,atoler=1e-12"])
        if theirs is not None and len(theirs) > ROWS:
            break
    else:
        return np.nan
    run = bk.simulate(model.replace(start), span, times=np.linspace(0, span, ROWS + 1))
    ours = np.transpose([run[name] for name in (*model.states, *auxiliary_names(text, model))])
    theirs = theirs[: ROWS + 1, 1:]
    if ours.shape != theirs.shape:
        return np.inf
    sizes = np.abs(theirs).max(axis=0) + 1e-6 * max(1.0, np.abs(theirs).max())
    return float(np.nan_to_num(np.abs(ours - theirs) / sizes, nan=np.inf).max())


def verdict(path: Path) -> tuple[str, str]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = bk.Model.from_file(path)
    except bk.ModelError as error:
        message = str(error).splitlines()[0]
        if feature := re.search(r"the file uses (.*?)(?: that .*| by which .*)?\. bifkit", message):
            return f"refused: {feature[1]}", message
        if run_xppaut(path, []) is None:
            return "refused: XPPAUT does not run it either", message
        return "FAILED: refused, but XPPAUT runs it", message
    for remark in (str(warning.message) for warning in caught):
        if re.search("left out|set to zero|its mean|were sorted", remark):
            return "changed: loads with a warning that it differs", remark
    random = np.random.default_rng(0)
    displaced = {
        name: round(value * random.uniform(0.97, 1) + random.uniform(0.01, 0.03), 6)
        for name, value in model.init.items()
    }
    differences = [difference(path, model, start) for start in ({}, displaced)]
    detail = "differences " + " and ".join(f"{value:.1e}" for value in differences)
    if np.isnan(differences).all():
        return "FAILED: loads, but XPPAUT does not run it", detail
    return "agrees" if np.nanmax(differences) < TOLERANCE else "FAILED: differs", detail


def main() -> int:
    places = [Path(argument) for argument in sys.argv[1:]] or [EXAMPLES]
    paths = [path for place in places for path in sorted(place.rglob("*.ode")) or [place]]
    counts: Counter[str] = Counter()
    for path in paths:
        kind, detail = verdict(path)
        counts[kind] += 1
        print(f"{path.name:20} {kind.partition(':')[0]:8} {detail}", flush=True)
    print(f"\n{len(paths):4} files")
    for kind, count in sorted(counts.items()):
        print(f"{count:4} {kind}")
    return any(kind.startswith("FAILED") for kind in counts)


if __name__ == "__main__":
    sys.exit(main())
