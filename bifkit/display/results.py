"""How points, branches and diagrams print."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from bifkit.display.attractors import attractors_text
from bifkit.display.omissions import remarks_on
from bifkit.display.summary import Summary, assignments, counted, listing, number, supported

if TYPE_CHECKING:
    from bifkit.results.branch import Branch
    from bifkit.results.diagram import Diagram
    from bifkit.results.point import Point

_KINDS = {
    "LP": "fold",
    "BP": "branch point",
    "H": "Hopf point",
    "LPC": "fold of cycles",
    "BPC": "branch point of cycles",
    "PD": "period doubling",
    "NS": "Neimark-Sacker point",
    "CP": "cusp",
    "BT": "Bogdanov-Takens point",
    "GH": "generalised Hopf point",
    "ZH": "zero-Hopf point",
    "HH": "double Hopf point",
    "SNT": "saddle-node-transcritical point",
    "CPC": "cusp of cycles",
    "GPD": "generalised period doubling",
    "CH": "Chenciner point",
    "R1": "1:1 resonance",
    "R2": "1:2 resonance",
    "R3": "1:3 resonance",
    "R4": "1:4 resonance",
    "LPPD": "fold-flip point",
    "LPNS": "fold and Neimark-Sacker point",
    "PDNS": "flip and Neimark-Sacker point",
    "NSNS": "double Neimark-Sacker point",
    "HOM": "homoclinic orbit",
    "HET": "heteroclinic cycle",
    "SNIC": "saddle-node on an invariant circle",
    "NSS": "connection of a neutral saddle",
    "DRL": "homoclinic orbit with a double real leading eigenvalue",
    "NCH": "connection whose saddle meets a fold",
}
_MOST_STATES = 12
_MOST_STATE_COLUMNS = 4
_MOST_COMPARED = 40  # states; a larger model is a grid, whose first states do as well as any
_NOISE = 1e-14  # of the largest value
_MOST_ROWS = 40
_MOST_REGIONS = 12


def point_text(point: Point) -> str:
    """Return a point's place, state, spectrum and normal form as text."""
    return _point(point).text()


def point_html(point: Point) -> str:
    """Return the same as HTML."""
    return _point(point).html()


def branch_text(branch: Branch) -> str:
    """Return a branch's special points and the reasons for its ends as text."""
    return _branch(branch).text()


def branch_html(branch: Branch) -> str:
    """Return the same as HTML."""
    return _branch(branch).html()


def diagram_text(diagram: Diagram, most_rows: int | None = _MOST_ROWS) -> str:
    """Return a diagram's special points and what it left unfinished as text."""
    return _diagram(diagram, most_rows).text()


def diagram_html(diagram: Diagram) -> str:
    """Return the same as HTML."""
    return _diagram(diagram, _MOST_ROWS).html()


def point_title(point: Point) -> str:
    """Return what a point is, and where."""
    model, is_unknown = point._core, bool(point._values.is_unknown()[0])
    if point.kind:
        title = f"{point.label}: {_KINDS.get(point.kind, point.kind)}"
    elif len(point.free) > 1:
        title = f"Point of the {point._site.problem.kind.name} curve"
    else:
        what = "fixed point" if model.is_map else "equilibrium"
        what = "cycle" if point.period else what
        known = f"{'Stable' if point.stable else 'Unstable'} {what}"
        title = f"{what.capitalize()} of unknown stability" if is_unknown else known
    if point.free:
        place = ", ".join(f"{name} = {_parameter(point, name)}" for name in point.free)
        title += f" at {place}"
    return title


def _point(point: Point) -> Summary:
    model, title = point._core, point_title(point)
    states = model.states[: _MOST_STATES + 1]
    if point.period is None:
        values = [(name, number(float(point[name]))) for name in states]
    else:
        values = [(x, f"{number(point.min(x))}\xa0to\xa0{number(point.max(x))}") for x in states]
    values += [("", "")] * (len(model.states) - len(states))  # only counted
    notes = {
        "state": assignments(values, _MOST_STATES),
        "saddle": _saddle(point) if point._site.is_connection else "",
        "period": "" if point.period is None else number(point.period),
        "winding": _winding(point),
        "eigenvalues": _spectrum(None if model.is_map else _without_noise(point.eigenvalues)),
        "multipliers": _spectrum(point.multipliers),
        "normal form": _normal_form(point.normal_form),
        "error": f"{point.error:.0e}" if point.kind and point.error is not None else "",
    }
    remarks = [("note", remark) for remark in remarks_on(model)]
    return Summary(title, notes=[note for note in notes.items() if note[1]] + remarks)


