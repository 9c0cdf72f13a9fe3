"""The adaptive loop: step control, the choice of method, constraints and output."""

import math

from bifkit.dynamics.integration.explicit import explicit_samples, explicit_step
from bifkit.dynamics.integration.implicit import implicit_samples
from bifkit.dynamics.integration.stepper import EPSILON, SMALLEST, Stepper, error_ratio, slope
from bifkit.dynamics.integration.switching import leaves_regime, plan_step, smooth_samples
from bifkit.dynamics.integration.tableaus import DEGREE, STAGES
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.dense import eliminate
from bifkit.kernels.jit import inner, kernel

FINISHED, PAUSED, NEEDS_JACOBIAN, CHATTERING, EXITED, COLLAPSED, UNDEFINED, OVERFLOWED = range(8)

LARGEST = 1e290
_MOST_CROSSINGS = 24


@inner
def _guess_noise(s: Stepper, i: int) -> None:
    """Blame rounding once a state has long held the steps back while hardly moving.

    With no equations to read, the terms of its slope are taken to be as large as it has been.
    """
    s.peak[i] = max(s.peak[i], abs(s.f[i]))
    if s.h * abs(s.f[i]) > 1e-2 * abs(s.u[i]):
        s.stalls[i] = 0.0
    elif abs(s.error[i]) > 0.01 * s.scale[i]:
        s.stalls[i] += 1.0
    if s.stalls[i] > 30.0:
        s.noise[i] = s.peak[i]


@inner
def _refresh(s: Stepper) -> None:
    """Bring the slope, its rounding error and the sides of the switches up to date."""
    slope(s, s.t, s.u, s.f)
    _refresh_noise(s)
    if s.switches:
        call_model(s.switches, s.direction * s.t, s.u, s.p, s.sides)


@inner
def _refresh_noise(s: Stepper) -> None:
    if s.rounding:
        call_model(s.rounding, s.direction * s.t, s.u, s.p, s.noise)
    for i in range(len(s.u)):
        if not s.rounding:
            _guess_noise(s, i)
        elif not s.noise[i] < math.inf:
            s.noise[i] = 0.0


@inner
def _first_step(s: Stepper) -> float:
    """Return a small share of the time in which the states change by their own size."""
    rate = 0.0
    for i in range(len(s.u)):
        if s.u[i] != 0.0:
            rate = max(rate, abs(s.f[i] / s.u[i]))
    span = s.stop - s.t
    return max(min(0.05 / rate, 1e-3 * span), 1e-12 * span, 1e3 * EPSILON * abs(s.t))


@inner
def _project(s: Stepper) -> None:
    """Put the state back on the constraints, with the least relative change.

    With residual g and its gradient G, the change is ``-W G' (G W G')^-1 g`` for W = diag(u²),
    so that a tiny state is not asked to absorb the rounding errors of the large ones.
    """
    u, kept, dropped, rows, normal = s.u, s.kept, s.dropped, s.expanded, s.normal
    for j in range(len(kept)):
        s.work[j] = u[kept[j]]
    call_model(s.expansion, s.direction * s.t, s.work, s.p, rows)
    m = len(dropped)
    for a in range(m):
        for b in range(m):
            total = 0.0
            for j in range(len(kept)):
                total += rows[dropped[a], j + 1] * rows[dropped[b], j + 1] * s.work[j] ** 2
            normal[a, b] = total
        normal[a, a] = normal[a, a] * (1.0 + 1e-12) + u[dropped[a]] ** 2 + SMALLEST
        normal[a, m] = u[dropped[a]] - rows[dropped[a], 0]
    if eliminate(normal, m, m + 1):
        for a in range(m):
            u[dropped[a]] -= u[dropped[a]] ** 2 * normal[a, m]
            for j in range(len(kept)):
                u[kept[j]] += s.work[j] ** 2 * rows[dropped[a], j + 1] * normal[a, m]


@inner
def _accept(s: Stepper, end: float) -> None:
    """Move to the end of the trial step, and record its samples."""
    n, start = len(s.u), s.t
    s.t = end
    for i in range(n):
        value = s.samples[DEGREE - 1, i]
        s.u[i] = value if abs(value) > 1e-10 * SMALLEST else 0.0
    if s.expansion:
        _project(s)
    if len(s.times):
        # A step too short to divide only moves the end of the one before.
        if end - start > 16.0 * EPSILON * abs(end) or s.count == 1:
            for row in range(DEGREE):
                s.times[s.count] = s.direction * s.ends[row]
                for i in range(n):
                    s.states[s.count, i] = s.samples[row, i]
                s.count += 1
        s.times[s.count - 1] = s.direction * end
        for i in range(n):
            s.states[s.count - 1, i] = s.u[i]
    if s.implicit or s.expansion or s.switches:
        _refresh(s)
    else:  # the step has found the slope
        for i in range(n):
            s.f[i] = s.stages[STAGES, i]
        if not s.rounding or s.steps % 4 == 0:  # a bound changes little in so few steps
            _refresh_noise(s)
    s.rejections = 0


