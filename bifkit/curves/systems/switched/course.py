"""Watching that a cycle keeps its pieces: that none vanishes, and that no further switch is met."""

import math

from bifkit.continuation.curve import CORNER, CURRENT, Stop, dot
from bifkit.curves.systems.switched.margins import BLUR, approach, margin, parameter_terms
from bifkit.curves.systems.switched.work_space import CARRIED_ROWS, SwitchedCurve, visit
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.collocation import interval_start, is_logarithm
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.schemes import STAGES

LEAST_WIDTH = 1e-6  # of the period, at which a piece between two switches has vanished
# A visit beyond a switch has vanished when it is this brief and this shallow. At zero its two
# crossings would be singular.
BRIEF = 2e-4  # of the intervals beside it
SHALLOW = 1e-9  # of the span of h
_MOST_SHRINKING = 0.6  # of such a visit, in one step
_MOST_GROWTH = 0.5  # of a piece and the interval beside it: its mesh was laid for its old width
_GOLDEN = 0.381966  # the section that leaves a like problem
_SECTIONS = 26  # they leave 4e-6 of a bracket, and its square in the least value


@inner
def _margin_at(curve: SwitchedCurve, piece: int, position: float, k: int) -> float:
    """Fill `heights` at a position that counts intervals, and return one margin there."""
    s, j = curve.switches, min(int(position), curve.firsts[piece + 1] - 1)
    time = visit(curve, j, position - j)
    call_model(s.values, time, curve.state, curve.p, curve.heights)
    return margin(s, k, s.sides[piece, k], curve.heights[k])


@inner
def _position(curve: SwitchedCurve, piece: int, sample: int) -> float:
    c = curve.collocation
    return curve.firsts[piece] + sample // STAGES + c.points[c.scheme, sample % STAGES]


@inner
def _note_dip(curve: SwitchedCurve, piece: int, k: int, sample: int, last: int) -> None:
    """Find the least margin between the neighbours of a sample, by golden sections."""
    c, s = curve.collocation, curve.switches
    low, high = (
        _position(curve, piece, max(sample - 1, 0)),
        _position(curve, piece, min(sample + 1, last)),
    )
    best, least = _position(curve, piece, sample), curve.sampled[sample, k]
    for _ in range(_SECTIONS):
        trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        value = _margin_at(curve, piece, trial, k)
        if value < least:
            best, trial, least = trial, best, value
        low, high = (trial, high) if trial < best else (low, trial)
    j = min(int(best), curve.firsts[piece + 1] - 1)
    if least < curve.dips[j, k]:
        phases = curve.phases
        curve.dips[j, k] = least
        curve.dip_phases[j, k] = phases[j] + (best - j) * (phases[j + 1] - phases[j])
    if least < curve.tests[s.first_test + k]:
        call_model(s.linearisation, visit(curve, j, best - j), curve.state, curve.p, s.linear)
        terms = parameter_terms(curve, k) + abs(s.linear[s.count + k, 0])
        for a in range(c.n):
            size = curve.state[a] if is_logarithm(c, a) else c.scales[j, a]
            terms += abs(s.linear[k, 1 + a]) * size
        curve.tests[s.first_test + k], curve.noise[s.first_test + k] = least, BLUR * terms


@inner
def _find_dips(curve: SwitchedCurve, piece: int) -> None:
    """Note each local minimum of a margin, but for the zeros at which the piece begins and ends."""
    s, sampled = curve.switches, curve.sampled
    last = STAGES * (curve.firsts[piece + 1] - curve.firsts[piece])
    for sample in range(last + 1):
        _margin_at(curve, piece, _position(curve, piece, sample), 0)
        for k in range(s.count):
            sampled[sample, k] = margin(s, k, s.sides[piece, k], curve.heights[k])
            if sampled[sample, k] > curve.spans[k]:
                curve.spans[k] = sampled[sample, k]
    for k in range(s.count):
        for sample in range(
            curve.own[(piece - 1) % len(curve.own), k], last + 1 - curve.own[piece, k]
        ):
            value = sampled[sample, k]
            if (sample == 0 or value < sampled[sample - 1, k]) and (
                sample == last or value <= sampled[sample + 1, k]
            ):
                _note_dip(curve, piece, k, sample, last)


