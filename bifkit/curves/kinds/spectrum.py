"""Reading conditions and tests off the spectrum, alike for eigenvalues and multipliers."""

import math

from bifkit.continuation.curve import DOUBT, UNTRUSTED
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.jit import inner

NEAR_POLE = 1e-6  # closer than this to its pole, a normal-form coefficient is noise
_LARGEST_PRODUCT = 1e150  # its square must not overflow
_MISS_MARGIN = 100.0  # a held multiplier may miss by this many times what others may be doubted


@inner
def modulus(value: complex) -> float:
    return math.sqrt(value.real**2 + value.imag**2)


@inner
def _rate(curve: ModelCurve, value: complex) -> float:
    """Return a smooth measure that is positive for an unstable eigenvalue or multiplier."""
    return math.log(0.5 + 0.5 * modulus(value)) if curve.on_circle else value.real


@inner
def write_rates(curve: ModelCurve, critical_count: int) -> None:
    """Sort the spectrum after its critical part, and end the kind's tests with its rates.

    A sorted rate changes sign only where stability does, so a neutral saddle is no event.
    """
    spectrum, tests, doubt = curve.spectrum, curve.tests, curve.diagnostics[DOUBT]
    offset = curve.settings.first_edge - len(spectrum)
    for i in range(critical_count, len(spectrum)):
        value, place = spectrum[i], i
        rate = _rate(curve, value)
        while place > critical_count and tests[offset + place - 1] < rate:
            spectrum[place], tests[offset + place] = spectrum[place - 1], tests[offset + place - 1]
            place -= 1
        spectrum[place], tests[offset + place] = value, rate
    for i in range(critical_count, len(spectrum)):
        curve.noise[offset + i] = doubt * (1.0 if curve.on_circle else modulus(spectrum[i]))
    for test in range(curve.settings.first_edge if doubt > UNTRUSTED else 0):
        tests[test] = math.nan


@inner
def signed_gap(curve: ModelCurve, target: float, first: int) -> float:
    """Return a function that changes sign when a real eigenvalue from `first` on passes `target`.

    For multipliers it is the product of all gaps to `target`, which is close to linear even in
    a very sensitive one. For eigenvalues, whose product could overflow, it has that sign and the
    size of the two smallest gaps, so it still stays smooth where two eigenvalues meet.
    """
    sign, product, smallest, second = 1.0, 1.0, math.inf, math.inf
    for i in range(first, len(curve.spectrum)):
        gap = curve.spectrum[i] - target
        size = modulus(gap)
        if gap.imag == 0.0 and gap.real < 0.0:
            sign = -sign
        product = min(product * size, _LARGEST_PRODUCT)
        smallest, second = min(smallest, size), min(second, max(smallest, size))
    return sign * (product if curve.on_circle or second == math.inf else smallest * second)


@inner
def _bring_forward(curve: ModelCurve, index: int, place: int) -> None:
    curve.spectrum[index], curve.spectrum[place] = curve.spectrum[place], curve.spectrum[index]


@inner
def take_real(curve: ModelCurve, target: float) -> None:
    """Put the eigenvalue that a condition holds at `target` first in the spectrum."""
    spectrum = curve.spectrum
    for place in range(min(2, len(spectrum))):
        for i in range(place + 1, len(spectrum)):
            if modulus(spectrum[i] - target) < modulus(spectrum[place] - target):
                _bring_forward(curve, i, place)
    # Errors split two close eigenvalues, but keep their sum, and for multipliers their product.
    miss = modulus(spectrum[0] - target)
    if len(spectrum) > 1 and (spectrum[1].imag == 0.0 or spectrum[0].imag != 0.0):
        miss *= min(1.0, modulus(spectrum[1] - target))
        pair = spectrum[0] * spectrum[1] * target if target else spectrum[0] + spectrum[1]
        spectrum[1] = pair.real
    if curve.on_circle and miss > _MISS_MARGIN * UNTRUSTED:  # too sensitive to be held at `target`
        curve.diagnostics[DOUBT] = max(curve.diagnostics[DOUBT], miss)
    spectrum[0] = target


@inner
def pair_residual(curve: ModelCurve, one: complex, other: complex) -> float:
    """Return what vanishes for a critical pair: its sum, or on the circle its product less 1."""
    return (one * other).real - 1.0 if curve.on_circle else (one + other).real


@inner
def pair_pitch(curve: ModelCurve, one: complex, other: complex) -> float:
    """Return the pair's squared frequency, or on the circle the cosine of its angle."""
    return 0.5 * (one + other).real if curve.on_circle else (one * other).real


@inner
def take_pair(curve: ModelCurve, pitch: float) -> None:
    """Put first the conjugate or real pair that is most nearly critical at that pitch.

    The residual and pitch stay smooth where the pair turns real, at the end of its curve.
    """
    spectrum, best, chosen = curve.spectrum, math.inf, (0, 1)
    for i in range(len(spectrum)):
        for k in range(i + 1, len(spectrum)):
            one, other = spectrum[i], spectrum[k]
            if (one.imag == 0.0 and other.imag == 0.0) or one == other.conjugate():
                found = pair_pitch(curve, one, other)
                detuning = abs(found - pitch)
                if not curve.on_circle:
                    detuning /= math.sqrt(abs(found)) + math.sqrt(abs(pitch))
                cost = 4.0 * abs(pair_residual(curve, one, other)) + detuning
                if cost < best:
                    best, chosen = cost, (i, k)
    _bring_forward(curve, chosen[0], 0)
    _bring_forward(curve, chosen[1], 1)
