"""Cycles of large flows. A line of cells that oscillate together has multipliers in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifkit as bk
from benchmarks.problems import brusselator_line
from tools.make_fixtures import TWISTED

CELLS = 80
# The second difference with closed ends has these eigenvalues, with a minus sign.
WAVES = (2 * np.sin(np.pi * np.arange(CELLS) / (2 * CELLS))) ** 2


def landau(u, p):
    """The Ginzburg-Landau equation z' = (a + 9i) z - (1 + 3i) |z|^2 z + d (1 - i) z_xx."""
    m = len(u) // 2
    du = np.empty(2 * m)
    for i in range(m):
        left, right = max(i - 1, 0), min(i + 1, m - 1)
        z = complex(u[i], u[m + i])
        bend = complex(u[left] + u[right], u[m + left] + u[m + right]) - 2 * z
        rate = (p[0] + 9j) * z - (1 + 3j) * abs(z) ** 2 * z + p[1] * (1 - 1j) * bend
        du[i], du[m + i] = rate.real, rate.imag
    return du


@pytest.fixture(scope="module")
def together():
    init = {"x": np.full(CELLS, 0.4), "y": np.full(CELLS, 0.1)}
    run = bk.simulate(bk.Model.from_function(landau, dict(a=0.17, d=300), init), 8)
    return bk.continue_cycles(run, {"a": (0.17, 0.26)}, max_step=0.5)


def test_the_leading_multipliers_and_the_benjamin_feir_instability(together):
    cycle, a = together.at(a=0.2)[0], 0.2
    assert_allclose([cycle.period, cycle.max("x_7")], [2 * np.pi / (9 - 3 * a), a**0.5], rtol=1e-6)
    k = 300 * WAVES
    root = np.sqrt((a**2 + 6 * a * k - k**2).astype(complex))
    expected = np.exp(cycle.period * np.append(-a - k[1:] + root[1:], -a - k - root))
    assert 3 <= len(cycle.multipliers) <= 48
    assert_allclose(np.abs(cycle.multipliers[:3]), -np.sort(-np.abs(expected))[:3], rtol=1e-7)
    (point,) = together.special()
    assert point.kind == "BPC" and abs(point["a"] - k[1] / 2) < 1e-8
    assert (together.stable == (together["a"] < point["a"] - 1e-9)).all()


def test_such_a_branch_is_saved_and_read(together, tmp_path):
    together.save(tmp_path / "cycles")
    loaded = bk.load(tmp_path / "cycles")
    assert_allclose(loaded[-1].multipliers, together[-1].multipliers)


def test_a_large_model_from_text_starts_at_its_hopf_point():
    nodes = 130
    hopf = bk.continue_equilibria(brusselator_line(nodes), {"L": (0.4, 0.55)}).point("H1")
    wave = (2 * (nodes + 1) * np.sin(np.pi / (2 * (nodes + 1)))) ** 2
    assert_allclose(hopf["L"] ** 2, 0.012 * wave / 0.45, rtol=1e-9)
    cycle = bk.continue_cycles(hopf, {"L": (0.4, 0.52)}, max_step=0.5)[-1]
    run = bk.simulate(cycle.model, cycle.period)
    assert cycle.stable and cycle.max("x65") - cycle.min("x65") > 0.3
    assert_allclose(list(run.final.init.values()), list(cycle.model.init.values()), atol=1e-5)


def test_a_forced_chain_doubles_its_period():
    """The first two states have a flip at a = 1/4, and drive the others."""
    chain = "; ".join(f"z{i + 1}' = 20*(z{i} - z{i + 1})" for i in range(155))
    model = bk.Model(
        f"{TWISTED}; z0' = x - z0; {chain}", dict(a=0.2, b=0.5), dict(x=1), period="2*pi"
    )
    flip = bk.continue_cycles(model, {"a": (0.2, 0.26)}, max_step=0.5).point("PD1")
    doubled = bk.continue_cycles(flip, {"a": (0.24, 0.252)}, max_step=0.5)[-1]
    assert_allclose([flip["a"], doubled.period], [0.25, 4 * np.pi], rtol=1e-8)
    assert_allclose(doubled.orbit["u^2 + y^2"], 0.002, atol=1e-6)