def _saddle(point: Point) -> str:
    return assignments(((x, number(point[x])) for x in point._core.states), _MOST_STATES)


def _winding(point: Point) -> str:
    return assignments(((name, str(laps)) for name, laps in point.winding.items()), _MOST_STATES)


def _parameter(point: Point, name: str) -> str:
    if not point.kind:
        return f"{point[name]:.10g}"
    return supported(point[name], point.error)


def _without_noise(eigenvalues: np.ndarray | None) -> np.ndarray | None:
    """Zero the real parts that are only rounding error beside the largest eigenvalue."""
    if eigenvalues is None:
        return None
    noise = np.abs(eigenvalues.real) <= _NOISE * np.abs(eigenvalues).max(initial=0)
    return np.where(noise, 1j * eigenvalues.imag, eigenvalues)


def _spectrum(values: np.ndarray | None) -> str:
    """List eigenvalues or multipliers, a conjugate pair once."""
    if values is None:
        return ""
    if np.isnan(values).any():
        return "unknown: the equations may have no finite slope here"
    texts = [
        number(value.real) + f"±{number(value.imag)}i" * (value.imag > 0)
        for value in values.tolist()
        if not value.imag < 0
    ]
    return listing(texts, _MOST_STATES)


def _normal_form(form: Mapping[str, object]) -> str:
    numbers = assignments(((k, number(v)) for k, v in form.items() if k != "type"), _MOST_STATES)
    return ", ".join(filter(None, [str(form.get("type", "")), numbers]))


def _branch(branch: Branch) -> Summary:
    spans = " and ".join(
        f"{name} from {number(float(branch[name].min()))} to {number(float(branch[name].max()))}"
        for name in branch.free
    )
    if len(branch.free) > 1:
        title = f"{branch.kind} curve: {counted(len(branch), 'point')}, {spans}"
    else:
        title = f"Branch of {_contents(branch)}: {counted(len(branch), 'point')}, {spans}"
    table, notes = _special_points(branch.special(), branch.free, _MOST_ROWS)
    if winding := _winding(branch[0]):
        notes.append(("winding", winding))
    if len(branch.free) == 1 and not branch._values.is_unknown().all():
        notes.append(("stable", _stretches(branch, np.asarray(branch.stable)) or "nowhere"))
    if not np.all(branch.trusted):
        where = _stretches(branch, ~np.asarray(branch.trusted))
        spectrum = "multipliers" if branch._problem.on_circle else "eigenvalues"
        notes.append(("unreliable", f"{where}: the {spectrum} there cannot be trusted"))
    notes += zip(("first end", "last end"), branch.stop_reasons)
    notes += [("note", remark) for remark in remarks_on(branch._problem.model)]
    return Summary(title, table, notes)


def _contents(branch: Branch) -> str:
    return "fixed points" if branch.kind == "equilibria" and branch.model.is_map else branch.kind


def _stretches(branch: Branch, chosen: np.ndarray) -> str:
    """Say where along the branch `chosen` holds, reaching out to the special points at its ends."""
    name, special = branch.free[0], branch._labelled()
    values = branch[name]
    edges = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).tolist()
    parts = []
    for first, stop in zip(edges[0::2], edges[1::2]):
        ends = first - (first - 1 in special), stop - (stop not in special)
        texts = [special[k].label if k in special else f"{name} = {values[k]:.6g}" for k in ends]
        if ends[0] != ends[1] or ends[0] not in special:
            parts.append(f"between {texts[0]} and {texts[1]}")
    return listing(parts, 6)


