"""Running the compiled loop from Python: starting, slicing the work, and collecting it."""

import math

from bifkit.continuation.corrector import correct, sample
from bifkit.continuation.curve import (
    CURRENT,
    ERROR,
    NEXT,
    POSITION,
    Curve,
    Stop,
)
from bifkit.continuation.loop import follow
from bifkit.continuation.placing import (
    adapt_afresh,
    adopt_trial,
    reverse_current,
    span_null_space,
    take_current,
)
from bifkit.continuation.records import Records
from bifkit.kernels.calls import call_method
from bifkit.kernels.jit import kernel, working_time
from bifkit.kernels.struct import Matrix, Vector
from bifkit.progress import Progress

_SLICE_SECONDS = 0.1  # Ctrl-C is noticed between slices
_MOST_ATTEMPTS = 400
_CLOCK_TICK = 1e-9  # seconds; a slice may be too short to measure


@kernel
def _call(address: int, curve: Curve) -> int:
    return call_method(address, curve)


def run_method(address: int, curve: Curve) -> int:
    """Call one of a curve's methods from Python."""
    answer = _call(address, curve.seen_as(Curve))
    curve.raise_pending()
    return answer


def norm(curve: Curve, vector: Vector) -> float:
    return math.sqrt(vector**2 @ curve.weight[: len(vector)])


def place(curve: Curve, x: Vector, tangent: Vector) -> None:
    """Make x the current point, with no past, and adapt the curve's system to it."""
    place_as_given(curve, *curve.prepared(x, tangent))


def place_as_given(curve: Curve, x: Vector, tangent: Vector) -> None:
    """Do as `place` does, with a curve that is ready for x."""
    curve.size = size = len(x)
    curve.samples.points[:NEXT, :size], curve.samples.tangents[:NEXT, :size] = x, tangent
    handle = curve.seen_as(Curve)
    while not adapt_afresh(handle) and curve.grow():
        pass
    curve.raise_pending()
    take_current(handle)


def keep_trial(curve: Curve, row: int) -> None:
    curve.samples.points[row], curve.samples.tangents[row], curve.samples.diagnostics[row] = (
        curve.x,
        curve.tangent,
        curve.diagnostics,
    )


def null_space(curve: Curve) -> Matrix | None:
    """Return an orthonormal basis of the null space of F' at x, or None where F' is singular.

    Its first vector is the nearest to the current tangent.
    """
    is_regular = span_null_space(curve.seen_as(Curve))
    curve.raise_pending()
    return curve.newton.solutions[1:, : curve.size].copy() if is_regular else None


def settle(curve: Curve, pinned: int = -1) -> bool:
    """Correct the current point onto the curve, and keep it.

    The unknown `pinned` keeps its value; if negative, the point moves as little as it can.
    """
    samples, size, count = curve.samples, curve.size, curve.condition_count
    handle, basis = curve.seen_as(Curve), None
    if (count or pinned < 0) and (basis := null_space(curve)) is None:
        return False
    for first in range(count + 1):  # any vector of the basis may be the nearest to the curve's
        if basis is not None:
            samples.tangents[CURRENT, :size] = basis[first]
            for row in range(count):
                curve.newton.transversals[row, :size] = basis[(first + 1 + row) % len(basis)]
        curve.x[:] = samples.points[CURRENT]
        if correct(handle, pinned, True):
            adopt_trial(handle)
            return True
    curve.raise_pending()
    return False


def accept_unsolved(curve: Curve) -> bool:
    """Keep the current point as it is: a branch point, where the tests have no sign yet."""
    samples = curve.samples
    keep_trial(curve, CURRENT)
    samples.points[NEXT], samples.tangents[NEXT] = curve.x, curve.tangent
    samples.diagnostics[CURRENT, POSITION], samples.diagnostics[NEXT, POSITION] = (0.0, 1.0)
    if not sample(curve.seen_as(Curve), CURRENT, NEXT, 0.0, False):
        return False
    curve.diagnostics[ERROR] = 0.0
    curve.tests[: curve.settings.first_edge] = math.nan
    keep_trial(curve, CURRENT)
    return True


def turn_back(curve: Curve) -> None:
    """Reverse the direction of travel at the current point."""
    reverse_current(curve.seen_as(Curve))


def run(curve: Curve, most_points: int, progress: Progress, seconds: float) -> tuple[Records, Stop]:
    """Follow the curve from its current point, which is not part of what is returned."""
    handle, found, parts = curve.seen_as(Curve), curve.found, []
    started = working_time()
    deadline, count, shown = started + seconds, 0, 0
    attempts = max(
        1, min(_MOST_ATTEMPTS, 30_000_000 // (curve.size * len(curve.spectrum) + 30) ** 2)
    )
    try:
        while True:
            stop = Stop(follow(handle, min(attempts, most_points - count)))
            curve.raise_pending()
            parts.append(Records.copied_from(found))
            found.count, found.length, count = 0, 0, count + found.count
            if not stop and len(parts) > 1:  # the first slice may have been compiling
                progress.update(count - shown)
                shown = count
            if stop == Stop.NEEDS_ROOM:
                stop = Stop.NONE if curve.grow() else Stop.MESH_LIMIT
            if stop:
                break
            now = working_time()
            if count >= most_points or now > deadline:
                stop = Stop.MOST_POINTS
                break
            affordable = int(attempts * _SLICE_SECONDS / (now - started + _CLOCK_TICK))
            attempts, started = max(1, min(4 * attempts, affordable, _MOST_ATTEMPTS)), now
    except KeyboardInterrupt:
        if sum(map(len, parts)) == count:  # so the last slice is not among them yet
            parts.append(Records.copied_from(found))
        found.count = found.length = 0
        stop = Stop.INTERRUPTED
    return parts[0] if len(parts) == 1 else Records.joined(*parts), stop
