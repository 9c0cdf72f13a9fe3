"""What a plane says of its regions: faults go to `unfinished`, explanations to `remarks`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bifkit.analysis.diagrams.collection import Budget
from bifkit.analysis.diagrams.verdict import EXPLAINED
from bifkit.analysis.planes.atlas import Regulars
from bifkit.analysis.planes.transects import Transect
from bifkit.kernels.struct import Vector
from bifkit.results.axis import Window
from bifkit.results.layout import Layout, encloses

_BESIDE = 0.01 * np.vstack([np.eye(2), -np.eye(2)])  # of the window, round the end of a branch


def without_doubts(
    layout: Layout, window: Window, transects: Sequence[Transect], is_done: bool
) -> Layout:
    """Blank each area that may have no attractor only because the search stopped short of it."""
    ends = [place for transect in transects for place in transect.lost_ends()]
    near = window.values((np.reshape(ends, (-1, 1, 2)) + _BESIDE).reshape(-1, 2))
    areas, blanks = [], list(layout.blanks)
    for area in layout.areas:
        if area.attractors or (is_done and not any(encloses(area.rings, p) for p in near)):
            areas.append(area)
        else:
            blanks += area.rings
    return replace(layout, areas=tuple(areas), blanks=tuple(blanks))


def report_regions(budget: Budget, window: Window, regulars: Regulars, layout: Layout) -> None:
    faults: dict[str, list[Vector]] = {}
    for transect in regulars.transects:
        for place, text in transect.faults():
            faults.setdefault(text, []).append(place)
    for text, places in faults.items():
        budget.note(f"{window.around(places)}: {text}")
    if regulars.changes:
        where = window.around([change.place for change in regulars.changes])
        budget.remark(f"{where}, attractors end on no curve. That border comes from sampling.")
    if layout.blanks:
        where = window.around(window.places(np.vstack(layout.blanks)))
        budget.note(f"{where}: some regions were not reached, and are left out.")
    if any({"torus", "chaos"} & {*area.attractors} for area in layout.areas):
        budget.remark(
            "The borders of tori and chaos come from sampling. Narrow periodic windows, and "
            "the last doublings of a cascade, count as part of them."
        )


def report_runs(
    budget: Budget, window: Window, fates: Mapping[str, list[Vector]], layout: Layout
) -> None:
    """Say what the runs do where nothing attracts, and what they met that no region lists."""
    empty = [ring for area in layout.areas if not area.attractors for ring in area.rings]
    for fate, places in fates.items():
        inside = [place for place in places if encloses(empty, window.values(place))]
        if fate == "rival":
            budget.note(
                f"{window.around(places)}: runs settle on cycles of many loops beside the listed "
                "ones, and their curves may be missing. A one-parameter diagram there shows them."
            )
        elif fate in EXPLAINED and (inside or fate == "neutral"):
            budget.remark(f"{window.around(inside or places)}, {EXPLAINED[fate]}.")
        elif inside and "slowing" not in fates:
            budget.note(f"{window.around(inside)}: runs neither settle nor escape.")
