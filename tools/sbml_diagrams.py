"""Draw a diagram of each SBML file, and count how the calls end.

    python -m tools.sbml_diagrams SECONDS FILE_OR_FOLDER ...

The first positive constant in the model's first reaction or equation that is no volume is varied
from a tenth to ten times its value, with SECONDS as the time limit.
"""

import re
import sys
import warnings
from pathlib import Path

import bifkit as bk
from bifkit.kernels.jit import working_time
from tools.sbml_files import tally

GRACE = 1.25  # a diagram may take this much of its time limit to finish the step that it is in


def rate_constant(model: bk.Model, text: str) -> str | None:
    others = re.findall(r'<(?:compartment|species)\s[^>]*?\bid="(\w+)"', text)
    for equation in model.equations.values():
        for name in sorted(symbol.name for symbol in equation.free_symbols):
            if model.params.get(name, 0) > 0 and name not in others:
                return name
    return None


def outcome(path: Path, seconds: float) -> tuple[str, str]:
    try:
        model = bk.Model.from_file(path)
    except bk.ModelError as error:
        return "not read", str(error)
    if (name := rate_constant(model, path.read_text("latin-1"))) is None:
        return "no rate constant", ""
    value, start = model.params[name], working_time()
    try:
        result = bk.diagram(model, {name: (value / 10, value * 10)}, time_limit=seconds)
    except bk.BifkitError as error:
        kind, detail = "refused with a reason", str(error)
    else:
        kind = "unfinished" if result.unfinished else "complete" if result.branches else "empty"
        words = [*map(str, result.unfinished), *result.remarks]
        detail = f"{len(result.branches)} branches, {len(result.special())} points. {words}"
    spent = working_time() - start
    detail = f"{len(model.states)} states, {name}, {spent:.0f} s: {detail}"
    return "FAILED: overran" if spent > GRACE * seconds else kind, detail


def main() -> int:
    warnings.simplefilter("ignore", UserWarning)
    return tally(sys.argv[2:], lambda path: outcome(path, float(sys.argv[1])))


if __name__ == "__main__":
    sys.exit(main())
