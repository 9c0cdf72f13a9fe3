"""Running the compiled loop from Python: starting, slicing the work, and collecting it."""

import math

import numpy as np

from bifkit.continuation.corrector import correct, sample
from bifkit.continuation.curve import (
    CURRENT,
    ERROR,
    HEADER,
    NEXT,
    ORIENTATION,
    POSITION,
    Curve,
    Role,
    Stop,
)
from bifkit.continuation.loop import follow
from bifkit.continuation.records import Records
from bifkit.kernels.calls import call_method
from bifkit.kernels.dense import generic_vector
from bifkit.kernels.jit import kernel, working_time
from bifkit.kernels.struct import Matrix, Vector
from bifkit.progress import Progress

_SLICE_SECONDS = 0.1  # Ctrl-C is noticed between slices
_MOST_ATTEMPTS = 400
_SEEDS = (1.7, 3.4, 5.1)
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
    curve.pace.has_history = curve.pace.is_adapted = False
    while run_method(curve.methods.adapt, curve) == Stop.NEEDS_ROOM and curve.grow():
        pass
    curve.samples.tangents[CURRENT] /= norm(curve, curve.samples.tangents[CURRENT, : curve.size])
    curve.x[:], curve.tangent[:] = curve.samples.points[CURRENT], curve.samples.tangents[CURRENT]


def keep_trial(curve: Curve, row: int) -> None:
    curve.samples.points[row], curve.samples.tangents[row], curve.samples.diagnostics[row] = (
        curve.x,
        curve.tangent,
        curve.diagnostics,
    )


def _orthonormal(vectors: list[Vector], weight: Vector) -> Matrix:
    """Gram and Schmidt's process, which for two or three vectors beats a call of LAPACK."""
    for k, vector in enumerate(vectors):
        for known in vectors[:k]:
            vector = vector - (vector * weight) @ known * known
        vectors[k] = vector / math.sqrt((vector * weight) @ vector or math.nan)
    return np.array(vectors)


def null_space(curve: Curve) -> Matrix | None:
    """Return an orthonormal basis of the null space of F' at x, or None where F' is singular.

    Its first vector is the nearest to the current tangent.
    """
    newton = curve.newton
    size, count = curve.size, curve.condition_count + 1
    # Any borders will do that are not orthogonal to the null space.
    borders = np.array([generic_vector(size, seed) for seed in _SEEDS[:count]])
    borders[:, count:] /= math.sqrt(size)
    newton.borders[:, :size], newton.iteration = (borders * np.sqrt(curve.weight[:size]), 0)
    if (
        not run_method(curve.methods.solve, curve)
        or not np.isfinite(newton.solutions[1:, :size]).all()
    ):
        return None
    weight = curve.weight[:size]
    basis = _orthonormal(list(newton.solutions[1:, :size]), weight)
    shares = (basis @ (curve.samples.tangents[CURRENT, :size] * weight)).tolist()
    if largest := max(shares, key=abs):
        others = [row for k, row in enumerate(basis) if k != shares.index(largest)]
        basis = _orthonormal([np.dot(shares, basis) / abs(largest), *others], weight)
    return basis


def settle(curve: Curve, pinned: int = -1) -> bool:
    """Correct the current point onto the curve, and keep it.

    The unknown `pinned` keeps its value; if negative, the point moves as little as it can.
    """
    samples, newton = curve.samples, curve.newton
    size = curve.size
    choices: list[Matrix | None] = [None]
    if curve.condition_count or pinned < 0:
        if (basis := null_space(curve)) is None:
            return False
        choices = [np.concatenate([basis[k:], basis[:k]]) for k in range(len(basis))]
    for basis in choices:
        if basis is not None:
            samples.tangents[CURRENT, :size], newton.transversals[:, :size] = (basis[0], basis[1:])
        curve.x[:] = samples.points[CURRENT]
        if correct(curve.seen_as(Curve), pinned, True):
            keep_trial(curve, CURRENT)
            newton.transversals[:] = newton.solutions[2:]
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


def current_tests(curve: Curve) -> Vector:
    """Return a view of the tests at the current point."""
    first = HEADER + 2 * len(curve.spectrum)
    return curve.samples.diagnostics[CURRENT, first : first + len(curve.tests)]


def turn_back(curve: Curve) -> None:
    """Reverse the direction of travel at the current point."""
    curve.samples.tangents[CURRENT] *= -1
    curve.samples.diagnostics[CURRENT, ORIENTATION] *= -1
    if curve.settings.roles[0] in (Role.TURN, Role.CUSP):
        current_tests(curve)[0] *= -1


def run(curve: Curve, most_points: int, progress: Progress, seconds: float) -> tuple[Records, Stop]:
    """Follow the curve from its current point, which is not part of what is returned."""
    handle, diagnostics, values = curve.seen_as(Curve), [], []
    deadline = working_time() + seconds
    count, shown, stop = 0, 0, Stop.NONE
    attempts = max(
        1, min(_MOST_ATTEMPTS, 30_000_000 // (curve.size * len(curve.spectrum) + 30) ** 2)
    )

    def collect() -> int:
        found, length = curve.found.count, curve.found.length
        part = curve.found.diagnostics[:found].copy(), curve.found.values[:length].copy()
        curve.found.count = curve.found.length = 0
        diagnostics.append(part[0])
        values.append(part[1])
        return int(found)

    try:
        while stop == Stop.NONE:
            started = working_time()
            stop = Stop(follow(handle, min(attempts, most_points - count)))
            curve.raise_pending()
            count += collect()
            if (
                stop == Stop.NONE and len(diagnostics) > 1
            ):  # the first slice may have been compiling
                progress.update(count - shown)
                shown = count
            now = working_time()
            affordable = int(attempts * _SLICE_SECONDS / (now - started + _CLOCK_TICK))
            attempts = max(1, min(4 * attempts, affordable, _MOST_ATTEMPTS))
            if stop == Stop.NEEDS_ROOM:
                stop = Stop.NONE if curve.grow() else Stop.MESH_LIMIT
            if stop == Stop.NONE and (count >= most_points or now > deadline):
                stop = Stop.MOST_POINTS
    except KeyboardInterrupt:
        del diagnostics[len(values) :]
        collect()
        stop = Stop.INTERRUPTED
    return Records.packed(np.concatenate(diagnostics), np.concatenate(values)), stop
