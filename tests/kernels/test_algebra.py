"""The small eigenvalue problems and the cyclic systems, against exact answers and numpy."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bifkit.kernels.cyclic import solve_cyclic
from bifkit.kernels.eigen import eigenvalues, rough_eigenvalues
from bifkit.kernels.jit import kernel


@kernel
def roughly(a, n, out):
    return rough_eigenvalues(a, n, out)


@kernel
def solve(maps, columns, rows, corner, work, factors, nodes, transfers, legs, starts):
    count, extra = rows.shape[0], rows.shape[1]
    return solve_cyclic(
        maps, columns, rows, corner, 1.0, count, extra,
        work, factors, nodes, transfers, legs, starts,
    )  # fmt: skip


def spectrum(method, matrix):
    out = np.zeros(len(matrix), complex)
    assert method(np.array(matrix, float), len(matrix), out)
    return np.sort_complex(out)


@pytest.mark.parametrize(("method", "error"), [(eigenvalues, 1e-9), (roughly, 1e-4)])
@pytest.mark.parametrize("decades", [0, 2, 6])
def test_small_eigenvalues_of_a_graded_matrix_keep_their_digits(method, error, decades):
    random = np.random.default_rng(decades)
    for _ in range(40):
        rows = 10.0 ** random.uniform(-decades, decades, (3, 1))
        matrix = rows * random.normal(size=(3, 3))
        with mpmath.workdps(60):
            exact = [complex(value) for value in mpmath.eig(mpmath.matrix(matrix), right=False)]
        found = spectrum(method, matrix)
        # The rough method only has to see the rates that a mesh could resolve.
        floor = 1e-8 * max(map(abs, exact)) * (method is roughly)
        assert all(np.abs(found - value).min() < error * (abs(value) + floor) for value in exact)


@pytest.mark.parametrize("method", [eigenvalues, roughly])
@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (np.zeros((3, 3)), [0, 0, 0]),
        (2 * np.eye(3), [2, 2, 2]),
        (np.ones((3, 3)), [0, 0, 3]),
        (np.roll(np.eye(3), 1, axis=0), np.roots([1, 0, 0, -1])),
        ([[0, 1, 0], [-1, 0, 1], [0, -1, 0]], [-1j * 2**0.5, 0, 1j * 2**0.5]),
    ],
)
def test_eigenvalues_that_a_symmetry_makes_alike(method, matrix, expected):
    found = spectrum(method, matrix)
    assert_allclose(np.poly(found), np.poly(expected), atol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 7, 40])
@pytest.mark.parametrize("growth", [0.1, 1.0, 30.0, 1e4])
def test_a_cyclic_system_is_solved_however_its_maps_magnify(count, growth):
    n, extra, random = 3, 2, np.random.default_rng(count)
    maps = np.diag([growth, 1, 1 / growth]) + 0.1 * random.normal(size=(count, n, n))
    columns, rows = random.normal(size=(count, n, 2 * extra)), random.normal(size=(count, extra, n))
    corner, size = random.normal(size=(extra, 2 * extra)), count * n
    whole = np.zeros((size + extra, size + 2 * extra))
    for j in range(count):
        own = slice(j * n, (j + 1) * n)
        whole[own, own], whole[own, size:], whole[size:, own] = maps[j], columns[j], rows[j]
    whole[:size, :size] -= np.roll(np.eye(size), n, axis=1)
    whole[size:, size:] = corner
    expected = np.linalg.solve(whole[:, :-extra], -whole[:, -extra:]).T

    nodes = np.zeros((extra, count + 1, n + extra))
    work, factors = np.zeros((2 * n + extra + 1, 16)), np.zeros((count, n, 16))
    transfers, legs = np.zeros((count, n, 8)), np.zeros((count, n + extra, 8))
    starts = np.zeros(count + 1, np.int64)
    sign = solve(maps, columns, rows, corner, work, factors, nodes, transfers, legs, starts)
    found = np.hstack([nodes[:, :count, :n].reshape(extra, -1), nodes[:, 0, n:]])
    assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())
    assert sign == (-1) ** n * np.linalg.slogdet(whole[:, :-extra])[0]
