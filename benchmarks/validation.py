"""Comparing bifkit with published values. `make validation` writes the table of the docs."""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import bifkit as bk
from benchmarks.published import CASES, branch
from benchmarks.table import replace_section

PAGE = Path(__file__).resolve().parent.parent / "docs" / "validation.md"

_TOLERANCES = {"exact": 1e-7, "Newton": 1e-7, "MatCont": 1e-5, "AUTO": 1e-5, "BifurcationKit": 1e-5}
_COEFFICIENT_TOLERANCE = 1e-3
_COEFFICIENTS = {
    "|a|": lambda form: abs(form["a"]),
    "±b": lambda form: form["b"] * np.sign(form["a"]),
    "c": lambda form: form["c"],
    "c1": lambda form: form["l1"] * form["omega"],
    "c2": lambda form: form["l2"] * form["omega"],
}


@dataclass(frozen=True)
class Value:
    """One published number."""

    source: str
    name: str
    text: str
    margin: str = "0"  # where the source states one

    @property
    def rounding(self) -> float:
        """How far the printed number may lie from the one that its source computed."""
        if self.source == "exact":
            return 1e-14 * abs(float(self.text))
        return 0.5 * 10.0 ** int(Decimal(self.text).as_tuple().exponent)

    def of(self, point: bk.Point) -> float:
        if self.name in _COEFFICIENTS:
            return float(_COEFFICIENTS[self.name](point.normal_form))
        return float(point.normal_form["omega"] if self.name == "omega" else point[self.name])

    def agrees(self, point: bk.Point) -> bool:
        size = abs(float(self.text))
        if self.name in _COEFFICIENTS:
            allowed = _COEFFICIENT_TOLERANCE * size
        else:
            allowed = _TOLERANCES[self.source] * (size or 1.0)
        return abs(self.of(point) - float(self.text)) <= max(
            allowed + self.rounding, float(self.margin)
        )


def _parse(line: str) -> tuple[str, list[Value]]:
    kind, rest = line.split(maxsplit=1)
    groups = (group.split() for group in rest.split(";"))
    pairs = ((source, *pair.split("=")) for source, *texts in groups for pair in texts)
    return kind, [Value(source, name, *text.split("±")) for source, name, text in pairs]


def published(name: str) -> list[tuple[str, list[Value]]]:
    """Return the kind and the values of each point of a case."""
    return [_parse(line) for line in CASES[name].points.splitlines() if line.strip()]


def surplus(name: str) -> Counter[str]:
    """Count the points found beyond the published ones; a missed point counts as negative."""
    found = Counter(point.kind for point in branch(name).special())
    found.subtract(kind for kind, _ in published(name) if kind != "end")
    unjudged = CASES[name].unjudged
    return Counter({k: n for k, n in found.items() if n < 0 or (n > 0 and k not in unjudged)})


def matched(name: str) -> list[tuple[str, list[Value], bk.Point]]:
    """Pair each published point with a different one of ours, of its kind."""
    wanted, pairs = published(name), []
    for kind in dict.fromkeys(kind for kind, _ in wanted):
        rows = [values for its_kind, values in wanted if its_kind == kind]
        points = [branch(name)[-1]] if kind == "end" else branch(name).special(kind)
        gaps = [[sum(abs(v.of(p) - float(v.text)) for v in row) for p in points] for row in rows]
        pairs += [(kind, rows[i], points[k]) for i, k in zip(*linear_sum_assignment(gaps))]
    return pairs


def table() -> tuple[str, int]:
    """Return the table, and the number of disagreements."""
    lines = ["| Problem | Point | Value | Source | Published | bifkit | Agrees |", "|---" * 7 + "|"]
    faults = 0
    for name in CASES:
        for kind, values, point in matched(name):
            for value in values:
                digits = min(12, len(Decimal(value.text).as_tuple().digits) + 1)
                ours = f"{value.of(point):.{12 if value.source == 'exact' else digits}g}"
                cells = (name, kind, value.name.replace("|", "\\|"), value.source, value.text, ours)
                lines.append(f"| {' | '.join(cells)} | {'yes' if value.agrees(point) else 'NO'} |")
                faults += not value.agrees(point)
        for kind, count in surplus(name).items():
            lines.append(f"| {name} | {kind} | points too many | | 0 | {count} | NO |")
            faults += 1
    return "\n".join(lines), faults


def main() -> int:
    text, faults = table()
    page = replace_section(PAGE.read_text(encoding="utf-8"), "table", text)
    PAGE.write_text(page, encoding="utf-8")
    print(f"{len(text.splitlines()) - 2} values, {faults} in disagreement: see docs/validation.md")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