def _diagram(diagram: Diagram, most_rows: int | None) -> Summary:
    spans = " and ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in diagram.ranges.items())
    table, notes = _special_points(diagram.special(), tuple(diagram.ranges), most_rows)
    one_parameter = Counter(_contents(b) for b in diagram.branches if len(b.free) == 1)
    curves = Counter(b.kind for b in diagram.branches if len(b.free) > 1)
    found = [f"{counted(n, 'branch', 'branches')} of {kind}" for kind, n in one_parameter.items()]
    found += [counted(count, f"{kind} curve") for kind, count in curves.items()]
    notes.append(("found", ", ".join(found) or "nothing"))
    if len(diagram.ranges) == 1 and (diagram.branches or diagram._sightings.spells):
        notes += _attractors(diagram, most_rows)
    elif diagram._layout and diagram._layout.areas:
        counts = Counter(attractors_text(region.attractors) for region in diagram.regions)
        lines = [text + f" ({count} regions)" * (count > 1) for text, count in counts.items()]
        notes += [("" if k else "stable", line) for k, line in enumerate(lines)]
    notes += [("note", remark) for remark in diagram.remarks[:most_rows]]
    notes += [("unfinished", reason) for reason in diagram.unfinished[:most_rows]]
    if most_rows is not None and len(diagram.unfinished) > most_rows:
        notes.append(("unfinished", "and more, listed in .unfinished"))
    return Summary(f"Diagram: {spans}", table, notes)


def _attractors(diagram: Diagram, most_rows: int | None) -> list[tuple[str, str]]:
    """Return a line for each stretch of regions that have the same attractors."""
    (name,), lines = diagram.ranges, []
    for attractors, group in groupby(diagram.regions, lambda region: region.attractors):
        ends = [end for region in group for end in region.bounds[name]]
        lines.append(f"{ends[0]:.6g} to {ends[-1]:.6g}: {attractors_text(attractors)}")
    if most_rows is not None and len(lines) > _MOST_REGIONS:
        lines[_MOST_REGIONS:] = [f"and {len(lines) - _MOST_REGIONS} more in .regions"]
    return [("" if k else "stable", line) for k, line in enumerate(lines)]


def _special_points(
    points: Sequence[Point], free: Sequence[str], most_rows: int | None
) -> tuple[list[list[str]], list[tuple[str, str]]]:
    """Return a table with a row for each point, and the notes that go under it."""
    if not points:
        return [], [("special", "no special points")]
    shown = points[:most_rows]
    every = shown[0]._core.states
    columns = {
        x: np.array([point[x] if point.period is None else point.max(x) for point in shown])
        for x in every[:_MOST_COMPARED]
    }
    states, zeros = _telling_states(columns, _MOST_STATE_COLUMNS + 1 - len(free))
    rows = [["label", *free, *states, "period", "type"]]
    for row, point in enumerate(shown):
        rows.append(
            [
                point.label,
                *(_parameter(point, name) for name in free),
                *(number(float(columns[x][row])) for x in states),
                "" if point.period is None else number(point.period),
                str(point.normal_form.get("type", "")),
            ]
        )
    filled = [column for column in zip(*rows) if any(column[1:])]
    left_out = len(points) - len(shown)
    notes = [("more", f"{left_out} more in .special()")] if left_out else []
    if any(point.period is not None for point in shown):
        notes.append(("states", "the largest value on each cycle"))
    if len(states) < len(every):
        nought = f"; zero in every row: {listing(zeros, _MOST_STATES)}" * bool(zeros)
        how = f'.point("{shown[0].label}") and .to_dataframe() have them all'
        notes.append(("not shown", f"{counted(len(every) - len(states), 'state')}{nought}. {how}"))
    return [list(row) for row in zip(*filled)], notes


def _telling_states(columns: Mapping[str, np.ndarray], room: int) -> tuple[list[str], list[str]]:
    """Return the first state and those that differ most between the rows; and the zeros left."""
    sizes = {x: np.abs(values).max() for x, values in columns.items()}
    zeros = [x for x, size in sizes.items() if size <= _NOISE * max(sizes.values())]
    first, *others = columns

    def rank(x: str) -> tuple[int, float]:
        if x in zeros:
            return len(columns[x]), 0.0
        # A velocity is zero at every equilibrium, and so tells few rows apart.
        is_zero = np.abs(columns[x]) <= _NOISE * sizes[x]
        return max(int(is_zero.sum()) - 1, 0), -round(np.ptp(columns[x]) / sizes[x], 2)

    others.sort(key=rank)
    chosen = [first, *others[: room - 1]]
    return [x for x in columns if x in chosen], [x for x in zeros if x not in chosen]
