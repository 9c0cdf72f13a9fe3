"""From the measurements of two successive windows to the name of a regime.

Every test compares growth over a whole window (rate times length) or sizes with sizes, so none
depends on units. An orbit that passes no test gets a window twice as long.
"""

import numpy as np

from bifkit.dynamics.tangents.window import Array, Orbits, TangentEquations, Window
from bifkit.model.compiled.batch import newton_steps

REGIMES = ("stationary", "cyclic", "quasi-periodic", "chaotic", "unbounded", "undecided")
STATIONARY, CYCLIC, QUASI_PERIODIC, CHAOTIC, UNBOUNDED, UNDECIDED = range(6)

# The least number of turns in the deciding window. Chaos is often a long transient.
_CYCLE_TURNS, _CHAOS_TURNS, _TORUS_TURNS = 12, 160, 400
_NEUTRAL = 0.03  # growth over a window that counts as none
_AT_REST = 1e-5


def _scaled_jacobians(equations: TangentEquations, orbits: Orbits, u: Array) -> Array:
    scale = orbits.scale
    matrices = equations.field.jacobian(u, orbits.p, t=orbits.t) * scale[:, None] / scale[..., None]
    return np.where(np.isfinite(matrices).all(axis=(1, 2), keepdims=True), matrices, 0.0)


def _spectrum(equations: TangentEquations, orbits: Orbits, u: Array) -> Array:
    """Return the exponents that an equilibrium at u has, largest first."""
    values = np.linalg.eigvals(_scaled_jacobians(equations, orbits, u))
    return np.asarray(-np.sort(-(np.log(np.abs(values)) if equations.is_map else values.real)))


def _newton_step(equations: TangentEquations, orbits: Orbits, u: Array) -> Array:
    identity, scale = np.eye(u.shape[1]), orbits.scale
    matrices = _scaled_jacobians(equations, orbits, u) - equations.is_map * identity
    residual = equations.field.evaluate(u, orbits.p, orbits.t) - equations.is_map * u
    return np.asarray(newton_steps(matrices, residual / scale) * scale)


def is_still(orbits: Orbits, window: Window, within: float = _AT_REST) -> Array:
    """Say which orbits have only states that barely move or have all but vanished."""
    frozen = window.high - window.low <= within * window.size
    return np.asarray((frozen | (window.size <= within**2 * orbits.peak)).all(axis=1))


def find_rest(
    equations: TangentEquations, orbits: Orbits, window: Window, exact_steps: bool
) -> tuple[Array, Array]:
    """Return which orbits end at an equilibrium, and its exponents. Those orbits move onto it.

    Newton's method finds the equilibrium, which must be stable. The orbit must then be on it, or
    be slowing down at the rate of its leading eigenvalue, so that nonlinear terms are spent.
    `exact_steps` says that an orbit which stands still is not just held back by stiffness.
    """
    resting, spectra = np.zeros(len(orbits), bool), np.full(orbits.u.shape, np.nan)
    still, slowing = is_still(orbits, window), window.speed_rate * window.elapsed < -0.3
    if equations.forced:
        settled = (window.rates[:, 0] * window.elapsed < 0.03) & (window.elapsed >= orbits.period)
        spectra[:, : equations.tangents] = window.rates
        return still & settled, spectra
    rows = np.flatnonzero(
        (slowing | is_still(orbits, window, 1e-3)) & ~(window.escaped | window.stuck)
    )
    if not len(rows):
        return resting, spectra
    near, rate = orbits.take(rows), window.speed_rate[rows]
    root, lengths = near.u, []
    for _ in range(3):
        step = _newton_step(equations, near, root)
        root = root + step
        lengths.append(np.abs(step / near.scale).max(axis=1))
    on_it = (np.abs(root - near.u) <= _AT_REST * np.abs(root) + _AT_REST**2 * near.peak).all(axis=1)
    halted = still[rows] & exact_steps & ~on_it  # as on a line of equilibria
    root[halted] = near.u[halted]
    spectra[rows] = _spectrum(equations, near, root)
    leading = spectra[rows, 0]
    linear = (lengths[1] < 0.05 * lengths[0]) & (np.abs(rate / leading - 1) < 0.1) & slowing[rows]
    # An unstable equilibrium would have been left by now, unless rounding pins the orbit to it.
    pinned = still[rows] & (leading * window.elapsed[rows] > 1e3)
    neutral = leading * window.elapsed[rows] < _NEUTRAL
    resting[rows] = ((leading < 0) & (on_it | linear)) | (halted & neutral) | (on_it & pinned)
    orbits.u[resting] = root[resting[rows]]
    return resting, spectra


