"""Curves of corners: the solution stays on a switch, across which its spectrum jumps.

The condition is h = 0. The curve goes on while the spectra on the two sides differ as its kind
says, after Feigin: by an odd number of real eigenvalues above 0 or multipliers above 1 (a fold),
else of multipliers below -1 (a flip), else in how many are unstable (a pair).
"""

import math

from bifkit.continuation.curve import copy
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.switched.margins import margin
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.jit import inner, kernel

CROSSINGS = ("fold", "flip", "pair")
_FOLD, _FLIP, _FIRST_RATE = range(3)
_CRITICAL = 1e-9  # of the spectral radius: a smaller rate is zero


@kernel
def conditions(curve: ModelCurve) -> int:
    s = curve.switches
    for j in range(len(s.sides)):
        for k in range(s.count):
            if s.sides[j, k] != s.other_sides[j, k]:
                copy(s.sides[j], curve.p[s.first_side :], s.count)
                call_model(
                    s.linearisation, 0.0, curve.x[s.first_state + j * s.stride :], curve.p, s.linear
                )
                curve.values[0] = margin(s, k, s.sides[j, k], s.linear[k, 0])
                return 1
    return 0


@inner
def _gap(curve: ModelCurve, target: float) -> float:
    """Return the distance of the spectrum from `target`, negative if an odd number lie above."""
    sign, nearest = 1.0, math.inf
    for value in curve.spectrum:
        sign = -sign if value.imag == 0.0 and value.real > target else sign
        nearest = min(nearest, math.hypot(value.real - target, value.imag))
    return sign * nearest


@inner
def _measure(curve: ModelCurve, row: int) -> int:
    """Keep the spectrum in order, with its gaps and rates; return how many are unstable."""
    s, unstable = curve.switches, 0
    spectrum, rates = s.spectra[row], s.measures[row, _FIRST_RATE:]
    s.measures[row, _FOLD] = _gap(curve, 1.0 if curve.on_circle else 0.0)
    s.measures[row, _FLIP] = _gap(curve, -1.0) if curve.on_circle else math.inf
    for i in range(len(spectrum)):
        value, place = curve.spectrum[i], i
        rate = math.hypot(value.real, value.imag) - 1.0 if curve.on_circle else value.real
        unstable += rate > 0.0
        while place and rates[place - 1] < rate:
            spectrum[place], rates[place] = spectrum[place - 1], rates[place - 1]
            place -= 1
        spectrum[place], rates[place] = value, rate
    return unstable


@inner
def _disagreement(curve: ModelCurve, measure: int) -> float:
    """Return what is positive while a measure has opposite signs on the two sides."""
    one, other = curve.switches.measures[0, measure], curve.switches.measures[1, measure]
    return min(abs(one), abs(other)) * (1.0 if (one > 0.0) != (other > 0.0) else -1.0)


@kernel
def monitor(curve: ModelCurve) -> int:
    """Test that the corner keeps its kind, and leave the spectrum of its more stable side."""
    s, excess, radius = curve.switches, 0, 0.0
    for row in range(2):
        for j in range(len(s.sides)):
            for k in range(s.count):
                s.sides[j, k], s.other_sides[j, k] = s.other_sides[j, k], s.sides[j, k]
        is_finite = call_method(s.smooth.analyse, curve) != 0
        excess = _measure(curve, row) - excess
        for value in curve.spectrum:
            radius = max(radius, abs(value.real) + abs(value.imag)) if is_finite else math.nan
    kept = -math.inf
    for measure in range(_FIRST_RATE, s.measures.shape[1]):
        kept = max(kept, _disagreement(curve, measure))
    kept = kept if s.crossing == _FIRST_RATE else _disagreement(curve, s.crossing)
    for measure in range(s.crossing):
        kept = min(kept, -_disagreement(curve, measure))
    curve.tests[s.first_test + s.count] = kept
    curve.noise[s.first_test + s.count] = _CRITICAL * (1.0 if curve.on_circle else radius)
    for i in range(len(curve.spectrum)):
        curve.spectrum[i] = s.spectra[0 if excess > 0 else 1, i]
    for test in range(curve.settings.first_edge):
        curve.tests[test] = math.nan
    copy(curve.last_memory, curve.memory, len(curve.memory))
    return not math.isnan(radius)
