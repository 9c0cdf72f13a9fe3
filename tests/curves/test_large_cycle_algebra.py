"""The block algebra of large cycles, against dense solves on patterns of every shape."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bifkit as bk
from bifkit.curves.systems.large_cycles.jacobians import rate_bound
from bifkit.curves.systems.large_cycles.subspace import Subspace
from bifkit.curves.systems.large_cycles.sweeps import Linearisations
from bifkit.kernels.schemes import GAUSS, RADAU, STAGES, collocation_schemes
from bifkit.model.numerics import numerics

N = 25
LINE = np.eye(5, k=1) + np.eye(5, k=-1)
MASKS = {
    "uncoupled": np.zeros((N, N)),
    "one way round a ring": np.roll(np.eye(N), 1, axis=0),
    "grid": np.kron(LINE, np.eye(5)) + np.kron(np.eye(5), LINE),
    "hub": np.maximum(*np.meshgrid(np.arange(N) == 3, np.arange(N) == 3)),
    "random": np.random.default_rng(0).random((N, N)) < 0.1,
    "full": np.ones((N, N)),
}


class Linear:
    """The field u' = J(t) u, whose last `hidden` unknowns are auxiliaries."""

    def __init__(self, matrix_at, hidden=0):
        self.matrix_at, self.n = matrix_at, N - hidden

    def dense(self, t):
        a, n = self.matrix_at(t), self.n
        return a[:n, :n] - a[:n, n:] @ np.linalg.solve(a[n:, n:], a[n:, :n])

    def evaluate(self, u, p, t):
        return np.zeros_like(u)

    def sparse_linearisation(self, u, p, free=(), t=0.0):
        return sparse.csc_array(self.matrix_at(t)), np.zeros((N, 0))


def resting_orbit(n, scheme, period=1.0):
    widths = np.array([0.2, 0.5, 0.3])
    starts = np.cumsum(widths) - widths
    phases = starts[:, None] + widths[:, None] * collocation_schemes().points[scheme]
    values = np.zeros((3, STAGES + 1, n))
    return SimpleNamespace(
        values=values, widths=widths, phases=phases, period=period, scheme=scheme, advance=0.0
    )


def monodromy(field, orbit):
    """Take the steps of the implicit Runge-Kutta method, with dense matrices."""
    schemes, n = collocation_schemes(), field.n
    a, b, matrix = schemes.integration[orbit.scheme], schemes.quadrature[orbit.scheme], np.eye(n)
    for h, times in zip(orbit.period * orbit.widths, orbit.period * orbit.phases[:, 1:]):
        jacobians = sparse.block_diag([field.dense(t) for t in times]).toarray()
        system = np.eye(STAGES * n) - h * np.kron(a, np.eye(n)) @ jacobians
        stages = np.linalg.solve(system, np.tile(matrix, (STAGES, 1)))
        matrix = matrix + h * np.kron(b, np.eye(n)) @ jacobians @ stages
    return matrix


def assert_sweeps(linearisations, field, orbit):
    last = linearisations.about(orbit, np.zeros(0)).last(np.eye(field.n))
    assert_allclose(last, monodromy(field, orbit), atol=1e-10)


@pytest.mark.parametrize("hidden", [0, 2])
@pytest.mark.parametrize("scheme", [GAUSS, RADAU])
@pytest.mark.parametrize("shape", MASKS)
def test_a_sweep_applies_the_monodromy_matrix(shape, scheme, hidden):
    steady, swing = np.random.default_rng(1).normal(size=(2, N, N)) * MASKS[shape]
    decay = np.diag(np.logspace(-1, 3, N))
    field = Linear(lambda t: steady + np.cos(6 * t) * swing - decay, hidden)
    assert_sweeps(Linearisations(field, ()), field, resting_orbit(field.n, scheme))


def test_fast_waves_need_no_pivots_from_other_states():
    skew = 1e3 * (np.eye(N, k=1) - np.eye(N, k=-1))
    field = Linear(lambda t: skew)
    assert_sweeps(Linearisations(field, ()), field, resting_orbit(N, GAUSS))


def test_a_pattern_may_change_along_an_orbit_and_between_orbits():
    early, late = MASKS["one way round a ring"], 0.3 * MASKS["hub"]
    field = Linear(lambda t: (early if t < 1 else late) - np.eye(N))
    linearisations = Linearisations(field, ())
    for period in (0.9, 2.0, 0.5):
        assert_sweeps(linearisations, field, resting_orbit(N, RADAU, period))


def test_a_jacobian_that_is_not_finite_is_refused():
    field = Linear(lambda t: np.diag(np.append(np.ones(N - 1), np.nan)))
    with pytest.raises(ArithmeticError):
        Linearisations(field, ()).about(resting_orbit(N, RADAU), np.zeros(0))


@pytest.mark.parametrize("shape", MASKS)
def test_the_bound_on_rates_is_that_of_bendixson_and_gershgorin(shape):
    random = np.random.default_rng(2)
    matrix = random.normal(size=(N, N)) * MASKS[shape] - np.diag(random.uniform(-1, 5, N))
    scale, found = random.uniform(0.5, 2, N), []
    for a in (matrix, matrix * scale / scale[:, None]):
        real = np.abs(a + a.T).sum(axis=1) / 2 - np.abs(a.diagonal()) + a.diagonal()
        found.append([real.max(), np.abs(a - a.T).sum(axis=1).max() / 2])
    bound = rate_bound(Linear(lambda t: matrix), np.zeros((1, N)), np.zeros(0), (), scale)
    assert_allclose(bound, np.min(found, axis=0).max())


def test_the_bound_on_rates_of_a_model_from_text():
    view = numerics(bk.Model("x' = a*y; y' = -a*x", dict(a=3)))
    assert rate_bound(view.field, np.ones((2, 2)), view.p, (0,), np.ones(2)) == 3


def test_a_krylov_space_stops_growing_when_it_is_invariant():
    matrix = np.diag(np.append([0.9, -0.5, 0.1], np.zeros(N - 3)))
    space = Subspace(lambda block: (matrix @ block, block[:0]), np.ones((N, 2)))
    while space.grow():
        pass
    assert_allclose(space.basis.T @ space.basis, np.eye(4), atol=1e-14)
    assert_allclose(space.ritz_values(0)[0], [0.9, -0.5, 0.1, 0], atol=1e-14)