@kernel
def describe(curve: SwitchedCurve) -> int:
    c, s = curve.collocation, curve.switches
    for k in range(s.count):
        curve.tests[s.first_test + k], curve.spans[k] = math.inf, 0.0
        for j in range(c.count):
            curve.dips[j, k] = math.inf
    soundness = math.inf
    for piece in range(c.piece_count):
        _find_dips(curve, piece)
        width = curve.phases[curve.firsts[piece + 1]] - curve.phases[curve.firsts[piece]]
        soundness = min(soundness, curve.soundness[piece], width - curve.least_widths[piece])
    curve.tests[s.first_test + s.count], curve.noise[s.first_test + s.count] = soundness, BLUR
    curve.diagnostics[CORNER] = 0.0
    return call_method(s.smooth.describe, curve)


@inner
def _add_width(curve: SwitchedCurve, row: int, j: int, kept: float, added: float) -> float:
    """Scale and add to a width in one of the vectors that a mesh carries along; return it."""
    samples, at = curve.samples, curve.free_count + interval_start(curve.collocation, j)
    rows = samples.points if row < 2 else samples.tangents if row < 4 else curve.newton.transversals
    rows[row % 2, at] = kept * rows[row % 2, at] + added
    return rows[row % 2, at]


@inner
def _width(curve: SwitchedCurve, row: int, j: int) -> float:
    return _add_width(curve, row, j, 1.0, 0.0)


@inner
def _restore_pieces(curve: SwitchedCurve, rows: int, last_entry: int) -> None:
    """Find the pieces in a new mesh, and share out each vector's width of each piece."""
    c, totals = curve.collocation, curve.totals
    piece, left = 0, totals[CURRENT, 0]
    for j in range(c.count):
        width = _width(curve, CURRENT, j)
        if left < 0.5 * width and piece + 1 < c.piece_count:
            piece += 1
            curve.firsts[piece], left = j, totals[CURRENT, piece]
        c.piece[j], left = piece, left - width
        for row in range(rows):
            share = totals[row, piece] / totals[CURRENT, piece]
            _add_width(curve, row, j, 0.0, share * width)
    curve.firsts[c.piece_count], c.piece[c.count] = c.count, last_entry


@inner
def _beside(curve: SwitchedCurve, first: int, last: int) -> float:
    """Return the wider of the intervals just before and just after a run of pieces."""
    c = curve.collocation
    before, after = (curve.firsts[first] - 1) % c.count, curve.firsts[last + 1] % c.count
    return max(_width(curve, CURRENT, before), _width(curve, CURRENT, after))


@inner
def _watch_widths(curve: SwitchedCurve) -> bool:
    """Limit the step by the changes of the pieces; False if a visit has all but vanished."""
    count, tangent = curve.collocation.piece_count, curve.samples.tangents[CURRENT]
    widths, changes = curve.totals[CURRENT], curve.totals[2 + CURRENT]
    length = math.sqrt(dot(curve, tangent, tangent))
    for piece in range(count):
        curve.least_widths[piece] = min(LEAST_WIDTH, 0.5 * widths[piece])
        room = _MOST_GROWTH * (widths[piece] + _beside(curve, piece, piece))
        limit = max(room * length / abs(changes[piece]), curve.settings.clearance)
        curve.step_limit = min(curve.step_limit, limit)
        last = curve.returns[piece]
        if last < 0:
            continue
        width = change = span = 0.0
        for within in range(piece + 1, last + 1 + (count if last < piece else 0)):
            width += widths[within % count]
            change += changes[within % count]
        for k in range(curve.switches.count - 1, -1, -1):
            span = curve.spans[k] if curve.own[piece, k] else span
        if change < 0.0:
            curve.step_limit = min(curve.step_limit, _MOST_SHRINKING * width * length / -change)
            is_shallow = 0.25 * abs(curve.speeds[piece]) * width < SHALLOW * span
            if is_shallow and width < BRIEF * _beside(curve, (piece + 1) % count, last):
                return False
    return True


@kernel
def adapt(curve: SwitchedCurve) -> int:
    c, rows = curve.collocation, CARRIED_ROWS - 1 + curve.condition_count
    last_entry = c.piece[curve.firsts[c.piece_count]]
    for row in range(rows):
        for piece in range(c.piece_count):
            curve.totals[row, piece] = 0.0
            for j in range(curve.firsts[piece], curve.firsts[piece + 1]):
                curve.totals[row, piece] += _width(curve, row, j)
    stop = call_method(curve.switches.smooth.adapt, curve)
    if stop == Stop.NEEDS_ROOM.value:
        return stop
    _restore_pieces(curve, rows, last_entry)
    approach(curve)
    is_whole = _watch_widths(curve)
    return stop if stop or is_whole else Stop.SWITCH.value