def is_stiff(
    equations: TangentEquations, orbits: Orbits, window: Window, steps: int, patience: int
) -> Array:
    """Say which orbits spend their explicit steps on a mode that has died out."""
    stiff = is_still(orbits, window) & (not equations.is_map)
    crawling, cramped = steps > patience * window.turns, is_still(orbits, window, 1e-3)
    rows = np.flatnonzero(crawling | cramped)
    if len(rows) and not equations.is_map and steps >= 2048:
        slow = orbits.take(rows)
        radius = np.abs(np.linalg.eigvals(_scaled_jacobians(equations, slow, slow.u))).max(axis=1)
        stiff[rows] |= radius * window.elapsed[rows] / steps > np.where(crawling[rows], 0.3, 4.0)
    return np.asarray(stiff)


def _leading(window: Window, rank: int = 0) -> Array:
    if rank >= window.rates.shape[1]:
        return np.full(len(window.elapsed), -np.inf)
    return np.asarray(-np.sort(-window.rates)[:, rank])


def one_tangent_will_do(
    equations: TangentEquations, window: Window, steps: int, exponents: int
) -> Array:
    """Say where the second tangent contracts so clearly that it adds nothing but cost.

    The two leading exponents of such a flow are those of the first tangent and of the speed.
    """
    spare = equations.autonomous and equations.tangents == 2 and exponents <= 2 and steps == 1024
    return np.asarray(spare & (_leading(window, 1) * window.elapsed < -20))


def judge(
    equations: TangentEquations,
    orbits: Orbits,
    before: Window,
    now: Window,
    last: Array,
    effort: float,
    contraction: float,
) -> Array:
    """Return the regime of each moving orbit, or UNDECIDED.

    A cycle contracts at a steady rate, by `contraction` e-folds at least. Chaos expands in both
    windows. A torus does neither, to within `_NEUTRAL`: an orbit that creeps towards a cycle
    or an equilibrium at a bifurcation contracts by 0.3 or more in each doubled window, however
    long. A QUASI_PERIODIC here may still be a closed orbit, which the caller must rule out.
    """
    rate, earlier_rate = _leading(now), _leading(before)
    growth, earlier = rate * now.elapsed, earlier_rate * before.elapsed
    spans = [(window.high - window.low) / orbits.scale for window in (now, before)]
    same_size = np.abs(spans[0] - spans[1]).max(axis=1) <= 0.15 * spans[0].max(axis=1)
    invading = (now.size > 30 * before.size + 1e-250).any(axis=1)
    moving = ~invading & ~is_still(orbits, now, 1e-7)
    if equations.forced:
        moving &= (now.elapsed >= 4 * orbits.period) | np.isinf(orbits.period)
    slowing = np.abs(now.speed_rate * now.elapsed) * equations.autonomous

    agreement = np.where(np.maximum(growth, earlier) < -30, 0.3, 0.05)
    steady = (np.abs(rate - earlier_rate) <= agreement * np.abs(rate)) | (rate == -np.inf)
    if equations.is_map:  # on a superstable cycle, the rate is that of the rounding errors
        steady |= np.maximum(rate, earlier_rate) < -2
    same_speed = slowing < np.minimum(-0.03 * growth, np.clip(-1e-4 * growth, 0.05, 0.5))
    closes = (growth < -contraction) & steady & same_speed
    closes |= last & (growth < -3) & (earlier < -1) & (slowing < 0.1)
    cyclic = closes & same_size & (now.turns >= _CYCLE_TURNS * effort)

    expands = (growth > 10) & (earlier > 3) & (now.turns >= _CHAOS_TURNS * effort)
    expands &= rate > 0.6 * earlier_rate  # else a transient may have ended within this window
    chaotic = expands | (last & (growth > 3) & (earlier > 1.5) & (now.turns >= _CYCLE_TURNS))

    neutral = (np.abs(growth) < _NEUTRAL) & (np.abs(earlier) < 3 * _NEUTRAL)
    neutral &= (_leading(now, 1) * now.elapsed < -1) & (now.turns >= _TORUS_TURNS * effort)
    # Without dissipation, neighbouring tori shear apart: 0.7 in each doubled window.
    neutral |= last & (np.abs(growth - 0.4) < 0.55) & (np.abs(earlier - 0.4) < 0.7)
    # A torus leaves only noise. A rate that repeats is a drift, however slow.
    faint = np.abs(growth) < np.where(last, 2.0, 0.2) * _NEUTRAL
    neutral &= faint | (np.abs(rate - earlier_rate) > 0.2 * np.abs(rate))
    torus = neutral & same_size & (slowing < 3 * _NEUTRAL) & (now.turns >= _CYCLE_TURNS)

    if equations.autonomous and orbits.u.shape[1] == 2:  # Poincare and Bendixson
        chaotic[:] = False
    tests = [moving & cyclic, moving & chaotic, moving & torus]
    return np.select(tests, [CYCLIC, CHAOTIC, QUASI_PERIODIC], UNDECIDED)
