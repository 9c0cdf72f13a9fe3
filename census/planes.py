"""One random plane, judged by a one-parameter diagram along a random line across it."""

import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy

import bifkit as bk
from census.case import Array, Case
from census.families import FAMILIES, draw
from census.families.drawing import between, rounded
from census.trial import Outcome, saved_size

# The closed forms have no second parameter.
PLANE_FAMILIES = [name for name in FAMILIES if name not in ("isolas", "normal_forms")]
TOLERANCE = 2e-3  # of the window: how near a curve must pass to a bifurcation
WIDE = 0.03  # of the line: in a longer interval, the plane must have the line's attractors
_CHORD = 0.03  # of the window: a curve strays less from the chords between its points
_ALONG = "along"
_ALIKE = [{"LP", "SNIC"}, {"LP", "LPC"}, {"BP", "BPC"}, {"HOM", "HET"}]
_IRREGULAR = {"torus", "chaos"}


@dataclass(frozen=True)
class Plane:
    case: Case
    ranges: dict[str, tuple[float, float]]
    ends: Array  # of the line, as two rows of values

    @property
    def widths(self) -> Array:
        return np.ptp(list(self.ranges.values()), axis=1)

    def at(self, along: float) -> dict[str, float]:
        return dict(zip(self.ranges, self.ends[0] + along * (self.ends[1] - self.ends[0])))

    def line(self) -> Case:
        """Return the model with both parameters as functions of the way along the line."""
        case, along = self.case, sympy.Symbol(_ALONG)
        paths = {
            sympy.Symbol(name): start + (end - start) * along
            for name, start, end in zip(self.ranges, *self.ends.tolist())
        }
        return replace(
            case,
            equations={x: sympy.S(rate).xreplace(paths) for x, rate in case.equations.items()},
            definitions={x: sympy.S(e).xreplace(paths) for x, e in case.definitions.items()},
            params={name: value for name, value in case.params.items() if name not in self.ranges},
            varied=_ALONG,
            span=(0, 1),
        )

    def call(self) -> str:
        return self.case.call().rpartition(", {")[0] + f", {self.ranges})"


def draw_plane(seed: int, number: int, family: str | None = None) -> tuple[str, Plane]:
    """Give a model of the census a range for a second parameter, and a line from edge to edge."""
    turn, place = divmod(number, len(PLANE_FAMILIES))
    name, case = draw(seed, number if family else turn, family or PLANE_FAMILIES[place])
    rng = np.random.default_rng([seed, number, 2])
    other = str(rng.choice([key for key, value in case.params.items() if value and key != "N"]))
    low, high = sorted(case.params[other] * between(rng, *by) for by in ((0.3, 0.7), (1.2, 2)))
    ranges = {case.varied: case.span, other: (rounded(low), rounded(high))}
    shares = rng.uniform(0.02, 0.98, (2, 2))
    shares[:, int(rng.random() < 0.3)] = 0.003, 0.997
    lows, highs = np.transpose(list(ranges.values()))
    return name, Plane(replace(case, widening=1.0), ranges, lows + shares * (highs - lows))


def _passes(curve: bk.Branch, plane: Plane, place: dict[str, float]) -> bool:
    target, widths = np.array(list(place.values())), plane.widths
    offsets = (np.column_stack([curve[name] for name in place]) - target) / widths
    moves = np.diff(offsets, axis=0)
    shares = -(offsets[:-1] * moves).sum(axis=1) / np.maximum((moves**2).sum(axis=1), 1e-300)
    gap = np.hypot(*(offsets[:-1] + shares.clip(0, 1)[:, None] * moves).T).min(initial=np.inf)
    if gap < TOLERANCE or gap > _CHORD:
        return bool(gap < TOLERANCE)
    try:
        cuts = [point for name, value in place.items() for point in curve.at({name: value})]
    except bk.ConvergenceError:
        return False
    return any(np.hypot(*([p[name] for name in place] - target) / widths) < TOLERANCE for p in cuts)


def _attractors(diagram: bk.Diagram, place: dict[str, float]) -> tuple[str, ...]:
    try:
        return diagram.region(place).attractors
    except bk.ArgumentError:  # it was not reached
        return ()


def _is_sampled(diagram: bk.Diagram, plane: Plane, along: float) -> bool:
    """Tell whether the plane says that what lies near a place comes from sampling."""
    near = np.clip(along + np.linspace(-WIDE, WIDE, 7), 0, 1)
    return any(_IRREGULAR & set(_attractors(diagram, plane.at(s))) for s in near)


def lacks(diagram: bk.Diagram, line: bk.Diagram, plane: Plane) -> Iterator[tuple[str, bool]]:
    """Yield each thing that the line has and the plane lacks, and whether that is among chaos."""
    borders = np.array([region.bounds[_ALONG][1] for region in line.regions[:-1]])
    for point in line.special():
        along = point[_ALONG]
        if not (np.abs(borders - along) < 1e-5).any():
            continue  # no attractor begins or ends there
        kinds = {point.kind}.union(*(group for group in _ALIKE if point.kind in group))
        curves = (curve for curve in diagram.branches if curve.kind in kinds)
        if not any(_passes(curve, plane, plane.at(along)) for curve in curves):
            where = ", ".join(f"{name} = {value:.5g}" for name, value in plane.at(along).items())
            yield f"{point.kind} at {where}", _is_sampled(diagram, plane, along)
    for region in line.regions:
        place = plane.at(along := region.sample[_ALONG])
        found = _attractors(diagram, place)
        if np.ptp(region.bounds[_ALONG]) > WIDE and set(region.attractors) - set(found):
            where = ", ".join(f"{name} = {value:.5g}" for name, value in place.items())
            text = f"{region.attractors} at {where}, where the plane has {found}"
            yield text, bool(found) and _is_sampled(diagram, plane, along)


def plane_trial(
    seed: int, number: int, family: str | None = None, time_limit: float = 120.0
) -> Outcome:
    name, plane = draw_plane(seed, number, family)
    case, along = plane.case, plane.line()
    try:
        model = bk.Model(case.text(), **case.arguments())
        start = time.process_time()
        diagram = bk.diagram(model, plane.ranges, time_limit=time_limit, progress=False)
        seconds = time.process_time() - start
        line = bk.diagram(
            bk.Model(along.text(), **along.arguments()),
            {_ALONG: (0, 1)},
            time_limit=time_limit,
            progress=False,
        )
        missing, size = list(lacks(diagram, line, plane)), saved_size(diagram)
    except Exception:
        return Outcome(number, name, plane.call(), "crashed", [traceback.format_exc(limit=-3)])
    reasons = [
        f"missing{' among tori or chaos' * is_sampled}: {text}" for text, is_sampled in missing
    ]
    reasons += [f"unfinished: {text}" for text in diagram.unfinished]
    if not missing:
        verdict = "needlessly warned" if diagram.unfinished else "right"
    else:
        is_said = diagram.unfinished or all(is_sampled for _, is_sampled in missing)
        verdict = "declared" if is_said else "silent"
    return Outcome(number, name, plane.call(), verdict, reasons, seconds, size)
