"""Phase portraits, against curves that are known in closed form."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bifkit as bk


def portrait(model, ranges=None, **options):
    return bk.phase_portrait(model, ranges, ax=Figure().subplots(), **options)


def drawn(ax, name):
    lines = [line for line in ax.lines if name in (line.get_gid(), line.get_label())]
    points = np.vstack([line.get_xydata() for line in lines])
    return points[np.isfinite(points).all(axis=1)].T


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e6])
def test_manifolds_of_a_saddle_in_any_units(unit):
    # With Y = y/k, the stable manifold is Y = -x^2/3 and the unstable one is x = 0.
    model = bk.Model("x' = -x; y' = y + k*x^2", dict(k=unit))
    ax = portrait(model, {"x": (-2, 2), "y": (-2 * unit, 2 * unit)})
    x, y = drawn(ax, "stable manifold")
    assert x.min() < -2 and x.max() > 2
    np.testing.assert_allclose(y / unit, -(x**2) / 3, atol=1e-4)
    np.testing.assert_allclose(drawn(ax, "unstable manifold")[0], 0, atol=1e-9)
    x, y = drawn(ax, "y′ = 0")
    np.testing.assert_allclose(y / unit, -(x**2), atol=1e-3)
    np.testing.assert_allclose(drawn(ax, "saddle"), [[0], [0]], atol=1e-12 * unit)


def test_the_default_window_holds_the_limit_cycle():
    model = bk.Model("x' = x*(9 - x^2 - y^2) - 9*y; y' = y*(9 - x^2 - y^2) + 9*x")
    ax = portrait(model)
    assert all(-6 < low < -3 and 3 < high < 6 for low, high in (ax.get_xlim(), ax.get_ylim()))
    assert np.hypot(*drawn(ax, "orbit"))[-1] == pytest.approx(3, rel=1e-4)
    assert drawn(ax, "unstable").shape == (2, 1)


def test_an_angle_has_its_equilibria_searched_for_in_the_window():
    ax = portrait(bk.Model("x' = y; y' = -sin(x) - y"), {"x": (300, 310), "y": (-3, 3)})
    np.testing.assert_allclose(np.sort(drawn(ax, "stable")[0]), np.pi * np.array([96, 98]))
    np.testing.assert_allclose(drawn(ax, "saddle")[0], [97 * np.pi])


def test_a_pole_is_not_a_nullcline():
    ax = portrait(bk.Model("x' = y - 1/(x - 1); y' = x - y"), {"x": (-3, 3), "y": (-3, 3)})
    x, y = drawn(ax, "x′ = 0")
    np.testing.assert_allclose(y * (x - 1), 1, atol=1e-2)


def test_any_two_states_of_a_constrained_model():
    text = "S' = m - b*S*I - m*S; I' = b*S*I - (g + m)*I; R' = g*I - m*R"
    model = bk.Model(text, dict(m=0.1, b=2, g=0.5), None, "nonnegative", ["S + I + R = 1"])
    for across, value in (("R", 0.7 * 5 / 6), ("S", 0.3)):
        ax = portrait(model, {across: (0, 1), "I": (0, 1)}, starts=[{across: 0.2, "I": 0.5}])
        np.testing.assert_allclose(drawn(ax, "stable").ravel(), [value, 0.7 / 6])
        np.testing.assert_allclose(drawn(ax, "orbit")[:, -1], [value, 0.7 / 6], atol=1e-3)
        assert (drawn(ax, "I′ = 0").sum(axis=0) < 1.01).all()
        assert (ax.get_xlabel(), ax.get_ylabel()) == (across, "I")


PLANAR = "x' = y; y' = -x - y"


@pytest.mark.parametrize(
    ("text", "ranges", "options", "message"),
    [
        ("x' = -x", None, {}, "two independent states"),
        ("x[n+1] = y; y[n+1] = x/2", None, {}, "A map"),
        ("x' = y; y' = sin(t) - x", None, {}, "depends on t"),
        (PLANAR, {"x": (0, 1)}, {}, "each of two states"),
        (PLANAR, {"x": (0, 1), "q": (0, 1)}, {}, "'q' is not a state"),
        (PLANAR, {"x": (1, 0), "y": (0, 1)}, {}, "the lower first"),
        (PLANAR, {"x": (0, np.nan), "y": (0, 1)}, {}, "finite"),
        (PLANAR, None, {"starts": [{"x": 1}]}, "list of points"),
        (PLANAR, None, {"ax": "left"}, "one matplotlib Axes"),
    ],
)
def test_mistakes_are_named(text, ranges, options, message):
    with pytest.raises(bk.ArgumentError, match=message):
        bk.phase_portrait(bk.Model(text), ranges, **options)