@inner
def _choose_method(s: Stepper) -> None:
    """Change method once enough steps agree that the other would be cheaper.

    An explicit step that resolves the fastest mode has a stiffness well below `limit`; one
    above it is held back by a mode that has died out. An implicit step costs as much as `price`
    explicit ones. Each return to the explicit method raises the patience, so that a borderline
    problem does not flip to and fro.
    """
    price = 2.0 + (3000.0 / len(s.u) if s.is_sparse else len(s.u) ** 2 / 200.0)
    limit = min(15.0 * math.sqrt(math.sqrt(math.sqrt(s.tolerance))), 3.0)
    favours_other = s.stiffness < price * limit if s.implicit else s.stiffness > limit
    s.votes = s.votes + 1 if favours_other else max(s.votes - 2, 0)
    if s.votes > (12 if s.implicit else (8 + s.patience) * price):
        s.patience = min(2 * s.patience + 4, 60) if s.implicit else s.patience
        s.implicit, s.votes, s.last_step = not s.implicit, 0, 0.0


@inner
def _try_step(s: Stepper, end: float) -> float:
    """Take the step to `end` if it is good; set the next step's length; return the error."""
    h, ratio = end - s.t, 1e3  # halves the step if Newton's method fails
    if not s.implicit:
        explicit_step(s, end)
        ratio = error_ratio(s, end)
    elif call_method(s.implicit_step, s):
        ratio = error_ratio(s, end)
    factor = min(max(0.85 / math.sqrt(math.sqrt(math.sqrt(ratio))), 0.1), 6.0)
    if ratio <= 1.0:
        if s.implicit:
            implicit_samples(s, end)
        elif len(s.times) or s.switches:
            explicit_samples(s, end)
        else:
            for i in range(len(s.u)):
                s.samples[DEGREE - 1, i] = s.new[i]
        # A state that starts on a switch and at rest leaves it in any step, however short.
        insist = s.switches and s.rejections < 8 and h > 1e3 * EPSILON * abs(s.t)
        smooth = smooth_samples(s) if insist else DEGREE
        if smooth == DEGREE:
            factor = min(factor, 1.0) if s.rejections else factor
            s.h = max(h * factor, s.h) if factor >= 1.0 else h * factor
            s.steps += 1
            s.crossings = 0
            return ratio
        factor, ratio, s.last_step = max(smooth, 0.5) / DEGREE, 2.0, 0.0
    s.h = h * factor
    s.rejections += 1
    return ratio


@kernel
def advance(s: Stepper) -> int:
    """Integrate ``u' = f(t, u)`` towards `stop`, and return why it paused or ended."""
    if s.fresh:
        _refresh(s)
        s.fresh, s.rejections, s.crossings, s.last_step = False, 0, 0, 0.0
    if s.h == 0.0:
        s.h = _first_step(s)
    while s.t < s.stop:
        if s.attempts <= 0 or 0 < len(s.times) < s.count + DEGREE:
            return PAUSED
        if s.implicit and not s.linearisation:
            return NEEDS_JACOBIAN
        s.attempts -= 1 + (len(s.u) ** 2 // 100 if s.implicit else 0)
        end, crossing = s.stop if s.t + 1.01 * s.h >= s.stop else s.t + s.h, False
        if s.switches:
            end, crossing = plan_step(s, end)
        for row in range(DEGREE):
            s.ends[row] = end - (DEGREE - 1 - row) / DEGREE * (end - s.t)
        ratio = 0.0 if crossing else _try_step(s, end)
        if ratio <= 1.0:
            exits = s.exit_switches > 0 and leaves_regime(s, end)
            _accept(s, end)
            if exits:
                return EXITED
            if crossing:
                s.crossings, s.last_step = s.crossings + 1, 0.0
                if s.crossings > _MOST_CROSSINGS:
                    return CHATTERING
            else:
                _choose_method(s)
            for i in range(len(s.u)):
                if abs(s.u[i]) > LARGEST:
                    return OVERFLOWED
        if s.t < s.stop and s.h < 8.0 * EPSILON * abs(s.t) + SMALLEST:
            return UNDEFINED if ratio == math.inf else COLLAPSED
    return FINISHED
