"""Curves of branch points of cycles, which a symmetry or an invariant subspace makes persist."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bifkit as bk

CIRCLE = "r = x^2 + y^2; x' = (m - r)*x - y; y' = x + (m - r)*y"
PLANE = {"m": (-1, 3), "q": (0.5, 1.5)}


def crossing(text, params, init, ranges, **options):
    run = bk.simulate(bk.Model(text, params, init, **options), 600)
    return bk.continue_cycles(run, ranges).special("BPC")[0]


@pytest.mark.parametrize(
    ("rest", "init"),
    [
        ("z' = z*(r - q^2 - z^2)", [0]),
        ("z' = z*(r - q^2 - z)", [0]),
        ("z' = (z - 2)*(r - q^2 + z - 2)", [2]),
        ("d = (u - v)*(r - q^2 + 1 + u - v)/2; u' = x - u + d; v' = x - v - d", [0, 0]),
    ],
    ids=["pitchfork", "boundary", "shifted", "synchrony"],
)
def test_an_invariant_subspace_holds_the_point(rest, init):
    point = crossing(f"{CIRCLE}; {rest}", dict(m=0.5, q=1), [1, 0, *init], {"m": (0.2, 3)})
    curve = bk.continue_bifurcation(point, PLANE)
    assert curve.kind == "BPC"
    assert_allclose(curve["m - q^2"], 0, atol=1e-8)
    assert_allclose(sorted(curve["q"][[0, -1]]), [0.5, 1.5])


def test_the_symmetry_of_half_a_period_holds_it():
    text = "x' = y; y' = -d*y - x - x^3 + F*cos(t)"
    point = crossing(text, dict(F=5, d=0.2), [1, 0], {"F": (5, 30)}, period="2*pi")
    curve = bk.continue_bifurcation(point, {"F": (1, 30), "d": (0.1, 0.3)})
    cycle = curve.at(d=0.12)[0]

    def f(t, u):
        x, y, *_ = u
        slopes = np.array([[0, 1], [-1 - 3 * x**2, -0.12]]) @ u[2:].reshape(2, 2)
        return [y, -0.12 * y - x - x**3 + cycle["F"] * np.cos(t), *slopes.ravel()]

    start = [cycle["x"], cycle["y"], 1, 0, 0, 1]
    end = solve_ivp(f, (0, np.pi), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert_allclose(-end[:2], start[:2], atol=1e-5)
    assert np.abs(np.linalg.eigvals(-end[2:].reshape(2, 2)) + 1).min() < 1e-6


def test_the_curve_ends_where_its_cycles_shrink_away():
    text = f"{CIRCLE}; z' = z*(r - q - z^2)"
    point = crossing(text, dict(m=0.5, q=1), [1, 0, 0], {"m": (0.2, 3)})
    curve = bk.continue_bifurcation(point, {"m": (-1, 3), "q": (-1, 1.5)})
    assert_allclose([*curve["m - q"], curve["q"].min()], 0, atol=1e-7)
    assert any("ZH" in reason for reason in curve.stop_reasons)


def test_a_point_that_the_second_parameter_breaks_is_refused():
    text = f"{CIRCLE}; z' = q - 1 + z*(r - 1 - z^2)"
    point = crossing(text, dict(m=0.5, q=1), [1, 0, 0], {"m": (0.2, 3)})
    with pytest.raises(bk.ArgumentError, match="break up into folds"):
        bk.continue_bifurcation(point, PLANE)
