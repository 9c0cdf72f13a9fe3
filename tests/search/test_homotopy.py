"""The homotopy alone, without the scattered starts that could hide its faults."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bifkit.model.model import Model
from bifkit.search import roots
from bifkit.search.homotopy.ends import complex_roots
from bifkit.search.homotopy.simple_ends import is_simple_end
from bifkit.search.polynomials import rounded

TWO_STRAINS = """
    f1 = b1*(I1 + J1); f2 = b2*(I2 + J2)
    S' = mu - (f1 + f2 + mu)*S + w*R
    I1' = f1*S - (g1 + mu)*I1; I2' = f2*S - (g2 + mu)*I2
    R1' = g1*I1 - (s*f2 + mu)*R1; R2' = g2*I2 - (s*f1 + mu)*R2
    J1' = s*f1*R2 - (g1 + mu)*J1; J2' = s*f2*R1 - (g2 + mu + d)*J2
    R' = g1*J1 + g2*J2 - (mu + w)*R
"""


def test_each_strain_has_its_own_equilibrium(monkeypatch):
    monkeypatch.setattr(roots, "scatter", lambda *arguments: None)
    model = Model(
        TWO_STRAINS,
        dict(mu=0.02, b1=30, b2=20, g1=10, g2=12, s=1.5, w=0.1, d=0.3),
        domain="nonnegative",
    )
    random = np.random.default_rng(0)
    for _ in range(25):
        p = {name: value * np.exp(random.normal()) for name, value in model.params.items()}
        expected = [1.0] + [(p[f"g{k}"] + p["mu"]) / p[f"b{k}"] for k in (1, 2)]
        on_faces = [u[0] for u in roots.all_roots(model.replace(p)) if (u == 0).any()]
        assert_allclose(sorted(on_faces), sorted(s for s in expected if s <= 1), rtol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_all_complex_roots_of_a_ring(n):
    """With x[i]^2 = c*x[i + 1] round a ring, x[0]/c is zero or a root of unity."""
    unit, c = np.eye(n, dtype=int), 1e-30
    system = [
        {tuple(2 * unit[i]): rounded(1.0), tuple(unit[(i + 1) % n]): rounded(-c)} for i in range(n)
    ]
    ends = complex_roots(system, list(range(n)))
    expected = np.append(np.exp(2j * np.pi * np.arange(2**n - 1) / (2**n - 1)), 0)
    assert ends.certain and len(ends.roots) == 2**n
    assert np.abs(ends.roots[:, :1] / c - expected).min(axis=0).max() < 1e-12


@pytest.mark.parametrize(
    ("gap", "y", "expected"),
    [(1.0, 1e-8, True), (0.0, 1e-8, False), (1e-9, 1e-8, False), (1e-4, 1.001e-4, False)],
    ids=["simple", "double", "a twin within rounding", "bound for the other root"],
)
def test_a_simple_root_is_told_from_others(gap, y, expected):
    """The equations are x + y = 1 and y*y = gap*y, and y is taken for zero."""
    powers = [np.array([[1.0, 0], [0, 1], [0, 0]]), np.array([[0.0, 2], [0, 1]])]
    logarithms = [np.log([1, 1, -1 + 0j]), np.log([1, -gap - 1e-300 + 0j])]
    z = np.log([1 - y, y + 0j])
    assert is_simple_end(powers, logarithms, z, np.array([False, True])) == expected


def test_a_high_degree_does_not_overflow():
    ends = complex_roots([{(90,): rounded(1e-270), (0,): rounded(-1.0)}], [0])
    expected = 1e3 * np.exp(2j * np.pi * np.arange(90) / 90)
    assert ends.certain and len(ends.roots) == 90
    assert np.abs(ends.roots - expected).min(axis=0).max() < 1e-9


def test_a_path_does_not_depend_on_those_that_share_its_register(monkeypatch):
    random = np.random.default_rng(0)
    monomials = [m for m in np.ndindex(3, 3, 3) if sum(m) <= 2]
    system = [{m: rounded(random.normal()) for m in monomials} for _ in range(3)]
    together = complex_roots(system, [0, 1, 2]).roots
    monkeypatch.setattr("bifkit.search.homotopy.ends._PATHS_AT_A_TIME", 1)
    assert len(together) == 8 and (complex_roots(system, [0, 1, 2]).roots == together).all()
