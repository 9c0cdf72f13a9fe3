"""What a diagram says, read through its public names into plain data."""

from dataclasses import dataclass

import numpy as np

import bifkit as bk
from census.case import Array, Case, Cycle, Equilibrium

EVEN_SAMPLES, WIDE_SAMPLES, REGION_SAMPLES = 6, 2, 5
CLEARANCE = 1e-3  # of the span: nearer to a special point, neither side can tell a stability


@dataclass(frozen=True)
class Slice:
    value: float
    equilibria: list[Equilibrium]
    cycles: list[Cycle]
    attractors: tuple[str, ...]


@dataclass(frozen=True)
class Special:
    kind: str
    value: float
    solution: Equilibrium | Cycle


@dataclass(frozen=True)
class Claims:
    slices: list[Slice]  # in the order of the parameter
    special: list[Special]
    ends: list[float]  # of the branches
    unfinished: list[str]


def _solution(case: Case, point: bk.Point) -> Equilibrium | Cycle:
    names = [x.name for x in case.states]
    state: Array = np.array([point[name] for name in names])
    stable = point.stable if point.trusted else None
    if point.period is None or (case.is_map and point.period == 1):
        return Equilibrium(state, stable)
    lows, highs = (np.array([end(name) for name in names]) for end in (point.min, point.max))
    if case.positive and not (case.is_map or case.period):
        # Time 0 may lie in a trough, where a state has no digits left to start a run with.
        orbit = np.array([point.orbit[name] for name in names]).T
        heights = (orbit / highs)[:, highs > 0]
        state = orbit[heights.min(axis=1, initial=1.0).argmax()]
    return Cycle(state, point.period, lows, highs, stable)


def _values(case: Case, diagram: bk.Diagram, rng: np.random.Generator) -> list[float]:
    """Return values spread over the range, and one in each of a few of the diagram's regions."""
    shares = (np.arange(EVEN_SAMPLES) + rng.random(EVEN_SAMPLES)) / EVEN_SAMPLES
    values = list(case.span[0] + case.width * shares)
    if case.widening > 1:
        values += list(rng.uniform(case.span[1], case.bounds[1], WIDE_SAMPLES))
    spans = [region.bounds[case.varied] for region in diagram.regions]
    unsampled = [(a, b) for a, b in spans if not any(a < value < b for value in values)]
    for index in rng.permutation(len(unsampled))[:REGION_SAMPLES]:
        low, high = unsampled[index]
        values.append(low + rng.uniform(0.3, 0.7) * (high - low))
    return sorted(map(float, values))


def read(case: Case, diagram: bk.Diagram, rng: np.random.Generator) -> Claims:
    name = case.varied
    local = [p for p in diagram.special() if p.period != np.inf]  # connections are no solutions
    special = [Special(p.kind, p[name], _solution(case, p)) for p in local]
    ends = [float(branch[name][end]) for branch in diagram.branches for end in (0, -1)]
    slices = []
    for value in _values(case, diagram, rng):
        if all(abs(value - point.value) > CLEARANCE * case.width for point in special):
            shown = [_solution(case, point) for point in diagram.at({name: value})]
            equilibria = [s for s in shown if isinstance(s, Equilibrium)]
            cycles = [s for s in shown if isinstance(s, Cycle)]
            slices.append(
                Slice(value, equilibria, cycles, diagram.region({name: value}).attractors)
            )
    return Claims(slices, special, ends, list(diagram.unfinished))
