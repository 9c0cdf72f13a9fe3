"""Angles are drawn within one lap, and no line crosses the seam."""

from math import pi, tau

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bifkit as bk
from bifkit.plotting.circles import Circle, wrapped_line

PENDULUM = bk.Model("theta' = v; v' = I - v/2 - sin(theta)", dict(I=0.8))


def axes():
    return Figure().subplots()


def check_wrapped(lines, axis):
    assert lines
    for line in lines:
        values = line.get_xydata()[:, axis]
        assert np.nanmax(np.abs(values)) <= pi
        assert not (np.abs(np.diff(values)) > 2).any()


def test_a_line_is_cut_at_each_seam_that_a_step_passes():
    xs, ys = wrapped_line(np.array([0.0, 2]), np.array([2.5, 0.5]), (None, Circle(0, 1)))
    assert_allclose(xs, [0, 0.5, np.nan, 0.5, 1.5, np.nan, 1.5, 2], atol=1e-5)
    assert_allclose(ys, [0.5, 0, np.nan, 1, 0, np.nan, 1, 0.5], atol=1e-5)


def test_a_diagram_shows_one_lap_and_shades_the_rotation():
    found = bk.diagram(bk.Model("x' = w - sin(x)", dict(w=0.5)), {"w": (-1.5, 3)})
    ax = found.plot(ax=axes())
    check_wrapped(ax.lines, 1)
    w, x = np.vstack([line.get_xydata() for line in ax.lines if "equilibria" in line.get_gid()]).T
    assert_allclose(np.sin(x), w, atol=1e-3)
    assert np.nanmax(x) - np.nanmin(x) == pytest.approx(tau)
    spans = sorted(patch.get_xy()[:, 0].min() for patch in ax.patches)
    assert spans == pytest.approx([-1.5, 1], abs=1e-5)


def test_orbits_and_trajectories_wrap_but_expressions_do_not():
    run = bk.simulate(PENDULUM.replace(v=3), 100)
    check_wrapped(run.plot("theta", ax=axes()).lines, 1)
    check_wrapped(run.plot("theta", "v", ax=axes()).lines, 0)
    check_wrapped(bk.continue_cycles(run, {"I": (0.7, 2)}).plot("theta", "v", ax=axes()).lines, 0)
    assert run.plot("1*theta", ax=axes()).lines[0].get_ydata().max() > 10 * tau


def test_a_swing_about_the_seam_is_left_whole():
    run = bk.simulate(bk.Model("x' = y; y' = sin(x)", init=dict(x=3)), 20)
    assert_allclose(run.plot("x", ax=axes()).lines[0].get_ydata(), run["x"])


def test_a_portrait_shows_one_lap_with_the_rotation():
    ax = bk.phase_portrait(PENDULUM, ax=axes())
    assert_allclose(ax.get_xlim(), [-1.04 * pi, 1.04 * pi])
    arms = [line for line in ax.lines if line.get_gid() == "unstable manifold"]
    check_wrapped(arms, 0)
    speeds = np.concatenate([line.get_ydata() for line in arms])
    assert np.isnan(speeds).sum() > 5 and np.nanmax(speeds) < ax.get_ylim()[1]


def test_an_orbit_diagram_wraps():
    model = bk.Model("x[n+1] = x + w - sin(2*pi*x)/10", dict(w=0.5), angles={"x": 1})
    heights = bk.orbit_diagram(model, {"w": [0.5]})["x"]
    assert set(np.round(heights, 3)) == {0, 0.5}
