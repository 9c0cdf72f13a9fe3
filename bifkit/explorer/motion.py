"""The motion that stands for a point: its cycle, or a run from beside its equilibrium."""

from __future__ import annotations

import math

import numpy as np

from bifkit.dynamics.trajectories.simulate import simulate
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.model.numerics import numerics
from bifkit.results.point import Point

_NUDGE = 0.03  # of each state's size
_LIFETIMES = 12  # of the slowest mode: enough to come back, or to leave and settle elsewhere
_MOST_TURNS = 25  # more would fill the panel with ink
_NEUTRAL = 1e-6  # of the fastest rate: such a mode sets no time
_SAMPLES, _FEWEST_ITERATES, _MOST_ITERATES = 1200, 30, 300
_TOLERANCE = 1e-7  # a picture needs no more
_FARTHEST = 1e3  # times a state's size: a run that goes beyond is cut off there


def usual_rate(point: Point) -> float:
    """Return the size of the leading eigenvalue along the branch, which is not zero throughout."""
    site = point._site
    spectra = site.problem.spectra(site.records.diagnostics)
    leading = np.abs(np.take_along_axis(spectra, spectra.real.argmax(axis=1)[:, None], axis=1))
    leading = leading[leading > 0]
    return float(np.median(leading)) if len(leading) else 1.0


def _duration(point: Point) -> float:
    """Return a time in which the equilibrium's slow modes show."""
    if point.multipliers is None:
        spectrum, usual = np.asarray(point.eigenvalues), usual_rate(point)
    else:
        spectrum, usual = np.log(point.multipliers), 1.0
    spectrum = spectrum[np.isfinite(spectrum)]
    rates = np.abs(spectrum.real)
    rates = rates[rates > _NEUTRAL * np.abs(spectrum).max(initial=usual)]
    times = [_LIFETIMES / rates.min()] if len(rates) else []
    if len(spectrum) and spectrum[0].imag:
        longest = _MOST_TURNS * math.tau / abs(spectrum[0].imag)
        is_neutral = abs(spectrum[0].real) <= _NEUTRAL * abs(spectrum[0])
        times = [longest] if is_neutral else [*times, longest]
    return min(times, default=_LIFETIMES / (_NUDGE * usual))


def _start_beside(point: Point) -> dict[str, float]:
    """Return a state near an equilibrium that keeps to the domain and to the conserved sums."""
    site, view = point._site, point._site.problem.numerics
    rest = site.orbit().first_state
    # Unequal shares, so that the start lies in no subspace that a symmetry keeps.
    nudge = _NUDGE * np.maximum(np.abs(rest), site.problem.typical) * np.linspace(1, 0.5, len(rest))

    def excess(u: np.ndarray) -> float:
        full = view.expand(u, site.p)
        return float(np.abs(full - full.clip(view.lower, view.upper)).sum())

    start = rest + nudge
    for k in range(len(rest)):
        if not excess(start):
            break
        turned = start - 2 * nudge * (np.arange(len(rest)) == k)
        start = min(start, turned, key=excess)
    full = view.expand(start, site.p).clip(view.lower, view.upper)
    return dict(zip(point._core.states, full.tolist(), strict=True))


@np.errstate(all="ignore")
def run_beside(point: Point) -> Trajectory:
    """Return a run that starts near an equilibrium or a fixed point."""
    model, duration = point._core.replace(_start_beside(point)), _duration(point)
    if model.is_map:
        times = np.arange(math.ceil(np.clip(duration, _FEWEST_ITERATES, _MOST_ITERATES)) + 1.0)
    else:
        times = np.linspace(0, duration, _SAMPLES)
    run = simulate(model, times[-1], times=times, tolerance=_TOLERANCE, progress=False)
    states = np.column_stack([run[name] for name in model.states])
    view, site = numerics(model), point._site
    sizes = np.maximum(np.abs(site.orbit().first_state), site.problem.typical)
    is_near = (np.abs(view.reduce(states)) < _FARTHEST * sizes) | (view.angle_periods > 0)
    kept = max(1, int(np.logical_and.accumulate(is_near.all(axis=1)).sum()))
    return Trajectory(model, run.t[:kept], states[:kept])
